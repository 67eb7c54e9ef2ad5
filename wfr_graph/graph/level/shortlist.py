"""The levels that a clustering found worth a look, as the store keeps them."""

import json
from dataclasses import asdict, dataclass
from typing import Self

from wfr_graph.values.results import Level

KEPT = 10
"""So many levels are stored. Asking for more reads the whole graph."""


@dataclass(frozen=True)
class Shortlist:
    levels: list[Level]
    """In the order that they were picked, so that any beginning is a shortlist too."""
    by_merit: bool
    """Whether all but the first are shown by merit instead."""

    def first(self, count: int) -> list[Level]:
        others = self.levels[1:count]
        if self.by_merit:
            others.sort(key=lambda level: -level.merit)
        return self.levels[:1] + others

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        values = json.loads(text)
        return cls([Level(**level) for level in values["levels"]], values["by_merit"])
