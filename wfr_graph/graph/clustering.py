"""From a neighbour graph to families: the one algorithm behind the estimator and the store."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wfr_graph.graph.level.choice import best_level, sweep, tau_for_count
from wfr_graph.graph.linkage.components import number_families
from wfr_graph.graph.linkage.scoring import Linked, weighted_edges
from wfr_graph.graph.matching.comparison import Table
from wfr_graph.graph.matching.learning import columns_in, learnt, sharing_a_value
from wfr_graph.graph.neighbors.admission import least_resemblance
from wfr_graph.graph.neighbors.confidence import confidence_of
from wfr_graph.graph.neighbors.lists import Graph, Lists, scored
from wfr_graph.graph.neighbors.out_of_sample import Rule
from wfr_graph.graph.upkeep.leaning import Published
from wfr_graph.index.distance import distances_to
from wfr_graph.index.distinct import Distinct, find_distinct, fingerprints
from wfr_graph.index.search import with_index
from wfr_graph.index.threads import by_rows
from wfr_graph.values.arrays import Bools, Floats, Ints, Matrix, Picked
from wfr_graph.values.progress import stage
from wfr_graph.values.provenance import Origins
from wfr_graph.values.records import Id, check_vectors, is_centred, precision_for
from wfr_graph.values.results import Findings, Level
from wfr_graph.values.rowwise import Own
from wfr_graph.values.settings import APPROXIMATE, AUTO, ENTITIES, Settings


@dataclass(frozen=True)
class Prepared:
    """Vectors whose neighbours have been found. Every fit begins with these."""

    settings: Settings
    """With what each `auto` means for these vectors."""
    precision: str
    distinct: Distinct
    vectors: Matrix
    """Each distinct vector, once."""
    graph: Graph


def prepare(
    rows: Floats,
    requested: Settings,
    ids: Sequence[Id] | None = None,
    origins: Origins | None = None,
) -> Prepared:
    """Checks the rows, and finds their neighbours. `ids` and `origins` serve to name a bad row."""
    stage("Checking the vectors")
    settings = requested.resolved(rows.shape[1], is_centred(rows))
    rows = check_vectors(rows, precision_for(rows, settings), settings, ids, 0, origins)
    distinct = find_distinct(fingerprints(rows))
    vectors = Picked(rows, distinct.first)
    settings = with_index(settings, *vectors.shape)
    graph = Graph.of(vectors, distinct.counts, distinct.digests, settings)
    graph, settings = by_columns(graph, vectors, requested, settings)
    return Prepared(settings, rows.dtype.name, distinct, vectors, graph)


def by_columns(
    graph: Graph, vectors: Matrix, requested: Settings, settings: Settings
) -> tuple[Graph, Settings]:
    """Learns what the columns are worth, and scores the lists by that, where that suits the rows.

    Otherwise it returns what it was given.
    """
    wanted = requested.resemblance == AUTO and settings.grain == ENTITIES
    if not (wanted and (columns := columns_in(vectors))):
        return graph, settings
    stage("Comparing the columns")
    table, lists = Table.of(columns, vectors), graph.lists
    if settings.index in APPROXIMATE:
        left, right = sharing_a_value(table)
        new = (lists.neighbors[left] != right[:, None]).all(axis=1)
        far = distances_to(Picked(vectors, left[new]), vectors, right[new, None], settings)[:, 0]
        lists = lists.admitting(left[new], right[new], far, far)
    settings = settings.changed({"resemblance": learnt(table, lists.neighbors, graph.digests)})
    lists = scored(vectors, lists.neighbors, lists.distances, settings)
    return replace(graph, blocks=lists, own=np.ones(len(graph))), settings


@dataclass(frozen=True)
class Outcome:
    """A hierarchy, and its cut into families."""

    linked: Linked
    rule: Rule
    component: Ints
    """Each vertex's component at the rule's τ."""
    swept: list[Level] | None
    """Every level, if choosing τ took a sweep."""

    @property
    def doubt(self) -> str | None:
        return self.linked.findings.doubt_at(self.rule.tau, self.linked.anchor)


def link(
    graph: Graph, vectors: Matrix, settings: Settings, published: Published | None = None
) -> Linked:
    """Scores the edges. The result does not depend on where it is going to be cut."""
    if settings.linkage == "single":
        return Linked(graph.lists.edges(graph.scale), None, Findings())
    return weighted_edges(graph, vectors, settings, published)


def cut(graph: Graph, linked: Linked, vectors: Matrix, settings: Settings) -> Outcome:
    """Cuts at the τ that the settings give, or that their criterion chooses."""
    edges, swept = linked.edges, None
    native = settings.native_criterion(vectors.shape[1])
    stage("Choosing τ")
    if settings.n_families is not None:
        tau = tau_for_count(graph, edges, settings.n_families, settings)
    elif settings.tau != AUTO:
        tau = float(settings.tau)
    elif linked.anchor is not None and settings.criterion == native:
        tau = linked.anchor
    else:
        tau = best_level(swept := sweep(graph, linked, vectors, settings)).tau
    component = linked.merges.cut(len(graph), tau)
    bar = least_resemblance(graph, linked, tau, component, settings)
    rule = Rule(graph.scale, tau, bar, linked.findings.reaches.noise)
    return Outcome(linked, rule, component, swept)


def cluster(graph: Graph, vectors: Matrix, settings: Settings) -> Outcome:
    return cut(graph, link(graph, vectors, settings), vectors, settings)


def confidence_in(
    graph: Graph, outcome: Outcome, settings: Settings, pinned: Bools | None = None
) -> tuple[Floats, Ints]:
    """Returns each vertex's confidence, and a neighbour in the family that it would join next."""
    family = number_families(outcome.component, settings, graph.counts, pinned).astype(np.int32)
    return by_rows(graph.blocks, _confidence, Own(family), family, outcome.linked.findings)


def _confidence(lists: Lists, own: Ints, family: Ints, findings: Findings) -> tuple[Floats, Ints]:
    return confidence_of(lists, own, family[lists.neighbors], findings)
