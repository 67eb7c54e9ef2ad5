"""Turning arguments into records, ids and classes."""

import os
import re
from typing import TYPE_CHECKING, Any

import wfr_graph
from wfr_graph.cli.output import say
from wfr_graph.values.errors import InputError, brief, some
from wfr_graph.values.provenance import dig
from wfr_graph.values.records import refuse_repeats
from wfr_graph.values.slices import parse_where

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


_FILE_NAME = re.compile(
    r"\.(np[yz]|parquet|pq|jsonl?|ndjson|[ct]sv|txt|vec|xls[xmb]?|ods|gz|zst|bz2|xz|zip)$", re.I
)
_WORDS_IN_A_NAME = 2
_PATH = re.compile(r"[/\\*]|\.\w{1,8}$")


def is_sentence(argument: str) -> bool:
    """What looks like a path is one even if it is mistyped, so that the mistake is reported."""
    if argument == "-" or os.path.lexists(argument):
        return False
    if not _FILE_NAME.search(argument):
        return " " in argument or not _PATH.search(argument)
    in_a_folder = "/" in argument and os.path.lexists(argument.rpartition("/")[0])
    if len(argument.split()) <= _WORDS_IN_A_NAME or "*" in argument or in_a_folder:
        return False
    say(f"There is no file {brief(argument)}, so it is taken as a sentence.")
    return True


def ids_given(ids: list[str] | None, file: str | None) -> list[str]:
    rows = () if file is None else wfr_graph.read_table(file, id="none", format="lines").metadata
    lines = (str(row["text"]).strip() for row in rows or () if row)
    return [*(ids or ()), *filter(None, lines)]


def read_classes(
    store: "FamilyStore", file: str | None, field: str | None, id: str | None
) -> dict[object, object]:
    if file is None:
        rows = [(member.id, member.metadata) for member in store.members()]
    else:
        read = wfr_graph.read_table(file, id=id)
        if not len(read):
            raise InputError(f"{file} has no rows.")
        if read.ids is None:
            raise InputError(f"{file} has no column of ids. Name it with --id.")
        refuse_repeats(read.ids, read.origins)
        rows = [
            (id_, dict(row or {})) for id_, row in zip(read.ids, read.metadata or (), strict=False)
        ]
    present = list(dict.fromkeys(name for _, row in rows for name in row or ()))
    lowered = {name.casefold() for name in present}
    field = field or ("class" if "class" in lowered and "label" not in lowered else "label")
    alike = [name for name in present if name.casefold() == field.casefold()]
    field = alike[0] if len(alike) == 1 else field
    if all(dig(row, field) is None for _, row in rows):
        others = f", only {some(present, 8)}" if present and field not in present else ""
        raise InputError(f"{file or 'The metadata'} has no {field!r}{others}. Use --class-field.")
    return {id_: dig(row, field) for id_, row in rows}


def read_categories(file: str) -> dict[str, str]:
    """Takes a name on each line, or a table with the names first and their descriptions second."""
    tables = ".csv", ".tsv", ".xlsx", ".xlsm", ".json", ".jsonl", ".parquet"
    how: dict[str, Any] = (
        {"header": False} if file.lower().endswith(tables) else {"format": "lines"}
    )
    rows = [
        [str(cell or "").strip() for cell in (row or {}).values()]
        for row in wfr_graph.read_table(file, id="none", **how).metadata or ()
    ]
    headed = rows and re.search(
        r"(?i)^(category |class )?(names?|categor(y|ies)|labels?|class)$|description",
        "\n".join(rows[0][:2]),
        re.M,
    )
    if headed and "description" in rows[0][0].lower():
        rows = [row[1::-1] for row in rows]
    return {name: "".join(rest[:1]) for name, *rest in rows[1 if headed else 0 :] if name}


def rows_where(given: list[str] | None) -> dict[str, Any] | None:
    return {} if given == ["none"] else parse_where(given) if given else None
