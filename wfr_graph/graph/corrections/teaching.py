"""Spreading a few labels over the families that they fall in. The others are left as found."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from scipy.sparse import csr_array, diags_array

from wfr_graph.graph.corrections.enforce import claims
from wfr_graph.graph.corrections.rules import Rules
from wfr_graph.graph.corrections.subgraph import (
    Shares,
    Subgraph,
    among,
    blurred,
    diffused,
    filled,
    strongest,
)
from wfr_graph.graph.linkage.weights import (
    Weights,
    membership,
    row_maxima,
    row_of_entries,
    row_shares,
    with_values,
)
from wfr_graph.values.arrays import Floats, Ints, Matrix, blocks, through
from wfr_graph.values.rowwise import Blocks, Own, each
from wfr_graph.values.settings import EMBEDDING_DIMENSIONS, Settings

_FAMILY_WEIGHT = 0.4
"""How much a vertex goes by its whole family's labels. More trusts the clustering more."""
_SHARPNESS = 25
"""How decisively the nearest centre wins, against the labels' sizes."""
_CENTRE_ROUNDS = 4
"""More lets the centres drift further from the labelled records."""
_NEIGHBOR_WEIGHT = 0.7
"""How much a vertex goes by its neighbours' labels. More gives smoother borders."""
FRAGMENT = 1 / 3
"""An unlabelled family may be a fragment of a taught one only if it is this much smaller."""
_ATTACHED = 0.02
"""It must also have this share of its weight there. Less swallows classes that nobody labelled."""


@dataclass(frozen=True)
class LabelSpreading:
    subgraph: Subgraph | Blocks[Subgraph]
    vectors: Matrix
    settings: Settings
    topical: bool
    """Whether the families are topics, of which a small one may be a fragment of another."""

    def applied(self, component: Ints, rules: Rules) -> Ints:
        """Returns components in which each label has one. Other rules may still be broken."""
        component = np.unique(component, return_inverse=True)[1]
        seeds, first = np.unique(rules.vertex[rules.taught], return_index=True)
        if not len(seeds):
            return component
        label = np.unique(rules.side[rules.taught][first], return_inverse=True)[1]
        claiming = claims(label, component[seeds], np.bincount(component))[0]
        rows = np.union1d(np.flatnonzero(np.isin(component, component[seeds[claiming]])), seeds)
        found = self._labels(rows, component[rows], np.searchsorted(rows, seeds), label)
        result = label.max() + 1 + component
        result[rows] = np.where(found >= 0, found, result[rows])
        return self._with_fragments(result, int(label.max()) + 1) if self.topical else result

    def _labels(self, rows: Ints, component: Ints, seeds: Ints, label: Ints) -> Ints:
        """Labels some rows: by diffusion from the seeds, then by centres, and last by smoothing."""
        ties, count = among(self.subgraph, rows).ties(), int(label.max()) + 1
        component = np.unique(component, return_inverse=True)[1]
        # A label whose seeds each stand for many records is probably a large class.
        seeded = component[seeds]
        stands_for = np.bincount(component)[seeded] / np.bincount(seeded)[seeded]
        prior = diags_array(np.sqrt(np.bincount(label, stands_for)).astype(np.float32))
        own, members = row_shares(diffused(ties, seeds, label) @ prior), membership(component, ties)
        flowed = (1 - _FAMILY_WEIGHT) * own + _FAMILY_WEIGHT * _of_family(own, members)
        if self.vectors.shape[1] >= EMBEDDING_DIMENSIONS:
            vectors = np.array(self.vectors[rows], dtype=np.float32)
            if self.settings.metric == "cosine":
                vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
            labels = strongest(0 * flowed, seeds, label)
            for _ in range(_CENTRE_ROUNDS):
                both = (flowed + blurred(ties, _by_centres(vectors, labels, flowed, ties), 1)) / 2
                labels = strongest(both, seeds, label)
            flowed = both
        around = blurred(ties, membership(strongest(flowed, seeds, label), ties, count))
        smooth = _NEIGHBOR_WEIGHT * around + (1 - _NEIGHBOR_WEIGHT) * flowed
        return filled(ties, strongest(smooth, seeds, label))

    def _with_fragments(self, component: Ints, taught: int) -> Ints:
        """Joins small components to the one of the first `taught` that they are tied to most."""
        sizes = np.bincount(component)
        parts = each(self.subgraph, _weights_out, Own(component), component, taught)
        pulls, total, outward = reduce(lambda a, b: tuple(map(add, a, b)), parts)
        host, pull = row_maxima(pulls, pulls.data)
        joins = (sizes < FRAGMENT * sizes[host]) & (2 * pull > outward) & (pull > _ATTACHED * total)
        return np.asarray(np.where(joins, host, np.arange(len(sizes)))[component])


def _weights_out(
    subgraph: Subgraph, own: Ints, component: Ints, taught: int
) -> tuple[Weights, ...]:
    """Sums the weights of each untaught component in three ways.

    They are its weight to each taught component, its whole weight, and its weight to all but
    itself.
    """
    rows, count = np.flatnonzero(own >= taught), int(component.max()) + 1
    theirs, weights = through(component, subgraph.neighbors[rows]), subgraph.weights[rows]
    own, inward = np.broadcast_to(own[rows, None], theirs.shape), (theirs >= 0) & (theirs < taught)
    pulls = csr_array((weights[inward], (own[inward], theirs[inward])), (count, count))
    outward = np.bincount(own.ravel(), (weights * (theirs != own)).ravel(), count)
    return pulls, np.bincount(own.ravel(), weights.ravel(), count), outward


def _of_family(own: Shares, members: Weights) -> Shares:
    """Each vertex's family's mean share of the labels that have reached the vertex itself."""
    means = row_shares(members.T.tocsr() @ own)
    return with_values(own, means[members.indices[row_of_entries(own)], own.indices])


def _by_centres(vectors: Floats, labels: Ints, candidates: Shares, ties: Weights) -> Shares:
    """Weighs each vertex's candidate labels as a mixture of round clusters would."""
    members = membership(labels, ties, candidates.shape[1]).T.tocsr()
    sizes = members.sum(axis=1)
    centres, row = members @ vectors / sizes[:, None], row_of_entries(candidates)
    squares = np.empty(len(row))
    for part in blocks(len(row), vectors.shape[1], 1 << 18):
        gaps = vectors[row[part]] - centres[candidates.indices[part]]
        squares[part] = np.einsum("ij,ij->i", gaps, gaps)
    spread = max(squares[labels[row] == candidates.indices].mean(), 1e-12)
    odds = np.log(sizes[candidates.indices]) - _SHARPNESS * squares / spread
    odds -= row_maxima(candidates, odds)[1][row]
    return row_shares(with_values(candidates, np.exp(odds).astype(np.float32)))
