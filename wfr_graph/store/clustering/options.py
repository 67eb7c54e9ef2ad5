"""What a recluster is asked to do, and the settings that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from wfr_graph.db.tables.state import State
from wfr_graph.graph.upkeep.leaning import Published
from wfr_graph.index.search import with_index
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.records import models
from wfr_graph.values.settings import Settings

if TYPE_CHECKING:
    from wfr_graph.distributed.workers import Workers


@dataclass(frozen=True)
class Options:
    changes: Mapping[str, Any]
    lean: bool = True
    rebuild: bool = False
    workers: "Workers | None" = None
    former: Published | None = None
    """The families to bring back, with their level."""


def settings_after(handle: Handle, old: State, changes: Mapping[str, Any]) -> State:
    requested = old.chosen.requested.changed(changes)
    suited = models.suited(requested, old.chosen.model if old.chosen.embedder else None)
    settings = handle.with_function(suited.continuing(old.settings, old.found.dimension, changes))
    state = replace(old)
    state.change_settings(
        requested, with_index(settings, old.counts.n_vertices, old.found.dimension)
    )
    return state


def same(old: Settings, new: Settings, *names: str) -> bool:
    return all(getattr(old, name) == getattr(new, name) for name in names)
