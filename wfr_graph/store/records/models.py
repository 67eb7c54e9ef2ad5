"""A collection holds the vectors of one model: those of two cannot be compared."""

import logging

import numpy as np

from wfr_graph.db.tables import catalog, points
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.handle import Handle
from wfr_graph.text.embedding.embed import chosen, endpoint_in_environment, model_name
from wfr_graph.text.embedding.embedder import WITNESSES, Embedder, OwnFunction
from wfr_graph.text.embedding.files import fingerprint
from wfr_graph.text.embedding.local import LocalModel
from wfr_graph.text.embedding.spelling import SPELLING, Spelling
from wfr_graph.text.languages import look_like_names
from wfr_graph.values.errors import InputError, Message
from wfr_graph.values.provenance import FUNCTION, LOCAL, text_in
from wfr_graph.values.settings import AUTO, ENTITIES, Settings

_ENOUGH = 20


def model_for(state: State, given: str | None, collection: str, required: bool) -> str | None:
    """Returns the collection's model, and refuses any other. It is `required` to embed text."""
    recorded = state.chosen.model
    if (
        required
        and state.chosen.fingerprint
        and fingerprint(recorded) not in (state.chosen.fingerprint, None)
    ):
        raise InputError(
            f"The model in {recorded} has changed since it made the vectors of {collection!r}, so "
            "new ones would not match.",
            "Put the old files back, or run `reembed()` with this model.",
        )
    if recorded and given and recorded not in (given, model_name(given)):
        raise InputError(
            f"Collection {collection!r} holds vectors from {recorded}, not {given}. "
            "Use another collection for another model."
        )
    if required and not (recorded or given):
        raise InputError(
            f"Collection {collection!r} does not record which model made its vectors, so text "
            "cannot be embedded to match.",
            "Name it with `model=`.",
        )
    return recorded or given


def new_embedder(handle: Handle, model: str | None) -> Embedder:
    """Returns one for a fit or a reembed, which nothing that is recorded binds."""
    return chosen(model, handle.endpoint, handle.embedder, handle.database.backend.identity)


def embedder_of(handle: Handle, tx: Transaction, state: State, given: str | None) -> Embedder:
    """Returns one whose vectors can be compared with the collection's."""
    if not (state.fed or state.chosen.model):
        return new_embedder(handle, given)
    model = model_for(state, given, handle.collection, required=not handle.embedder)
    way, endpoint = state.chosen.embedder, handle.endpoint
    if way == FUNCTION and not handle.embedder:
        raise InputError(
            f"A Python function embeds the texts of {handle.collection!r}. Open it with "
            "FamilyStore(..., embedder=function), or give vectors."
        )
    if way and way != FUNCTION and (handle.embedder or (way == LOCAL and endpoint)):
        raise InputError(
            f"The texts of {handle.collection!r} are embedded by {model} "
            f"{'on this machine' if way == LOCAL else f'at {way}'}.",
            "To change that, run `reembed()`.",
        )
    if way == FUNCTION and handle.embedder and not handle.embedder_verified:
        _verify(tx, state, OwnFunction(handle.embedder, model))
        handle.embedder_verified = True
    if handle.embedder or not model:
        return new_embedder(handle, model)
    if way != LOCAL and model != SPELLING:
        endpoint = endpoint or handle.confirmed.get(way or "") or endpoint_in_environment()
        if address := endpoint or way:
            from wfr_graph.text.embedding.endpoint import Endpoint

            user = handle.database.backend.identity
            return Endpoint(address, model, user, bool(endpoint), state.found.dimension)
    if (name := model_name(model)) != SPELLING:
        return LocalModel(name, state.chosen.feed.text_rules)
    if not (learnt := catalog.spelling(tx)):
        raise InputError(
            f"Collection {handle.collection!r} was given vectors, so it has not learnt how to "
            "spell.",
            f"Run `reembed(model={SPELLING!r})`.",
        )
    return Spelling.recalled(learnt)


def _verify(tx: Transaction, state: State, function: OwnFunction) -> None:
    """A function is not stored, so only its vectors can show that it is still the same."""
    found = points.by_point(tx, points.spread_below(tx, state.counts.next_point, WITNESSES))
    texts = (text_in(row, state.chosen.feed.text) for row in points.metadata_of(tx, list(found)))
    known = {text: each.vertex for text, each in zip(texts, found.values(), strict=True) if text}
    if known:
        function.verify(list(known), StoredVectors(tx, state, np.array([*known.values()]))[:])


def refuse_outdated(state: State, embedder: Embedder | None) -> None:
    """Another process may have fitted or reembedded while these texts were being embedded."""
    if not (embedder and embedder.source == state.chosen.embedder == LOCAL):
        return
    relearnt = embedder.learnt and embedder.fingerprint != state.chosen.fingerprint
    if relearnt or (not embedder.learnt and embedder.rules != state.chosen.feed.text_rules):
        raise InputError(
            "The collection has been embedded anew, apart from these texts. Try again or, if it "
            "is a tenant, run reembed on its parent."
        )


def record(tx: Transaction, state: State, embedder: Embedder | None) -> None:
    """Notes how the vectors of `state.model` were made, so that later texts get the same."""
    state.chosen = state.chosen.but(
        embedder=embedder.source if embedder else None,
        fingerprint=embedder.fingerprint if embedder else fingerprint(state.chosen.model),
    )
    catalog.set_spelling(tx, embedder.learnt if embedder else None)


def suited(settings: Settings, model: str | None) -> Settings:
    """Spelling tells things apart, and says little of topics."""
    unsaid = settings.grain == AUTO and settings.n_families is None
    return settings.changed({"grain": ENTITIES}) if model == SPELLING and unsaid else settings


def suggest_spelling(embedder: Embedder | None, grain: str | None) -> None:
    texts = embedder.sample if embedder and embedder.model != SPELLING else ()
    if len(texts) >= _ENOUGH and look_like_names(texts, grain == ENTITIES):
        logging.getLogger("wfr_graph").warning(
            Message(
                "These texts look like names or codes, which a model of meaning blurs.",
                f"To match them letter by letter, run `reembed(model={SPELLING!r})`.",
            ),
        )
