"""Records and their families as CSV, a workbook, JSON Lines, Parquet or GraphML."""

import codecs
import json
import re
from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from itertools import chain
from typing import IO, TYPE_CHECKING, Any, NamedTuple, Unpack

from wfr_graph.outputs.files import Destination, as_path, writing
from wfr_graph.outputs.workbook import write_workbook
from wfr_graph.store.corrections.pins import pinned_records
from wfr_graph.store.family_store import handle_of
from wfr_graph.values.errors import InputError, require
from wfr_graph.values.results import Member, Summary, one_type
from wfr_graph.values.safe_text import for_a_spreadsheet, runs_as_a_formula, write_csv
from wfr_graph.values.settings import ENTITIES
from wfr_graph.values.slices import Slice, Slicing

if TYPE_CHECKING:
    from wfr_graph.store import FamilyStore

_FORMATS = ("csv", "xlsx", "jsonl", "parquet", "graphml")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

_TITLE = "name or label"
"""The column that a pivot table wants: each family as the page calls it."""
_VERBATIM = (_TITLE, "id", "ids", "name", "family_name", "label", "keywords", "typical member")
Columns = dict[str, list[Any]]
_AS_JSON = json.JSONEncoder(ensure_ascii=False).encode


class _Table(NamedTuple):
    """Our own columns, with the records' metadata between the first and the last of them."""

    first: Columns
    metadata: Sequence[Mapping[str, Any]]
    column_of: Mapping[str, str]
    """The name under which each metadata field is written."""
    last: Columns

    def columns(self) -> Columns:
        theirs = {
            name: [row.get(field) for row in self.metadata]
            for field, name in self.column_of.items()
        }
        return self.first | theirs | self.last

    def rows(self) -> Iterator[dict[str, Any]]:
        """Each has only its own record's metadata fields, however many the others have."""
        for at, row in enumerate(self.metadata):
            yield (
                {name: values[at] for name, values in self.first.items()}
                | {self.column_of[field]: value for field, value in row.items()}
                | {name: values[at] for name, values in self.last.items()}
            )


def export(
    store: "FamilyStore",
    path: Destination,
    *,
    tau: float | None = None,
    family: int | str | None = None,
    format: str | None = None,
    neighbors: bool = False,
    bom: bool = False,
    exact: bool = False,
    corrections: bool = False,
    merged: bool = False,
    **sliced: Unpack[Slicing],
) -> int:
    """Writes the published families, or those at τ, in the format that the path's suffix names.

    `family` keeps one family. For GraphML, `neighbors` is as in `FamilyStore.to_networkx`. For
    CSV, `bom` adds the mark that makes Excel read UTF-8. With `corrections`, the rows are instead
    the corrections in force, with one for each record that a correction holds. With `merged`, there
    is one row for each family, as `FamilyStore.merged` has it. A slice is given as for
    `FamilyStore.summaries`.

    In CSV, text that a spreadsheet would run as a formula is guarded by a leading apostrophe, and
    the result counts those cells. With `exact`, every value is as stored, also in a workbook.
    """
    handle = handle_of(store)
    kind = format or ("csv" if path == "-" else as_path(path).suffix.lower().lstrip("."))
    if kind not in _FORMATS:
        raise InputError(f"Cannot export as {kind!r}. The formats are {', '.join(_FORMATS)}.")
    if Slice.of(**sliced) and kind == "graphml":
        raise InputError("A graph has no where, since or until. Take one family, or a table.")
    if corrections and (
        kind == "graphml" or tau is not None or family is not None or Slice.of(**sliced)
    ):
        raise InputError("Corrections are written whole, as csv, xlsx, jsonl or parquet.")
    if merged and (kind == "graphml" or tau is not None or family is not None or corrections):
        raise InputError("A merged list is a table of all the published families.")
    with writing(path, is_text=kind not in ("parquet", "xlsx")) as file:
        if kind == "graphml":
            _write_graphml(file, store.to_networkx(tau, family, neighbors=neighbors))
            return 0
        if corrections:
            pins = pinned_records(handle)
            return _write(file, kind, bom, exact, _Table(pins, [{}] * len(pins["id"]), {}, {}))
        if merged:
            return write_merged(store, file, kind, bom, exact, sliced)
        return write_records(store, file, kind, bom, exact, sliced, tau, family)


def write_merged(
    store: "FamilyStore",
    file: IO[bytes],
    kind: str,
    bom: bool,
    exact: bool,
    sliced: Mapping[str, Any],
) -> int:
    found = store.merged(**sliced)
    first: Columns = {
        "family": [each.family for each in found],
        "records": [len(each.ids) for each in found],
        "ids": [each.ids if kind == "jsonl" else "; ".join(map(str, each.ids)) for each in found],
    }
    table = _with_metadata(first, [each.metadata for each in found], {})
    return _write(file, kind, bom, exact, table, "Merged")


def write_records(
    store: "FamilyStore",
    file: IO[bytes],
    kind: str,
    bom: bool,
    exact: bool,
    sliced: Mapping[str, Any],
    tau: float | None = None,
    family: int | str | None = None,
) -> int:
    """Writes the records as a table, and returns how many cells it has guarded.

    A workbook of the published families also lists those.
    """
    members = store.members(tau=tau, family=family, **sliced)
    with handle_of(store).open() as (_, state):
        own = state.chosen.columns
    if kind == "xlsx" and state.found.findings.grain == ENTITIES:
        # Whoever checks duplicates wants each group together, and the largest first.
        sizes = Counter(member.family for member in members if member.family >= 0)
        members = sorted(members, key=lambda member: (-sizes[member.family], member.family))
    records = _records(store, members, tau is None, titled=kind in ("csv", "xlsx"))
    own_id = own.id if own.id and not own.row_labels and own.id not in records.first else "id"
    if kind == "csv" and own_id.lower() != "id" and own_id not in records.column_of:
        # Programs rely on the column `id`, so it stays beside the one under the collection's name.
        records.first[own_id] = records.first["id"]
    if kind != "xlsx":
        return _write(file, kind, bom, exact, records)
    columns = records.columns() | {own_id: records.first["id"]}
    if not exact and (name := records.column_of.get(state.settings.timed_by or "")):
        columns[name] = list(map(_wall_clock, members, columns[name]))
    titles = [name for name in records.last if name.endswith(_TITLE)]
    order = [own_id, "family", *titles, *(name for name in columns if name != "id")]
    sheets = {"Records": {name: columns[name] for name in order}}
    if tau is None:
        found = store.summaries(families={member.family for member in members}, **sliced)
        sheets["Families"] = _families(store, found)
        if above := store.themes(**sliced):
            sheets["Themes"] = _attributes(above, "theme", "size", "name", "label", "description")
    write_workbook(
        file, sheets, [*_VERBATIM, *(columns if exact else titles)], state.settings.day_order
    )
    return 0


def _wall_clock(member: Member, cell: Any) -> Any:
    """Spells a time that the collection has read in the one way that cannot be misread."""
    is_written_out = isinstance(cell, str) and not cell.isdecimal()
    return member.time.replace(tzinfo=None).isoformat() if member.time and is_written_out else cell


def _write(
    file: IO[bytes], kind: str, bom: bool, exact: bool, table: _Table, sheet: str = "Corrections"
) -> int:
    """Returns how many cells it has guarded. The records' workbook is not written here."""
    if kind == "csv":
        file.write(codecs.BOM_UTF8 if bom else b"")
        columns = table.columns()
        rows = chain([tuple(columns)], zip(*columns.values(), strict=True))
        texts = ([_as_text(v if exact else for_a_spreadsheet(v)) for v in row] for row in rows)
        write_csv(lambda line: file.write(line.encode()), texts, "\r\n")
        return 0 if exact else sum(map(runs_as_a_formula, chain(columns, *columns.values())))
    if kind == "jsonl":
        file.writelines(f"{_AS_JSON(row)}\n".encode() for row in table.rows())
    elif kind == "xlsx":
        write_workbook(file, {sheet: table.columns()}, table.columns() if exact else _VERBATIM)
    else:
        _write_parquet(file, table.columns())
    return 0


def _records(store: "FamilyStore", members: list[Member], published: bool, titled: bool) -> _Table:
    first, last = _attributes(members, "id", "family", "score"), Columns()
    if published:
        families, found = first["family"], store.summaries()
        first |= _by_family(families, {"family_name": store.names()})
        titles = {each.family: _title(each) for each in found}
        last = {
            **({_TITLE: list(map(titles.get, families))} if titled else {}),
            **_by_family(families, {"label": {s.family: s.label for s in found if s.label}}),
            **_attributes(members, "confidence", "runner_up"),
            **_themes(store, families),
        }
    return _with_metadata(first, [member.metadata for member in members], last)


def _with_metadata(first: Columns, metadata: Sequence[Mapping[str, Any]], last: Columns) -> _Table:
    """A metadata field gets a prefix if one of our first columns has its name. Our last columns
    get one if a field has theirs."""
    taken, column_of = set(first), {}
    for field in dict.fromkeys(chain.from_iterable(metadata)):
        column_of[field] = _unused(field, "metadata_", taken)
        taken.add(column_of[field])
    last = {_unused(name, "family_", taken): values for name, values in last.items()}
    return _Table(first, metadata, column_of, last)


def _attributes(results: Sequence[Any], *names: str) -> Columns:
    return {name: [getattr(each, name) for each in results] for name in names}


def _unused(name: str, prefix: str, taken: Container[str]) -> str:
    return _unused(prefix + name, prefix, taken) if name in taken else name


def _families(store: "FamilyStore", found: list[Summary]) -> Columns:
    return {
        **_attributes(found, "family", "size", "name", "label"),
        "keywords": [", ".join(each.keywords) for each in found],
        "typical member": [each.typical.caption or each.typical.id for each in found],
        _TITLE: list(map(_title, found)),
        **_attributes(found, "description"),
        **_themes(store, [each.family for each in found]),
    }


def _themes(store: "FamilyStore", families: list[int]) -> Columns:
    """Returns the id and the title of each family's theme, if there are any."""
    themes = store.themes()
    ids = {each.family: t.theme for t in themes for each in t.families}
    titles = {each.family: t.title or f"Theme {t.theme}" for t in themes for each in t.families}
    return _by_family(families, {"theme": ids, "theme title": titles})


def _by_family(families: list[int], lookups: Mapping[str, Mapping[int, Any]]) -> Columns:
    """Returns a column for each of the lookups that has anything in it."""
    return {name: list(map(values.get, families)) for name, values in lookups.items() if values}


def _title(summary: Summary) -> str:
    return summary.title or f"Family {summary.family}"


def _as_text(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else _AS_JSON(value)


def _write_parquet(file: IO[bytes], columns: Columns) -> None:
    arrow = require("pyarrow", "Writing Parquet", "pyarrow")
    parquet = require("pyarrow.parquet", "Writing Parquet", "pyarrow")
    typed = {name: (one_type if name == "id" else _one_kind)(own) for name, own in columns.items()}
    parquet.write_table(arrow.table(typed), file)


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
