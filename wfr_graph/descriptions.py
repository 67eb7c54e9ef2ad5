"""What the calls that question a clustering return. All of it is frozen."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from wfr_graph.records import Id


@dataclass(frozen=True)
class Member:
    """A record. `typicality` is None for one inserted since the last clustering."""

    id: Id
    family: int
    score: float
    typicality: float | None
    metadata: dict[str, Any]

    @property
    def text(self) -> str | None:
        return text_of(self.metadata)

    @property
    def caption(self) -> str:
        """The text if there is any, or else all of the metadata on one line."""
        return self.text or ", ".join(f"{key}={value}" for key, value in self.metadata.items())


@dataclass(frozen=True)
class Neighbor:
    """A record, with its resemblance to the one that led to it."""

    member: Member
    resemblance: float


@dataclass(frozen=True)
class Explanation:
    """A chain of neighbours from `start`, through `steps`, to `end`.

    `parting_tau` is the highest τ at which the two are together, or None if they never are.
    """

    start: Member
    end: Member
    steps: tuple[Neighbor, ...]
    parting_tau: float | None

    @property
    def path(self) -> list[Id]:
        """The ids from one to the other; empty if no chain joins them."""
        if not self.steps and self.start.id != self.end.id:
            return []
        return [self.start.id, *(step.member.id for step in self.steps)]

    @property
    def weakest(self) -> Neighbor | None:
        return min(self.steps, key=lambda step: step.resemblance, default=None)


@dataclass(frozen=True)
class Relative:
    """Another family, with the share of this one's neighbour edges that lead there."""

    family: int
    name: str | None
    size: int
    share: float
    keywords: tuple[str, ...]


@dataclass(frozen=True)
class FamilyView:
    family: int
    name: str | None
    size: int
    keywords: tuple[str, ...]
    typical: tuple[Member, ...]
    borderline: tuple[Member, ...]
    relatives: tuple[Relative, ...]


@dataclass(frozen=True)
class RecordView:
    """A record, its neighbours from the nearest on, and how many others have its vector."""

    member: Member
    neighbors: tuple[Neighbor, ...]
    copies: int


def text_of(metadata: Mapping[str, Any]) -> str | None:
    """Returns the field `text`, or else the longest value that has several words."""
    strings = {key.lower(): value for key, value in metadata.items() if isinstance(value, str)}
    prose = [value for value in strings.values() if " " in value.strip()]
    return strings.get("text") or max(prose, key=len, default=None)
