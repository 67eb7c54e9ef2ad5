"""A collection's columns bind every later row, whatever that row's source calls them."""

from collections import defaultdict
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

from wfr_graph.db.tables import points
from wfr_graph.db.tables.state import State
from wfr_graph.inputs.columns.roles import likely_time
from wfr_graph.store.core import record_times
from wfr_graph.store.core.handle import Handle
from wfr_graph.values.errors import InputError, some
from wfr_graph.values.provenance import NONE, Columns, text_in
from wfr_graph.values.records import TABLE, Id, Records

_WHAT = {"id": "the ids", "vector": "the vectors", "time_field": "the times"}


def bound(records: Records, state: State, time_field: str | None, stored: bool) -> Records:
    """Returns the records with their text and time under the collection's own names.

    `time_field` is the column that the user has named for the times. The result's columns note
    each new name, and each column that the user has said is absent, for the collection to keep.
    """
    own, given = state.chosen.columns, records.columns
    names = [*records.header] or list(
        {n: None for row in records.metadata or () for n in row or ()}
    )
    if (
        own.text
        and given.text
        and "text" not in records.named
        and "text" in own.spare
        and records.header
        and not own.find(own.text[0], given.text)
    ):
        raise InputError(
            f"This collection embeds {some(own.text)}, and these records were embedded from "
            f"{some(given.text)}.",
            "Read them with the store's `read()`, or name the column with `text=`.",
        )
    if not stored:
        return records
    renamed = _text(records, own) | _time(records, own, names, state.settings.timed_by, time_field)
    learnt = renamed | _id(records, own) | _vector(records, own)
    learnt = {new.lower(): old for new, old in learnt.items() if new.lower() != old.lower()}
    columns = replace(
        given,
        text=tuple(renamed.get(name, name) for name in given.text),
        renamed={**given.renamed, **learnt},
        optional=(*given.optional, "time_field") if time_field == NONE else given.optional,
    )
    if all(new == old for new, old in renamed.items()):
        return replace(records, columns=columns)
    return replace(
        records,
        columns=columns,
        metadata=[
            row and {renamed.get(k, k): v for k, v in row.items()} for row in records.metadata or ()
        ],
        header=tuple(renamed.get(name, name) for name in records.header),
        encoded=(),
    )


def _id(records: Records, own: Columns) -> dict[str, str]:
    """Returns the column's new name, with its own, if the user has given one."""
    given = records.columns
    if not (own.id and records.header) or own.row_labels or own.find(own.id, records.header):
        return {}
    if given.id and "id" in records.named:
        return {given.id: own.id}
    # Ids that were passed as an argument need no column.
    if not given.id and (records.ids or "id" in given.optional + own.optional):
        return {}
    raise _missing(records, own.id, "id", None if given.row_labels else given.id)


def _vector(records: Records, own: Columns) -> dict[str, str]:
    given = records.columns
    if (
        not (given.vector and records.header and len(own.vector) == 1)
        or ("vector",) in (own.vector, given.vector)
        or own.find(own.vector[0], records.header)
    ):
        return {}
    if "vector" in records.named:
        return {given.vector[0]: own.vector[0]} if len(given.vector) == 1 else {}
    raise _missing(records, own.vector[0], "vector", ",".join(given.vector))


def _text(records: Records, own: Columns) -> dict[str, str]:
    given = records.columns.text
    if not (own.text and given):
        return {}
    found = {name: old for old in own.text if (name := own.find(old, given))}
    present = all(own.find(old, records.header) for old in own.text)
    if present and ([*found] != [*given] or len(given) < len(own.text)):
        raise InputError(
            f"This collection embeds {some(own.text)}, so vectors of {some(given)} could not be "
            "compared with its own.",
            f"To change that for all the records, run `reembed(text={','.join(given)!r})`.",
        )
    named = "text" in records.named and len(given) == len(own.text)
    return dict(zip(given, own.text, strict=True)) if named else found


def _time(
    records: Records, own: Columns, names: list[str], field: str | None, said: str | None
) -> dict[str, str]:
    if said not in (None, NONE):
        if not field:
            raise InputError(
                "This collection has no field of times.",
                "Give it one with `recluster(time_field=)`.",
            )
        if not (name := own.find(str(said), names)):
            raise InputError(f"These rows have no column {said!r}, only {some(names, 8)}.")
        return {name: field}
    if field and (name := own.find(field, names)):
        return {name: field}
    if (
        field
        and records.header
        and not (said or "time_field" in own.optional + records.columns.optional)
        and not own.find(field.partition(".")[0], names)
        # Metadata beside a file may have the times. A table's is only what was stored.
        and (records.way_in == TABLE or all(v is None for v in records.values_of(field)))
    ):
        raise _missing(records, field, "time_field", likely_time(names))
    return {}


def _missing(records: Records, name: str, option: str, likely: str | None) -> InputError:
    source = records.origins.sources[0] if records.origins else "The table"
    likely = likely or next(iter(get_close_matches(name, records.header, 1)), None)
    guess = (
        f"Perhaps it is now called {likely!r}." if likely else f"It has {some(records.header, 8)}."
    )
    without = "" if option == "vector" else f" If there is none, pass `{option}='none'`."
    return InputError(
        f"{source} has no column {name!r}, which holds {_WHAT[option]} of this collection. {guess}",
        "If it has been renamed, say so once with "
        f"`{option}={repr(likely) if likely else ''}`.{without}",
    )


def ids_by_content(handle: Handle, records: Records) -> list[Any]:
    """Returns for each row the id of a stored record with its text and time, or else None.

    A stored record answers for one row only, so that equal rows of a file stay separate.
    """
    known: dict[tuple[str, float | None], list[Id]] = defaultdict(list)
    wanted = set(records.texts)
    with handle.open() as (tx, state):
        timed = bool(state.settings.timed_by)
        times = record_times.of_records(state.settings, records)[0]
        numbers = points.families_by_point(tx)[0].tolist()
        texts = (text_in(row, state.text_fields) for row in points.metadata_in_turn(tx, numbers))
        found = {n: text for n, text in zip(numbers, texts, strict=True) if text in wanted}
        for record in points.where(tx, "point", list(found)):
            known[found[record.point], record.time if timed else None].append(record.id)
    moments = (at if timed and at == at else None for at in times.tolist())
    matches = (known[key] for key in zip(records.texts, moments, strict=False))
    return [ids.pop(0) if ids else None for ids in matches]
