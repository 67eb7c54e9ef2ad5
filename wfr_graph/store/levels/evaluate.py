"""Scoring the families against labels that the user has."""

from collections.abc import Mapping
from math import comb
from typing import Any

import numpy as np

from wfr_graph.db.tables import points
from wfr_graph.graph.level.pairs import adjusted_rand, closest_cut, pairs_within
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import read_leaves
from wfr_graph.store.corrections.classes import as_classes
from wfr_graph.values.arrays import locate
from wfr_graph.values.errors import InputError
from wfr_graph.values.results import Evaluation


def evaluate(handle: Handle, given: Mapping[Any, Any]) -> Evaluation:
    if len(labels := as_classes(given)) < 2:
        raise InputError("Families are scored by pairs, so give labels for two records or more.")
    with handle.open() as (tx, state):
        known = points.require_ids(tx, list(labels))
        numbering = Numbering.read(tx)
        leaves = read_leaves(tx, numbering)
    truth = np.unique(np.array(list(labels.values()), dtype=object), return_inverse=True)[1]
    family = np.array([point.family for point in known])
    # Each outlier counts as a family of its own.
    family = np.where(family < 0, family.max() + 1 + np.arange(len(family)), family)
    true, joined, right = map(pairs_within, (truth, family, family * len(truth) + truth))

    rows = locate(numbering.roster.point, np.array([point.point for point in known]))
    classes = np.full(len(leaves.order), -1)
    classes[rows] = truth
    best_tau, best_ari = closest_cut(leaves, classes)
    # If the published τ cuts these records in the same way, it is as good as the best.
    cuts = (np.cumsum(leaves.link < tau, dtype=np.int64) for tau in (best_tau, state.found.tau))
    best, published = (pairs_within(cut[leaves.position[rows]]) for cut in cuts)
    return Evaluation(
        ari=float(adjusted_rand(np.array(right), np.array(joined), true, comb(len(truth), 2))),
        precision=right / joined if joined else 1.0,
        recall=right / true if true else 1.0,
        best_tau=state.found.tau if best == published else best_tau,
        best_ari=best_ari,
        n_labelled=len(truth),
    )
