"""What a clustering has learnt about the data. These stay inside the package."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from wfr_graph.values.errors import Message

ONE_CLOUD, OUTGROWN = "one cloud", "outgrown"
_DOUBTS = {
    ONE_CLOUD: Message(
        "These records form no distinct groups, so any families only slice one cloud. Check that "
        "the vectors are the ones you meant."
    ),
    OUTGROWN: Message(
        "Other families would now fit better. These stay, because some were named or corrected.",
        "See `levels()`, or take the others with `recluster(lean=False)`.",
    ),
}


class Reaches(NamedTuple):
    """Distances that tell a collection's neighbours apart."""

    copy: float = 0.0
    """Up to here, a neighbour is a near-copy."""
    chance: float = math.inf
    """Beyond this, luck explains a neighbour."""
    stranger: float = math.inf
    """A vertex whose nearest neighbour is beyond this resembles nothing."""
    typical: float = 1.0
    """How far apart two unrelated vertices lie."""
    plain: float = 1.0
    """The closeness of a plain match: 0 is that of unrelated vertices, and 1 that of copies."""
    noise: float = math.inf
    """A vertex whose nearest few are beyond this belongs nowhere, if noise is asked for."""
    match: float = math.inf
    """Among entities, a vertex whose nearest neighbour is beyond this matches nothing."""
    unmatched: float = 1.0
    """The factor by which such a vertex's ties are weakened."""
    flat: bool = False
    """Whether the vectors have so few dimensions that a family may have any shape."""
    chances: bool = False
    """Whether a resemblance is the chance that two rows are one thing, and distances say less."""


@dataclass(frozen=True)
class Findings:
    """What a clustering has learnt about the data."""

    grain: str | None = None
    doubt: str | None = None
    """`ONE_CLOUD` or `OUTGROWN`, if there is a reason not to trust the level that we chose."""
    reaches: Reaches = field(default_factory=Reaches)
    least_size: int = 1
    """The size of the smallest family that the rule for outliers allowed."""

    def doubt_at(self, tau: float, anchor: float | None) -> str | None:
        """A doubt about the level that we would choose is void once the user has chosen."""
        return _DOUBTS[self.doubt] if self.doubt and tau == anchor else None
