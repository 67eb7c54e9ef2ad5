"""Writing a file so that a failure leaves the old one in place."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO
from uuid import uuid4

from wfr_graph.errors import InputError

Destination = str | os.PathLike[str]


def as_path(destination: Destination) -> Path:
    if not isinstance(destination, str | os.PathLike):
        raise InputError(f"Give a file's path to write to; got a {type(destination).__name__}.")
    return Path(destination)


@contextmanager
def writing(destination: Destination) -> Iterator[IO[bytes]]:
    """`-` is standard output."""
    if destination == "-":
        yield sys.stdout.buffer
        return
    path = as_path(destination)
    partial = path.parent / f".{uuid4().hex}.partial"
    try:
        if path.exists() and not path.is_file():
            with path.open("wb") as device:
                yield device
            return
        if path.exists():
            with path.open("rb") as old:
                if old.read(15) == b"SQLite format 3":
                    raise InputError(f"{path} is a database. Choose another file to write to.")
        try:
            with partial.open("wb") as file:
                yield file
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
