"""Among entities, the pairs that came nearest to the other decision."""

import numpy as np

from wfr_graph.db.tables import edges
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.weighting import chance_at
from wfr_graph.graph.linkage.weights import strength_of
from wfr_graph.values.arrays import Floats


def close_calls(tx: Transaction, state: State) -> tuple[Edges, Floats]:
    """Returns the edges between points, the best first, and the chance that each joins one thing.

    Each is the strongest pair across one merge, whether that is above τ or below.
    """
    found = Edges(*edges.read(tx))
    found = found[np.argsort(-found.score, kind="stable")[(found.score >= 1).sum() :]]
    return found, chance_at(found.score, strength_of(state.found.tau))
