"""Folders and wildcards, as the files that they stand for."""

import glob
import os
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from wfr_graph.inputs.files.source import FORMATS, suffix_of
from wfr_graph.values.errors import InputError, some


def expanded(source: Any) -> list[Any]:
    """Windows' shells leave wildcards to the program. Anything but a path stays as it is."""
    if not isinstance(source, str | os.PathLike) or str(source) == "-":
        return [source]
    name = os.fspath(source)
    if os.path.isdir(name):  # noqa: PTH112
        return _shards_in(Path(name))
    if os.path.lexists(name) or not re.search(r"[*?\[]", name):
        return [source]
    return sorted(glob.glob(name), key=_in_counting_order) or [source]  # noqa: PTH207


def _in_counting_order(path: Any) -> list[Any]:
    """Puts part-2 before part-10."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", str(path)))]


def _shards_in(folder: Path) -> list[Any]:
    """Names that start with . or _ are the bookkeeping of the programs that write shards."""
    by_kind: dict[str, list[Path]] = {}
    for path in sorted(folder.rglob("*"), key=_in_counting_order):
        hidden = any(part.startswith((".", "_", "~$")) for part in path.relative_to(folder).parts)
        if not hidden and suffix_of(path.name) in FORMATS and path.is_file():
            by_kind.setdefault(suffix_of(path.name), []).append(path)
    # A data set's description often lies beside its shards, as JSON.
    if "parquet" in by_kind:
        by_kind.pop("json", None)
    if len(by_kind) != 1:
        found = f"files of several kinds, {some(list(by_kind))}" if by_kind else "no data files"
        raise InputError(f"Cannot read the folder {folder}: it has {found}. Name the files.")
    return [str(path) for path in by_kind.popitem()[1]]


def partition_values(folder: Any, shard: Any) -> dict[str, str]:
    """Returns the columns that a partitioned table keeps in its folders' names, as `year=2024`."""
    if folder is shard or not Path(folder).is_dir():
        return {}
    pairs = (part.partition("=") for part in Path(shard).relative_to(folder).parent.parts)
    return {unquote(key): unquote(value) for key, mark, value in pairs if mark}
