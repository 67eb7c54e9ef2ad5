"""Embedding by a sentence-transformer that has been exported to ONNX, on this machine."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

from wfr_graph.text.embedding.embedder import Embedder
from wfr_graph.text.embedding.encoder import Encoder
from wfr_graph.text.embedding.files import ModelFiles, fingerprint
from wfr_graph.text.embedding.recipe import Recipe, authors_recipe
from wfr_graph.text.languages import foreign_hints, sample_of, words_in
from wfr_graph.text.own_words import own_words
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError, Message
from wfr_graph.values.progress import stage
from wfr_graph.values.provenance import TextOptions

DEFAULT_MODEL = "Xenova/all-MiniLM-L6-v2"
MULTILINGUAL = "multilingual"
SHORT_NAMES = {MULTILINGUAL: "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"}
_DEFAULT_PIECE = 256
"""The length that the default model's authors give, which its export has lost."""
NEEDS_LANGUAGES = 0.09
"""The share of foreign texts from which the default model will not do. A fifth of them go
unnoticed."""
_LONG_WORDS = 0.4
"""The default model has to spell out this share of a foreign text's words, or more."""
_LOOKED_AT = 40

logger = logging.getLogger("wfr_graph")


class LocalModel(Embedder):
    at_once = 512

    def __init__(self, model: str, options: TextOptions | None = None) -> None:
        self.model, self.options = model, options or TextOptions()
        self.fingerprint = fingerprint(model)
        self._cut = self._foreign = 0

    @cached_property
    def _encoder(self) -> Encoder:
        if self.options.revision == "main":
            self.options = replace(self.options, revision=ModelFiles(self.model).commit())
        running = replace(self.options, boilerplate=(), english_only=False)
        return _encoder(self.model, running.to_json(), self.fingerprint)

    def prepare(self, texts: Iterable[str]) -> None:
        super().prepare(texts)
        _ = self._encoder

    def _learn(self, texts: list[str]) -> None:
        super()._learn(texts)
        english = self.suits(texts)  # This may load the model, and so change the options.
        self.options = replace(self.options, english_only=english)

    def suits(self, texts: Sequence[str]) -> bool:
        """Tells whether the model reads only English, and these texts are in it. Warns if they are
        not."""
        if self.model != DEFAULT_MODEL or not texts:
            return False
        if (share := self.foreign_share(sample_of(texts))) >= NEEDS_LANGUAGES:
            logger.warning(
                Message(
                    f"{self.model} cannot read the language of {share:.0%} of the texts.",
                    f"Pass `model={MULTILINGUAL!r}`, which reads 50 languages.",
                )
            )
        return share < NEEDS_LANGUAGES

    def read(self, text: str) -> str | None:
        found = super().read(text)
        foreign = bool(found and self.options.english_only and self._is_foreign(found))
        self._foreign += foreign
        return None if foreign else found

    def foreign_share(self, texts: Sequence[str]) -> float:
        return sum(self._is_foreign(own_words(text)) for text in texts) / len(texts)

    def _is_foreign(self, text: str) -> bool:
        """Function words alone would take a title that is full of abbreviations for foreign."""
        hints = foreign_hints(text := text[:1000])
        return hints > 0 and hints * self.spelt_out(text) > 2 * _LONG_WORDS

    def spelt_out(self, text: str) -> float:
        """Returns the share of a text's words that the model does not know as a whole."""
        words = words_in(text)[:_LOOKED_AT]
        return sum(map(self._encoder.spells_out, words)) / max(1, len(words))

    def unknown_words(self, text: str) -> tuple[str, ...]:
        return self._encoder.unknown_words(self.read(text) or "")

    def _vectors(self, texts: list[str]) -> Floats:
        vectors, cut = self._encoder.encode(texts)
        self._cut += cut
        return vectors

    def finish(self) -> None:
        if self._cut:
            logger.warning(
                Message(
                    f"Texts of which only {self._encoder.most_tokens:,} tokens were read: "
                    f"{self._cut:,}.",
                    "" if self.options.whole else "To read long texts whole, run `reembed()`.",
                )
            )
        if self._foreign:
            logger.warning(
                Message(
                    "Texts that are not in English, which this collection's model cannot read, are "
                    f"outliers: {self._foreign:,}.",
                    f"`reembed(model={MULTILINGUAL!r})` moves to a model that reads 50 languages.",
                )
            )
        self._cut = self._foreign = 0
        super().finish()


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
