"""One process's open collections, which share a connection pool."""

import threading
from collections import OrderedDict

from wfr_graph.service.config import Config
from wfr_graph.store import FamilyStore

_OPEN_AT_ONCE = 32
"""Each may hold an index. More keeps more collections quick, and takes more memory."""


class Stores:
    def __init__(self, config: Config) -> None:
        self._config, self._lock = config, threading.Lock()
        self._first: FamilyStore | None = None
        self._others: OrderedDict[str, FamilyStore] = OrderedDict()

    def __getitem__(self, collection: str) -> FamilyStore:
        with self._lock:
            if self._first is None:
                self._first = FamilyStore(**self._config.store, create=False)
            if collection == self._first.collection:
                return self._first
            if collection not in self._others:
                self._others[collection] = self._first.sibling(collection)
            self._others.move_to_end(collection)
            if len(self._others) > _OPEN_AT_ONCE:
                self._others.popitem(last=False)[1].close()
            return self._others[collection]

    def close(self) -> None:
        for store in (*self._others.values(), self._first):
            if store is not None:
                store.close()
