"""Raw text to vectors, by a sentence-transformer that has been exported to ONNX."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from wfr_graph.text.embedding.encoder import Encoder
from wfr_graph.text.embedding.files import ModelFiles, fingerprint
from wfr_graph.text.embedding.recipe import Recipe, authors_recipe, plain_recipe
from wfr_graph.values import limits
from wfr_graph.values.arrays import Floats, blocks
from wfr_graph.values.errors import InputError
from wfr_graph.values.progress import stage
from wfr_graph.values.provenance import PLAIN_TEXT_RULES, TEXT_RULES

DEFAULT_MODEL = "Xenova/all-MiniLM-L6-v2"
_MOST_UNREAD = 0.2


def model_name(model: str | None) -> str:
    """Returns the name to record: a folder's is absolute, so that it holds from anywhere."""
    if model and (folder := Path(model).expanduser()).is_dir():
        return str(folder.resolve())
    return model or DEFAULT_MODEL


def embed(texts: Sequence[str], model: str | None = None) -> Floats:
    """Returns a unit vector for each text. `model` is a Hugging Face name or a local folder."""
    return embed_by(TEXT_RULES, texts, model)


def embed_by(rules: int, texts: Sequence[str], model: str | None) -> Floats:
    """Embeds by a collection's `rules`, so that the vectors can be compared with its own."""
    if isinstance(texts, str) or not all(isinstance(text, str) for text in texts):
        raise InputError("embed takes a list of strings, and nothing but strings.")
    for row, text in enumerate(texts):
        if problem := too_long(text):
            raise InputError(f"Text {row}, counting from 0, {problem}")
    encoder = _encoder(name := model_name(model), rules, fingerprint(name))
    rows = {text: row for row, text in enumerate(dict.fromkeys(texts))}
    distinct = [text.encode(errors="replace").decode() for text in rows]
    parts = []
    for part in blocks(len(distinct), cells=2048):
        stage("Embedding text", part.start / len(distinct))
        parts.append(encoder.encode(distinct[part]))
    if not parts:
        return np.empty((0, 0), dtype=np.float32)
    vectors: Floats = np.concatenate(parts)[[rows[text] for text in texts]]
    return vectors


def unreadable(rules: int, texts: Sequence[str], model: str) -> list[bool]:
    """Tells which texts the model misses so much of that their vectors say little about them."""
    encoder = _encoder(model, rules, fingerprint(model))
    return [encoder.unread(text) > _MOST_UNREAD for text in texts]


def too_long(text: str) -> str | None:
    """Says so if it is. Splitting a text into tokens takes hundreds of times its size in memory."""
    if 4 * len(text) > limits.TEXT_BYTES < len(text.encode(errors="replace")):
        return f"is larger than the limit of {limits.TEXT_BYTES:,} bytes. Shorten it."
    return None


def rules_differ(model: str | None) -> bool:
    """Tells whether the model gives other vectors under the rules of release 0.1."""
    return model_name(model) != DEFAULT_MODEL


@lru_cache(maxsize=2)
def _encoder(model: str, rules: int, version: str | None) -> Encoder:
    """`version` only keeps a folder that has changed from being answered out of the cache."""
    stage("Loading the text model")
    files = ModelFiles(model)
    vocabulary, weights = files.get("tokenizer.json"), files.onnx()
    if not (vocabulary and weights):
        raise InputError(
            f"The model {model} lacks tokenizer.json or onnx/model.onnx. "
            f"Choose one that was exported to ONNX, such as {DEFAULT_MODEL}."
        )
    if model == DEFAULT_MODEL:
        # It has no files that say otherwise, and asking for them would need the network.
        return Encoder(model, vocabulary, weights, Recipe())
    read = plain_recipe if rules == PLAIN_TEXT_RULES else authors_recipe
    return Encoder(model, vocabulary, weights, read(files))
