"""Distinct vectors and their packed neighbour lists."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfr_graph.db.tables.schema import points, vectors, vertices
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction, Values
from wfr_graph.values.arrays import Floats, Ints, Matrix, blocks, locate, row_blocks, through
from wfr_graph.values.blank import blank_digests
from wfr_graph.values.progress import stage
from wfr_graph.values.rowwise import stacked


def pack(array: NDArray[Any], kind: Any) -> list[bytearray]:
    """Returns a blob for each row. Python's SQLite driver binds `bytes` several times slower."""
    rows = np.ascontiguousarray(array, dtype=kind)
    return list(map(bytearray, rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel().tolist()))


def unpack(tx: Transaction, blobs: Sequence[bytes], kind: Any, width: int) -> NDArray[Any]:
    layout = np.dtype(kind)
    if set(map(len, blobs)) - {width * layout.itemsize}:
        raise tx.damaged("a stored vector or neighbour list has the wrong length")
    values = np.frombuffer(b"".join(blobs), layout).reshape(len(blobs), width)
    return values.astype(layout.newbyteorder("="), copy=False)


def _expanded(chords: Floats) -> tuple[Floats, Floats]:
    distances = chords.astype(np.float64)
    return distances, 1 - np.square(distances) / 2


def pack_measures(distances: Floats, resemblances: Floats) -> list[bytearray]:
    """Uses the short form, a quarter of the size, if that loses nothing."""
    with np.errstate(over="ignore"):
        chords = distances.astype(np.float32)
    if all(map(np.array_equal, _expanded(chords), (distances, resemblances))):
        return pack(chords, "<f4")
    return pack(np.hstack([distances, resemblances]), "<f8")


def unpack_measures(tx: Transaction, blobs: Sequence[bytes], k: int) -> tuple[Floats, Floats]:
    """Returns distances and resemblances. A blob's length tells its form."""
    short = np.fromiter(map(len, blobs), np.int64) == 4 * k
    if short.all():
        return _expanded(unpack(tx, blobs, "<f4", k))
    values = np.empty((len(blobs), 2 * k))
    values[short] = np.hstack(_expanded(unpack(tx, list(compress(blobs, short)), "<f4", k)))
    values[~short] = unpack(tx, list(compress(blobs, ~short)), "<f8", 2 * k)
    return values[:, :k], values[:, k:]


ListArrays = tuple[Ints, Floats, Floats]
"""(n, k) neighbours, distances and resemblances."""

_PAGE = 1 << 12
_FAMILY = """(coalesce((SELECT family FROM wfr_points p
    WHERE p.collection = wfr_vertices.collection AND p.point = wfr_vertices.point), -1))"""


def _columns(tx: Transaction, table: Any, wanted: Ints, *names: str) -> list[Sequence[Any]]:
    """Returns columns for the ascending, distinct vertices `wanted`, all of which must exist."""
    rows = tx.fetch(table, "vertex", wanted, *names)
    if len(rows) != len(wanted):
        raise tx.damaged(f"rows are missing from {table.name}")
    return [list(map(itemgetter(at + 1), rows)) for at in range(len(names))]


def read_vectors(tx: Transaction, state: State, wanted: Ints) -> Floats:
    """`wanted` is ascending and distinct."""
    kind = np.dtype(state.found.precision).newbyteorder("<")
    found = np.empty((len(wanted), state.found.dimension), dtype=state.found.precision)
    for part in row_blocks(found, 1 << 19):
        (blobs,) = _columns(tx, vectors, wanted[part], "vector")
        found[part] = unpack(tx, blobs, kind, state.found.dimension)
    return found


@dataclass(frozen=True)
class StoredVectors(Matrix):
    """Some vertices' vectors as a matrix that reads only the rows that are asked for."""

    tx: Transaction
    state: State
    vertices: Ints

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.vertices), self.state.found.dimension

    def __getitem__(self, rows: Any, /) -> Floats:
        picked = self.vertices[rows]
        wanted, inverse = np.unique(picked, return_inverse=True)
        found = read_vectors(self.tx, self.state, wanted)
        return found if np.array_equal(wanted, picked) else found[inverse]


def add_vectors(tx: Transaction, values: Matrix, first_vertex: int) -> None:
    for part in row_blocks(values):
        stage("Storing vectors", part.start / len(values))
        block = values[part]
        numbers = range(first_vertex + part.start, first_vertex + part.stop)
        tx.insert(vectors, vertex=numbers, vector=pack(block, block.dtype.newbyteorder("<")))


def _list_columns(lists: ListArrays, part: slice) -> dict[str, Values]:
    neighbors, distances, resemblances = lists[0][part], lists[1][part], lists[2][part]
    return {
        "radius": distances[:, -1],
        "neighbors": pack(neighbors, ">i4"),
        "measures": pack_measures(distances, resemblances),
    }


def add(
    tx: Transaction, vertex: Ints, first_point: Ints, digest: Ints, own: Floats, lists: ListArrays
) -> None:
    for part in blocks(len(vertex), cells=_PAGE):
        tx.insert(
            vertices,
            vertex=vertex[part],
            point=first_point[part],
            digest=digest[part],
            own=own[part],
            **_list_columns(lists, part),
        )


def write_lists(tx: Transaction, vertex: Ints, lists: ListArrays) -> None:
    for part in blocks(len(vertex), cells=_PAGE):
        tx.update(vertices, "vertex", vertex=vertex[part], **_list_columns(lists, part))


def read_lists(tx: Transaction, wanted: Ints, k: int) -> ListArrays:
    """`wanted` is ascending and distinct."""
    neighbors = np.empty((len(wanted), k), dtype=np.int32)
    distances, resemblances = np.empty(neighbors.shape), np.empty(neighbors.shape)
    for part in blocks(len(wanted), cells=_PAGE):
        packed, measures = _columns(tx, vertices, wanted[part], "neighbors", "measures")
        neighbors[part] = unpack(tx, packed, ">i4", k)
        distances[part], resemblances[part] = unpack_measures(tx, measures, k)
    return neighbors, distances, resemblances


def scan_neighbors(tx: Transaction, state: State) -> Iterator[tuple[Ints, Ints]]:
    """Yields every vertex with its neighbours, a page at a time."""
    query = tx.select(vertices, "vertex", "neighbors").order_by(vertices.c.vertex).limit(_PAGE)
    numbers: Sequence[int] = [-1]
    while rows := tx.rows(query.where(vertices.c.vertex > numbers[-1])):
        numbers, packed = zip(*rows, strict=True)
        yield np.array(numbers), unpack(tx, packed, ">i4", state.settings.k)


def read_all(tx: Transaction, *names: str, start: int = 0) -> list[NDArray[Any]]:
    """Returns `vertex` and the named numeric columns, for the vertices from `start` on."""
    query = tx.select(vertices, "vertex", *names).where(vertices.c.vertex >= start)
    kinds = (vertices.c[name].type.python_type for name in names)
    return list(stacked(tx.pages(query.order_by(vertices.c.vertex), np.int64, *kinds)))


def first_points(tx: Transaction, wanted: Ints) -> Ints:
    """Returns the first point of each vertex, in any shape; -1 stays -1."""
    distinct = np.unique(wanted[wanted >= 0])
    return through(column(tx, distinct, "point"), locate(distinct, wanted))


def first_points_and_families(tx: Transaction, wanted: Values) -> list[tuple[Any, ...]]:
    """Returns each of these vertices that exists, with its first point and that one's family."""
    return tx.fetch(vertices, "vertex", wanted, "point", _FAMILY)


def digests_by_id(tx: Transaction, ids: Sequence[str]) -> dict[str, int]:
    same = vertices.c.vertex == points.c.vertex
    digest = tx.select(vertices, "digest").where(same).scalar_subquery()
    query = tx.select(points, "id").add_columns(digest)
    return dict(tx.rows(query.where(tx.among(points.c.id, ids))))


def families_by_digest(tx: Transaction, digests: Values) -> dict[int, int]:
    return dict(tx.fetch(vertices, "digest", digests, _FAMILY))


def column(tx: Transaction, wanted: Ints, name: str) -> NDArray[Any]:
    """Returns each vertex's first `point`, `radius`, `own` resemblance or `digest`."""
    distinct, inverse = np.unique(wanted, return_inverse=True)
    (values,) = _columns(tx, vertices, distinct, name)
    return np.array(values, dtype=vertices.c[name].type.python_type)[inverse]


def find_copies(tx: Transaction, state: State, queries: Floats, digests: Ints) -> Ints:
    """Returns the stored vertex that equals each query, or -1."""
    stored_digests, numbers = tx.columns(vertices, "digest", digests, "vertex")
    equal = np.full(len(queries), -1)
    if not len(numbers):
        return equal
    rows, columns = np.nonzero(digests[:, None] == stored_digests)
    same = (StoredVectors(tx, state, numbers)[columns] == queries[rows]).all(axis=1)
    equal[rows[same]] = numbers[columns[same]]
    return equal


def blank(tx: Transaction, state: State) -> Ints:
    """Returns the vertex of the blank vector, if there is one."""
    return tx.columns(vertices, "digest", blank_digests(state.found.dimension), "vertex")[1]


def with_vectors(tx: Transaction) -> Ints:
    return tx.arrays(tx.select(vectors, "vertex").order_by(vectors.c.vertex), np.int64)[0]


def set_first_points(tx: Transaction, vertex: Values, first_point: Values) -> None:
    tx.update(vertices, "vertex", vertex=vertex, point=first_point)


def clear(tx: Transaction) -> None:
    tx.clear(vertices)
    tx.clear(vectors)


def clear_lists(tx: Transaction, live: Ints) -> None:
    """Removes every list, and the vectors of all but the `live` vertices."""
    tx.clear(vertices)
    tx.delete(vectors, vertex=np.setdiff1d(with_vectors(tx), live))


def remove(tx: Transaction, vertex: Ints) -> None:
    tx.delete(vertices, vertex=vertex)
    tx.delete(vectors, vertex=vertex)
