"""Writing a file so that a failure leaves the old one in place."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO
from uuid import uuid4

from wfr_graph.inputs.files.sqlite_guard import is_database
from wfr_graph.values.errors import InputError
from wfr_graph.values.safe_text import for_a_terminal

Destination = str | os.PathLike[str]


def as_path(destination: Destination) -> Path:
    if not isinstance(destination, str | os.PathLike):
        raise InputError(f"Give a file's path to write to; got a {type(destination).__name__}.")
    return Path(destination)


@contextmanager
def _safe_for_a_terminal(device: IO[bytes], is_text: bool) -> Iterator[IO[bytes]]:
    if not device.isatty():
        yield device
        return
    if not is_text:
        raise InputError("This format is binary, and would garble the terminal. Name a file.")
    yield (buffer := io.BytesIO())
    device.write(for_a_terminal(buffer.getvalue().decode()).encode())


@contextmanager
def writing(destination: Destination, *, is_text: bool = True) -> Iterator[IO[bytes]]:
    """Opens a file that takes the destination's place once it is whole. `-` is standard output."""
    if destination == "-":
        with _safe_for_a_terminal(sys.stdout.buffer, is_text) as file:
            yield file
        return
    path = as_path(destination)
    partial = path.parent / f".{uuid4().hex}.partial"
    try:
        if path.exists() and not path.is_file():
            with path.open("wb") as device, _safe_for_a_terminal(device, is_text) as file:
                yield file
            return
        if is_database(path):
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
