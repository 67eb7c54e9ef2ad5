"""What all the ways of embedding share: checked texts go in, and each distinct one is done once."""

import logging
from collections.abc import Callable, Iterable, Sequence, Sized
from dataclasses import replace
from typing import Any, Self

import numpy as np

from wfr_graph.text import boilerplate
from wfr_graph.text.own_words import is_no_answer, own_words
from wfr_graph.values import limits
from wfr_graph.values.arrays import Floats, blocks, spread
from wfr_graph.values.blank import blank_digests, blank_vector
from wfr_graph.values.errors import InputError, brief
from wfr_graph.values.progress import EMBEDDING, stage
from wfr_graph.values.provenance import FUNCTION, LOCAL, TextOptions
from wfr_graph.values.records import as_matrix

Function = Callable[[list[str]], Any]
_NOTHING = "none"
"""The model gets this for all the texts that say nothing, only to show its dimension."""
WITNESSES = 5
"""So many texts are embedded a second time, to see that a function is consistent."""
_ALIKE = 0.8
"""The least cosine between two of a text's vectors. It allows for a model that draws by chance."""


class Embedder:
    """Serves one piece of work, which ends with `finish`."""

    model: str
    options = TextOptions()
    source = LOCAL
    """Or `FUNCTION`, or an endpoint's address."""
    fingerprint: str | None = None
    learnt: bytes | None = None
    """What must be stored for later texts to be embedded alike."""
    learns = True
    """Whether the next texts show it what boilerplate is. A stored collection has settled that."""
    automatic = False
    """Whether the model was chosen to suit the texts, and not by the user."""
    _silent = 0
    at_once = 2048

    def __call__(self, texts: Sequence[str]) -> Floats:
        if isinstance(texts, str) or not all(isinstance(text, str) for text in texts):
            raise InputError("embed takes a list of strings, and nothing but strings.")
        for row, text in enumerate(texts):
            if problem := too_long(text):
                raise InputError(f"Text {row}, counting from 0, {problem}")
        self.prepare(texts)
        read = {text: self.read(text) for text in dict.fromkeys(texts)}
        row_of = {text: row for row, text in enumerate(dict.fromkeys(read.values()))}
        distinct, parts = [text or _NOTHING for text in row_of], []
        for part in blocks(len(distinct), cells=self.at_once):
            stage(EMBEDDING, part.start / len(distinct))
            parts.append(self._vectors(distinct[part]))
        if len({part.shape[1] for part in parts}) > 1:
            raise InputError(f"The vectors from {self.model} differ in their number of dimensions.")
        vectors: Floats = np.concatenate(parts or [np.empty((0, 0), dtype=np.float32)])
        if None in row_of and blank_digests(vectors.shape[1]):
            vectors = vectors.astype(np.result_type(vectors, np.float32))
            vectors[row_of[None]] = blank_vector(vectors.shape[1])
            self._silent += sum(read[t] is None and self._is_silent(t) for t in texts)
        return vectors if len(row_of) == len(texts) else vectors[[row_of[read[t]] for t in texts]]

    def read(self, text: str) -> str | None:
        """Returns what the model gets of a text, or None if it gets nothing."""
        text = text.encode(errors="replace").decode()
        if self.options.clean:
            text = boilerplate.without(own_words(text), self.options.boilerplate)
        return None if self.options.blank and is_no_answer(text) else text

    def _is_silent(self, text: str) -> bool:
        """Tells a text that says nothing from one that only this model cannot read."""
        return Embedder.read(self, text) is None

    def keeping_to(self, options: TextOptions) -> Self:
        self.options, self.learns = options, False
        return self

    def prepare(self, texts: Iterable[str]) -> None:
        """Gets ready, once. Work that embeds in parts first shows all its texts here."""
        if self.learns and (distinct := sorted(set(texts))):
            self.learns = False
            self._learn(distinct)

    def _learn(self, texts: list[str]) -> None:
        sample = (own_words(texts[at]) for at in spread(len(texts), boilerplate.SAMPLE).tolist())
        self.options = replace(
            self.options, clean=True, blank=True, boilerplate=boilerplate.learn(sample)
        )

    def _vectors(self, texts: list[str]) -> Floats:
        raise NotImplementedError

    def _changed_text(self, texts: list[str], before: Floats) -> str | None:
        """Embeds texts again, and returns one of them if most get other vectors than before."""
        silent = self._silent  # These are not the user's new texts, so no note counts them.
        now, before = self(texts).astype(float), before.astype(float)
        self._silent = silent
        if now.shape != before.shape:
            return None  # Whoever takes the vectors names the two dimensions.
        lengths = np.linalg.norm(now, axis=1) * np.linalg.norm(before, axis=1)
        alike = (np.vecdot(now, before) > _ALIKE * lengths) | (now == before).all(axis=1)
        return texts[int(alike.argmin())] if alike.mean() < 0.5 else None

    def finish(self) -> None:
        """Says that the vectors are safe with the caller. What was amiss is logged now."""
        if self._silent:
            logging.getLogger("wfr_graph.reading").info(
                "Texts that say nothing that can be read, such as 'N/A', are outliers: "
                f"{self._silent:,}."
            )
        self._silent = 0

    @property
    def way(self) -> tuple[object, ...]:
        """Vectors can be compared if this is the same."""
        return self.model, self.options, self.fingerprint, self.source == LOCAL


class OwnFunction(Embedder):
    source = FUNCTION

    def __init__(self, function: Function, model: str | None) -> None:
        self._function, self.model = function, model or FUNCTION
        self._first: tuple[list[str], Floats] | None = None
        self._verified = False

    def verify(self, texts: list[str], before: Floats) -> None:
        """Refuses a function that no longer gives these texts the vectors that they had."""
        self._verified = True
        if (text := self._changed_text(texts, before)) is not None:
            raise InputError(
                f"The embedder gives {brief(text)} another vector than before. "
                "It must be the same model, and learn nothing from the texts of a call, as "
                "fit_transform would.",
                "To move to another model, run `reembed()`.",
            )

    def _vectors(self, texts: list[str]) -> Floats:
        made = self._function(list(texts))
        try:
            vectors = as_matrix(made.toarray() if hasattr(made, "toarray") else made).copy()
        except InputError as error:
            raise InputError(f"The embedder gave {brief(made)}. {error}") from None
        if len(vectors) != len(texts):
            raise InputError(f"The embedder gave {len(vectors)} vectors for {len(texts)} texts.")
        if self._first and not self._verified:
            self.verify(*self._first)
        if self._first is None:
            # Cleaning a text a second time may shorten it further, so only these can be compared.
            same = [at for at, text in enumerate(texts[:WITNESSES]) if self.read(text) == text]
            self._first = ([texts[at] for at in same], vectors[same]) if same else None
        return vectors


def too_long(text: str) -> str | None:
    """Says so if it is. Splitting a text into tokens takes hundreds of times its size in memory."""
    if 4 * len(text) > limits.TEXT_BYTES < len(text.encode(errors="replace")):
        return f"is larger than the limit of {limits.TEXT_BYTES:,} bytes. Shorten it."
    return None


def pooled(pieces: Sequence[Sized], vectors: Sequence[Floats]) -> Floats:
    """Returns one vector for a text's pieces: the mean of theirs, made as long as those are.

    A short piece counts a little less. If it counted by its length, texts that share a long
    opening would be grouped by how long the rest is.
    """
    if len(pieces) == 1:
        return vectors[0]
    mean = np.average(vectors, axis=0, weights=np.cbrt(list(map(len, pieces))))
    size = np.linalg.norm(vectors, axis=1).mean()
    return np.asarray(mean * (size / max(float(np.linalg.norm(mean)), 1e-30)), vectors[0].dtype)
