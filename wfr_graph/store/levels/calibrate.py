"""Publishing the level that fits a person's answers. No transaction is open while they think."""

from collections.abc import Callable

import numpy as np

from wfr_graph.db.tables import history, points
from wfr_graph.db.tables.state import State
from wfr_graph.graph.level.calibration import Calibration
from wfr_graph.graph.level.pairs import MergeOrder
from wfr_graph.graph.linkage.hierarchy import Leaves
from wfr_graph.store.clustering.computing import Options
from wfr_graph.store.clustering.recluster import recluster
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import read_record_edges
from wfr_graph.store.levels.levels import shortlist_of
from wfr_graph.values.arrays import Ints
from wfr_graph.values.errors import InputError, StoreError, brief
from wfr_graph.values.results import Clustering, Level, Member

Ask = Callable[[Member, Member], bool | None]


def calibrate(handle: Handle, ask: Ask, questions: int) -> Clustering:
    before, point, leaves, suggested = _hierarchy(handle)
    if leaves is None:
        raise InputError("Calibrating needs records that some τ joins and another parts.")
    calibration = Calibration.of(MergeOrder.of(leaves.link), [level.tau for level in suggested])
    if not _interview(
        handle,
        calibration,
        point[leaves.order],
        ask,
        questions,
        before.settings.random_state,
    ):
        raise InputError("No question got a yes or a no, so the level stays as it is.")
    with handle.open() as (tx, now):
        relinked = before.settings.linkage != now.settings.linkage
        if relinked or {"fit", "reembed"} & history.actions_since(tx, before.revision):
            raise StoreError("The collection was clustered anew meanwhile. Calibrate it again.")
    return _published(handle, calibration.tau, suggested, calibration.merges)


def publish(handle: Handle, tau: float) -> Clustering:
    """Publishes a level that a person has picked, as if their answers had led to it."""
    _, _, leaves, suggested = _hierarchy(handle)
    return _published(handle, tau, suggested, MergeOrder.of(leaves.link) if leaves else None)


def _hierarchy(handle: Handle) -> tuple[State, Ints, Leaves | None, list[Level]]:
    """Returns the points, their leaves unless every τ cuts alike, and the suggested levels."""
    with handle.open() as (tx, state):
        point = (numbering := Numbering.read(tx)).roster.point
        edges = read_record_edges(tx, numbering)
        if not (edges.score < 1).any():
            return state, point, None, []
        suggested = shortlist_of(tx, state, 3)
    return state, point, Leaves.of(len(point), edges.source, edges.target, edges.score), suggested


def _published(
    handle: Handle, tau: float, levels: list[Level], merges: MergeOrder | None
) -> Clustering:
    grain = _grain_near(tau, levels, merges) if merges else None
    return recluster(handle, Options({"tau": tau}, grain=grain))


def _interview(
    handle: Handle, calibration: Calibration, leaves: Ints, ask: Ask, questions: int, seed: int
) -> int:
    """Returns the number of answers."""
    rng, seen, asked, answered = np.random.default_rng(seed), set[tuple[int, int]](), 0, 0
    while asked < questions and (band := calibration.next_band()) is not None:
        pair = calibration.pair_from(band, rng)
        numbers = leaves[list(pair)].tolist()
        with handle.open() as (tx, state):
            if pair in seen or len(points.by_point(tx, numbers)) < 2:
                continue
            first, second = members_of(tx, state, numbers)
        seen.add(pair)
        asked += 1
        try:
            answer = ask(first, second)
        except StopIteration:
            break
        if answer is not None and not isinstance(answer, bool | np.bool_):
            raise InputError(f"ask must return True, False or None; got {brief(answer)}.")
        if answer is not None:
            calibration.learn(band, bool(answer))
            answered += 1
    return answered


def _grain_near(tau: float, levels: list[Level], merges: MergeOrder) -> str | None:
    """The rule for new records follows the grain whose level is more like the one found."""

    def size(at: float) -> float:
        return float(np.log1p(merges.pairs[merges.score >= at].sum()))

    named = [level for level in levels if level.grain]
    return min(named, key=lambda level: abs(size(level.tau) - size(tau))).grain if named else None
