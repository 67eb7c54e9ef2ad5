"""Records and their families as CSV, a workbook, JSON Lines, Parquet or GraphML."""

import codecs
import json
import re
from collections.abc import Mapping
from itertools import chain
from typing import IO, TYPE_CHECKING, Any

from wfr_graph.outputs.files import Destination, as_path, writing
from wfr_graph.outputs.workbook import write_workbook
from wfr_graph.store.corrections.listing import pinned_records
from wfr_graph.store.family_store import handle_of
from wfr_graph.values.errors import InputError, require
from wfr_graph.values.results import Member, Summary, one_type
from wfr_graph.values.safe_text import for_a_spreadsheet, write_csv
from wfr_graph.values.slices import Slice

if TYPE_CHECKING:
    from wfr_graph.store import FamilyStore

_FORMATS = ("csv", "xlsx", "jsonl", "parquet", "graphml")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

_TITLE = "name or label"
"""The column that a pivot table wants: each family as the page calls it."""
_VERBATIM = (_TITLE, "id", "name", "family_name", "label", "keywords", "typical member")
Columns = dict[str, list[Any]]


def export(
    store: "FamilyStore",
    path: Destination,
    *,
    tau: float | None = None,
    family: int | str | None = None,
    format: str | None = None,
    neighbors: bool = False,
    bom: bool = False,
    corrections: bool = False,
    where: Mapping[str, Any] | None = None,
    since: Any = None,
    until: Any = None,
) -> None:
    """Writes the published families, or those at τ, in the format that the path's suffix names.

    `family` keeps one family. For GraphML, `neighbors` is as in `FamilyStore.to_networkx`. For
    CSV, `bom` adds the mark that makes Excel read UTF-8. With `corrections`, the rows are instead
    the corrections in force, with one for each record that a correction holds. `where`, `since`
    and `until` keep a slice, as in `FamilyStore.summaries`.
    """
    handle_of(store)
    kind = format or ("csv" if path == "-" else as_path(path).suffix.lower().lstrip("."))
    if kind not in _FORMATS:
        raise InputError(f"Cannot export as {kind!r}. The formats are {', '.join(_FORMATS)}.")
    sliced = (
        {"where": where, "since": since, "until": until} if Slice.of(where, since, until) else {}
    )
    if sliced and kind == "graphml":
        raise InputError("A graph has no where, since or until. Take one family, or a table.")
    if corrections and (kind == "graphml" or tau is not None or family is not None or sliced):
        raise InputError("Corrections are written whole, as csv, xlsx, jsonl or parquet.")
    with writing(path, is_text=kind not in ("parquet", "xlsx")) as file:
        if kind == "graphml":
            _write_graphml(file, store.to_networkx(tau, family, neighbors=neighbors))
        elif corrections:
            _write(file, kind, {"Corrections": _corrections(store)}, bom)
        else:
            write_records(store, file, kind, bom, sliced, tau, family)


def write_records(
    store: "FamilyStore",
    file: IO[bytes],
    kind: str,
    bom: bool,
    sliced: Mapping[str, Any],
    tau: float | None = None,
    family: int | str | None = None,
) -> None:
    columns = _columns(store, store.members(tau=tau, family=family, **sliced), tau)
    sheets = {"Records": columns}
    if kind == "xlsx" and tau is None:
        found = store.summaries(families=set(columns["family"]), **sliced)
        titles = {each.family: each.title or f"Family {each.family}" for each in found}
        first = {name: columns[name] for name in ("id", "family")}
        first[_unused(_TITLE, columns)] = [titles.get(family) for family in columns["family"]]
        sheets["Records"] = first | columns
        sheets["Families"] = _families(found) | {_TITLE: list(titles.values())}
    _write(file, kind, sheets, bom)


def _write(file: IO[bytes], kind: str, sheets: dict[str, Columns], bom: bool) -> None:
    """Only a workbook has more than the first of the sheets."""
    columns = next(iter(sheets.values()))
    if kind == "csv":
        file.write(codecs.BOM_UTF8 if bom else b"")
        _write_csv(file, columns)
    elif kind == "xlsx":
        write_workbook(file, sheets, _VERBATIM)
    elif kind == "jsonl":
        for row in zip(*columns.values(), strict=True):
            record = dict(zip(columns, row, strict=True))
            file.write(json.dumps(record, ensure_ascii=False).encode() + b"\n")
    else:
        _write_parquet(file, columns)


def _columns(store: "FamilyStore", members: list[Member], tau: float | None) -> Columns:
    """A metadata field whose name is taken gets the prefix `metadata_`.

    The label, confidence and runner-up come last, and yield their names to such a field.
    """
    columns: Columns = {
        name: [getattr(m, name) for m in members] for name in ("id", "family", "score")
    }
    if tau is None and (names := store.names()):
        columns["family_name"] = [names.get(member.family) for member in members]
    for key in dict.fromkeys(key for member in members for key in member.metadata):
        name = key
        while name in columns:
            name = f"metadata_{name}"
        columns[name] = [member.metadata.get(key) for member in members]
    if tau is not None:
        return columns
    later: Columns = {}
    if labels := {each.family: each.label for each in store.summaries() if each.label}:
        later["label"] = [labels.get(member.family) for member in members]
    later |= {name: [getattr(m, name) for m in members] for name in ("confidence", "runner_up")}
    return columns | {_unused(name, columns): values for name, values in later.items()}


def _unused(name: str, columns: Columns) -> str:
    return _unused(f"family_{name}", columns) if name in columns else name


def _families(found: list[Summary]) -> Columns:
    columns = {
        name: [getattr(f, name) for f in found] for name in ("family", "size", "name", "label")
    }
    columns["keywords"] = [", ".join(each.keywords) for each in found]
    return columns | {"typical member": [each.typical.caption or each.typical.id for each in found]}


def _corrections(store: "FamilyStore") -> Columns:
    rows = list(pinned_records(handle_of(store)))
    names = "correction", "kind", "side", "id"
    return {name: [row[at] for row in rows] for at, name in enumerate(names)}


def _as_text(value: Any) -> str | None:
    return (
        value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    )


def _write_csv(file: IO[bytes], columns: Columns) -> None:
    rows = chain([tuple(columns)], zip(*columns.values(), strict=True))
    guarded = ([_as_text(for_a_spreadsheet(value)) for value in row] for row in rows)
    write_csv(lambda row: file.write(row.encode()), guarded, "\r\n")


def _write_parquet(file: IO[bytes], columns: Columns) -> None:
    arrow = require("pyarrow", "Writing Parquet", "pyarrow")
    parquet = require("pyarrow.parquet", "Writing Parquet", "pyarrow")
    columns = {name: _one_kind(values) for name, values in columns.items()} | {
        "id": one_type(columns["id"])
    }
    parquet.write_table(arrow.table(columns), file)


def _one_kind(values: list[Any]) -> list[Any]:
    """A typed column holds one scalar type, so mixed and nested values become JSON text."""
    kinds = {type(value) for value in values} - {type(None)}
    if kinds == {int}:
        return one_type(values)
    if kinds == {int, float}:
        return [value if value is None else float(value) for value in values]
    return values if kinds in ({bool}, {float}) else list(map(_as_text, values))


def _write_graphml(file: IO[bytes], graph: Any) -> None:
    import networkx

    def legal(value: Any) -> Any:
        return _NOT_XML.sub(lambda c: repr(c[0])[1:-1], value) if isinstance(value, str) else value

    clean = networkx.Graph()
    clean.add_nodes_from(map(legal, graph))
    for key in dict.fromkeys(key for _, row in graph.nodes(data=True) for key in row):
        values = _one_kind([row.get(key) for _, row in graph.nodes(data=True)])
        present = {node: legal(v) for node, v in zip(clean, values, strict=True) if v is not None}
        networkx.set_node_attributes(clean, present, legal(key))
    clean.add_edges_from((legal(a), legal(b), row) for a, b, row in graph.edges(data=True))
    networkx.write_graphml_xml(clean, file, named_key_ids=False)
