"""The long part of a recluster: new families for a snapshot, redoing only what is invalid."""

import math
from dataclasses import replace

import numpy as np

from wfr_graph.db.tables import names, points
from wfr_graph.db.tables.history import ABSENT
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
from wfr_graph.store.clustering.options import Former, Options, same
from wfr_graph.store.clustering.reclustered import Reclustered, Way, unsettled
from wfr_graph.store.clustering.regraphing import graph_for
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
_CUTTING = ("tau", "n_families", "criterion")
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
    settings, vectors = state.settings, StoredVectors(tx, state, numbering.numbers)
    alike = options.lean and not remade and settings.linkage == "weighted"
    alike &= same(old.settings, settings, "linkage", "grain", "random_state", "distinct")
    other_themes = settings.n_themes != old.settings.n_themes
    narrower = other_themes and (settings.lacks_topics(old.counts.n_families) or not old.has_themes)
    steady = same(old.settings, settings, *_CUTTING) and not narrower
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
    new_index = options.rebuild or not same(old.settings, settings, *_INDEXING)
    other_themes |= not options.lean
    return Reclustered(
        old, state, publication, way, new_index, vectors, displaced, other_themes=other_themes
    )


def _require_distinct(tx: Transaction, field: str, publication: Publication) -> None:
    keys, component = publication.computed.graph.keys, publication.computed.outcome.component
    if not keys.nnz:
        require_field(field, points.metadata_of(tx, publication.numbering.roster.point[:100]))
    if repeating(component, keys, component < 0).any():
        raise ContradictionError(
            f"A correction joins records that have the same {field!r}. Undo it first."
        )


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
