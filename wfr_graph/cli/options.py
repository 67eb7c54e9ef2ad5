"""The groups of flags that commands share.

A command that declares a parameter `store`, `settings`, `reading` or `sliced` gets that group's
flags, and receives an open store or a dict of what the user gave. `store` may be annotated with a
default database. A parameter `place` gets the arguments that the store was opened with.

A command that yields its result gets `--json`, which prints that result and ends the command there.
Without the flag the command goes on, and puts the result into words. A parameter `as_json` tells it
beforehand which it will be.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import fields
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import typer

import wfr_graph
from wfr_graph.cli.output import answer_json, showing_notes, showing_progress
from wfr_graph.values.settings import Settings
from wfr_graph.values.slices import parse_where

DataFormat = Annotated[
    Literal["csv", "jsonl", "spreadsheet"] | None,
    typer.Option("--format", help="csv, jsonl or spreadsheet."),
]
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
    list[Path],
    typer.Argument(
        help="CSV, Excel, Parquet, JSON or NumPy; a folder; or - for standard input.",
        readable=False,
    ),
]


_COMMON = ["text", "db", "id", "time_field", "grain", "n_families", "n_themes", "model"]
"""The flags that most people need. The help has them first, and in this order."""
_PAPER = [
    "resemblance",
    "gamma",
    "degree",
    "coef0",
    "outlier_ratio",
    "outlier_deviations",
    "min_fraction",
    "imbalance_penalty",
]


def _flag(
    name: str, kind: Any, default: Any, *spellings: str, panel: str | None = None, **option: Any
) -> inspect.Parameter:
    flag = typer.Option(*spellings, rich_help_panel=None if name in _COMMON else panel, **option)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, flag]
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
_JSON = _flag("as_json", bool, False, "--json", help="Print JSON, for a program to read.")
_SLICE = [
    _flag(name, kind | None, None, help=meaning, panel="Only some records")
    for name, kind, meaning in [
        (
            "where",
            list[str],
            "Only the records with FIELD=VALUE. Repeat it for more values or more fields.",
        ),
        ("since", str, "Only the records from a date on, or no older than an age such as 30d."),
        ("theme", str, "Only one theme's records."),
        ("until", str, "Only the records from before a date, or older than an age."),
    ]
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
        "format",
        "npy, npz, parquet, jsonl, json, csv, tsv, xlsx, vec (word vectors) or lines (of text).",
        "--input-format",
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
    """A name of the user's stays as it was typed. Anything else is a number, or a word of ours."""
    if Settings.__dataclass_fields__[name].metadata["allowed"].name:
        return text
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text.lower()


def _finish(results: Iterator[object], as_json: bool) -> None:
    for result in results:
        if as_json:
            answer_json(result)
            break


def command(function: Callable[..., Any]) -> Callable[..., Any]:
    """Returns the function as Typer needs it, with a parameter for each flag."""
    own = inspect.signature(function).parameters
    if "store" not in own:
        return function
    (database,) = get_args(own["store"].annotation)[1:] or [inspect.Parameter.empty]
    shared = {
        "store": _store_flags(database)
        + ([_ENDPOINT] if own.keys() & {"reading", "model"} else []),
        "reading": _READING,
        "settings": _SETTINGS,
        "sliced": _SLICE,
    }
    groups = {name: flags for name, flags in shared.items() if name in own}
    yields = inspect.isgeneratorfunction(function)

    @wraps(function)
    def run(**given: Any) -> Any:
        for name, flags in groups.items():
            values = {flag.name: given.pop(flag.name) for flag in flags}
            given[name] = {key: value for key, value in values.items() if value not in (None, [])}
        if "settings" in groups:
            given["settings"] = {k: _setting_value(k, v) for k, v in given["settings"].items()}
            Settings().changed(given["settings"])
        if "where" in given.get("sliced", ()):
            given["sliced"]["where"] = parse_where(given["sliced"]["where"])
        place = given["place"] = {"database": given["store"].pop("db"), **given["store"]}
        with (
            showing_progress(),
            showing_notes(),
            # Even a command that writes creates the database only once its input has passed.
            wfr_graph.FamilyStore(create=False, **place) as store,
            # Typer would take a closed pipe for a failure.
            suppress(BrokenPipeError),
        ):
            outcome = function(**{name: given[name] for name in own} | {"store": store})
            return _finish(outcome, given["as_json"]) if yields else outcome

    supplied = *groups, "place", "as_json"
    parameters = [
        *(p.replace(kind=p.KEYWORD_ONLY) for name, p in own.items() if name not in supplied),
        *([_JSON] if yields else []),
        *(flag for flags in groups.values() for flag in flags),
    ]
    parameters.sort(key=lambda each: [*_COMMON, each.name].index(each.name))
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
