"""The long part of a recluster: new families for a snapshot, redoing only what is invalid."""

from dataclasses import replace

import numpy as np

from wfr_graph.db.tables import names, points
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.clustering import Outcome, cut, link
from wfr_graph.graph.level.pairs import pairs_within
from wfr_graph.graph.level.shortlist import Shortlist
from wfr_graph.graph.linkage.hierarchy import Leaves
from wfr_graph.graph.linkage.scoring import Linked
from wfr_graph.graph.matching.distinct import repeating
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.graph.upkeep.leaning import Published
from wfr_graph.graph.upkeep.matching import endangered
from wfr_graph.store.clustering.options import Options, same
from wfr_graph.store.clustering.reclustered import Reclustered, Way, unsettled
from wfr_graph.store.clustering.regraphing import graph_for, with_keys
from wfr_graph.store.core.distinct import require_field
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import read_edges, working_level
from wfr_graph.store.corrections.obey import obeyed
from wfr_graph.store.corrections.pins import all_rules
from wfr_graph.store.publish.all_families import Computed, Publication
from wfr_graph.values.arrays import Bools, Ints, Matrix
from wfr_graph.values.errors import ContradictionError, InputError
from wfr_graph.values.settings import AUTO, NOISE, Settings

_INDEXING = ("index", "metric", "n_neighbors")
_REGROWN_AFTER = 0.1
"""Until this share of the records has changed, the stored hierarchy is mended, not replaced."""
_SAME_LEVEL = 0.008
"""A τ that moves less than this stays where it is, so that the hierarchy can be mended."""


def compute(
    tx: Transaction, old: State, state: State, numbering: Numbering, options: Options
) -> Reclustered:
    if options.workers and state.settings.distinct:
        raise InputError(
            "A collection with distinct is clustered on one machine.", "Leave out `scheduler=`."
        )
    graph, remade = graph_for(tx, old, state, numbering, options)
    graph = with_keys(tx, state, numbering, graph)
    vectors, former = StoredVectors(tx, state, numbering.numbers), options.former
    same_level = _asks_for_the_same_level(old, state.settings)
    leaning = (
        options.lean
        and not remade
        and state.settings.linkage == "weighted"
        and same(old.settings, state.settings, "linkage", "grain", "random_state", "distinct")
    )
    published, way = None, Way.relist if remade else Way.regrow
    if leaning and not former and _can_be_recut(old, state.settings, same_level):
        linked = Linked(read_edges(tx, numbering), old.found.anchor, old.found.findings)
        way = Way.recut
    else:
        if former and state.settings.linkage == "weighted":
            published = former
        elif leaning and same_level:
            published = published_in(
                tx, old, numbering, 0 if _same_noise(old, state.settings) else 1
            )
        linked = linked_anew(old, state, graph, vectors, published)
    if "tau" in options.changes and not former:
        linked = _with_the_grain_of_tau(old, state.settings, linked, len(graph))
    publication, displaced = corrected(
        tx,
        state,
        numbering,
        graph,
        vectors,
        cut(graph, linked, vectors, state.settings),
        same_level=leaning and same_level and not (published and published.renewed),
        routine=options.lean and same_level and not options.changes,
        former=former.labels if former else None,
    )
    if state.settings.distinct not in (None, old.settings.distinct):
        _require_distinct(tx, str(state.settings.distinct), publication)
    if published and not former and _is_slight(old, published, publication):
        publication.computed.outcome = _at_the_old_level(old, publication.computed.outcome)
        way = Way.mend
    return Reclustered(
        old,
        state,
        publication,
        way,
        new_index=options.rebuild or not same(old.settings, state.settings, *_INDEXING),
        vectors=vectors,
        displaced=displaced,
        other_themes=not (options.lean and same(old.settings, state.settings, "n_themes")),
    )


def _asks_for_the_same_level(old: State, settings: Settings) -> bool:
    """Another number of themes changes the level only if it calls for narrower families."""
    return same(old.settings, settings, "tau", "n_families", "criterion") and (
        settings.n_themes == old.settings.n_themes
        or (old.has_themes and not settings.lacks_topics(old.counts.n_families))
    )


def _same_noise(old: State, settings: Settings) -> bool:
    return (old.settings.outliers == NOISE) == (settings.outliers == NOISE)


def _can_be_recut(old: State, settings: Settings, same_level: bool) -> bool:
    """Tells whether the stored hierarchy needs nothing but another cut."""
    return (
        not (old.inserted or old.backlog.deleted or old.outgrown or settings.distinct)
        and not (old.unscaled and same_level)
        # It may have leant on a level that the user has now given up.
        and (same_level or settings.tau != AUTO or settings.n_families is not None)
        # It is grown around the number of families, and has its noise taken out.
        and settings.n_families in (None, old.settings.n_families)
        and _same_noise(old, settings)
    )


def linked_anew(
    old: State, state: State, graph: Graph, vectors: Matrix, published: Published | None
) -> Linked:
    """Scores the edges, and notes in `state` whether that was a review and chose the level."""
    linked = link(graph, vectors, state.settings, published)
    in_full = published is None or published.due_for_review
    state.backlog = state.backlog.but(unreviewed=0 if in_full else old.changes_since_review)
    if published is None or published.renewed:
        state.backlog = state.backlog.level_chosen(len(graph), growing=published is not None)
    if published and published.tau is None and state.settings.tau != AUTO:
        # The fixed τ was on another scale, so the one that fits the families takes its place.
        both = state.chosen.requested, state.settings
        state.change_settings(*(each.changed({"tau": linked.anchor}) for each in both))
    return linked


def _require_distinct(tx: Transaction, field: str, publication: Publication) -> None:
    keys, component = publication.computed.graph.keys, publication.computed.outcome.component
    if not keys.nnz:
        require_field(field, points.metadata_of(tx, publication.numbering.roster.point[:100]))
    if repeating(component, keys, component < 0).any():
        raise ContradictionError(
            f"A correction joins records that have the same {field!r}. Undo it first."
        )


def _with_the_grain_of_tau(old: State, settings: Settings, linked: Linked, vertices: int) -> Linked:
    """Takes the grain whose best level is most like a τ that the user has picked.

    Labels, and the rule for new records, follow that grain.
    """
    kept = Shortlist.from_json(old.found.levels).levels if old.found.levels else ()
    named = [level for level in kept if level.grain]
    if settings.grain != AUTO or settings.tau == AUTO or not named:
        return linked
    row = Leaves.of(vertices, *linked.edges.arrays[:3])
    taus = float(settings.tau), *(level.tau for level in named)
    pairs = np.log1p([pairs_within(np.cumsum(row.link < tau)) for tau in taus])
    nearest = named[np.abs(pairs[1:] - pairs[0]).argmin()]
    return replace(linked, findings=replace(linked.findings, grain=nearest.grain))


def corrected(
    tx: Transaction,
    state: State,
    numbering: Numbering,
    graph: Graph,
    vectors: Matrix,
    outcome: Outcome,
    same_level: bool,
    routine: bool,
    former: Ints | None = None,
) -> tuple[Publication, Bools]:
    """Bends the families to the corrections. Also marks the vertices that this has displaced.

    A `routine` recluster, in which the user has asked for no change, ends no named family. `former`
    has the family that each vertex is to return to, or -1.
    """
    family = numbering.families if former is None else former
    rules, named = all_rules(tx, state, numbering), names.read(tx) if routine else {}
    # A family that has only inserted members so far counts those.
    settled = numbering.first_points < state.backlog.placed_below
    settled |= ~np.isin(family, family[settled])

    def staying(component: Ints) -> Bools:
        marked = (
            endangered(family, component, settled, named, numbering.counts)
            if former is None
            else former >= 0
        )
        return marked & (state.settings.linkage == "weighted")

    outcome, displaced = obeyed(
        outcome, graph, vectors, state.settings, rules, family, same_level, staying
    )
    computed = Computed(numbering.numbers, graph, outcome, state.settings, rules, former)
    return Publication(computed, numbering, state), displaced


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


def _at_the_old_level(old: State, outcome: Outcome) -> Outcome:
    """A mended hierarchy parts its families at the τ that it was grown around."""
    return Outcome(
        replace(outcome.linked, anchor=old.found.anchor),
        replace(outcome.rule, tau=old.found.tau),
        outcome.component,
        swept=None,
    )


def published_in(tx: Transaction, old: State, numbering: Numbering, doubt: float) -> Published:
    """`doubt` is the least share of the records that are to count as unreviewed."""
    published = Published(
        labels=numbering.families,
        settled=numbering.first_points < old.backlog.placed_below,
        tau=old.found.tau,
        binding=old.settings.tau != AUTO or bool(old.settings.n_families or old.settings.n_themes),
        curated=bool(old.counts.n_corrections or names.read(tx)),
        unreviewed=1 if old.outgrown else min(1, old.changes_since_review / old.counts.records),
        findings=old.found.findings,
        renewed=old.outgrown
        or bool((numbering.first_points < old.backlog.clustered_below).mean() < 0.5),
    )
    tau = working_level(old) if published.due_for_review else published.tau
    return replace(
        published, tau=None if old.unscaled else tau, unreviewed=max(published.unreviewed, doubt)
    )
