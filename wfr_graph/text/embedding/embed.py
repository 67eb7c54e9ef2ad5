"""Raw text to vectors: choosing the way."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wfr_graph.text.embedding.embedder import Embedder, Function, OwnFunction
from wfr_graph.text.embedding.local import (
    DEFAULT_MODEL,
    MULTILINGUAL,
    NEEDS_LANGUAGES,
    SHORT_NAMES,
    LocalModel,
)
from wfr_graph.text.embedding.spelling import SPELLING, Spelling
from wfr_graph.text.languages import are_terse, sample_of
from wfr_graph.text.own_words import own_words
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError, Message
from wfr_graph.values.settings import AUTO, ENTITIES, TOPICS

_ENOUGH = 20
_CODED = 0.7
"""Terse texts are codes or addresses if more than this share of them have a number."""
_NAME_WORDS, _UNKNOWN = 4, 0.3
"""They are names if they have at most so many words, and the model does not know this share of
those."""

notes = logging.getLogger("wfr_graph.reading")


def model_name(model: str | None) -> str:
    """Returns the name to record: a folder's is absolute, so that it holds from anywhere."""
    if not model:
        return DEFAULT_MODEL
    # Unlike pathlib, `os.path` raises nothing for a name that can be no path.
    folder = Path(os.path.expanduser(model))  # noqa: PTH111
    if model in (SPELLING, *SHORT_NAMES) and not (folder / "tokenizer.json").exists():
        return SHORT_NAMES.get(model, model)
    return str(folder.resolve()) if os.path.isdir(folder) else model  # noqa: PTH112


def endpoint_in_environment() -> str | None:
    return os.environ.get("WFR_ENDPOINT") or None


def chosen(
    model: str | None,
    endpoint: str | None = None,
    function: Function | None = None,
    user: str = "",
    texts: Sequence[str] = (),
    grain: str = AUTO,
) -> Embedder:
    """Returns the embedder that is asked for, or else one that suits the `texts` and the `grain`.

    `user` names the database that it works for.
    """
    if model == SPELLING and (endpoint or function):
        raise InputError(f"The model {SPELLING} is built in, and takes no endpoint or embedder.")
    if function:
        return OwnFunction(function, model)
    if model != SPELLING and (endpoint := endpoint or endpoint_in_environment()):
        from wfr_graph.text.embedding.endpoint import Endpoint

        if not model:
            raise InputError(
                "An endpoint is given, but no model.",
                "Name the model that it serves with `model=`.",
            )
        return Endpoint(endpoint, model, user, trusted=True)
    if texts and not model:
        return suited_to(texts, grain)
    return Spelling() if (name := model_name(model)) == SPELLING else LocalModel(name)


def suited_to(texts: Sequence[str], grain: str = AUTO) -> Embedder:
    """Chooses the model where none is named: for names and codes, for other languages, or
    English."""
    sample, english = sample_of(sorted(set(texts))), LocalModel(DEFAULT_MODEL)
    own = list(map(own_words, sample))
    terse = grain != TOPICS and len(sample) >= _ENOUGH and are_terse(own)
    codes = terse and (
        grain == ENTITIES or np.mean([any(map(str.isdigit, text)) for text in own]) > _CODED
    )
    found: Embedder = english
    if not codes and (share := english.foreign_share(sample)) >= NEEDS_LANGUAGES:
        notes.info(
            f"{share:.0%} of the texts are not in English, so the multilingual model reads them "
            "all."
        )
        found = LocalModel(SHORT_NAMES[MULTILINGUAL])
    elif codes or (
        terse
        and np.median([len(text.split()) for text in own]) <= _NAME_WORDS
        and np.mean(list(map(english.spelt_out, own))) > _UNKNOWN
    ):
        notes.info(
            Message(
                "These texts are names or codes, so they are compared by their spelling.",
                "To group them by meaning, pass `grain='topics'`.",
            )
        )
        found = Spelling()
    found.automatic = True
    return found


def embed(texts: Sequence[str], model: str | None = None, *, endpoint: str | None = None) -> Floats:
    """Returns a vector for each text.

    `model` is a Hugging Face name, a local folder, a model that `endpoint` serves, or "spelling",
    which learns from these texts, so that only the vectors of one call can be compared.
    """
    embedder = chosen(model, endpoint)
    # Nothing is learnt where that can be avoided, so that a text gets the same vector in any call.
    embedder.learns = embedder.model == SPELLING
    vectors = embedder(texts)
    if isinstance(embedder, LocalModel):
        embedder.suits(list(texts))
    embedder.finish()
    return vectors
