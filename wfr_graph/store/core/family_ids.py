"""Finding a family by its id or its name."""

import difflib
from typing import Any

from wfr_graph.db.tables import families, names, themes
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core import seen
from wfr_graph.store.core.handle import Handle
from wfr_graph.values.errors import InputError, NotFoundError, brief, some
from wfr_graph.values.records import check_name


def require_family(tx: Transaction, family: int | str) -> int:
    """Returns a live family's id, given that or its name, if it is still as its user saw it."""
    if isinstance(family, str):
        family = _called(tx, family)
    if not hasattr(family, "__index__"):
        raise InputError(f"There is no family {brief(family)}: give its id or its name.")
    if family == -1:
        raise InputError(
            "-1 marks the outliers, who form no family.", "`members(family=-1)` lists them."
        )
    seen.require(tx, [int(family)])
    if not (0 <= family < 2**63 and families.sizes(tx, [int(family)])):
        raise NotFoundError(
            f"Collection {tx.collection!r} has no family {brief(family)}.",
            "`summaries()` shows those that it has.",
        )
    return int(family)


def require_theme(tx: Transaction, theme: int | str) -> int:
    """Returns a live theme's id, given that or its name. A text of digits is tried as an id
    first."""
    live = themes.sizes(tx)
    called = {name: key for key, name in names.read(tx, list(live)).items()}
    # Python refuses to convert a text of thousands of digits.
    key = themes.key_of(int(str(theme)[:99])) if str(theme)[:99].isdecimal() else None
    if (key := key if key in live else called.get(str(theme))) is None:
        raise NotFoundError(
            f"Collection {tx.collection!r} has no theme {brief(theme)}.",
            "`themes()` shows those that it has.",
        )
    return themes.key_of(key)


def _called(tx: Transaction, name: str) -> int:
    found = names.called(tx, check_name("A family's name", name))
    if len(found) > 1:
        raise InputError(f"The families {some(found)} are all called {brief(name)}. Give an id.")
    if not found:
        seen.require(tx, named=None)
        close = difflib.get_close_matches(name, names.read(tx).values(), n=1)
        hint = f"Did you mean {brief(close[0])}?" if close else "Give a family's id or its name."
        raise NotFoundError(f"There is no family called {brief(name)}. {hint}")
    return found[0]


def id_of(handle: Handle, family: Any) -> Any:
    """Turns a name into its family's id, and leaves anything else as it is."""
    if not isinstance(family, str):
        return family
    with handle.open() as (tx, _):
        return _called(tx, family)
