"""How surely a vertex belongs in its family, and where it would go otherwise, by its list alone."""

import numpy as np

from wfr_graph.graph.linkage.weighting import by_closeness, closeness, reach_of
from wfr_graph.graph.neighbors.lists import Lists
from wfr_graph.values.arrays import Bools, Floats, Ints, positive, row_blocks
from wfr_graph.values.results import Findings
from wfr_graph.values.settings import TOPICS


def confidence_of(
    lists: Lists, family: Ints, theirs: Ints, findings: Findings
) -> tuple[Floats, Ints]:
    """Returns each vertex's confidence, and a neighbour in its runner-up family, or -1.

    `theirs` has each neighbour's family. A neighbour is returned, and not its family's id, since
    that stays true when families merge or end.
    """
    confidence, rival = np.zeros(len(lists)), np.full(len(lists), -1, dtype=np.int32)
    for part in row_blocks(lists.neighbors, 1 << 17):
        own, others = lists[part], np.where(lists.neighbors[part] >= 0, theirs[part], -1)
        same_family = (others == family[part, None]) & (others >= 0)
        foreign = ~same_family & (others >= 0)
        if findings.grain == TOPICS:
            confidence[part], pull = _in_a_topic(own, same_family, others, findings)
        elif findings.reaches.chances:
            match, other = (
                own.resemblances.max(axis=1, where=each, initial=0)
                for each in (same_family, ~same_family)
            )
            confidence[part] = np.where(same_family.any(axis=1), match, 1) * (1 - other)
            pull = own.resemblances
        else:
            confidence[part], pull = _by_the_nearest(own, same_family), -own.distances
        column = np.where(foreign, pull, -np.inf).argmax(axis=1)
        rival[part] = np.where(foreign.any(axis=1), own.neighbors[np.arange(len(own)), column], -1)
    return np.where(family >= 0, confidence, 0).round(3), rival


def _in_a_topic(
    lists: Lists, same_family: Bools, theirs: Ints, findings: Findings
) -> tuple[Floats, Floats]:
    """Returns the confidence, and for each entry the weight of its whole family in the list.

    A member is sure if its neighbours are in its family, and are as close as a plain match is.
    """
    present, reaches = lists.neighbors >= 0, findings.reaches
    weights = by_closeness(lists, reaches.typical) * present
    share = (weights * same_family).sum(axis=1) / positive(weights.sum(axis=1))
    close = np.where(same_family, closeness(lists.distances, reaches.typical).clip(min=0), 0)
    close = close.sum(axis=1) / present.sum(axis=1).clip(min=1) / max(reaches.plain, 1e-3)
    pull = np.zeros(weights.shape)
    if len(mixed := np.flatnonzero((present & ~same_family).any(axis=1))):
        keys = mixed[:, None] * (int(theirs.max()) + 2) + theirs[mixed] + 1
        group = np.sort(keys, axis=None).searchsorted(keys)
        pull[mixed] = np.bincount(group.ravel(), weights[mixed].ravel())[group]
    return np.sqrt(share * close.clip(max=1)), pull


def _by_the_nearest(lists: Lists, same_family: Bools) -> Floats:
    """Weighs the best match against the best outsider.

    A vertex with no match is sure to be alone if its nearest neighbour is as far as its last.
    """
    squares, last = np.square(lists.distances), np.square(reach_of(lists))
    match, other = (
        squares.min(axis=1, where=each, initial=np.inf) for each in (same_family, ~same_family)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        found = np.where(same_family.any(axis=1), 1 / (1 + match / other), other / last)
    return np.asarray(np.nan_to_num(found, nan=1, posinf=1).clip(max=1))
