"""Which rows of a user's table a run reads, by its cursor, and the ids that they have."""

import time
from dataclasses import replace
from decimal import Decimal
from typing import Any

from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.db.user_table import Beyond, UserTable
from wfr_graph.inputs.table import Table
from wfr_graph.store.feeds.cursor import LAST_ROWS, Bookmark, Mark
from wfr_graph.store.feeds.table_columns import Asked
from wfr_graph.values.errors import InputError, brief
from wfr_graph.values.records import Id, as_id

Row = dict[str, Any]
Keyed = tuple[Id, Row]


class TableKeys:
    def __init__(
        self, connection: Any, asked: Asked, state: State | None, tx: Transaction | None
    ) -> None:
        self._table = UserTable.find(connection, asked.table)
        self._feed = feed = asked.completed(state, list(self._table.types))
        self._key = feed.id or "id"
        self._stored = (tx, state) if tx and state else None
        self._source = Table(f"Table {asked.table!r}", iter(()))
        self.hurried, self.records = False, state.counts.records if state else 0
        self.filtered = self._table.is_filtered()
        self.padded: list[str] = []
        """Keys that the collection holds with their padding."""
        self.waiting: list[Id] = []
        """The keys of the rows whose vector or text is empty."""
        self.refused: dict[Id | None, str] = {}
        """What is wrong with each bad row. None stands for those without a usable key."""
        self.bookmark = Bookmark.of(
            state.history.bookmark if state and tx else None, repr(replace(feed, vector_type=None))
        )
        self.mark = (
            self._table.ranked(feed.cursor, LAST_ROWS, falling=True) if feed.cursor else None
        )
        """How far the cursor can be taken to have come."""

    def _beyond(self, reconcile: bool, hurry: bool) -> Beyond | None:
        mark, now, stretch = self.bookmark, time.time(), None
        if hurry and mark.marks and self._feed.cursor:
            self.hurried = True
            return Beyond(self._feed.cursor, mark.marks[-1].value, mark.waiting, None)
        if not (self._feed.cursor and self._stored and mark.safe is not None):
            self.bookmark = replace(mark, checked=None, checked_at=now)
            return None
        if reconcile:
            rows = mark.stretch_due(self.records, now)
            after = None if rows > self.records else mark.checked
            stretch = after, self._table.ranked(self._key, rows, after=after)
            self.bookmark = replace(mark, checked=stretch[1], checked_at=now)
        return Beyond(self._feed.cursor, mark.safe, mark.waiting, stretch)

    def bookmark_after(self, began: Mark, ended: Mark) -> str | None:
        """Rows that were not dealt with will be read again, wherever the cursor stands."""
        if self.hurried:
            return self.bookmark.to_json()
        again = [*self.waiting, *(id_ for id_ in self.refused if id_ is not None)]
        return self.bookmark.after(began, ended, again).to_json() if self._feed.cursor else None

    def _keyed(self, rows: list[Row], seen: set[str]) -> list[Keyed]:
        keyed = []
        for key, row in zip(self._unpadded([row[self._key] for row in rows]), rows, strict=True):
            try:
                id_ = as_id(int(key) if isinstance(key, Decimal) and key % 1 == 0 else key)
            except InputError as error:
                self.refused[None] = f"{self._source.source}, column {self._key!r}: {error}"
                continue
            if str(id_) in seen:
                self.refused[id_] = f"{self._source.source}: the id {brief(id_)} is repeated."
            else:
                seen.add(str(id_))
                keyed.append((id_, row))
        return keyed

    def _unpadded(self, keys: list[Any]) -> list[Any]:
        if not self._table.is_padded(self._key):
            return keys
        return [key and key.rstrip(" ") for key in keys]

    def _keys(self) -> set[str]:
        found: set[str] = set()
        for rows in self._table.read([self._key]):
            self._keyed(rows, found)
        return found | set(self.padded)
