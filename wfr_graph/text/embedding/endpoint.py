"""Embedding by a server: in batches that it takes, and paying for no text twice."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate, chain, islice

import numpy as np

from wfr_graph.text.embedding.embedder import Embedder, pooled
from wfr_graph.text.embedding.embeddings_api import RefusedTextsError, address_of, server_at
from wfr_graph.text.embedding.spool import Spool
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import EndpointError, InputError, brief

_PIECE_BYTES, _REQUEST_BYTES = 8_000, 250_000
"""A token is a byte or more. OpenAI takes 8,192 tokens in a text, and 300,000 in a request."""
_SHORT = 100
"""No model finds a text of so few characters too long."""


class Endpoint(Embedder):
    at_once = 256

    def __init__(
        self, endpoint: str, model: str, user: str, trusted: bool, dimension: int | None = None
    ) -> None:
        self.model, self.source = model, address_of(endpoint)
        self._endpoint, self._trusted, self._dimension = endpoint, trusted, dimension
        self._spool = Spool(f"{self.source} {model}", user)
        self._batch_size, self._truncates, self._longest = self.at_once, False, ""

    def _vectors(self, texts: list[str]) -> Floats:
        pieces = list(map(_pieces, texts))
        known = self._spool.find(wanted := list(dict.fromkeys(chain.from_iterable(pieces))))
        for vector in known.values():
            self._check_dimension(len(vector))
        for answers in self._answers([text for text in wanted if text not in known]):
            self._spool.keep(answers)
            known |= answers
        self._probe_for_truncation()
        return np.array(
            [pooled(np.array([known[p] for p in each]), list(map(len, each))) for each in pieces]
        )

    def _answers(self, texts: list[str]) -> Iterator[dict[str, Floats]]:
        """Servers differ in how many texts they take, so a batch that is refused is halved."""
        while texts:
            sizes = accumulate(len(text.encode()) for text in islice(texts, self._batch_size))
            batch = texts[: sum(size <= _REQUEST_BYTES for size in sizes)]
            try:
                vectors = self._request(batch)
            except RefusedTextsError as refusal:
                self._batch_size = len(batch) // 2 or self.at_once
                if len(batch) > 1:
                    continue
                vectors = self._in_halves(batch[0], refusal)[None]
            yield dict(zip(batch, vectors, strict=True))
            texts = texts[len(batch) :]

    def _request(self, texts: list[str]) -> Floats:
        vectors, tokens = server_at(self._endpoint, self._trusted).embed(self.model, texts)
        self._check_dimension(vectors.shape[1])
        if tokens:
            self._longest = max(self._longest, *texts, key=len)
        return vectors

    def _probe_for_truncation(self) -> None:
        """Sends the longest text whole, and without its last fifth.

        A server that counts as many tokens in both has cut the text off.
        """
        server, text = server_at(self._endpoint, self._trusted), " ".join(self._longest.split())
        if len(text) > max(_SHORT * 5, 1.5 * server.probed[self.model]) and not self._truncates:
            server.probed[self.model] = len(text)
            with suppress(EndpointError):
                whole, most = (
                    server.embed(self.model, [each])[1] for each in (text, text[: -len(text) // 5])
                )
                self._truncates = whole == most

    def _in_halves(self, text: str, refusal: RefusedTextsError) -> Floats:
        if not refusal.too_large or len(text) <= _SHORT:
            self._request(["a"])  # If this too is refused, the text is not to blame.
            raise InputError(f"The text {brief(text)} cannot be embedded. {refusal}") from None
        halves, vectors = _halves(text), []
        for half in halves:
            try:
                vectors.append(self._request([half])[0])
            except RefusedTextsError as again:
                vectors.append(self._in_halves(half, again))
        return pooled(np.array(vectors), list(map(len, halves)))

    def _check_dimension(self, dimension: int) -> None:
        if (usual := self._dimension or dimension) != dimension:
            self._spool.forget()
            raise server_at(self._endpoint, self._trusted).error(
                f"gives vectors of {dimension:,} dimensions, where the earlier ones have "
                f"{usual:,}. It must serve the same model as before"
            )
        self._dimension = dimension

    def finish(self) -> None:
        super().finish()
        self._spool.forget()
        if self._truncates:
            logging.getLogger("wfr_graph").warning(
                "The endpoint counts no more tokens in a long text than in its start, so it cuts "
                "long texts off. Have it refuse them instead, or give its model a longer context."
            )
        self._truncates, self._longest = False, ""


def _halves(text: str) -> list[str]:
    """Cuts at a space, if there is one near the middle. Neither half is blank."""
    middle = len(text := text.strip()) // 2
    if (space := text.rfind(" ", middle - middle // 4, middle + 1)) > 0:
        middle = space
    return [half for half in (text[:middle].rstrip(), text[middle:].lstrip()) if half] or [" "]


def _pieces(text: str) -> list[str]:
    if len(text.encode()) <= _PIECE_BYTES:
        return [text]
    return [piece for half in _halves(text) for piece in _pieces(half)]
