"""Family names. A name belongs to the family's id, so it follows the family through reclusters."""

from wfr_graph.db.tables import names
from wfr_graph.store.core.family_ids import require_family
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.publish import ledger
from wfr_graph.values.records import check_name


def name_family(handle: Handle, family: int | str, name: str | None) -> None:
    name = None if name is None else check_name("A family's name", name)
    with handle.open(write=True) as (tx, state):
        names.write(tx, {require_family(tx, family): name})
        state.advance()
        ledger.record(tx, state, "name")
