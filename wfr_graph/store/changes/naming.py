"""Family names. A name belongs to the family's id, so it follows the family through reclusters."""

from wfr_graph.db import names
from wfr_graph.records import check_name
from wfr_graph.store.changes import ledger
from wfr_graph.store.handle import Handle
from wfr_graph.store.questions.show import require_family


def name_family(handle: Handle, family: int | str, name: str | None) -> None:
    name = None if name is None else check_name("A family's name", name)
    with handle.open(write=True) as (tx, state):
        names.write(tx, {require_family(tx, family): name})
        state.advance()
        ledger.record(tx, state, "name")
