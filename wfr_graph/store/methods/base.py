"""What every group of methods works on."""

from typing import Any

from wfr_graph.store.handle import Handle


class Methods:
    collection: str
    _handle: Handle

    def _remember_function(self, settings: dict[str, Any]) -> None:
        if callable(settings.get("resemblance")):
            self._handle.resemblance = settings["resemblance"]
