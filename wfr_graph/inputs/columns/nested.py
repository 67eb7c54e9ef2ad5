"""Values inside objects, such as `_source.embedding`, lifted out as columns of their own."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from wfr_graph.inputs.columns.cells import is_base64, is_number, is_sparse, is_vector
from wfr_graph.inputs.columns.names import ID_NAMES, names_a_vector, names_an_embedding, names_an_id
from wfr_graph.inputs.table import ABSENT, Chunk, Reading, Table
from wfr_graph.values.provenance import dig
from wfr_graph.values.settings import EMBEDDING_DIMENSIONS

_DEEPEST = 8
_SAMPLE = 50
_LONG_ENOUGH = 8
"""A shorter list of numbers deep inside a record is a vector only if its name says so."""


def holds_a_vector(path: str, value: Any) -> bool:
    if isinstance(value, str | bytes):
        encoded = isinstance(value, bytes) or is_base64(value) or is_vector(value)
        return encoded and names_an_embedding(path)
    if not is_vector(value):
        return False
    return "." not in path or names_a_vector(path) or len(value) >= _LONG_ENOUGH


def vector_paths(value: Any, path: str = "") -> Iterator[str]:
    """Yields the dotted path of each vector in an object, without entering any list."""
    if path and holds_a_vector(path, value):
        yield path
    elif isinstance(value, Mapping) and not is_sparse(value) and path.count(".") < _DEEPEST:
        for key, item in value.items():
            yield from vector_paths(item, f"{path}.{key}" if path else str(key))


@dataclass(frozen=True)
class Lifting:
    vectors: list[str]
    """Paths whose values move out of their objects."""
    others: list[str]
    """Paths whose values also stay where they are, as metadata."""
    id: str | None = None

    @classmethod
    def plan(cls, table: Table, first: Chunk, reading: Reading, wants_vectors: bool) -> "Lifting":
        if table.untyped or table.bare:
            return cls([], [])
        rows = list(_rows(first, _SAMPLE))

        def inside(*paths: str | None) -> list[str]:
            wanted = (table.within(path) for path in paths if path)
            wanted = (path for path in wanted if path not in first.columns)
            return [path for path in wanted if any(dig(row, path) is not None for row in rows)]

        usual = reading.usual
        vectors = inside(*reading.vectors)
        texts = inside(*reading.texts, *(usual.text if usual else ()))
        if wants_vectors and not (reading.vector or reading.text):
            vectors = [] if table.objects else inside(*_likely_vectors(rows))
            vectors += inside(*usual.vector) if usual else []
        ids = inside(reading.id or (usual.id if usual else None))
        if not (reading.id or table.objects) and not any(
            name.lower() in ID_NAMES for name in first.columns
        ):
            beside = (f"{path.rpartition('.')[0]}.{name}" for path in vectors for name in ID_NAMES)
            ids = ids or inside(*beside)[:1]
        return cls(
            list(dict.fromkeys(vectors)), list(dict.fromkeys([*texts, *ids])), next(iter(ids), None)
        )

    def __call__(self, chunk: Chunk) -> Chunk:
        if not (self.vectors or self.others):
            return chunk
        rows, columns = list(_rows(chunk, len(chunk.numbers))), dict(chunk.columns)
        for path in self.others:
            columns[path] = [dig(row, path) for row in rows]
        for path in self.vectors:
            columns[path] = [_whole_vector(row, path) for row in rows]
            for name in chunk.columns:
                if path.startswith(f"{name}."):
                    rest = path[len(name) + 1 :]
                    columns[name] = [without(cell, rest) for cell in columns[name]]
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


def _rows(chunk: Chunk, most: int) -> Iterator[dict[str, Any]]:
    for cells in zip(*(column[:most] for column in chunk.columns.values()), strict=True):
        yield dict(zip(chunk.columns, cells, strict=True))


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
