"""Embedding by a server: in batches that it takes, and paying for no text twice."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, chain, islice

import numpy as np

from wfr_graph.text.embedding.embedder import Embedder, changed_text, pooled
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
        text = None
        try:
            with suppress(InputError):  # A text that it refuses says nothing of its model.
                text = changed_text(texts, self(texts), before)
        finally:
            self._spool.forget()
        if text is not None:
            raise self._server.error(
                f"gives {brief(text)} another vector than before. It must serve the same model",
                "To move to another model, run `reembed()`.",
            )

    def _vectors(self, texts: list[str]) -> Floats:
        if check := self.before_first_request:
            self.before_first_request = None
            check()
        most = self.options.piece_bytes or self._settle_piece_bytes()
        pieces = [_pieces(text, most) for text in texts]
        known = self._spool.find(wanted := list(dict.fromkeys(chain.from_iterable(pieces))))
        if refused := self._refused.keys() & wanted:
            raise InputError(self._refused[min(refused)])
        for vector in known.values():
            self._check_dimension(len(vector))
        for answers in self._answers([text for text in wanted if text not in known]):
            self._spool.keep(answers)
            known |= answers
        return np.array(
            [pooled(np.array([known[p] for p in each]), list(map(len, each))) for each in pieces]
        )

    def _answers(self, texts: list[str]) -> Iterator[dict[str, Floats]]:
        """A batch that is refused is halved, which finds the server's limit or the bad text."""
        count, extra = self._batch_size, len(self.options.prefix.encode())
        while texts:
            sizes = accumulate(len(text.encode()) + extra for text in islice(texts, count))
            batch = texts[: max(1, sum(size <= _REQUEST_BYTES for size in sizes))]
            try:
                vectors = self._request(batch)[0]
            except RefusedTextsError as refusal:
                count = len(batch) // 2 or self.at_once
                self._batch_size = count if refusal.too_large else self._batch_size
                if len(batch) > 1:
                    continue
                vectors = self._alone(batch[0], refusal)[None]
            yield dict(zip(batch, vectors, strict=True))
            texts = texts[len(batch) :]

    def _request(self, texts: list[str]) -> tuple[Floats, int | None]:
        vectors, tokens = self._server.embed(self.model, [self.options.prefix + t for t in texts])
        self._check_dimension(vectors.shape[1])
        return vectors, tokens

    def _settle_piece_bytes(self) -> int:
        """Finds the longest piece that is not cut off, whether or not these texts are long."""
        known, key = self._server.piece_bytes, (self.model, self.options.prefix)
        if key not in known:
            # Each lies just below a power of two, as the limits of models are.
            sizes = (_PIECE_BYTES >> halvings for halvings in range(8))
            known[key] = next(filter(self._is_safe, sizes), _PIECE_BYTES)
        self.options = replace(self.options, piece_bytes=known[key])
        return known[key]

    def _is_safe(self, size: int) -> bool:
        """Tells whether the server notices what follows so many bytes, or else says it cannot."""
        try:
            start, counted = self._request([_DENSE[:size]])
            whole, tokens = self._request([_DENSE[:size] + _ENDING])
        except RefusedTextsError as refusal:
            self._request(["a"])  # If this too is refused, the length is not to blame.
            return refusal.too_large
        same = np.linalg.norm(whole - start) <= 1e-4 * np.linalg.norm(start)
        return not (same or (tokens and tokens == counted))

    def _alone(self, text: str, refusal: RefusedTextsError) -> Floats:
        """Embeds a text that was refused, in halves if it is too long, or else blames it."""
        if not refusal.too_large or len(text) <= _SHORT:
            self._request(["a"])  # If this too is refused, the text is not to blame.
            with suppress(RefusedTextsError):  # Nor is it if the server has just recovered.
                return np.asarray(self._request([text])[0][0])
            self._refused[text] = f"The text {brief(text)} cannot be embedded. {refusal}"
            raise InputError(self._refused[text]) from None
        halves, vectors = _halves(text), []
        for half in halves:
            try:
                vectors.append(self._request([half])[0][0])
            except RefusedTextsError as again:
                vectors.append(self._alone(half, again))
        return pooled(np.array(vectors), list(map(len, halves)))

    def _check_dimension(self, dimension: int) -> None:
        if (usual := self._dimension or dimension) != dimension:
            self._spool.forget()
            raise self._server.error(
                f"gives vectors of {dimension:,} dimensions, where the earlier ones have "
                f"{usual:,}. It must serve the same model as before"
            )
        self._dimension = dimension

    def finish(self) -> None:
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
