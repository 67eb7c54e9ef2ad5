"""Running a tokenizer and an ONNX graph by a recipe."""

import json
import os
from collections.abc import Iterable
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import numpy as np

from wfr_graph.text.embedding.embedder import pooled
from wfr_graph.text.embedding.files import PACKAGES, ModelFiles
from wfr_graph.text.embedding.recipe import POOLINGS, Recipe, normalised
from wfr_graph.values import limits
from wfr_graph.values.arrays import Floats, Ints, row_blocks
from wfr_graph.values.errors import InputError, brief, require

Piece = tuple[int, ...]

_BATCH_TOKENS = 2048
_TOKEN_INPUTS = ("input_ids", "attention_mask", "token_type_ids", "position_ids")
_OUTPUTS = ("sentence_embedding", "last_hidden_state", "token_embeddings")
"""In order of preference: a graph that gives the first has pooled, and applied its layers."""
_TYPES = {"tensor(int32)": np.int32, "tensor(float)": np.float32, "tensor(float16)": np.float16}


class Encoder:
    def __init__(
        self, model: str, vocabulary: Path, weights: Path, recipe: Recipe, whole: bool
    ) -> None:
        """Unless texts are read `whole`, what the model has no room for is cut off."""
        runtime = require("onnxruntime", "Embedding text", PACKAGES)
        tokenizers = require("tokenizers", "Embedding text", PACKAGES)
        self._refusal, self._recipe = ModelFiles(model).refusal, recipe
        self.most_tokens = max(recipe.max_tokens, limits.TEXT_TOKENS * whole)
        truncation = {
            "max_length": self.most_tokens,
            "strategy": "LongestFirst",
            "stride": 0,
            "direction": "Left" if recipe.keeps_the_end and not whole else "Right",
        }
        options = runtime.SessionOptions()
        if (threads := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
            options.intra_op_num_threads = int(threads)  # As Faiss and NumPy are limited.
        try:
            # The file's format is the same before and after tokenizers 1.0; its methods are not.
            spec = json.loads(vocabulary.read_bytes()) | {"padding": None, "truncation": truncation}
            loaded = tokenizers.Tokenizer.from_str(json.dumps(spec))
            self._tokenizer = loaded.compile() if hasattr(loaded, "compile") else loaded
            self._session = runtime.InferenceSession(weights, options, ["CPUExecutionProvider"])
        except Exception as error:  # Both libraries raise errors with no common root.
            raise InputError(f"Cannot load the model {model}: {error}") from error
        for name in (each.name for each in self._session.get_inputs()):
            if name not in _TOKEN_INPUTS and not name.startswith("past_key_values"):
                raise self._refusal(f"its graph takes the unknown input {name!r}")
        outputs = [each.name for each in self._session.get_outputs()]
        preferred = [] if recipe.first_output else [name for name in _OUTPUTS if name in outputs]
        self._output = [*preferred, *outputs][0]
        if self._output == "logits" and not recipe.first_output:
            raise self._refusal("its graph gives logits, not embeddings")
        special = {token["id"] for token in spec.get("added_tokens") or () if token.get("special")}
        self._frame = self._tokens("")
        prompt = [] if recipe.pools_prompt or not recipe.prompt else self._frame
        self._first_pooled = len(prompt) - bool(prompt and prompt[-1] in special)
        ids = spec["model"].get("vocab")
        self._unknown = (
            ids.get(spec["model"].get("unk_token"))
            if isinstance(ids, dict)
            else spec["model"].get("unk_id")
        )

    def spells_out(self, word: str) -> bool:
        """Tells whether the model has no token for a word as a whole."""
        tokens = self._tokens(word)
        return len(tokens) > len(self._frame) + 1 or self._unknown in tokens

    def unknown_words(self, text: str) -> tuple[str, ...]:
        """Returns the words that the model cannot even spell, and so cannot tell apart."""
        words = text.split() if self._unknown in self._tokens(text) else []
        return tuple(word for word in words if self._unknown in self._tokens(word))

    def _tokens(self, text: str) -> list[int]:
        text = self._recipe.prompt + text
        return list(self._tokenizer.encode(text.lower() if self._recipe.lower_case else text).ids)

    def _pieces(self, tokens: list[int]) -> list[Piece]:
        """Each has the prompt and the marks of a whole text. Texts that begin alike share some."""
        if len(tokens) <= self._recipe.max_tokens:
            return [tuple(tokens)]
        opening = _shared(self._frame, tokens)
        end = len(tokens) - _shared(self._frame[opening:][::-1], tokens[::-1])
        room = max(1, self._recipe.max_tokens - opening - len(tokens) + end)
        body, head, tail = tokens[opening:end], tokens[:opening], tokens[end:]
        return [(*head, *body[at : at + room], *tail) for at in range(0, len(body), room)]

    def encode(self, texts: list[str]) -> tuple[Floats, int]:
        """Returns unit vectors, and how many of the texts were cut off."""
        tokens = list(map(self._tokens, texts))
        if not all(tokens):
            raise InputError(
                f"The model finds nothing to embed in {brief(texts[tokens.index([])])}."
            )
        pieces = list(map(self._pieces, tokens))
        known = self._by_length(chain.from_iterable(pieces))
        vectors = np.array([pooled(each, [known[piece] for piece in each]) for each in pieces])
        return vectors, sum(len(each) >= self.most_tokens for each in tokens)

    def _by_length(self, pieces: Iterable[Piece]) -> dict[Piece, Floats]:
        """Pieces of one length share a batch, so none is padded or affected by its company."""
        distinct = sorted(dict.fromkeys(pieces), key=len)
        alike = (np.array(list(each), dtype=np.int64) for _, each in groupby(distinct, len))
        batches = (ids[part] for ids in alike for part in row_blocks(ids, _BATCH_TOKENS))
        vectors = np.concatenate(list(map(self._embedded, batches)))
        return dict(zip(distinct, normalised(vectors[:, : self._recipe.dimensions]), strict=True))

    def _embedded(self, ids: Ints) -> Floats:
        try:
            feed = {each.name: self._input(each, ids) for each in self._session.get_inputs()}
            output: Floats = self._session.run([self._output], feed)[0].astype(np.float32)
            if output.ndim == 2:
                return output
            start = min(self._first_pooled, output.shape[1] - 1)
            output = np.hstack([POOLINGS[mode](output, start) for mode in self._recipe.pooling])
            for layer in self._recipe.layers:
                output = layer(output)
        except MemoryError:
            raise
        except Exception as error:  # ONNX Runtime's errors have no common root.
            raise self._refusal(f"it failed on {ids.shape[1]} tokens ({error})") from error
        return output

    def _input(self, wanted: Any, ids: Ints) -> Any:
        kind = _TYPES.get(wanted.type, np.int64)
        if wanted.name not in _TOKEN_INPUTS:
            # A decoder's memory of earlier tokens, of which there are none.
            return np.zeros((len(ids), wanted.shape[1], 0, wanted.shape[3]), kind)
        values: dict[str, Any] = {
            "input_ids": ids,
            "attention_mask": 1,
            "token_type_ids": 0,
            "position_ids": self._recipe.first_position + np.arange(ids.shape[1]),
        }
        return np.broadcast_to(values[wanted.name], ids.shape).astype(kind)


def _shared(a: list[int], b: list[int]) -> int:
    """Returns how many tokens the two begin with alike."""
    return next((at for at, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), len(a))
