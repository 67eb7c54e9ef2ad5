"""Making families' labels from a sample of their stored texts."""

from collections.abc import Mapping, Sequence
from hashlib import blake2b
from itertools import islice

import numpy as np

from wfr_graph.arrays import Ints, blocks, locate, rank_in_run, spread
from wfr_graph.db import families, labels, points
from wfr_graph.db.catalog import State
from wfr_graph.db.labels import OURS, THEIRS_BUT_STALE, Label
from wfr_graph.db.transaction import Transaction
from wfr_graph.results import text_of
from wfr_graph.safe_text import shortened
from wfr_graph.settings import ENTITIES
from wfr_graph.wording.phrases import Corpus, Phrase, key_of
from wfr_graph.wording.words import prepared, tokens_of

_FEWEST, _MOST = 24, 80
"""A third of a family's texts is read, within these bounds. More is steadier, and slower."""
_CORE = 0.8
"""The sample is spread over this share of the members, leaving out the least typical."""
_BACKGROUND = 800
"""At least so many texts show which words are common in the collection."""
_VARIED = 20
"""So many families' own texts show that as well as a random sample does."""
_GROUP = 3
"""Fewer texts than this share no phrase, so the most typical one is the label."""
_STILL_GOOD = 0.5
"""A label stays while it is worth this share of the best. More follows the family more closely."""
_LONGEST = 200
"""Characters of a text that serves as a label."""
MUCH = 1.5
"""A family that has grown or shrunk by this factor is described again."""


def gist_of(key: str) -> int:
    return int.from_bytes(blake2b(key.encode(), digest_size=8).digest(), signed=True)


def samples(tx: Transaction, state: State, wanted: Ints) -> list[Ints]:
    """Returns some points of each of these ascending families, the most typical first."""
    most = 2 * len(wanted) > state.n_families
    point, family, vertex, typicality = points.with_typicality(tx, None if most else wanted)
    order = np.lexsort((point, -np.nan_to_num(typicality, nan=-1), family))
    order = order[np.sort(np.unique(vertex[order], return_index=True)[1])]
    order = order[locate(wanted, family[order]) >= 0]
    group = locate(wanted, family[order])
    sizes, rank = np.bincount(group, minlength=len(wanted))[group], rank_in_run(group)
    step = np.maximum(1, _CORE * sizes / (sizes // 3).clip(_FEWEST, _MOST))
    core = (rank < _CORE * sizes) | (rank < _FEWEST)
    chosen = (rank < _GROUP) | (core & (rank // step > (rank - 1) // step))
    return np.split(point[order[chosen]], np.searchsorted(group[chosen], np.arange(1, len(wanted))))


def texts_of(tx: Transaction, state: State, groups: Sequence[Ints]) -> list[list[str]]:
    every, fields = np.concatenate(groups).tolist(), state.text_fields
    texts = (
        text_of(row, fields) if row else None
        for part in blocks(len(every), cells=1 << 14)
        for row in points.metadata_of(tx, every[part])
    )
    return [
        [text for text in islice(texts, len(group)) if text and text.strip()] for group in groups
    ]


def corpus_of(tx: Transaction, state: State, texts: list[list[str]], alone: bool = False) -> Corpus:
    """Adds other records for comparison, unless these are enough or are to stand `alone`."""
    others: list[str] = []
    enough = len(texts) >= min(_VARIED, state.n_families) and sum(map(len, texts)) >= _BACKGROUND
    if not (alone or enough or len(texts) >= state.n_families):
        first = points.first_point(tx)
        (others,) = texts_of(tx, state, [first + spread(state.next_point - first, _BACKGROUND)])
    return Corpus(texts, others)


def described(tx: Transaction, state: State, wanted: Ints, old: Mapping[int, Label]) -> list[Label]:
    """Describes live families. No label is like another's, and an `old` one stays if it can."""
    if not len(rows := families.read(tx, wanted)):
        return []
    sample = samples(tx, state, rows.family)
    texts, entities = texts_of(tx, state, sample), state.findings.grain == ENTITIES
    by_phrase = [not entities and len(each) >= _GROUP for each in texts]
    corpus = corpus_of(tx, state, texts, alone=not any(by_phrase))
    options = [
        _options(corpus, at, texts[at], by_phrase[at], entities, old.get(family))
        for at, family in enumerate(rows.family.tolist())
    ]
    holder = labels.holders(tx, [gist for each in options for gist, _ in each])
    found = []
    for at in np.argsort(-rows.size, kind="stable").tolist():
        family, size = int(rows.family[at]), int(rows.size[at])
        free = ((gist, label) for gist, label in options[at] if holder.get(gist, family) == family)
        gist, label = next(free, (None, None))
        if gist is not None:
            holder[gist] = family
        elif options[at]:
            label = f"{_spelt(corpus, options[at][0][1])} #{family}"
        keywords = ", ".join(corpus.keywords(at))
        row = Label(family, _spelt(corpus, label), keywords or None, gist, int(sample[at][0]), size)
        found.append(_keeping_theirs(row, old.get(family)))
    return found


def _options(
    corpus: Corpus, at: int, texts: list[str], by_phrase: bool, exact: bool, old: Label | None
) -> list[tuple[int, Phrase | str]]:
    """Returns the possible labels with their gists, the best first."""
    phrases = list(corpus.phrases(at)) if by_phrase else []
    options: list[tuple[int, Phrase | str]] = [(gist_of(each.key), each) for each in phrases]
    good = sum(each.worth >= _STILL_GOOD * phrases[0].worth for each in phrases)
    if not phrases:
        whole = [shortened(" ".join(text.split()), _LONGEST) for text in texts[:_GROUP]]
        keys = (t.casefold() if exact else key_of(tokens_of(prepared(t, _LONGEST))) for t in whole)
        options, good = list(zip(map(gist_of, keys), whole, strict=True)), _GROUP
    if old and old.label and old.gist is not None and old.gist in dict(options[:good]):
        options.insert(0, (old.gist, old.label))
    return options


def _spelt(corpus: Corpus, label: Phrase | str | None) -> str | None:
    return corpus.spelt(label) if isinstance(label, Phrase) else label


def changed_much(size: int, old: Label) -> bool:
    return not old.size / MUCH < size < old.size * MUCH


def _keeping_theirs(new: Label, old: Label | None) -> Label:
    """Only the user's function can replace its own label."""
    if old is None or old.maker == OURS:
        return new
    maker = THEIRS_BUT_STALE if changed_much(new.size, old) else old.maker
    return new._replace(label=old.label, gist=old.gist, maker=maker)


def labels_of(tx: Transaction, state: State, wanted: Ints) -> dict[int, Label]:
    """Returns the stored labels. A store from release 0.1 has none until it is reclustered."""
    found = labels.read(tx, wanted)
    missing = np.setdiff1d(wanted[wanted >= 0], list(found))
    return (
        found | {row.family: row for row in described(tx, state, missing, {})}
        if len(missing)
        else found
    )
