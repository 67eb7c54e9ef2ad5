"""The long part of a recluster: new families for a snapshot, redoing only what is invalid."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum, auto
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wfr_graph.db.tables import names, points
from wfr_graph.db.tables.history import ABSENT
from wfr_graph.db.tables.points import Placements
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.clustering import Outcome, by_columns, cut, link
from wfr_graph.graph.level.offers import suggested_levels
from wfr_graph.graph.level.pairs import pairs_within
from wfr_graph.graph.level.shortlist import KEPT, Shortlist
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.hierarchy import Leaves
from wfr_graph.graph.linkage.scoring import Linked
from wfr_graph.graph.linkage.weighting import pair_scores
from wfr_graph.graph.matching.distinct import repeating
from wfr_graph.graph.neighbors.lists import Graph, Search, scored
from wfr_graph.graph.neighbors.resemblance import self_resemblances
from wfr_graph.graph.upkeep.leaning import Published
from wfr_graph.graph.upkeep.matching import endangered
from wfr_graph.graph.upkeep.subtrees import Moving, ties_from
from wfr_graph.index.base import Index
from wfr_graph.index.distinct import fingerprints
from wfr_graph.index.search import build_index, with_index
from wfr_graph.store.core.distinct import require_field, stored_keys
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.numbering import Numbering, rows_of
from wfr_graph.store.core.whole_graph import read_edges, read_graph, working_level
from wfr_graph.store.corrections.obey import obeyed
from wfr_graph.store.corrections.pins import all_rules
from wfr_graph.store.publish.all_families import Computed, Publication
from wfr_graph.store.publish.hierarchy import Reattachment
from wfr_graph.store.records import models
from wfr_graph.values.arrays import Bools, Floats, Ints, Matrix, row_blocks, through
from wfr_graph.values.errors import ContradictionError, InputError
from wfr_graph.values.progress import stage
from wfr_graph.values.records import check_vectors
from wfr_graph.values.rowwise import Blocks, picked, stacked
from wfr_graph.values.settings import APPROXIMATE, AUTO, NOISE, Settings

if TYPE_CHECKING:
    from wfr_graph.distributed.workers import Workers

_SCORING = ("resemblance", "gamma", "degree", "coef0")
_INDEXING = ("index", "metric", "n_neighbors")
_CUTTING = ("tau", "n_families", "criterion")
_REGROWN_AFTER = 0.1
"""Until this share of the records has changed, the stored hierarchy is mended, not replaced."""
_SAME_LEVEL = 0.008
"""A τ that moves less than this stays where it is, so that the hierarchy can be mended."""


class Way(IntEnum):
    """How much a recluster writes. Each way also stores the labels that have changed."""

    recut = auto()
    """Nothing else, as the stored hierarchy is only cut at another level."""
    mend = auto()
    """The records that have changed family get new places in the stored hierarchy."""
    reorder = auto()
    """A new hierarchy over the stored edges, which single linkage keeps current."""
    regrow = auto()
    """New edges, and their hierarchy."""
    relist = auto()
    """New neighbour lists, new edges, and their hierarchy."""


class Former(NamedTuple):
    """The families before a change of the level."""

    family: Ints
    """Each vertex's, or `ABSENT` for one that has come since."""
    tau: float
    grain: str | None


@dataclass(frozen=True)
class Options:
    changes: Mapping[str, Any]
    lean: bool = True
    rebuild: bool = False
    workers: "Workers | None" = None
    former: "Former | None" = None
    """The families to bring back."""


@dataclass
class Reclustered:
    old: State
    """The collection as the snapshot saw it."""
    state: State
    """The same with the new settings."""
    publication: Publication
    way: Way
    new_index: bool
    """Whether the open indexes will be of no more use."""
    vectors: Matrix
    displaced: Bools
    """Marks the vertices that corrections keep from the families of the computed edges."""
    swap: Callable[[Transaction, State], None] | None = None
    """Run first in the writer's turn, if the vectors are not the stored ones."""
    other_themes: bool = False
    """Whether the themes are to be drawn anew."""
    stored: Placements | None = None
    leaves: Leaves | None = None
    index: Index | None = None

    def prepare(self, tx: Transaction) -> None:
        """Does what publishing needs and a dry run does not."""
        state, computed = self.state, self.publication.computed
        graph, linked = computed.graph, computed.outcome.linked
        vectors, self.stored = self.vectors, points.read_placements(tx)
        if self.way is Way.mend:
            linked = replace(linked, edges=self._mended_edges(tx))
        elif self.way > Way.mend:
            self.leaves = computed.leaves()
        stage("Listing the levels")
        swept = computed.outcome.swept if self.way is not Way.mend else None
        state.found = state.found.but(
            levels=suggested_levels(graph, linked, vectors, state.settings, KEPT, swept).to_json()
        )
        # New lists need an index too, for the records that may come meanwhile.
        wanted = self.way is Way.relist or self.new_index
        if wanted and state.settings.index in APPROXIMATE and not isinstance(graph.blocks, Blocks):
            known = graph.lists
            self.index = build_index(
                vectors, state.settings, computed.numbers, known.radii, known.neighbors
            )

    def _mended_edges(self, tx: Transaction) -> Edges:
        """Returns the edge table as it will be, between the computed vertices."""
        publication, numbering = self.publication, self.publication.numbering
        stored = read_edges(tx, numbering)
        if not (moving := unsettled(publication, self.old.backlog.placed_below)).any():
            return stored
        reattach = Reattachment.of(
            tx,
            self.state,
            *moves_of(publication, moving, self.state),
            self.old.backlog.placed_below,
        )
        new = reattach.tree_edges(reattach.subtrees.attachments)
        ends = (
            numbering.vertex[rows_of(tx, numbering.roster.point, end)] for end in new.arrays[:2]
        )
        touched = moving[numbering.first]
        stored = stored[~(touched[stored.source] | touched[stored.target])]
        return Edges.joined([stored, Edges(next(ends), next(ends), new.score, new.resemblance)])


def unsettled(publication: Publication, placed: int) -> Bools:
    """Marks the records whose place in the stored hierarchy does not suit their new label."""
    roster, family = publication.numbering.roster, publication.matching.labels
    return np.asarray((family != roster.family) | (family < 0) | (roster.point >= placed))


def moves_of(publication: Publication, moving: Bools, state: State) -> tuple[Moving, Edges]:
    """Returns these records with their new groups, and the ties that they may hang on."""
    computed, family, first_points = (
        publication.computed,
        publication.matching.labels,
        publication.first_points,
    )
    point, vertex = publication.numbering.roster.point[moving], publication.vertex[moving]
    component = computed.outcome.component
    plan = Moving(
        point,
        first_points[vertex],
        np.where(family[moving] >= 0, family[moving], -2 - component[vertex]),
    )
    owners: Ints = vertex[plan.first_point == point]
    lists = picked(computed.graph.blocks, owners)
    target = through(first_points, lists.neighbors)
    kin = component[lists.neighbors] == component[owners, None]
    score = pair_scores(lists, computed.outcome.linked.findings.reaches, state.settings)
    return plan, ties_from(first_points[owners], lists, score, target, kin, plan.rows(target) >= 0)


def settings_after(handle: Handle, old: State, options: Options) -> State:
    changes = options.changes
    requested = old.chosen.requested.changed(changes)
    suited = models.suited(requested, old.chosen.model if old.chosen.embedder else None)
    settings = handle.with_function(suited.continuing(old.settings, old.found.dimension, changes))
    settings = with_index(settings, old.counts.n_vertices, old.found.dimension)
    (state := replace(old)).change_settings(requested, settings)
    return state


def compute(
    tx: Transaction, old: State, state: State, numbering: Numbering, options: Options
) -> Reclustered:
    settings, vectors = state.settings, StoredVectors(tx, state, numbering.numbers)
    if options.workers and settings.distinct:
        raise InputError(
            "A collection with distinct is clustered on one machine.", "Leave out `scheduler=`."
        )
    # What the columns are worth is learnt again whenever the level would be chosen again.
    asked = bool({"grain", "linkage", "resemblance"} & options.changes.keys()) or not options.lean
    anew = (asked or old.outgrown) and old.chosen.text_options.cells
    if anew and state.chosen.requested.resemblance == AUTO and not options.workers:
        settings = settings.changed({"resemblance": "cosine"})
    graph, remade = _graph(tx, old, settings, numbering, options)
    if anew and not options.workers:
        graph, settings = by_columns(graph, vectors[:], state.chosen.requested, settings)
        state.change_settings(state.chosen.requested, settings)
        remade |= settings.resemblance != old.settings.resemblance
    graph = with_keys(tx, state, numbering, graph)
    alike = options.lean and not remade and settings.linkage == "weighted"
    alike &= _same(old.settings, settings, "linkage", "grain", "random_state", "distinct")
    other_themes = settings.n_themes != old.settings.n_themes
    narrower = other_themes and (settings.lacks_topics(old.counts.n_families) or not old.has_themes)
    steady = _same(old.settings, settings, *_CUTTING) and not narrower
    # The stored hierarchy may have leant on a level that the user has now given up.
    chosen_anew = not steady and settings.tau == AUTO and settings.n_families is None
    # Such a hierarchy is grown around the number of families, and has its noise taken out.
    reshaped = settings.n_families not in (None, old.settings.n_families)
    reshaped |= (old.settings.outliers == NOISE) != (settings.outliers == NOISE)
    published, way = None, Way.relist if remade else Way.regrow
    former = options.former
    stale = (
        former or old.inserted or old.backlog.deleted or old.outgrown or (old.unscaled and steady)
    )
    if alike and not (stale or chosen_anew or reshaped or settings.distinct):
        linked = Linked(read_edges(tx, numbering), old.found.anchor, old.found.findings)
        way = Way.recut
    else:
        published = published_in(tx, old, numbering) if alike and steady else None
        if former and settings.linkage == "weighted":
            findings = replace(old.found.findings, grain=former.grain)
            labels, known = former.family.clip(min=-1), former.family != ABSENT
            published = Published(labels, known, former.tau, True, True, 0, findings, False)
        elif published and reshaped:
            published = replace(published, unreviewed=1)
        linked = link(graph, vectors, settings, published)
        in_full = published is None or published.due_for_review
        state.backlog = state.backlog.but(unreviewed=0 if in_full else old.changes_since_review)
        if published is None or published.renewed:
            state.backlog = state.backlog.level_chosen(len(graph), growing=published is not None)
        if published and published.tau is None and settings.tau != AUTO:
            nearest = {"tau": linked.anchor}
            settings = settings.changed(nearest)
            state.change_settings(state.chosen.requested.changed(nearest), settings)
    if (
        "tau" in options.changes
        and not former
        and (grain := _grain_at(old, settings, linked, len(graph)))
    ):
        linked = replace(linked, findings=replace(linked.findings, grain=grain))
    outcome = cut(graph, linked, vectors, settings)
    same_level = alike and steady and (published is None or not published.renewed)
    routine = options.lean and steady and not options.changes
    publication, displaced = corrected(
        tx, state, numbering, graph, vectors, outcome, same_level, routine, former
    )
    if settings.distinct not in (None, old.settings.distinct):
        _require_distinct(tx, str(settings.distinct), publication)
    if published and not former and _is_slight(old, published, publication):
        publication, way = _at_the_old_level(old, publication), Way.mend
    new_index = options.rebuild or not _same(old.settings, settings, *_INDEXING)
    found = Reclustered(old, state, publication, way, new_index, vectors, displaced)
    return replace(found, other_themes=other_themes or not options.lean)


def _require_distinct(tx: Transaction, field: str, publication: Publication) -> None:
    keys, component = publication.computed.graph.keys, publication.computed.outcome.component
    if not keys.nnz:
        require_field(field, points.metadata_of(tx, publication.numbering.roster.point[:100]))
    if repeating(component, keys, component < 0).any():
        raise ContradictionError(
            f"A correction joins records that have the same {field!r}. Undo it first."
        )


def with_keys(tx: Transaction, state: State, numbering: Numbering, graph: Graph) -> Graph:
    keys = stored_keys(tx, state, numbering.roster.point, numbering.vertex, len(graph))
    return graph if keys is None else replace(graph, keys=keys)


def _grain_at(old: State, settings: Settings, linked: Linked, vertices: int) -> str | None:
    """Returns the grain whose best level is most like a τ that the user has picked.

    Labels, and the rule for new records, follow that grain.
    """
    if settings.grain != AUTO or settings.tau == AUTO or not old.found.levels:
        return None
    row = Leaves.of(vertices, *linked.edges.arrays[:3])

    def pairs(tau: float) -> float:
        return math.log1p(pairs_within(np.cumsum(row.link < tau)))

    named = [level for level in Shortlist.from_json(old.found.levels).levels if level.grain]
    wanted = pairs(float(settings.tau))
    return min(named, key=lambda at: abs(pairs(at.tau) - wanted)).grain if named else None


def corrected(
    tx: Transaction,
    state: State,
    numbering: Numbering,
    graph: Graph,
    vectors: Matrix,
    outcome: Outcome,
    same_level: bool,
    routine: bool = False,
    former: Former | None = None,
) -> tuple[Publication, Bools]:
    """Bends the families to the corrections. Also marks the vertices that this has displaced.

    A `routine` recluster, in which the user has asked for no change, ends no named family.
    """
    family, rules = numbering.roster.family[numbering.first], all_rules(tx, state, numbering)
    named, weighted = names.read(tx) if routine else {}, state.settings.linkage == "weighted"
    family = former.family.clip(min=-1) if former else family
    # A family that has only inserted members so far counts those.
    settled = numbering.first_points < state.backlog.placed_below
    settled |= ~np.isin(family, family[settled])

    def staying(component: Ints) -> Bools:
        marked = (
            family >= 0
            if former
            else endangered(family, component, settled, named, numbering.counts)
        )
        return np.asarray(marked & weighted)

    found = obeyed(outcome, graph, vectors, state.settings, rules, family, same_level, staying)
    computed = Computed.of(
        numbering.numbers, graph, found.outcome, state.settings, found.pinned, found.vouched
    )
    computed = replace(computed, former=family) if former else computed
    return Publication.of(computed, numbering, state), found.displaced


def _is_slight(old: State, published: Published, publication: Publication) -> bool:
    outcome, most = publication.computed.outcome, _REGROWN_AFTER * old.counts.records
    return bool(
        old.settings.n_families is None
        and not published.renewed
        and published.tau is not None
        and outcome.rule.noise == old.found.findings.reaches.noise == np.inf
        and abs(outcome.rule.tau - published.tau) < _SAME_LEVEL
        and outcome.linked.findings.grain == old.found.findings.grain
        and old.backlog.grafted + old.inserted + old.backlog.deleted < most
        and unsettled(publication, old.backlog.placed_below).sum() < most
    )


def _at_the_old_level(old: State, publication: Publication) -> Publication:
    """A mended hierarchy parts its families at the τ that it was grown around."""
    was = publication.computed.outcome
    linked, rule = (
        replace(was.linked, anchor=old.found.anchor),
        replace(was.rule, tau=old.found.tau),
    )
    outcome = Outcome(linked, rule, was.component, None)
    return replace(publication, computed=replace(publication.computed, outcome=outcome))


def _same(old: Settings, new: Settings, *names: str) -> bool:
    return all(getattr(old, name) == getattr(new, name) for name in names)


def _graph(
    tx: Transaction, old: State, new: Settings, numbering: Numbering, options: Options
) -> tuple[Graph, bool]:
    """Returns the graph that the new settings call for, and whether it is not the stored one."""
    was = old.settings
    now_exact = was.index in APPROXIMATE and new.index not in APPROXIMATE
    search = options.rebuild or now_exact or new.metric != was.metric or new.k > was.k
    rescore = callable(options.changes.get("resemblance")) or not _same(was, new, *_SCORING)
    workers, stored = options.workers, StoredVectors(tx, old, numbering.numbers)
    find = _searcher(workers) if workers and new.index in APPROXIMATE else None
    if not (search or rescore):
        graph = read_graph(tx, old, numbering, new.k, workers.in_blocks if workers else None)
        return replace(graph, search=find), new.k < was.k

    def checked(part: slice) -> Floats:
        stage("Reading the vectors")
        ids = [numbering.roster.ids[row] for row in numbering.first[part].tolist()]
        return check_vectors(stored[part], old.found.precision, new, ids)

    if find:
        # Scoring anew needs each list's vectors, which only the search brings together.
        pages = map(checked, row_blocks(stored))
        digests, own = stacked((fingerprints(v)[:, 0], self_resemblances(v, new)) for v in pages)
        return Graph(find(stored, digests, new), own, numbering.counts, digests, find), True
    vectors = checked(slice(None))
    if search:
        return Graph.of(vectors, numbering.counts, fingerprints(vectors)[:, 0], new), True
    graph = read_graph(tx, old, numbering, new.k)
    lists = scored(vectors, *graph.lists.arrays[:2], new)
    return replace(graph, blocks=lists, own=self_resemblances(vectors, new)), True


def _searcher(workers: "Workers") -> Search:
    from wfr_graph.distributed.search import distributed_lists

    return partial(distributed_lists, workers)


def published_in(tx: Transaction, old: State, numbering: Numbering) -> Published:
    published = Published(
        labels=numbering.roster.family[numbering.first],
        settled=numbering.first_points < old.backlog.placed_below,
        tau=old.found.tau,
        binding=old.settings.tau != AUTO or bool(old.settings.n_families or old.settings.n_themes),
        curated=bool(old.counts.n_corrections or names.read(tx)),
        unreviewed=1 if old.outgrown else min(1, old.changes_since_review / old.counts.records),
        findings=old.found.findings,
        renewed=old.outgrown
        or bool((numbering.first_points < old.backlog.clustered_below).mean() < 0.5),
    )
    if old.unscaled:
        return replace(published, tau=None)
    return replace(published, tau=working_level(old)) if published.due_for_review else published
