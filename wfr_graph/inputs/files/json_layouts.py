"""Finding the records in JSON: as pandas, embedding services and vector databases lay them out."""

from collections.abc import Iterator, Mapping
from typing import Any

from wfr_graph.inputs.columns.cells import is_vector
from wfr_graph.inputs.columns.names import (
    UNNAMED_INDEX,
    names_a_vector,
    names_an_embedding,
    names_dimensions,
)
from wfr_graph.inputs.columns.nested import DEEPEST, holds_a_vector, vector_paths
from wfr_graph.inputs.table import SAMPLE_ROWS
from wfr_graph.values.errors import InputError, brief, some
from wfr_graph.values.provenance import dig
from wfr_graph.values.records import is_whole_number


def _has_a_vector(record: Any) -> bool:
    return isinstance(record, Mapping) and any(vector_paths(record))


def _objects(node: Any, path: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Yields an object and those inside it, each with its path and a closing dot."""
    if isinstance(node, dict) and path.count(".") < DEEPEST:
        yield path, node
        for key, item in list(node.items())[:SAMPLE_ROWS]:
            yield from _objects(item, f"{path}{key}.")


def _lists(record: Any) -> dict[str, list[Any]]:
    """Returns the lists that are not empty, at any depth, by their paths."""
    return {
        f"{path}{key}": item
        for path, node in _objects(record)
        for key, item in node.items()
        if isinstance(item, list) and item
    }


def list_of_records(record: Any, asked: tuple[str, ...]) -> str | None:
    """Returns the path of the list of objects in which a response keeps its records, if any.

    If the user `asked` for a path that the response itself has, such as `data.0.embedding`, it is
    one record. Otherwise the list is the one whose objects have that path, or have vectors.
    """
    lists = {path: items for path, items in _lists(record).items() if isinstance(items[0], dict)}
    if any(dig(record, path) is not None for path in asked):
        return None
    for path, items in lists.items():
        wanted = (name.removeprefix(f"{path}.") for name in asked)
        if any(dig(item, name) is not None for name in wanted for item in items[:SAMPLE_ROWS]):
            return path
    if asked or _has_a_vector(record):
        return None
    holding = [
        path for path, items in lists.items() if any(map(_has_a_vector, items[:SAMPLE_ROWS]))
    ]
    if len(holding) > 1:
        raise InputError(f"there are records in {some(holding)}.", "Choose with `vector=`.")
    return holding[0] if holding else None


def unwrapped(record: Any, path: str) -> list[Any]:
    """Returns the records in one line's response. Each inherits the line's other fields."""
    if not isinstance(record, dict):
        return [record]
    shared = {key: item for key, item in record.items() if not f"{path}.".startswith(f"{key}.")}
    if not isinstance(items := dig(record, path), list):
        return [shared]
    return [shared | item if isinstance(item, dict) else item for item in items]


def records_in(document: Any, asked: tuple[str, ...]) -> tuple[str, list[Any]]:
    """Returns the records of a file that is one object, and the path to them."""
    if not isinstance(document, dict):
        raise InputError(f"it holds {brief(document)}, not a list of records.")
    lists = {key: value for key, value in document.items() if isinstance(value, list) and value}
    if {"columns", "data"} <= lists.keys() and all(isinstance(row, list) for row in lists["data"]):
        rows = [dict(zip(map(str, lists["columns"]), row, strict=False)) for row in lists["data"]]
        labels = lists.get("index", ())
        return "", _labelled(rows, labels) if len(labels) == len(rows) else rows
    if rows := _from_parallel_lists(document):
        return "", rows
    if path := list_of_records(document, asked):
        return f"{path}.", dig(document, path)
    if len(lists) == 1 and isinstance((items := next(iter(lists.values())))[0], dict):
        return f"{next(iter(lists))}.", items
    for path, node in _objects(document):
        if rows := _from_keyed(node, inner=bool(path)):
            return path, rows
    return "", [document]


def _from_parallel_lists(document: dict[str, Any]) -> list[Any]:
    """{"ids": [...], "embeddings": [[...], ...]}, at any depth."""
    lists = _lists(document)
    matrices = (
        value
        for path, value in lists.items()
        if not isinstance(value[0], dict)
        and (is_vector(value[0]) or holds_a_vector(path, value[0]))
        and ("." not in path or names_a_vector(path))
    )
    if (matrix := next(matrices, None)) is None:
        return []
    columns = {path: value for path, value in lists.items() if len(value) == len(matrix)}
    if "ids" in lists and "ids" not in columns:
        raise InputError(f"it has {len(matrix)} vectors but {len(lists['ids'])} ids.")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _from_keyed(node: dict[str, Any], inner: bool) -> list[Any]:
    """{id: vector}, {id: {field: value}}, or pandas' {column: {label: value}}."""
    values = list(node.values())
    # Further inside, two or three vectors are more likely one record's.
    if len(values) > (3 if inner else 1) and all(map(is_vector, values)):
        return [{"id": key, "vector": value} for key, value in node.items()]
    if not values or not all(isinstance(value, dict) for value in values):
        return []
    fields = dict.fromkeys(field for value in values[:SAMPLE_ROWS] for field in value)
    # A column holds values of one type. Names of vectors or dimensions can overrule that.
    by_column = all(
        len({type(cell) for cell in value.values()} - {type(None), int}) < 2 for value in values
    )
    if any(map(names_an_embedding, fields)) and any(map(_has_a_vector, values[:SAMPLE_ROWS])):
        by_column = by_column and any(map(names_an_embedding, node))
    elif names_dimensions(fields) and not any(map(is_vector, values[0].values())):
        by_column = by_column and (names_dimensions(node) or "0" in node)
    if by_column:
        labels = list(dict.fromkeys(label for value in values for label in value))
        rows = [{key: cells.get(label) for key, cells in node.items()} for label in labels]
        rows = _labelled(rows, labels)
    else:
        rows = [{"id": key, **value} for key, value in node.items()]
    # One key around a table of objects is only a wrapper, and the caller looks inside it next.
    wraps = len(node) == 1 and by_column and isinstance(next(iter(values[0].values()), 0), dict)
    return [] if wraps or (inner and not any(map(_has_a_vector, rows[:SAMPLE_ROWS]))) else rows


def _labelled(rows: list[dict[str, Any]], labels: Any) -> list[dict[str, Any]]:
    """Adds pandas' row labels, which JSON's keys have turned to text."""
    if all(isinstance(label, str) and is_whole_number(label) for label in labels):
        labels = map(int, labels)
    return [{UNNAMED_INDEX: label, **row} for label, row in zip(labels, rows, strict=True)]
