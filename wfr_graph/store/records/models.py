"""A collection holds the vectors of one model: those of two cannot be compared."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from wfr_graph.db.tables import catalog, points
from wfr_graph.db.tables.state import Chosen, State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.handle import Handle
from wfr_graph.text.boilerplate import checksums
from wfr_graph.text.embedding.embed import chosen, endpoint_in_environment, model_name
from wfr_graph.text.embedding.embedder import WITNESSES, Embedder, OwnFunction
from wfr_graph.text.embedding.files import fingerprint
from wfr_graph.text.embedding.local import LocalModel
from wfr_graph.text.embedding.spelling import SPELLING, Spelling
from wfr_graph.text.own_words import own_words
from wfr_graph.values.errors import InputError, brief
from wfr_graph.values.provenance import FUNCTION, LOCAL, TextOptions, text_in
from wfr_graph.values.records import Records
from wfr_graph.values.settings import AUTO, ENTITIES, Settings

if TYPE_CHECKING:
    from wfr_graph.text.embedding.endpoint import Endpoint


def model_for(state: State, given: str | None, collection: str) -> str | None:
    """Returns the collection's model, and refuses any other."""
    recorded = state.chosen.model
    if recorded and given and recorded not in (given, model_name(given)):
        raise InputError(
            f"Collection {collection!r} holds vectors from {recorded}, not {given}. "
            "Use another collection for another model."
        )
    return recorded or given


def embedder_for(
    handle: Handle,
    state: State | None,
    parent: State | None,
    given: str | None,
    texts: Sequence[str],
    grain: str,
) -> Embedder:
    """Returns one whose vectors can be compared with the collection's, if it has any.

    Otherwise it is the one that the operator has set for all tenants, or the one asked for, or one
    that suits the first `texts`.
    """
    if state and state.begun:
        found = _as_recorded(handle, state, given).keeping_to(state.chosen.text_options)
        if isinstance(found, OwnFunction) and state.chosen.embedder == FUNCTION:
            _verify(handle, found)
        return found
    if bound := next((each for each in (parent, state) if each and each.chosen.model), None):
        return _as_recorded(handle, bound, given)
    return chosen(
        given, handle.endpoint, handle.embedder, handle.database.backend.identity, texts, grain
    )


def _as_recorded(handle: Handle, state: State, given: str | None) -> Embedder:
    model, way = model_for(state, given, handle.collection), state.chosen.embedder
    _refuse_another_way(handle, state, model)
    if handle.embedder:
        return OwnFunction(handle.embedder, model)
    assert model
    if way != LOCAL and model != SPELLING:
        endpoint = handle.endpoint or handle.confirmed.get(way or "") or endpoint_in_environment()
        if address := endpoint or way:
            from wfr_graph.text.embedding.endpoint import Endpoint

            user = handle.database.backend.identity
            served = Endpoint(address, model, user, bool(endpoint), state.found.dimension)
            served.options = state.chosen.text_options
            if way and state.counts.records:
                # Not now, since work that has no new text must go on while the server is away.
                served.before_first_request = partial(_verify, handle, served)
            return served
    if (name := model_name(model)) != SPELLING:
        return LocalModel(name, state.chosen.text_options)
    return _spelling(handle) if state.begun else Spelling()


def prefixed(embedder: Embedder, prefix: str | None, state: State | None) -> Embedder:
    """Gives it the prefix that was asked for. `state` is that of the collection that binds it."""
    if prefix is None or prefix == embedder.options.prefix:
        return embedder
    if not isinstance(prefix, str):
        raise InputError(f"A prefix is a text, such as 'query: '; got {brief(prefix)}.")
    if embedder.source == FUNCTION or embedder.model == SPELLING:
        raise InputError("A prefix is for a local model or an endpoint.", "Leave out `prefix=`.")
    if state and state.begun:
        raise InputError(
            f"This collection's prefix is {embedder.options.prefix!r}, not {prefix!r}.",
            "To change it for all the records, run `reembed(prefix=)`.",
        )
    embedder.options = replace(embedder.options, prefix=prefix)
    return embedder


def prefix_for(old: Chosen, model: str | None, given: str | None) -> str:
    """A prefix stays for as long as its model does, unless another is given."""
    stays = model and old.model in (model, model_name(model))
    return given if given is not None else old.text_options.prefix if stays else ""


def _refuse_another_way(handle: Handle, state: State, model: str | None) -> None:
    way, collection, recorded = state.chosen.embedder, handle.collection, state.chosen.fingerprint
    if recorded and fingerprint(model) not in (recorded, None):
        raise InputError(
            f"The model in {model} has changed since it made the vectors of {collection!r}, so "
            "new ones would not match.",
            "Put the old files back, or run `reembed()` with this model.",
        )
    if not (model or handle.embedder):
        raise InputError(
            f"Collection {collection!r} does not record which model made its vectors, so text "
            "cannot be embedded to match.",
            "Name it with `model=`.",
        )
    if way == FUNCTION and not handle.embedder:
        raise InputError(
            f"A Python function embeds the texts of {collection!r}. Open it with "
            "FamilyStore(..., embedder=function), or give vectors."
        )
    if way and way != FUNCTION and (handle.embedder or (way == LOCAL and handle.endpoint)):
        raise InputError(
            f"The texts of {collection!r} are embedded by {model} "
            f"{'on this machine' if way == LOCAL else f'at {way}'}.",
            "To change that, run `reembed()`.",
        )


def _spelling(handle: Handle) -> Spelling:
    with handle.open() as (tx, _):
        if learnt := catalog.spelling(tx):
            return Spelling().knowing(learnt)
    raise InputError(
        f"Collection {handle.collection!r} was given vectors, so it has not learnt how to spell.",
        f"Run `reembed(model={SPELLING!r})`.",
    )


def _verify(handle: Handle, embedder: "OwnFunction | Endpoint") -> None:
    """Only its vectors can show that a function, or a server's model, is still the same."""
    if embedder.source in handle.verified:
        return
    with handle.open() as (tx, state):
        found = points.by_point(tx, points.spread_below(tx, state.counts.next_point, WITNESSES))
        texts = (text_in(row, state.text_fields) for row in points.metadata_of(tx, list(found)))
        known = {text: at.vertex for text, at in zip(texts, found.values(), strict=True) if text}
        before = StoredVectors(tx, state, np.array([*known.values()], dtype=np.int64))[:]
    if known:
        embedder.verify(list(known), before)
    handle.verified.add(embedder.source)


def require_comparable(state: State, records: Records, collection: str) -> None:
    """Another process may have fitted or reembedded while these texts were being embedded."""
    model_for(state, records.model, collection)
    made, now = records.embedder, state.chosen
    if not (made and made.source == now.embedder != FUNCTION and state.counts.records):
        return
    if made.fingerprint != (now.fingerprint or made.fingerprint) or (
        not made.learnt and _running(made.options) != _running(now.text_options)
    ):
        raise InputError(
            "The collection has been embedded anew, apart from these texts. Try again."
        )


def _running(options: TextOptions) -> TextOptions:
    """Leaves out what decides only which texts are read, as a search and a purge change that."""
    return replace(options, blank=False, english_only=False, boilerplate=())


def forget_boilerplate(tx: Transaction, state: State) -> None:
    """Keeps only the boilerplate that some record still has, so that no stored vector is
    affected."""
    options = state.chosen.text_options
    gone = set(options.boilerplate)
    for row in points.metadata_in_turn(tx, points.families_by_point(tx)[0]) if gone else ():
        gone -= set(checksums(own_words(text_in(row, state.text_fields))))
        if not gone:
            break
    kept = tuple(each for each in options.boilerplate if each not in gone)
    state.chosen = state.chosen.but(text_options=replace(options, boilerplate=kept))


def record(tx: Transaction, state: State, embedder: Embedder | None) -> None:
    """Notes how the collection's vectors were made, so that later texts get the same."""
    state.chosen = state.chosen.but(
        embedder=embedder.source if embedder else None,
        fingerprint=embedder.fingerprint if embedder else fingerprint(state.chosen.model),
        text_options=embedder.options if embedder else TextOptions(),
    )
    catalog.set_spelling(tx, embedder.learnt if embedder else None)


def suited(settings: Settings, model: str | None) -> Settings:
    """Spelling tells things apart, and says little of topics."""
    unsaid = settings.grain == AUTO and not (settings.n_families or settings.n_themes)
    return settings.changed({"grain": ENTITIES}) if model == SPELLING and unsaid else settings
