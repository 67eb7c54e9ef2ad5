"""An endpoint's answers, kept on disk from when they are paid for until they are committed."""

import hashlib
import logging
import os
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import StoreError
from wfr_graph.values.places import cache_folder, make_folder

_KEPT_FOR = 7 * 86_400
"""Seconds after which the answers for work that was never taken up again are dropped."""
_SETUP = """
PRAGMA auto_vacuum = FULL; PRAGMA secure_delete = FAST; PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS answers (key BLOB PRIMARY KEY, user TEXT, time REAL, vector BLOB);
CREATE INDEX IF NOT EXISTS by_time ON answers (time);
"""


def _path() -> Path:
    return Path(os.environ.get("WFR_CACHE_DIR") or cache_folder()) / "endpoint-answers.db"


@contextmanager
def _opened() -> Iterator[sqlite3.Connection]:
    make_folder(_path().parent)
    _path().touch(mode=0o600)
    with closing(sqlite3.connect(_path(), timeout=60)) as connection, connection:
        connection.executescript(_SETUP)
        connection.execute("DELETE FROM answers WHERE time < ?", [time.time() - _KEPT_FOR])
        yield connection


class Spool:
    """Vectors under digests of their texts. If its file cannot be used, work goes on without it.

    `model` names the server and the model, and `user` the database that the vectors are for.
    """

    def __init__(self, model: str, user: str) -> None:
        self._model, self._user, self._writable, self._worthwhile = model, user, True, False
        self._used: set[bytes] = set()

    def _key(self, text: str) -> bytes:
        return hashlib.sha256(f"{self._user}\0{self._model}\0{text}".encode()).digest()

    def find(self, texts: list[str]) -> dict[str, Floats]:
        """Returns the vectors that are kept. A lone text, as in a search, skips the disk."""
        found, query = {}, "SELECT vector FROM answers WHERE key = ?"
        self._worthwhile = len(texts) > 1 or bool(self._used)
        if self._worthwhile:
            with suppress(OSError, sqlite3.Error), _opened() as connection:
                for text in texts:
                    if row := connection.execute(query, [key := self._key(text)]).fetchone():
                        found[text] = np.frombuffer(row[0], dtype="<f4")
                        self._used.add(key)
        return found

    def keep(self, answers: Mapping[str, Floats]) -> None:
        if not (self._writable and self._worthwhile):
            return
        rows = [
            (self._key(text), self._user, time.time(), vector.astype("<f4").tobytes())
            for text, vector in answers.items()
        ]
        self._used.update(row[0] for row in rows)
        try:
            with _opened() as connection:
                connection.executemany("REPLACE INTO answers VALUES (?, ?, ?, ?)", rows)
        except (OSError, sqlite3.Error) as error:
            self._writable = False
            logging.getLogger("wfr_graph").warning(
                "Cannot write %s (%s), so interrupted work would be embedded again.", _path(), error
            )

    def forget(self) -> None:
        """Drops the vectors that this work has found or kept."""
        if keys := [(key,) for key in self._used]:
            with suppress(OSError, sqlite3.Error), _opened() as connection:
                connection.executemany("DELETE FROM answers WHERE key = ?", keys)
        self._used.clear()


def purge(user: str) -> None:
    """Drops what unfinished work has left, for this database or for none."""
    try:
        if _path().exists():
            with _opened() as connection:
                connection.execute("DELETE FROM answers WHERE user IN (?, '')", [user])
                connection.commit()
                connection.execute("VACUUM")
    except (OSError, sqlite3.Error) as error:
        raise StoreError(f"Cannot clear {_path()} ({error}). Remove it yourself.") from error
