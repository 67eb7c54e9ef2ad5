"""Weighted linkage: redrawing the families in one region, while all around it stands still."""

from dataclasses import dataclass

import numpy as np

from wfr_graph.graph.linkage.agglomerate import agglomerate
from wfr_graph.graph.linkage.centres import SMALLEST_TOPIC
from wfr_graph.graph.linkage.refine import move
from wfr_graph.graph.linkage.topics import absorb_small
from wfr_graph.graph.linkage.weights import (
    Weights,
    contract,
    inside,
    only,
    row_of_entries,
    strength_of,
)
from wfr_graph.graph.upkeep.leaning import LOYALTY, RELUCTANCE
from wfr_graph.values.arrays import Bools, Floats, Ints, best_of_each


@dataclass(frozen=True)
class Region:
    """Each node is a vertex with its near-copies, or else all the rest of one family."""

    weights: Weights
    mass: Floats
    family: Ints
    """-1 for one that has none."""
    fixed: Bools
    """Marks the nodes that cannot move by themselves."""
    placed: Bools
    """Marks those that a clustering or a refresh has placed, unlike those inserted since."""
    reviewed: Bools
    """Marks the members of the families that are here in full, to be tested for a split."""
    young: Bools
    """Marks those that came after their family's last test."""
    imposed: bool
    """Whether the level is another than the hierarchy was refined at. Such a cut parts families
    that their own ties would join, so only newcomers can merge old ones."""


def settle(region: Region, tau: float, keep_splinters: bool) -> Ints:
    """Returns each node's component."""
    labels = _merged(region, _pieces(region, tau, keep_splinters), tau)
    loyalty = LOYALTY * (region.placed & (region.family >= 0)) * region.weights.sum(axis=1)
    return move(region.weights, region.mass, labels, tau, loyalty, region.fixed)


def without_tiny_groups(weights: Weights, component: Ints, records: Ints, noise: Bools) -> Ints:
    """Joins each group too small for a topic to the one that pulls on it most, unless noise."""
    small = np.bincount(component, records * ~noise) < SMALLEST_TOPIC
    return np.where(noise, component, absorb_small(weights, component, small))


def _pieces(region: Region, tau: float, keep_splinters: bool) -> Ints:
    """Drafts the reviewed families, each by itself, and the nodes that have no family."""
    family, count = region.family, len(region.family)
    drafted = region.reviewed | (family < 0)
    apart = np.where(drafted, family + 1, -1 - np.arange(count))
    piece = agglomerate(inside(region.weights, apart), region.mass).cut(count, tau)
    piece = np.where(drafted, piece, count + family)
    if not keep_splinters:
        mass = np.bincount(piece, region.mass)[piece]
        members = np.flatnonzero(family >= 0)
        largest = piece[members[best_of_each(family[members], mass[members])]]
        splinter = members[mass[members] < SMALLEST_TOPIC]
        piece[splinter] = largest[np.searchsorted(np.unique(family[members]), family[splinter])]
    return np.unique(piece, return_inverse=True)[1]


def _merged(region: Region, piece: Ints, tau: float) -> Ints:
    """Merges pieces at τ. Old pieces of one family part only by a clear margin.

    Likewise, old pieces of two families join only by a clear margin.
    """
    mass = np.bincount(piece, region.mass)
    family = region.family[np.unique(piece, return_index=True)[1]]
    old = (family >= 0) & (2 * np.bincount(piece, region.mass * region.young) <= mass)
    ties = contract(region.weights, piece)
    left, right = row_of_entries(ties), ties.indices
    margin = strength_of(1 + RELUCTANCE)
    bias = np.where(family[left] == family[right], margin, 0 if region.imposed else 1 / margin)
    ties = only(ties, np.where(old[left] & old[right], bias, 1))
    return agglomerate(ties, mass).cut(len(mass), tau)[piece]
