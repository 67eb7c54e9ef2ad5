"""Writing a file so that a failure leaves the old one in place."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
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
def _to_a_device(path: Path | None, is_text: bool) -> Iterator[IO[bytes]]:
    """None is standard output. A terminal gets no control characters."""
    with path.open("wb") if path else nullcontext(sys.stdout.buffer) as device:
        if not device.isatty():
            yield device
        elif is_text:
            yield (buffer := io.BytesIO())
            device.write(for_a_terminal(buffer.getvalue().decode()).encode())
        else:
            raise InputError("This format is binary, and would garble the terminal. Name a file.")


@contextmanager
def writing(destination: Destination, *, is_text: bool = True) -> Iterator[IO[bytes]]:
    """Opens a file that takes the destination's place once it is whole. `-` is standard output."""
    path = as_path(destination)
    partial = path.parent / f".{uuid4().hex}.partial"
    try:
        if destination == "-" or (path.exists() and not path.is_file()):
            with _to_a_device(None if destination == "-" else path, is_text) as file:
                yield file
        elif is_database(path):
            raise InputError(f"{path} is a database. Choose another file to write to.")
        else:
            with partial.open("wb") as file:
                yield file
            partial.replace(path)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    finally:
        with suppress(OSError):
            partial.unlink()
