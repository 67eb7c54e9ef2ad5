"""Embedding by a sentence-transformer that has been exported to ONNX, on this machine."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

from wfr_graph.text.embedding.embedder import Embedder
from wfr_graph.text.embedding.encoder import Encoder
from wfr_graph.text.embedding.files import ModelFiles, fingerprint
from wfr_graph.text.embedding.recipe import Recipe, authors_recipe
from wfr_graph.text.languages import is_foreign
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError, Message
from wfr_graph.values.progress import stage
from wfr_graph.values.provenance import TextOptions

DEFAULT_MODEL = "Xenova/all-MiniLM-L6-v2"
MULTILINGUAL = "multilingual"
SHORT_NAMES = {MULTILINGUAL: "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"}
_DEFAULT_PIECE = 256
"""The length that the default model's authors give, which its export has lost."""
_MOST_UNREAD = 0.2
"""Of a text, and of all texts."""
_LOOKED_AT = 100
"""So many of each block of texts show whether the model can read them."""

logger = logging.getLogger("wfr_graph")


class LocalModel(Embedder):
    at_once = 512

    def __init__(self, model: str, options: TextOptions | None = None) -> None:
        self.model, self.options, self.fingerprint = (
            model,
            options or TextOptions(),
            fingerprint(model),
        )
        self._cut, self._looked_at, self._unread = 0, 0, 0

    @cached_property
    def _encoder(self) -> Encoder:
        if self.options.revision == "main":
            self.options = replace(self.options, revision=ModelFiles(self.model).commit())
        return _encoder(self.model, self.options.to_json(), self.fingerprint)

    def prepare(self, texts: Iterable[str]) -> None:
        _ = self._encoder

    def _vectors(self, texts: list[str]) -> Floats:
        vectors, cut = self._encoder.encode(texts)
        some = [text[:1000] for text in texts[:: 1 + len(texts) // _LOOKED_AT]]
        foreign = [self.model == DEFAULT_MODEL and is_foreign(text) for text in some]
        self._unread += sum(map(max, foreign, self.unreadable(some)))
        self._cut, self._looked_at = self._cut + cut, self._looked_at + len(some)
        return vectors

    def unreadable(self, texts: Sequence[str]) -> list[bool]:
        """Tells which texts the model misses so much of that their vectors say little."""
        return [self._encoder.unread(text) > _MOST_UNREAD for text in texts]

    def finish(self) -> None:
        if self._cut:
            said = (
                f"Texts of which only {self._encoder.most_tokens:,} tokens were read: "
                f"{self._cut:,}."
            )
            advice = "To read long texts whole, run `reembed()`."
            logger.warning(Message(said, "" if self.options.whole else advice))
        if self._unread > _MOST_UNREAD * self._looked_at:
            share = self._unread / self._looked_at
            said = (
                f"{self.model} cannot read the language of {share:.0%} of the texts, so their "
                "families will be poor."
            )
            advice = f"Pass `model={MULTILINGUAL!r}`, which reads 50 languages, to fit or reembed."
            logger.warning(Message(said, advice if self.model != SHORT_NAMES[MULTILINGUAL] else ""))
        self._cut = self._looked_at = self._unread = 0


@lru_cache(maxsize=2)
def _encoder(model: str, stored_options: str, version: str | None) -> Encoder:
    """`version` only keeps a folder that has changed from being answered out of the cache."""
    stage("Loading the text model")
    options = TextOptions.from_json(stored_options)
    files = ModelFiles(model, options.revision)
    vocabulary, weights = files.get("tokenizer.json"), files.onnx()
    if not (vocabulary and weights):
        raise InputError(
            f"The model {model} lacks tokenizer.json or onnx/model.onnx. "
            f"Choose one that was exported to ONNX, such as {DEFAULT_MODEL}."
        )
    # The default model has no files that say otherwise, and asking for them would need the network.
    recipe = Recipe(_DEFAULT_PIECE) if model == DEFAULT_MODEL else authors_recipe(files, options)
    longest = min(recipe.max_tokens, options.piece_tokens or recipe.max_tokens)
    recipe = replace(recipe, max_tokens=longest, prompt=options.prefix or recipe.prompt)
    return Encoder(model, vocabulary, weights, replace(recipe, **options.fixed), options.whole)
