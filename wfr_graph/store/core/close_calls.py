"""Among entities, the pairs that came nearest to the other decision."""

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
    found = Edges(*edges.read(tx)).best_first()
    return found, chance_at(found.score, strength_of(state.found.tau))
