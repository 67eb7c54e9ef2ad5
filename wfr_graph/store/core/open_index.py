"""Keeps the index in step with the database, which is the only authority on what it holds."""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from wfr_graph.db.dialects.backend import Backend
from wfr_graph.db.tables import history, vertices
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.index import cache
from wfr_graph.index.approximate import ApproximateIndex
from wfr_graph.index.base import Index
from wfr_graph.index.search import build_index
from wfr_graph.values.arrays import locate, row_blocks
from wfr_graph.values.errors import StoreError
from wfr_graph.values.settings import APPROXIMATE

_SAVED_AFTER, _SAVED_ON_CLOSE = 0.25, 0.005
"""The share of the index that the cache may lack. Less saves oftener, and starts up sooner."""
_OVERHEAD = 1 << 14
_ALWAYS_WORTH_SAVING = 500
"""Catching up on fewer vectors is quicker than saving the index."""


class OpenIndex:
    """Callers hold `lock`: Faiss allows no search during an add."""

    def __init__(self, backend: Backend, collection: str, folder: Path | None) -> None:
        self.lock: AbstractContextManager[Any] = backend.lock or threading.RLock()
        chosen = folder or os.environ.get("WFR_CACHE_DIR")
        # The default folder moves with an SQLite file, so there the name leaves the path out.
        self._database = "" if not chosen and backend.engine.name == "sqlite" else backend.identity
        home = backend.folder and Path(chosen or backend.folder)
        self.path = home and home / f"{self._key(collection)}.index"
        self._index: Index | None = None
        self._revision, self._stamp = 0, ""
        self._saved = 0
        """How many vertices the cached index has."""
        self._uncommitted = False
        self.busy = 0
        """How many calls are using it, or waiting to."""

    def _key(self, collection: str) -> str:
        """No collection's name is empty, so that name stands for the database."""
        return sha256(f"{self._database}\0{collection}".encode()).hexdigest()[:20]

    @property
    def size(self) -> int:
        """Roughly its bytes. An exact index holds each vector twice, and any other a short code."""
        if (index := self._index) is None:
            return _OVERHEAD
        code, exact = 200 + min(4 * index.dimension, 512), 10 * index.dimension
        return _OVERHEAD + len(index.vertices) * (code if index.kind in APPROXIMATE else exact)

    def load(self) -> None:
        if self._index is None and self.path:
            with self.lock:
                if self._index is None and (found := cache.load(self.path)):
                    self._index, label = found
                    self._revision, self._stamp = label["revision"], label["stamp"]
                    self._saved = len(self._index.vertices)

    def current(self, tx: Transaction, state: State) -> Index:
        """Returns an index of exactly the vertices that `tx` sees."""
        if self._index and self._stamp != state.history.stamp:
            if not self._in_history(tx, state):
                # Another process may have refitted, and left its index in the cache.
                self._index = None
                self.load()
            # Should catching up fail halfway, no index is left that looks sound.
            index, self._index = self._index, None
            if index and self._in_history(tx, state):
                catch_up(tx, state, index, self._revision)
                self._index = index
        if not (self._index and self._index.serves_as(state.settings.index)):
            self._index = index = None  # This frees its memory before another is built.
            self._index, self._saved = _build(tx, state), 0
        self._revision, self._stamp = state.revision, state.history.stamp
        return self._index

    def _in_history(self, tx: Transaction, state: State) -> bool:
        return _in_history(tx, state, self._revision, self._stamp)

    def changing(self, tx: Transaction, state: State) -> Index:
        """Advances the state, and returns the index for the caller to change along with it."""
        index = self.current(tx, state)
        state.advance()
        self._revision, self._stamp, self._uncommitted = state.revision, state.history.stamp, True
        return index

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Holds the lock around a write, and forgets an index that a failed one has changed."""
        with self.lock:
            try:
                yield
            except BaseException:
                if self._uncommitted:
                    self._index = None
                raise
            finally:
                self._uncommitted = False
            self.save_if_due()

    def adopt(self, index: Index | None, state: State) -> None:
        """Takes the index of a state that has just been committed, or drops the old one."""
        with self.lock:
            self._index, self._saved = index, 0
            self._revision, self._stamp = state.revision, state.history.stamp
            if self.path:
                cache.remove(self.path)
            self.save_if_due()

    def save_if_due(self, share: float = _SAVED_AFTER) -> None:
        """Saves once the cache lacks `share` of the index, so the cost is spread over inserts."""
        if self.path and isinstance(self._index, ApproximateIndex) and self._is_unsaved(share):
            label = {"revision": self._revision, "stamp": self._stamp, "database": self._key("")}
            cache.save(self.path, self._index, label)
            self._saved = len(self._index.vertices)

    def _is_unsaved(self, share: float) -> bool:
        """Tells whether the cache lacks more than `share` of an index that is worth caching."""
        if not isinstance(self._index, ApproximateIndex):
            return False
        behind = len(self._index.vertices) - self._saved
        return behind > (max(_ALWAYS_WORTH_SAVING, share * self._saved) if self._saved else 0)

    def discard_if_outdated(self, tx: Transaction, state: State | None) -> None:
        """Removes an index that is of no more use, from memory and from the cache."""
        if not (state and self._in_history(tx, state)):
            self._index = None
        if self.path:
            label = cache.label_of(self.path)
            if not (state and label and _in_history(tx, state, label["revision"], label["stamp"])):
                _discard(self.path)
            cache.remove_partials(self.path, older_than=0)

    def discard_all_but(self, collections: list[str]) -> None:
        """Removes the cached indexes of this database's other collections, which were dropped."""
        kept, ours = set(map(self._key, collections)), self._key("")
        for path in self.path.parent.glob(f"{'[0-9a-f]' * 20}.index*") if self.path else ():
            if (
                path.name[:20] not in kept
                and (cache.label_of(path) or {}).get("database", ours) == ours
            ):
                _discard(path)

    def close(self, reading: AbstractContextManager[tuple[Transaction, State]]) -> None:
        """Saves an index only if `reading` shows it current: another may hold purged vectors."""
        with self.lock:
            if self._is_unsaved(_SAVED_ON_CLOSE):
                with suppress(StoreError), reading as opened:
                    if self._in_history(*opened):
                        self.save_if_due(_SAVED_ON_CLOSE)
            self._index = None


def _discard(path: Path) -> None:
    cache.remove(path)
    if path.exists():
        raise StoreError(f"Cannot remove the index cache {path}. Remove it yourself.")


def _in_history(tx: Transaction, state: State, revision: int, stamp: str) -> bool:
    """Tells whether the logs can bring an index of this revision and stamp up to date."""
    recent = revision >= max(
        state.history.indexed_at, min(state.history.logged_after, state.history.removed_at)
    )
    return recent and history.happened(tx, revision, stamp)


def catch_up(tx: Transaction, state: State, index: Index, revision: int) -> None:
    """Repeats on an index the changes since its revision, which must still be in the logs."""
    start = int(index.vertices[-1]) + 1 if len(index.vertices) else 0
    if revision < state.history.removed_at:
        trace = history.traces_since(tx, revision)
        index.remove(trace.removed)
        mended = trace.mended[index.holds(trace.mended)]
        index.set_radii(mended, vertices.column(tx, mended, "radius"))
    numbers, radii = vertices.read_all(tx, "radius", start=start)
    stored = StoredVectors(tx, state, numbers)
    for part in row_blocks(stored):
        index.add(numbers[part], stored[part], radii[part])


def _build(tx: Transaction, state: State) -> Index:
    numbers, radii = vertices.read_all(tx, "radius")
    neighbors = None
    if state.settings.index == "hnsw":
        neighbors = np.full((len(numbers), state.settings.k), -1, dtype=np.int32)
        for owners, listed in vertices.scan_neighbors(tx, state):
            neighbors[locate(numbers, owners)] = locate(numbers, listed)
    return build_index(StoredVectors(tx, state, numbers), state.settings, numbers, radii, neighbors)
