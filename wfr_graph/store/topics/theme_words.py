"""Making themes' labels from a sample of their families' texts."""

from collections.abc import Mapping
from itertools import accumulate

import numpy as np

from wfr_graph.db.tables import families, labels, points, themes
from wfr_graph.db.tables.labels import Label
from wfr_graph.store.topics.label_words import Sampler, keeping_theirs, texts_by_point
from wfr_graph.text.labels.shared_words import Vocabulary
from wfr_graph.values.arrays import Ints, spread

_FAMILIES = 12
"""So many of a theme's largest families speak for it."""
_TEXTS = 100
"""About so many of their texts are read. More gives steadier labels, and takes longer."""
_BACKGROUND = 600


def described(samples: Sampler, under: Mapping[int, int], old: Mapping[int, Label]) -> list[Label]:
    """Describes the themes that these families are `under`. The rows have the themes' keys."""
    tx, state, rows = samples.tx, samples.state, families.read(samples.tx, list(under))
    rows, parts = rows[np.argsort(-rows.size, kind="stable")], dict[int, list[int]]()
    for at, family in enumerate(rows.family.tolist()):
        parts.setdefault(themes.key_of(under[family]), []).append(at)
    speaking = np.sort(rows.family[[at for own in parts.values() for at in own[:_FAMILIES]]])
    sample = dict(zip(speaking.tolist(), samples(speaking), strict=True))
    groups: list[Ints] = []
    for own in parts.values():
        weights = np.sqrt(rows.size[own[:_FAMILIES]])
        for family, quota in zip(rows.family[own], _TEXTS * weights / weights.sum(), strict=False):
            groups.append(sample[family][spread(len(sample[family]), round(quota) + 1)])
    if len(under) < state.counts.n_families:
        groups.append(points.spread_below(tx, state.counts.next_point, _BACKGROUND))
    texts = texts_by_point(tx, state, groups)
    vocabulary = Vocabulary([text for each in texts for text in each.values()])
    point, ends = [p for each in texts for p in each], [0, *accumulate(map(len, texts))]
    spans = iter(map(range, ends, ends[1:]))
    others = labels.read(tx, list(themes.sizes(tx).keys() - parts.keys())).values()
    taken, found = {row.label or "" for row in others}, []
    for key, own in parts.items():
        before = old[key].label if key in old and old[key].maker == labels.OURS else None
        label, words = vocabulary.describe([next(spans) for _ in own[:_FAMILIES]], taken, before)
        taken.add(label or "")
        first, keywords = sample[rows.family[own[0]]], ", ".join(words) or None
        sources = {word: point[row] for word, row in words.items()}
        row = Label(key, label, keywords, None, int(first[0]), int(rows.size[own].sum()))
        found.append(keeping_theirs(tx, row, old.get(key), sources, first))
    return found
