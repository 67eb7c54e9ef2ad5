"""Family names. A name belongs to the family's id, so it follows the family through reclusters."""

from wfr_graph.db import catalog, points
from wfr_graph.db.transaction import Transaction
from wfr_graph.errors import InputError, brief
from wfr_graph.records import check_name
from wfr_graph.store.handle import Handle


def require_family(tx: Transaction, family: int) -> int:
    """Returns the family as a plain integer, if it is live."""
    if not hasattr(family, "__index__"):
        raise InputError(f"There is no family {brief(family)}: a family's id is an integer.")
    if not (0 <= family < 2**63 and points.family_sizes(tx, [int(family)])):
        raise InputError(
            f"Collection {tx.collection!r} has no family {brief(family)}. "
            "The view wfr_families lists those that it has."
        )
    return int(family)


def name_family(handle: Handle, family: int, name: str | None) -> None:
    name = None if name is None else check_name("A family's name", name)
    with handle.open(write=True) as (tx, state):
        catalog.set_name(tx, require_family(tx, family), name)
        state.advance()
        catalog.save_state(tx, state, "name")


def names(handle: Handle) -> dict[int, str]:
    with handle.open() as (tx, _):
        return catalog.family_names(tx)
