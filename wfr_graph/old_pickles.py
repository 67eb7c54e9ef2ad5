"""Loading the estimators that earlier releases saved. Those of 0.1 and 0.2 name old classes."""

import sys
from types import ModuleType
from typing import Any

import numpy as np

from wfr_graph.graph.clustering import link
from wfr_graph.graph.level.pairs import closest_cut
from wfr_graph.graph.linkage.hierarchy import Leaves
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.index.distinct import fingerprints
from wfr_graph.values.settings import Settings

_CLASSES = {
    "wfr_graph.settings": "Settings",
    "wfr_graph.graph.assign": "Rule",
    "wfr_graph.graph.resemblance": "Scale",
    "wfr_graph.graph.neighborhood.out_of_sample": "Rule",
    "wfr_graph.graph.neighborhood.resemblance": "Scale",
}


class Old:
    """Stands in for any of them, and keeps what it is given."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments


def stand_in() -> None:
    """A pickle names the estimator first, so these are in place by the time that it needs them."""
    for module, name in _CLASSES.items():
        setattr(sys.modules.setdefault(module, ModuleType(module)), name, Old)


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """Returns the state in format 4, which has one weighted method."""
    state = _without_weighting(state if "_format" in state else _in_format_3(state), "auto")
    if model := state.get("_model"):
        old = model["settings"]
        state["_model"] = model | {"settings": _without_weighting(old, "consensus")}
        state["settings_"] = _without_weighting(state.get("settings_", old), "consensus")
        rescaled = old["linkage"] == "weighted" and old["weighting"] != "closeness"
        if rescaled and state["tau"] != "auto":
            state["tau"] = state["settings_"]["tau"] = _nearest_tau(state["_model"])
    return state


def _without_weighting(settings: dict[str, Any], criterion: str) -> dict[str, Any]:
    kept = {name: value for name, value in settings.items() if name != "weighting"}
    return kept | {"criterion": criterion} if kept["criterion"] == "detail" else kept


def _nearest_tau(model: dict[str, Any]) -> float:
    """Returns the τ at which another fit of the same vectors comes nearest to their families."""
    vectors, settings = model["vectors"], Settings(**model["settings"])
    graph = Graph.of(vectors, np.ones(len(vectors), int), fingerprints(vectors)[:, 0], settings)
    edges = link(graph, vectors, settings).edges
    return closest_cut(Leaves.of(len(graph), *edges.arrays[:3]), model["families"])[0]


def _in_format_3(state: dict[str, Any]) -> dict[str, Any]:
    state = {"grain": "auto"} | state
    if "_rule" not in state:
        return state
    rule, settings = vars(state.pop("_rule")), vars(state.pop("_settings"))
    vectors, _, radii, neighbors = state.pop("_index").arguments
    state["_model"] = {
        "settings": {"weighting": "gap"} | settings,
        "rule": vars(rule.pop("scale")) | rule,
        "vectors": vectors.astype(state.pop("_precision"), copy=False),
        "families": state.pop("_families"),
        "radii": radii,
        "neighbors": neighbors,
    }
    del state["_by_digest"], state["_digests"]
    return {"grain_": None} | state
