"""The other collections of an open database, whose indexes share one budget of memory."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

from wfr_graph.values.errors import InputError

if TYPE_CHECKING:
    from wfr_graph.store.core.handle import Handle

_MEGABYTES = "256"


class Siblings:
    def __init__(self) -> None:
        if not (given := os.environ.get("WFR_INDEX_MB") or _MEGABYTES).isdecimal():
            raise InputError(f"WFR_INDEX_MB is a whole number of megabytes; got {given!r}.")
        self._budget, self._lock = int(given) << 20, threading.Lock()
        self._handles: WeakValueDictionary[str, Handle] = WeakValueDictionary()
        self._open: OrderedDict[str, tuple[Handle, int]] = OrderedDict()
        self._taken = 0

    def get(self, collection: str, new: Callable[[], "Handle"]) -> "Handle":
        with self._lock:
            return self._handles.get(collection) or self._handles.setdefault(collection, new())

    def used(self, handle: "Handle") -> None:
        """Closes the indexes that were used longest ago, but none that is at work, nor this."""
        with self._lock:
            if self._handles.get(handle.collection) is not handle:
                return
            self._taken -= self._open.pop(handle.collection, (handle, 0))[1]
            self._open[handle.collection] = handle, (size := handle.open_index.size)
            self._taken += size
            spare = []
            for other, size in list(self._open.values())[:-1] if self._taken > self._budget else ():
                if self._taken > self._budget and not other.open_index.busy:
                    spare.append(self._open.pop(other.collection)[0])
                    self._taken -= size
        for other in spare:
            other.close()

    def close(self) -> None:
        with self._lock:
            handles, self._open, self._taken = list(self._open.values()), OrderedDict(), 0
        for handle, _ in handles:
            handle.close()
