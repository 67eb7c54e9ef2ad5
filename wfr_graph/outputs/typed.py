"""A family as someone types it, in a command or an address, where all is text."""

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def family_named(store: "FamilyStore", given: str) -> int | str:
    """A whole number is an id, but 007 is none. If no family has that id, it may be a name."""
    if not re.fullmatch(r"\s*[-+]?(0|[1-9][0-9]{0,29})\s*", given):
        return given
    number = int(given)
    if given not in store.names().values() or number == -1:
        return number
    return number if 0 <= number < 2**62 and store.summaries(families=[number]) else given
