"""Publishing the level that fits a person's answers. No transaction is open while they think."""

from collections.abc import Callable

import numpy as np

from wfr_graph.db.tables import history, points
from wfr_graph.db.tables.state import State
from wfr_graph.graph.level.calibration import Calibration
from wfr_graph.graph.level.pairs import MergeOrder
from wfr_graph.graph.level.staircase import Staircase
from wfr_graph.graph.linkage.hierarchy import Leaves
from wfr_graph.store.clustering.options import Options
from wfr_graph.store.clustering.recluster import recluster
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import read_record_edges
from wfr_graph.store.levels.levels import shortlist_of
from wfr_graph.values.arrays import Ints
from wfr_graph.values.errors import InputError, StoreError, brief
from wfr_graph.values.results import Clustering, Member

Ask = Callable[[Member, Member], bool | None]


def calibrate(handle: Handle, ask: Ask, questions: int, dry_run: bool) -> Clustering:
    before, leaves, calibration = _calibration(handle)
    if not _interview(handle, calibration, leaves, ask, questions, before.settings.random_state):
        raise InputError("No question got a yes or a no, so the level stays as it is.")
    with handle.open() as (tx, now):
        relinked = before.settings.linkage != now.settings.linkage
        if relinked or {"fit", "reembed"} & history.actions_since(tx, before.revision):
            raise StoreError("The collection was clustered anew meanwhile. Calibrate it again.")
    return recluster(handle, Options({"tau": calibration.tau}), dry_run=dry_run)


def _calibration(handle: Handle) -> tuple[State, Ints, Calibration | Staircase]:
    """Also returns the points by whose places it names a pair."""
    with handle.open() as (tx, state):
        numbering = Numbering.read(tx)
        point, edges = numbering.roster.point, read_record_edges(tx, numbering)
        if not (edges.score < 1).any():
            raise InputError(
                "These records form the same families at every level, so none can be chosen."
            )
        if state.found.findings.reaches.chances:
            return state, point, Staircase.of(edges, state.found.tau)
        suggested = [level.tau for level in shortlist_of(tx, state, 3)]
    leaves = Leaves.of(len(point), edges.source, edges.target, edges.score)
    return state, point[leaves.order], Calibration.of(MergeOrder.of(leaves.link), suggested)


def _interview(
    handle: Handle,
    calibration: Calibration | Staircase,
    leaves: Ints,
    ask: Ask,
    questions: int,
    seed: int,
) -> int:
    """Asks about pairs of the points `leaves`, and returns how many got a yes or a no."""
    rng, asked, answered = np.random.default_rng(seed), set[tuple[int, int]](), 0
    while len(asked) < questions and (band := calibration.next_band()) is not None:
        pair = calibration.pair_from(band, rng)
        numbers = leaves[list(pair)].tolist()
        with handle.open() as (tx, state):
            if pair in asked or len(points.by_point(tx, numbers)) < 2:
                continue
            first, second = members_of(tx, state, numbers)
        asked.add(pair)
        try:
            answer = ask(first, second)
        except StopIteration:
            break
        if isinstance(answer, bool | np.bool_):
            calibration.learn(band, bool(answer))
            answered += 1
        elif answer is not None:
            raise InputError(f"ask must return True, False or None; got {brief(answer)}.")
    return answered
