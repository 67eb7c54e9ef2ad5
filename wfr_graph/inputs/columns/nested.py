"""Values inside objects, such as `_source.embedding`, lifted out as columns of their own."""

from collections.abc import Iterator, Mapping
from typing import Any

from wfr_graph.inputs.columns.cells import is_base64, is_number, is_sparse, is_vector
from wfr_graph.inputs.columns.names import ID_NAMES, names_a_vector, names_an_embedding, names_an_id
from wfr_graph.inputs.table import ABSENT, SAMPLE_ROWS, Chunk, Reading, Table
from wfr_graph.values.provenance import Columns, dig
from wfr_graph.values.settings import EMBEDDING_DIMENSIONS

DEEPEST = 8
"""The most steps that are taken into an object in search of something."""
_LONG_ENOUGH = 8
"""A shorter list of numbers deep inside a record is a vector only if its name says so."""


def holds_a_vector(path: str, value: Any) -> bool:
    if isinstance(value, str | bytes):
        encoded = isinstance(value, bytes) or is_base64(value) or is_vector(value)
        return encoded and names_an_embedding(path)
    return is_vector(value) and (
        "." not in path or names_a_vector(path) or len(value) >= _LONG_ENOUGH
    )


def vector_paths(value: Any, path: str = "") -> Iterator[str]:
    """Yields the dotted path of each vector in an object, without entering any list."""
    if path and holds_a_vector(path, value):
        yield path
    elif isinstance(value, Mapping) and not is_sparse(value) and path.count(".") < DEEPEST:
        for key, item in value.items():
            yield from vector_paths(item, f"{path}.{key}" if path else str(key))


class Lifting:
    """The values at the paths `vectors` move out of their objects. Those at the paths `others`,
    of which `id` may be one, also stay where they are, as metadata."""

    def __init__(self, table: Table, first: Chunk, reading: Reading, wants_vectors: bool) -> None:
        rows = [] if table.untyped or table.bare else _rows(first, SAMPLE_ROWS)

        def inside(*paths: str | None) -> list[str]:
            """Returns those that lead to a value in some row, and are not columns already."""
            wanted = dict.fromkeys(table.within(path) for path in paths if path)
            return [
                path
                for path in wanted
                if path not in first.columns and any(dig(row, path) is not None for row in rows)
            ]

        usual = reading.usual or Columns()
        if wants_vectors and not (reading.vector or reading.text):
            self.vectors = inside(*([] if table.objects else _likely_vectors(rows)), *usual.vector)
        else:
            self.vectors = inside(*reading.vectors)
        ids = inside(reading.id or usual.id)
        has_ids = reading.id or any(name.lower() in ID_NAMES for name in first.columns)
        if not (ids or has_ids or table.objects):
            # A vector's object may hold its id too.
            holders = (path.rpartition(".")[0] for path in self.vectors)
            ids = inside(*(f"{holder}.{name}" for holder in holders for name in ID_NAMES))
        self.id = ids[0] if ids else None
        self.others = inside(*reading.texts, *usual.text) + ids[:1]

    def __call__(self, chunk: Chunk) -> Chunk:
        if not (self.vectors or self.others):
            return chunk
        rows, columns = _rows(chunk, len(chunk.numbers)), dict(chunk.columns)
        for path in self.others:
            columns[path] = [dig(row, path) for row in rows]
        for path in self.vectors:
            columns[path] = [_whole_vector(row, path) for row in rows]
            for name in chunk.columns:
                if path.startswith(f"{name}."):
                    columns[name] = [without(cell, path[len(name) + 1 :]) for cell in columns[name]]
        return Chunk(columns, chunk.numbers)


def _likely_vectors(rows: list[dict[str, Any]]) -> list[str]:
    """A vector among the record's own fields wins. So do numbers, over a short, unnamed list."""
    found = {path: dig(row, path) for row in rows for path in vector_paths(row)}
    fields = {name: cell for row in rows for name, cell in row.items()}
    own = [path for path in found if path in fields]
    if any(names_a_vector(path) or len(found[path]) >= _LONG_ENOUGH for path in own):
        return []
    if named := list(filter(names_an_embedding, found)):
        return named
    if own or any(map(names_an_embedding, fields)):
        return []
    numbers = sum(is_number(cell) for name, cell in fields.items() if not names_an_id(name))
    return [path for path in found if numbers < 2 or len(found[path]) >= EMBEDDING_DIMENSIONS]


def _rows(chunk: Chunk, most: int) -> list[dict[str, Any]]:
    rows = zip(*(column[:most] for column in chunk.columns.values()), strict=True)
    return [dict(zip(chunk.columns, cells, strict=True)) for cells in rows]


def _whole_vector(row: dict[str, Any], path: str) -> Any:
    """The `values` of a sparse vector mean nothing without its indices."""
    parent = dig(row, path.removesuffix(".values")) if path.endswith(".values") else None
    return parent if is_sparse(parent) else dig(row, path)


def without(value: Any, path: str) -> Any:
    """Returns a copy that lacks the path; ABSENT if that leaves nothing."""
    if isinstance(value, list):
        copy = without(dict(zip(map(str, range(len(value))), value, strict=True)), path)
        return ABSENT if copy is ABSENT else list(copy.values())
    if not isinstance(value, Mapping):
        return value
    kept = {
        key: without(item, path[len(key) + 1 :]) if path.startswith(f"{key}.") else item
        for key, item in value.items()
        if key != path
    }
    return {key: item for key, item in kept.items() if item is not ABSENT} or ABSENT
