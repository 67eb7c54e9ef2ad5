"""Making a recluster's families obey the corrections."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wfr_graph.db.tables import names
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.clustering import Outcome
from wfr_graph.graph.corrections.enforce import enforced, held
from wfr_graph.graph.corrections.overrides import overruled
from wfr_graph.graph.corrections.rules import Rules
from wfr_graph.graph.corrections.subgraph import Subgraph
from wfr_graph.graph.corrections.teaching import LabelSpreading
from wfr_graph.graph.matching.distinct import parted
from wfr_graph.graph.neighbors.lists import Graph, Lists
from wfr_graph.store.corrections.pins import taught_families
from wfr_graph.values.arrays import Bools, Ints, Matrix, best_of_each
from wfr_graph.values.progress import stage
from wfr_graph.values.rowwise import gathered
from wfr_graph.values.settings import ENTITIES, Settings


def obeyed(
    outcome: Outcome,
    graph: Graph,
    vectors: Matrix,
    settings: Settings,
    rules: Rules,
    family: Ints,
    same_level: bool,
    staying: Callable[[Ints], Bools],
) -> tuple[Outcome, Bools]:
    """Returns the outcome with components that obey the rules, and marks the *displaced* vertices,
    which its edges do not put in those components.

    `family` is each vertex's published one. At the `same_level`, corrected borders stay. Given
    components, `staying` marks further vertices that must keep their family.
    """
    pinned, free = rules.marks(len(graph)), outcome.component
    if not (len(rules) or staying(free).any()):
        return outcome, np.zeros(len(graph), dtype=bool)
    stage("Applying the corrections")
    best = gathered(graph.blocks, Lists.best)[0]
    # A vertex follows its best neighbour if a person has moved that one into its family.
    following = np.append(rules[rules.moved].marks(len(graph)), False)[best]
    following &= (family == family[best]) & ~pinned
    component = held(free, family, np.ones(len(free)), pinned, following) if same_level else None
    if component is None or rules.broken_by(component):
        subgraph = Subgraph.spanning(graph)
        topical = settings.linkage == "weighted" and outcome.linked.findings.grain != ENTITIES
        component = LabelSpreading(subgraph, vectors, settings, topical).applied(free, rules)
        component = enforced(subgraph, component, rules)
        component[following] = component[best[following]]
    # Holding one family can take the id from another.
    kept = pinned.copy()
    while ((more := staying(component)) & ~kept).any():
        kept |= more
        component = held(component, family, np.ones(len(free)), kept, following)
    component = np.unique(parted(component, graph.keys, pinned), return_inverse=True)[1]
    outcome = replace(outcome, component=component, swept=None)
    if settings.linkage == "weighted":
        return outcome, _displaced(free, component)
    edges = overruled(outcome.linked.edges, component, rules, outcome.rule.tau)
    return replace(outcome, linked=replace(outcome.linked, edges=edges)), np.zeros_like(pinned)


def _displaced(free: Ints, component: Ints) -> Bools:
    """Marks the vertices that must move in the hierarchy to get from the `free` components to
    these.

    Where two components overlap, the vertices can stay if that is the largest overlap of both.
    """
    keys, overlap, sizes = np.unique(
        free.astype(np.int64) * len(free) + component, return_inverse=True, return_counts=True
    )
    was, now = (best_of_each(side, sizes) for side in np.divmod(keys, len(free)))
    return ~np.isin(overlap, np.intersect1d(was, now))


def follow_taught_names(tx: Transaction, state: State) -> None:
    """Keeps each taught class as the name of its records' family, whichever id that has now."""
    if not state.counts.n_corrections:
        return
    taught, known = taught_families(tx), names.read(tx)
    wanted = {family: name for name, family in taught.items()}
    stale = {f: None for f, name in known.items() if name in taught and wanted.get(f) != name}
    names.write(tx, stale | {f: name for f, name in wanted.items() if f in stale or f not in known})
