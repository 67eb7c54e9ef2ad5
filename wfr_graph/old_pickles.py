"""Loading the estimators that releases 0.1 and 0.2 saved, which name classes of their time."""

import sys
from types import ModuleType
from typing import Any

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
    """Returns the state in format 3."""
    state = {"grain": "auto", "weighting": "auto"} | state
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
