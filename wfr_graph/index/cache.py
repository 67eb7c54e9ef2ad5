"""An approximate index on disk. It is only a cache: a file that fails its checksum is ignored."""

import json
import logging
import os
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO
from uuid import uuid4

import faiss
import numpy as np

from wfr_graph.index.approximate import ApproximateIndex
from wfr_graph.index.coordinates import Coordinates
from wfr_graph.values.arrays import blocks
from wfr_graph.values.places import make_folder

_FORMAT = b"wfr index 1\n"
_CHECKSUM_BYTES = 4
_ABANDONED_SECONDS = 3600

logger = logging.getLogger("wfr_graph")


def save(path: Path, index: ApproximateIndex, label: dict[str, Any]) -> None:
    """Writes beside `path` and renames, so that a reader sees the old file or the new one."""
    header = {
        "label": label,
        "kind": index.kind,
        "metric": index.metric,
        "scale": index.coordinates.scale,
        "planned": index.planned,
    }
    partial = path.with_name(f"{path.name}.{uuid4().hex}.partial")
    try:
        make_folder(path.parent)
        remove_partials(path, older_than=_ABANDONED_SECONDS)
        with partial.open("w+b") as file:
            file.write(_FORMAT + json.dumps(header).encode() + b"\n")
            for array in (index.coordinates.offset, index.vertices, index.radii):
                np.save(file, array)
            faiss.write_index(index.inner, faiss.PyCallbackIOWriter(file.write))
            file.write(_checksum(file, file.tell()))
        partial.replace(path)
    except (OSError, RuntimeError) as error:
        logger.warning("The index could not be cached, so the next process rebuilds it: %s", error)
    finally:
        remove(partial)


def load(path: Path) -> tuple[ApproximateIndex, dict[str, Any]] | None:
    """Returns the index and the label that it was saved with, or None if it is not sound."""
    try:
        with path.open("rb") as file:
            length = os.fstat(file.fileno()).st_size - _CHECKSUM_BYTES
            if file.readline(len(_FORMAT)) != _FORMAT or _checksum(file, length) != file.read():
                return None
            file.seek(len(_FORMAT))
            header = json.loads(file.readline())
            offset, vertices, radii = (np.lib.format.read_array(file) for _ in range(3))
            inner = faiss.read_index(faiss.PyCallbackIOReader(file.read))
    except (OSError, RuntimeError, ValueError):
        return None
    coordinates = Coordinates(header["metric"], offset, header["scale"])
    index = ApproximateIndex(header["kind"], coordinates, inner, header["planned"])
    index.restore(vertices, radii)
    return index, header["label"]


def label_of(path: Path) -> dict[str, Any] | None:
    try:
        with path.open("rb") as file:
            sound = file.readline(len(_FORMAT)) == _FORMAT
            return dict(json.loads(file.readline())["label"]) if sound else None
    except (OSError, ValueError):
        return None


def remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _checksum(file: BinaryIO, length: int) -> bytes:
    """Sums the first `length` bytes, and leaves the file just after them."""
    file.seek(0)
    checksum = 0
    for part in blocks(length, cells=1 << 20):
        checksum = zlib.crc32(file.read(part.stop - part.start), checksum)
    return checksum.to_bytes(_CHECKSUM_BYTES)


def remove_partials(path: Path, older_than: float) -> None:
    """Removes what interrupted saves have left."""
    for partial in path.parent.glob(f"{path.name}.*.partial"):
        with suppress(OSError):
            if time.time() - partial.stat().st_mtime >= older_than:
                partial.unlink()
