"""Raw text to vectors, by a sentence-transformer that has been exported to ONNX."""

import json
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from wfr_graph.arrays import Floats, blocks
from wfr_graph.errors import InputError, require
from wfr_graph.progress import stage

DEFAULT_MODEL = "Xenova/all-MiniLM-L6-v2"

_PACKAGES = "onnxruntime tokenizers huggingface-hub"
_MOST_TOKENS = 512
_BATCH_TOKENS = 2048


def model_name(model: str | None) -> str:
    """Returns the name to record: a folder's is absolute, so that it holds from anywhere."""
    if model and (folder := Path(model).expanduser()).is_dir():
        return str(folder.resolve())
    return model or DEFAULT_MODEL


def embed(texts: Sequence[str], model: str | None = None) -> Floats:
    """Returns a unit vector for each text. `model` is a Hugging Face name or a local folder."""
    if isinstance(texts, str) or not all(isinstance(text, str) for text in texts):
        raise InputError("embed takes a list of strings, and nothing but strings.")
    encoder = _encoder(model_name(model))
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


@lru_cache(maxsize=2)
def _encoder(model: str) -> "_Encoder":
    return _Encoder(model)


class _Encoder:
    def __init__(self, model: str) -> None:
        runtime = require("onnxruntime", "Embedding text", _PACKAGES)
        tokenizers = require("tokenizers", "Embedding text", _PACKAGES)
        stage("Loading the text model")
        vocabulary = _fetch(model, "tokenizer.json")
        weights = _fetch(model, "onnx/model.onnx") or _fetch(model, "model.onnx")
        if not (vocabulary and weights):
            raise InputError(
                f"The model {model} lacks tokenizer.json or onnx/model.onnx. "
                f"Choose one that was exported to ONNX, such as {DEFAULT_MODEL}."
            )
        length = _config(model, "sentence_bert_config.json").get("max_seq_length", _MOST_TOKENS)
        truncation = {"max_length": length, "strategy": "LongestFirst", "direction": "Right"}
        try:
            # The file's format is the same before and after tokenizers 1.0; its methods are not.
            spec = json.loads(vocabulary.read_bytes())
            spec |= {"padding": None, "truncation": truncation | {"stride": 0}}
            loaded = tokenizers.Tokenizer.from_str(json.dumps(spec))
            self._tokenizer = loaded.compile() if hasattr(loaded, "compile") else loaded
            self._session = runtime.InferenceSession(weights, providers=["CPUExecutionProvider"])
        except Exception as error:  # Both libraries raise errors with no common root.
            raise InputError(f"Cannot load the model {model}: {error}") from error
        self._first_token = _config(model, "1_Pooling/config.json").get("pooling_mode_cls_token")

    def encode(self, texts: list[str]) -> Floats:
        """Texts of one length share a batch, so none is padded or affected by its company."""
        tokens = [encoding.ids for encoding in map(self._tokenizer.encode, texts)]
        order = sorted(range(len(texts)), key=lambda row: len(tokens[row]))
        parts = []
        for length, rows in groupby(order, key=lambda row: len(tokens[row])):
            ids = np.array([tokens[row] for row in rows], dtype=np.int64)
            parts += [self._pooled(ids[part]) for part in blocks(len(ids), length, _BATCH_TOKENS)]
        vectors: Floats = np.concatenate(parts)[np.argsort(order)]
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        return vectors

    def _pooled(self, ids: Any) -> Any:
        feed = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": 0 * ids}
        output = self._session.run(
            None, {i.name: feed[i.name] for i in self._session.get_inputs()}
        )[0]
        if output.ndim == 2:
            return output
        return output[:, 0] if self._first_token else output.mean(axis=1)


def _config(model: str, name: str) -> dict[str, Any]:
    path = _fetch(model, name, optional=True)
    return dict(json.loads(path.read_text(encoding="utf-8"))) if path else {}


def _fetch(model: str, name: str, *, optional: bool = False) -> Path | None:
    """Returns the file, or None if the model has none. What is cached needs no network."""
    if Path(model).is_dir():
        return path if (path := Path(model, name)).is_file() else None
    hub = require("huggingface_hub", "Downloading a text model", _PACKAGES)
    errors = require("huggingface_hub.errors", "Downloading a text model", _PACKAGES)
    try:
        if cached := hub.try_to_load_from_cache(model, name):
            return Path(cached) if isinstance(cached, str) else None
        return Path(hub.hf_hub_download(model, name))
    except Exception as error:  # The hub's errors include those of its HTTP library.
        offline = isinstance(error, errors.LocalEntryNotFoundError)
        if optional or (isinstance(error, errors.EntryNotFoundError) and not offline):
            return None
        raise InputError(
            f"Cannot get the model {model} from Hugging Face: {str(error).splitlines()[0]} "
            "Check the name and the network, or give a local folder."
        ) from error
