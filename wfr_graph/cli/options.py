"""The groups of flags that commands share.

A command that declares a parameter `store`, `settings`, `reading` or `sliced` gets that group's
flags, and receives an open store or a dict of what the user gave. `store` may be annotated with a
default database. A parameter `place` gets the arguments that the store was opened with.
"""

import inspect
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import fields
from enum import StrEnum
from functools import partial, wraps
from typing import Annotated, Any, get_args

import typer

import wfr_graph
from wfr_graph.cli import reader_left
from wfr_graph.cli.output import showing_notes, showing_progress
from wfr_graph.values.settings import Settings
from wfr_graph.values.slices import parse_where


class Format(StrEnum):
    csv = "csv"
    jsonl = "jsonl"
    spreadsheet = "spreadsheet"


DataFormat = Annotated[Format | None, typer.Option("--format", help="csv, jsonl or spreadsheet.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, for a program to read.")]
Tau = Annotated[float | None, typer.Option(help="Cut at this τ instead of the published level.")]
_MODEL = "The model: a name, a folder, multilingual, or spelling (for names and codes)."
Model = Annotated[str | None, typer.Option(help=_MODEL)]
Text = Annotated[
    list[str] | None,
    typer.Option(help="A field of text to embed; several go a,b or one to a flag."),
]
_VECTOR_TYPE = "What raw bytes hold: float32, float64, float16, bfloat16, int8, uint8 or bits."
VectorType = Annotated[str | None, typer.Option(help=_VECTOR_TYPE)]
TenantField = Annotated[
    str | None,
    typer.Option(help="The field that names a record's tenant, who gets a collection. Remembered."),
]
Overwrite = Annotated[
    bool, typer.Option("--replace", help="Overwrite a record whose id comes with another vector.")
]
Window = Annotated[
    str | None, typer.Option(help="Keep only this much time, such as 90d, back from the newest.")
]
Refresh = Annotated[
    bool, typer.Option("--refresh", help="Keep the families current, and recluster when due.")
]
_WHERE = "Only the records with FIELD=VALUE. Repeat it for more values or more fields."
_SINCE = "Only the records from a date on, or no older than an age such as 30d."
_UNTIL = "Only the records from before a date, or older than an age."
Where = Annotated[
    list[str] | None,
    typer.Option(
        help="Only the rows with COLUMN=VALUE; repeatable. Remembered, until --where none."
    ),
]
FamilyArgument = Annotated[str, typer.Argument(help="The family's id or name.")]
IdsFrom = Annotated[str | None, typer.Option(help="A file with an id a line; - is standard input.")]
ClassesFile = Annotated[
    str | None, typer.Argument(help="A table of ids and classes. Without it, the stored metadata.")
]
ClassField = Annotated[
    str | None, typer.Option(help="The column or field of classes, if not `label` or `class`.")
]
ClassesId = Annotated[str | None, typer.Option(help="The table's column of ids.")]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Show what would change, and change nothing.")
]
Yes = Annotated[bool, typer.Option("--yes", help="Go ahead even if that deletes most records.")]
Files = Annotated[
    list[str],
    typer.Argument(help="CSV, Excel, Parquet, JSON or NumPy; a folder; or - for standard input."),
]


_COMMON = ["text", "db", "id", "time_field", "grain", "n_families", "n_themes", "model"]
"""The flags that most people need. The help has them first, and in this order."""
_PAPER = ["resemblance", "gamma", "degree", "coef0"]
_PAPER += ["outlier_ratio", "outlier_deviations", "min_fraction", "imbalance_penalty"]


def _flag(
    name: str, kind: Any, default: Any, *spellings: str, panel: str, **option: Any
) -> inspect.Parameter:
    option["rich_help_panel"] = None if name in _COMMON else panel
    annotation = Annotated[kind, typer.Option(*spellings, **option)]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _reading(name: str, meaning: str, *spellings: str, kind: Any = str) -> inspect.Parameter:
    return _flag(name, kind | None, None, *spellings, help=meaning, panel="Reading a file")


def _store_flags(default: Any) -> list[inspect.Parameter]:
    flag = partial(_flag, panel="The database")
    return [
        flag("db", str, default, envvar="WFR_DB", help="An SQLite file or a PostgreSQL URL."),
        flag("collection", str, "default", help="The collection in that database."),
        flag("schema", str | None, None, envvar="WFR_SCHEMA", help="Its PostgreSQL schema."),
        flag("timeout", float, 600, help="Seconds to wait for other writers."),
    ]


_ENDPOINT = _flag(
    "endpoint",
    str | None,
    None,
    help="A server with OpenAI's /embeddings, or WFR_ENDPOINT. Its key goes in WFR_ENDPOINT_KEY.",
    panel="A model behind a server",
)
_SLICE = [
    _flag("where", list[str] | None, None, panel="Only some records", help=_WHERE),
    _flag("since", str | None, None, panel="Only some records", help=_SINCE),
    _flag("theme", str | None, None, panel="Only some records", help="Only one theme's records."),
    _flag("until", str | None, None, panel="Only some records", help=_UNTIL),
]
_SETTINGS = [
    _flag(
        setting.name,
        str | None,
        None,
        help=f"{setting.metadata['meaning']}: {setting.metadata['allowed']}.",
        panel="The paper's parameters" if setting.name in _PAPER else "More settings",
    )
    for setting in fields(Settings)
]
_READING = [
    _reading("metadata", "A table whose ids and columns go with the vectors, row for row."),
    _reading("id", "The column of ids, or none."),
    _reading("vector", "The column of vectors, or columns: a,b,c or first:last or 'x*'."),
    _reading("text", "A column of text to embed; several go a,b or one to a flag.", kind=list[str]),
    _reading("vector_type", _VECTOR_TYPE),
    _reading(
        "skip_empty", "Leave out the rows that have no text or vector.", "--skip-empty", kind=bool
    ),
    _reading("model", _MODEL),
    _reading("sheet", "The workbook's sheet, by its name or its number."),
    _reading(
        "input_format",
        "npy, npz, parquet, jsonl, json, csv, tsv, xlsx, vec (word vectors) or lines (of text).",
    ),
    _reading("encoding", "The text encoding, such as cp1252."),
    _reading("delimiter", "The character between cells, or tab."),
    _reading("decimal", "The decimal mark: . or ,"),
    _reading(
        "header", "Whether the first row names the columns.", "--header/--no-header", kind=bool
    ),
    _reading("skip_lines", "Lines to skip above the header.", kind=int),
]


def _setting_value(name: str, text: str) -> Any:
    if name in ("time_field", "time_format"):
        return text
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text.lower()


def command(function: Callable[..., int | None]) -> Callable[..., int | None]:
    own = inspect.signature(function).parameters
    if "store" not in own:
        return function
    (database,) = get_args(own["store"].annotation)[1:] or [inspect.Parameter.empty]
    groups = {"store": _store_flags(database), "reading": _READING, "settings": _SETTINGS}
    groups["sliced"] = _SLICE
    groups = {name: flags for name, flags in groups.items() if name in own}
    if own.keys() & {"reading", "model"}:
        groups["store"].append(_ENDPOINT)

    @wraps(function)
    def run(**given: Any) -> int | None:
        for name, flags in groups.items():
            values = {flag.name: given.pop(flag.name) for flag in flags}
            given[name] = {key: value for key, value in values.items() if value not in (None, [])}
        if "settings" in groups:
            given["settings"] = {k: _setting_value(k, v) for k, v in given["settings"].items()}
            Settings().changed(given["settings"])
        if "where" in given.get("sliced", ()):
            given["sliced"]["where"] = parse_where(given["sliced"]["where"])
        with ExitStack() as stack:
            stack.enter_context(showing_progress())
            stack.enter_context(showing_notes())
            # Even a command that writes creates the database only once its input has passed.
            place = given["store"]
            place["database"] = place.pop("db")
            opened = wfr_graph.FamilyStore(create=False, **place)
            given |= {"place": place} if "place" in own else {}
            given["store"] = stack.enter_context(opened)
            try:
                status = function(**given)
                sys.stdout.flush()
            except BrokenPipeError:
                return reader_left()
            return status

    kept = [
        p.replace(kind=p.KEYWORD_ONLY) for name, p in own.items() if name not in (*groups, "place")
    ]
    parameters = [*kept, *(flag for flags in groups.values() for flag in flags)]
    parameters.sort(key=lambda each: [*_COMMON, each.name].index(each.name))
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
