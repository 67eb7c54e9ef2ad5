"""Recognising an SQLite database without opening it ourselves.

Under POSIX, closing any descriptor of a file cancels all the locks that the process holds on it.
Another program then takes itself for the only user, and deletes the log that our next commits go
to. So a path that a user names passes this check before it is opened. SQLite itself is safe to
ask: it puts off the close while any of its connections has a lock.
"""

import os
import re
import sqlite3
from contextlib import closing
from pathlib import Path

_SMALLEST_PAGE = 512
_COMPANION = re.compile(r"(.+)-(wal|shm|journal)")


def is_database(path: Path) -> bool:
    """Tells whether the path is an SQLite database, or one of the files kept beside one."""
    try:
        path = Path(os.path.realpath(path))
        if (companion := _COMPANION.fullmatch(path.name)) and is_database(
            path.with_name(companion[1])
        ):
            return True
        if not path.is_file() or path.stat().st_size < _SMALLEST_PAGE:
            return False
        with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as connection:
            connection.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_CORRUPT
    except (OSError, ValueError):
        return False
    return True
