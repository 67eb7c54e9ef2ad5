"""Turning arguments into records, ids and classes."""

import os
import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from wfr_graph.cli.output import say, say_notes
from wfr_graph.values.errors import InputError, brief, some
from wfr_graph.values.provenance import dig
from wfr_graph.values.records import Records

if TYPE_CHECKING:
    from wfr_graph import FamilyStore, Tenants


_FILE_NAME = re.compile(
    r"\.(np[yz]|parquet|pq|jsonl?|ndjson|[ct]sv|txt|vec|xls[xmb]?|ods|gz|zst|bz2|xz|zip)$", re.I
)
_WORDS_IN_A_NAME = 2
_PATH = re.compile(r"[/\\*]|\.\w{1,8}$")


def read_files(
    store: "FamilyStore",
    files: list[str],
    reading: dict[str, Any],
    fresh: bool = False,
    tenants: object = None,
) -> Records:
    """Reads as the store has been fed, unless the records are `fresh` and replace its own."""
    from wfr_graph.store.family_store import handle_of
    from wfr_graph.store.records.intake import read_for

    options = {name.removeprefix("input_"): value for name, value in reading.items()}
    handle = replace(handle_of(store), for_tenants=True)
    if tenants and not fresh:
        fresh = not ((state := handle.peek()) and state.fed)
    records = read_for(handle, files, options, fresh)
    say_notes(records.notes)
    return records


def tenants_of(store: "FamilyStore", field: str | None = None) -> "Tenants | None":
    from wfr_graph.store.tenants import methods

    return methods.tenants_of(store, field)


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
    if file is None:
        return ids or []
    from wfr_graph.inputs.files.source import open_source

    with open_source(file, None) as source:
        return [*(ids or ()), *(text.strip() for text in source.lines() if text.strip())]


def read_classes(
    store: "FamilyStore", file: str | None, field: str | None, id: str | None
) -> dict[object, object]:
    if file is None:
        rows = [(member.id, member.metadata) for member in store.members()]
    else:
        from wfr_graph.inputs.reader import read_metadata
        from wfr_graph.inputs.table import Reading
        from wfr_graph.values.records import refuse_repeats

        read = read_metadata(file, Reading(id=id))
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
