"""Keeping a single-linkage edge table true to the corrections while its lists change."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfr_graph.db.tables import edges, families, points, vertices
from wfr_graph.db.tables.history import GraphChange
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.corrections.overrides import chains, cut_score, joining_score
from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.store.core.whole_graph import measured
from wfr_graph.values.arrays import Ints, locate


def in_use(state: State) -> bool:
    return state.settings.linkage == "single" and state.history.corrected_at > 0


def as_stored(tx: Transaction, state: State, listed: Edges) -> Edges:
    """Gives those of these list edges that have been cut the score that they are stored with."""
    if not (in_use(state) and len(listed)):
        return listed
    around = Edges(*edges.read(tx, np.unique(listed.source)))
    whole = listed.without(around[around.score == cut_score(state.found.tau)])
    cut = listed.without(whole)
    return Edges.joined([whole, replace(cut, score=np.full(len(cut), cut_score(state.found.tau)))])


def guard(tx: Transaction, state: State, first: int, traces: Sequence[GraphChange]) -> None:
    """Cuts the new edges that would join a corrected family to another.

    They are at the points from `first` on, and at the vertices whose lists were mended.
    """
    if not in_use(state):
        return
    mended = np.concatenate([GraphChange().mended, *(trace.mended for trace in traces)])
    changed = np.append(
        points.since(tx, first).point, vertices.first_points_and_families(tx, mended)[1]
    )
    around = Edges(*edges.read(tx, changed))
    around = around[around.score >= state.found.tau]
    ends = np.union1d(around.source, around.target)
    family = points.families_of(tx, ends)[locate(ends, np.array(around.arrays[:2]))]
    rows = families.read(tx, np.unique(family))
    curated = np.isin(family, rows.family[rows.curated > 0]).any(axis=0)
    crossing = around[curated & (family[0] != family[1])]
    edges.remove(tx, crossing.arrays)
    edges.add(
        tx, replace(crossing, score=np.full(len(crossing), cut_score(state.found.tau))).arrays
    )


def join(tx: Transaction, state: State, group: Ints, point: Ints) -> None:
    """Adds joining edges between each group's points, which must be first points."""
    if len(new := chains(group, point, state.found.tau)):
        new = new.without(Edges(*edges.read(tx, np.unique(new.source))), by_score=True)
        edges.add(tx, measured(tx, state, new).arrays)


def bridge(tx: Transaction, state: State, broken: Edges, gone: Ints) -> None:
    """Keeps together what joining edges held together through the points `gone`."""
    broken = broken[broken.score == joining_score(state.found.tau)]
    point, ends = np.unique(np.array(broken.arrays[:2]), return_inverse=True)
    group, alive = components(len(point), *ends.reshape(2, -1)), ~np.isin(point, gone)
    join(tx, state, group[alive], point[alive])
