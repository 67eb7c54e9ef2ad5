"""Sharing an SQLite file between processes and users: the writers' queue, and read-only access."""

import os
import sqlite3
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from sqlalchemy import Engine, NullPool, create_engine

from wfr_graph.db.dialects.backend import Deadline
from wfr_graph.values.errors import StoreError

_POLL_SECONDS = 0.002


@contextmanager
def turn(database: Path, folder: Path, deadline: Deadline) -> Iterator[None]:
    """Serialises our writers and their checkpoints, whose race can corrupt an older SQLite.

    A writer holds the lock `gate` while it waits for the lock `turn`. So one that has just
    finished cannot take `turn` again before the one that was waiting.
    """
    with ExitStack() as held:
        try:
            folder.mkdir(exist_ok=True)
            _share(folder, database)
            with _locked(folder / "gate", database, deadline):
                held.enter_context(_locked(folder / "turn", database, deadline))
        except OSError as error:
            raise StoreError(
                f"Cannot write beside {database}: {error.strerror}. Its folder, and "
                f"{folder.name} in it, must exist, be open to this user and have room."
            ) from error
        yield


@contextmanager
def _locked(path: Path, database: Path, deadline: Deadline) -> Iterator[None]:
    from filelock import lock_descriptor, unlock_descriptor

    # `FileLock` would open the file for writing, which fails if another user made it.
    descriptor = os.open(path, os.O_RDONLY | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
    with os.fdopen(descriptor, "rb"):
        _share(path, database)
        while not lock_descriptor(descriptor, blocking=False):
            if not deadline.left:
                raise deadline.missed()
            time.sleep(_POLL_SECONDS)
        try:
            yield
        finally:
            # A child forked meanwhile shares the descriptor, so closing it would not unlock.
            unlock_descriptor(descriptor)


def _share(path: Path, database: Path) -> None:
    """Opens a file or folder of ours to exactly those who may use the database."""
    if sys.platform == "win32":  # There a file inherits its folder's permissions.
        return
    with suppress(OSError):
        wanted, own = database.stat(), path.lstat()
        if stat.S_ISLNK(own.st_mode) or not os.access(database, os.W_OK):
            return
        mode = wanted.st_mode & 0o666
        if stat.S_ISDIR(own.st_mode):
            mode |= (mode & 0o444) >> 2 | 0o700  # Whoever may read a folder may enter it.
        if own.st_mode & 0o777 != mode:
            path.chmod(mode)
        owner = wanted.st_uid if os.geteuid() == 0 else own.st_uid
        if (own.st_uid, own.st_gid) != (owner, wanted.st_gid):
            os.chown(path, owner, wanted.st_gid, follow_symlinks=False)


def is_out_of_reach(database: Path) -> bool:
    """Tells whether nobody has the file open, and this user may not start a log beside it.

    SQLite would fail in a read-only folder. Beside a read-only file it would leave a log that
    belongs to the reader, and locks the owner out.
    """
    if os.access(database, os.W_OK) and os.access(database.parent, os.W_OK):
        return False
    return not any(Path(f"{database}-{kind}").exists() for kind in ("wal", "journal"))


@contextmanager
def read_without_locks(database: Path) -> Iterator[Engine]:
    """Reads the file without locks, and refuses the result if a writer changed it meanwhile."""

    def version() -> tuple[int, int]:
        status = database.stat()
        return status.st_mtime_ns, status.st_size

    uri = f"{database.as_uri()}?immutable=1"
    connect = partial(sqlite3.connect, uri, uri=True, check_same_thread=False)
    before = version()
    try:
        yield create_engine("sqlite://", creator=connect, poolclass=NullPool)
    finally:
        if version() != before:
            raise StoreError(
                f"{database} changed while it was being read. Try again, or let this user write "
                "to the file and its folder, so that it can hold a snapshot."
            )
