"""Raw text to vectors: choosing the way."""

import os
from collections.abc import Sequence
from pathlib import Path

from wfr_graph.text.embedding.embedder import Embedder, Function, OwnFunction
from wfr_graph.text.embedding.local import DEFAULT_MODEL, SHORT_NAMES, LocalModel
from wfr_graph.text.embedding.spelling import SPELLING, Spelling
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError


def model_name(model: str | None) -> str:
    """Returns the name to record: a folder's is absolute, so that it holds from anywhere."""
    if not model:
        return DEFAULT_MODEL
    folder = Path(model).expanduser()
    if model in (SPELLING, *SHORT_NAMES) and not (folder / "tokenizer.json").exists():
        return SHORT_NAMES.get(model, model)
    return str(folder.resolve()) if os.path.isdir(folder) else model  # noqa: PTH112


def endpoint_in_environment() -> str | None:
    return os.environ.get("WFR_ENDPOINT") or None


def chosen(
    model: str | None, endpoint: str | None = None, function: Function | None = None, user: str = ""
) -> Embedder:
    """Returns the embedder that is asked for. `user` names the database that it works for."""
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
    return Spelling() if (name := model_name(model)) == SPELLING else LocalModel(name)


def embed(texts: Sequence[str], model: str | None = None, *, endpoint: str | None = None) -> Floats:
    """Returns a vector for each text.

    `model` is a Hugging Face name, a local folder, a model that `endpoint` serves, or "spelling",
    which learns from these texts, so that only the vectors of one call can be compared.
    """
    embedder = chosen(model, endpoint)
    vectors = embedder(texts)
    embedder.finish()
    return vectors
