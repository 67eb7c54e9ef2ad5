"""Embedding by a server: in batches that it takes, and paying for no text twice."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, chain, islice
from typing import Any

import numpy as np

from wfr_graph.text.embedding.embedder import Embedder, pooled
from wfr_graph.text.embedding.embeddings_api import RefusedTextsError, Server, address_of, server_at
from wfr_graph.text.embedding.spool import Spool
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError, brief

_PIECE_BYTES, _REQUEST_BYTES = 8_000, 250_000
"""A token is a byte or more. OpenAI takes 8,192 tokens in a text, and 300,000 in a request."""
_SHORT = 100
"""No model finds a text of so few characters too long."""
_DENSE = "".join(f"{n * n % 7}{'(;%#)'[n % 5]}" for n in range(_PIECE_BYTES // 2))
"""Digits and marks by turns, so that each byte is a token: no text of its size has more."""
_ENDING = " cat river music winter doctor bread train green money island school horse" * 2


class Endpoint(Embedder):
    at_once = 256
    before_first_request: Callable[[], None] | None = None

    def __init__(
        self, endpoint: str, model: str, user: str, trusted: bool, dimension: int | None = None
    ) -> None:
        self.model, self.source, self._user = model, address_of(endpoint), user
        self._endpoint, self._trusted, self._dimension = endpoint, trusted, dimension
        self._batch_size, self._refused = self.at_once, dict[str, str]()

    @property
    def _server(self) -> Server:
        return server_at(self._endpoint, self._trusted)

    @cached_property
    def _spool(self) -> Spool:
        return Spool(f"{self.source} {self.model}{self.options.prefix!r}", self._user)

    def verify(self, texts: list[str], before: Floats) -> None:
        """Refuses a server that no longer gives these texts the vectors that they had."""
        try:
            with suppress(InputError):  # A text that it refuses says nothing of its model.
                if (text := self._changed_text(texts, before)) is not None:
                    raise self._server.error(
                        f"gives {brief(text)} another vector than before. It must serve the same "
                        "model",
                        "To move to another model, run `reembed()`.",
                    )
        finally:
            self._spool.forget()

    def _vectors(self, texts: list[str]) -> Floats:
        if check := self.before_first_request:
            self.before_first_request = None
            check()
        if not self.options.piece_bytes:
            # Even if these texts are short: the options are stored now, and long ones may follow.
            known_reads, key = self._server.reads, (self.model, self.options.prefix)
            known_reads[key] = known_reads.get(key) or self._reach()
            self.options = replace(self.options, **known_reads[key])
        pieces = [_pieces(text, self.options.piece_bytes or _PIECE_BYTES) for text in texts]
        known = self._spool.find(wanted := list(dict.fromkeys(chain.from_iterable(pieces))))
        if refused := self._refused.keys() & wanted:
            raise InputError(self._refused[min(refused)])
        for vector in known.values():
            self._check_dimension(len(vector))
        new = [text for text in wanted if text not in known]
        together = [text for text in new if not self._may_be_cut(text)]
        for batch in [together, *([text] for text in new if self._may_be_cut(text))]:
            for answers in self._answers(batch):
                self._spool.keep(answers)
                known |= answers
        return np.array([pooled(each, [known[piece] for piece in each]) for each in pieces])

    def _answers(self, texts: list[str]) -> Iterator[dict[str, Floats]]:
        """A batch that is refused is halved, which finds the server's limit or the bad text."""
        count, extra = self._batch_size, len(self.options.prefix.encode())
        while texts:
            sizes = accumulate(len(text.encode()) + extra for text in islice(texts, count))
            batch = texts[: max(1, sum(size <= _REQUEST_BYTES for size in sizes))]
            try:
                vectors = self._uncut(batch)
            except RefusedTextsError as refusal:
                count = len(batch) // 2 or self.at_once
                self._batch_size = count if refusal.too_large else self._batch_size
                if len(batch) > 1:
                    continue
                vectors = self._alone(batch[0], refusal)[None]
            yield dict(zip(batch, vectors, strict=True))
            texts = texts[len(batch) :]

    def _request(self, texts: list[str]) -> tuple[Floats, int]:
        vectors, tokens = self._server.embed(self.model, [self.options.prefix + t for t in texts])
        self._check_dimension(vectors.shape[1])
        return vectors, tokens

    def _may_be_cut(self, text: str) -> bool:
        """Such a text is sent alone, since a server counts only the tokens of a whole request."""
        most = self.options.counted_tokens
        return most is not None and len(text.encode()) > most

    def _uncut(self, texts: list[str]) -> Floats:
        vectors, tokens = self._request(texts)
        if not self._may_be_cut(texts[0]) or 0 < tokens <= (self.options.counted_tokens or 0):
            return vectors
        halves = _halves(texts[0])
        return pooled(halves, [self._uncut([half])[0] for half in halves])[None]

    def _reach(self) -> dict[str, Any]:
        """Finds after how many tokens the server still notices an ending, or says it cannot."""
        # Each size lies just below a power of two, as the limits of models are.
        for size in (_PIECE_BYTES >> halvings for halvings in range(8)):
            try:
                start, counted = self._request([_DENSE[:size]])
                whole, tokens = self._request([_DENSE[:size] + _ENDING])
            except RefusedTextsError as refusal:
                self._request(["a"])  # If this too is refused, the length is not to blame.
                if refusal.too_large:
                    return {"piece_bytes": size}
                continue
            same = np.linalg.norm(whole - start) <= 1e-4 * np.linalg.norm(start)
            if same or (tokens and tokens == counted):
                continue
            if size < _PIECE_BYTES and tokens > size:
                return {"piece_bytes": min(_PIECE_BYTES, 5 * size), "counted_tokens": size}
            return {"piece_bytes": size}
        return {"piece_bytes": _PIECE_BYTES}

    def _alone(self, text: str, refusal: RefusedTextsError) -> Floats:
        """Embeds a text that was refused, in halves if it is too long, or else blames it."""
        if not refusal.too_large or len(text) <= _SHORT:
            self._request(["a"])  # If this too is refused, the text is not to blame.
            with suppress(RefusedTextsError):  # Nor is it if the server has just recovered.
                return np.asarray(self._uncut([text])[0])
            self._refused[text] = f"The text {brief(text)} cannot be embedded. {refusal}"
            raise InputError(self._refused[text]) from None
        halves = _halves(text)
        return pooled(halves, [each[half] for half in halves for each in self._answers([half])])

    def _check_dimension(self, dimension: int) -> None:
        if (usual := self._dimension or dimension) != dimension:
            self._spool.forget()
            raise self._server.error(
                f"gives vectors of {dimension:,} dimensions, where the earlier ones have "
                f"{usual:,}. It must serve the same model as before"
            )
        self._dimension = dimension

    def finish(self) -> None:
        super().finish()
        self._spool.forget()


def _halves(text: str) -> list[str]:
    """Cuts at a space, if there is one near the middle. Neither half is blank."""
    middle = len(text := text.strip()) // 2
    if (space := text.rfind(" ", middle - middle // 4, middle + 1)) > 0:
        middle = space
    return [half for half in (text[:middle].rstrip(), text[middle:].lstrip()) if half] or [" "]


def _pieces(text: str, most: int) -> list[str]:
    if len(text.encode()) <= most:
        return [text]
    return [piece for half in _halves(text) for piece in _pieces(half, most)]
