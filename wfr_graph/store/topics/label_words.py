"""Making families' labels from a sample of their stored texts."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import blake2b
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from wfr_graph.db.tables import families, labels, points, themes
from wfr_graph.db.tables.labels import OURS, THEIRS_BUT_STALE, Label
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.text import boilerplate
from wfr_graph.text.labels.phrases import Corpus, Phrase, key_of
from wfr_graph.text.labels.words import prepared, tokens_of, word_sequence, words_of
from wfr_graph.text.own_words import own_words
from wfr_graph.values import limits
from wfr_graph.values.arrays import Ints, locate, rank_in_run
from wfr_graph.values.provenance import joined_text
from wfr_graph.values.results import text_of
from wfr_graph.values.safe_text import shortened
from wfr_graph.values.settings import ENTITIES

_FEWEST, _MOST = 24, 80
"""A third of a family's texts is read, within these bounds. More is steadier, and slower."""
_CORE = 0.8
"""The sample is spread over this share of the members, leaving out the least typical."""
_BACKGROUND = 800
"""At least so many texts show which words are common in the collection."""
_VARIED = 20
"""So many families' own texts show that as well as a random sample does."""
_FOR_A_PHRASE = 3
"""Fewer texts than this share no phrase, so the most typical one is the label."""
_STILL_GOOD = 0.5
"""A label stays while it is worth this share of the best. More follows the family more closely."""
_LONGEST = 200
"""Characters of a text that serves as a label."""
_PAGE = 200_000
"""Families are read a few at a time, with about so many members together."""
_THE_LABEL = ""
"""The key under which `Label.sources` notes the member that our own label is taken from."""
SHOWN = "#"
"""The keys under which it notes the members that a chat model was shown begin with this."""
_MUCH = 1.5
"""A family that has grown or shrunk by this factor is described again."""


def gist_of(key: str) -> int:
    """Returns a digest by which alike labels are found."""
    return int.from_bytes(blake2b(key.encode(), digest_size=8).digest(), signed=True)


@dataclass(frozen=True)
class Sampler:
    """Gives some points of each of some ascending families, the most typical first.

    Themes and labels both need them, so each family is read only once.
    """

    tx: Transaction
    state: State
    _known: dict[int, Ints] = field(default_factory=dict)

    def __call__(self, wanted: Ints) -> list[Ints]:
        new, counts = np.setdiff1d(wanted, list(self._known)).astype(int), self.state.counts
        records = counts.records * len(new) // max(1, counts.n_families)
        pages = np.array_split(new, 1 + min(records // _PAGE, max(0, len(new) - 1)))
        most = len(pages) == 1 and 2 * len(new) > counts.n_families
        for page in filter(len, pages):
            self._known.update(zip(page.tolist(), _samples(self.tx, page, most), strict=True))
        return [self._known[family] for family in wanted.tolist()]


def _samples(tx: Transaction, wanted: Ints, read_all: bool) -> list[Ints]:
    """If most families are wanted, it is quicker to `read_all` the records than to pick theirs."""
    point, family, vertex, _ = points.by_typicality(tx, None if read_all else wanted)
    rows = np.sort(np.unique(vertex, return_index=True)[1])
    rows = rows[locate(wanted, family[rows]) >= 0]
    group = locate(wanted, family[rows])
    sizes, rank = np.bincount(group, minlength=len(wanted))[group], rank_in_run(group)
    step = np.maximum(1, _CORE * sizes / (sizes // 3).clip(_FEWEST, _MOST))
    core = (rank < _CORE * sizes) | (rank < _FEWEST)
    chosen = (rank < _FOR_A_PHRASE) | (core & (rank // step > (rank - 1) // step))
    return np.split(point[rows[chosen]], np.searchsorted(group[chosen], np.arange(1, len(wanted))))


def texts_of(tx: Transaction, state: State, groups: Sequence[Ints]) -> list[list[str]]:
    return [list(texts.values()) for texts in texts_by_point(tx, state, groups)]


def texts_by_point(tx: Transaction, state: State, groups: Sequence[Ints]) -> list[dict[int, str]]:
    rows, fields = points.metadata_in_turn(tx, np.concatenate(groups)), state.text_fields
    shared = set(state.chosen.text_options.boilerplate)
    texts = (text_of(row, fields) if row else None for row in rows)
    pairs = (zip(group.tolist(), islice(texts, len(group)), strict=True) for group in groups)
    return [
        {
            point: text.replace("\n", ", ")
            if state.chosen.text_options.cells
            else boilerplate.without(own_words(text), shared)
            for point, text in each
            if text and text.strip()
        }
        for each in pairs
    ]


def _background(tx: Transaction, state: State, texts: list[list[str]]) -> list[str]:
    """Returns other texts that show which words are common, unless these families show that."""
    varied = len(texts) >= _VARIED and sum(map(len, texts)) >= _BACKGROUND
    if varied or len(texts) >= state.counts.n_families:
        return []
    return texts_of(tx, state, [points.spread_below(tx, state.counts.next_point, _BACKGROUND)])[0]


def described(
    samples: Sampler,
    wanted: Ints,
    old: Mapping[int, Label],
    wished: Mapping[int, int | None] = {},
) -> list[Label]:
    """Describes live families. No label is like another's, and an `old` one stays if it can.

    `wished` has the gists of labels that come first, if they are possible.
    """
    tx, state = samples.tx, samples.state
    if not len(rows := families.read(tx, wanted)):
        return []
    sample = samples(rows.family)
    by_point, entities = texts_by_point(tx, state, sample), state.found.findings.grain == ENTITIES
    texts = [list(each.values()) for each in by_point]
    by_phrase = [not entities and len(each) >= _FOR_A_PHRASE for each in texts]
    # The rows of a table have no words worth picking out.
    read = [[] for _ in texts] if entities and state.chosen.text_options.cells else texts
    corpus = Corpus(read, _background(tx, state, texts) if any(by_phrase) else [])
    options = [
        _options(corpus, at, texts[at], by_phrase[at], entities, old.get(family))
        for at, family in enumerate(rows.family.tolist())
    ]
    holder = labels.holders(tx, [option.gist for each in options for option in each])
    found = []
    # The largest family chooses first. One that finds all its options taken adds its id.
    for at in np.argsort(-rows.size, kind="stable").tolist():
        family, size, point = int(rows.family[at]), int(rows.size[at]), list(by_point[at])
        options[at].sort(key=lambda option: option.gist != wished.get(family))
        free = next((o for o in options[at] if holder.get(o.gist, family) == family), None)
        sources = {word: point[text] for word, text in corpus.sources(at).items()}
        keywords, label = ", ".join(sources) or None, None
        if chosen := free or next(iter(options[at]), None):
            label = chosen.label if isinstance(chosen.label, str) else corpus.text_of(chosen.label)
            label += "" if free else f" #{family}"
            sources[_THE_LABEL] = point[chosen.text]
        if free:
            holder[free.gist] = family
        row = Label(family, label, keywords, free and free.gist, int(sample[at][0]), size)
        found.append(keeping_theirs(tx, row, old.get(family), sources, sample[at]))
    return found


class _Option(NamedTuple):
    gist: int
    label: Phrase | str
    text: int
    """Which of the family's texts it comes from. A list of keywords takes the first."""


def _options(
    corpus: Corpus, at: int, texts: list[str], by_phrase: bool, exact: bool, old: Label | None
) -> list[_Option]:
    """Returns the possible labels of the corpus's group `at`, the best first.

    Without phrases, they are whole texts. With `exact`, two of those are alike only if they are
    equal. The `old` label comes first while it is good enough and a member still has it.
    """
    phrases = list(corpus.phrases(at)) if by_phrase else []
    options = [_Option(gist_of(each.key), each, corpus.source(each.start)) for each in phrases]
    good = sum(each.worth >= _STILL_GOOD * phrases[0].worth for each in phrases)
    if by_phrase and len(keywords := corpus.keywords(at)) > 1 and _say_little(phrases):
        options.insert(0, _Option(gist_of(key_of(keywords[:3])), corpus.listed(at), 0))
        good += 1
    if not options:
        whole = [shortened(" ".join(text.split()), _LONGEST) for text in texts[:_FOR_A_PHRASE]]
        keys = (t.casefold() if exact else key_of(tokens_of(prepared(t, _LONGEST))) for t in whole)
        options = [_Option(gist_of(key), whole[n], n) for n, key in enumerate(keys)]
        good = len(options)
    if old and old.label and old.gist in [option.gist for option in options[:good]]:
        said = word_sequence(old.label)
        for n, text in enumerate(texts):
            if said in word_sequence(text):
                return [_Option(old.gist or 0, old.label, n), *options]
    return options


def _say_little(phrases: list[Phrase]) -> bool:
    """Tells whether the best phrase is a word or two that most of the texts lack."""
    return not phrases or phrases[0].share < {1: 0.6, 2: 0.25}.get(phrases[0].length, 0)


def changed_much(size: int, old: Label) -> bool:
    return not old.size / _MUCH < size < old.size * _MUCH


def keeping_theirs(
    tx: Transaction, new: Label, old: Label | None, sources: dict[str, int], sample: Ints
) -> Label:
    """Keeps a label from the user's function, unless it quotes a word that no member has now.

    What a chat model wrote may retell any text that it was shown, so it goes with any of those.
    """
    if old and old.label and old.maker != OURS:
        before = json.loads(old.sources)
        members = [p for p, keys in holders_of(tx, list(old.quoted)).items() if new.family in keys]
        candidates = [*sample.tolist(), *members]
        theirs = quotations(old.label, candidates, points.metadata_of(tx, candidates))
        theirs |= {key: at for key, at in before.items() if key[:1] == SHOWN and at in members}
        said = {key for key in before if key[:1] == SHOWN} | set(words_of(old.label))
        if theirs.keys() >= before.keys() & said:
            maker = THEIRS_BUT_STALE if changed_much(new.size, old) else old.maker
            new = new._replace(
                label=old.label, gist=old.gist, maker=maker, description=old.description
            )
            sources = sources | theirs
    return new._replace(sources=json.dumps(sources, ensure_ascii=False))


def holders_of(tx: Transaction, numbers: list[int]) -> dict[int, tuple[int, int]]:
    """Returns, for those of these points that exist, the family and the key of its theme."""
    found = points.by_point(tx, numbers)
    theme = themes.of(tx, [each.family for each in found.values()])
    return {
        point: (each.family, themes.key_of(theme[each.family]) if each.family in theme else -1)
        for point, each in found.items()
    }


def quotations(
    label: str, point: Iterable[int], metadata: Iterable[Mapping[str, Any]]
) -> dict[str, int]:
    """Returns, for each of a label's words that some of these points have, the first of those."""
    said = [
        (each, word_sequence(joined_text([row]), limits.METADATA_BYTES))
        for each, row in zip(point, metadata, strict=True)
    ]
    return {w: each for w in words_of(label) for each, text in reversed(said) if f" {w} " in text}


def labels_of(tx: Transaction, state: State, wanted: Ints) -> dict[int, Label]:
    """Returns the stored labels. A store from release 0.1 has none until it is reclustered."""
    found = labels.read(tx, wanted)
    missing = np.setdiff1d(wanted, list(found))
    return found | {row.family: row for row in described(Sampler(tx, state), missing, {})}
