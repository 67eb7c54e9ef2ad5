"""One process's open collections, which share a connection pool and a budget for their indexes."""

import threading

from wfr_graph.service.config import Config
from wfr_graph.store import FamilyStore


class Stores:
    def __init__(self, config: Config) -> None:
        self._config, self._lock = config, threading.Lock()
        self._first: FamilyStore | None = None

    def __getitem__(self, collection: str) -> FamilyStore:
        with self._lock:
            if self._first is None:
                self._first = FamilyStore(**self._config.store, create=False)
        first = self._first
        return first if collection == first.collection else first.sibling(collection)

    def close(self) -> None:
        if self._first is not None:
            self._first.close()
