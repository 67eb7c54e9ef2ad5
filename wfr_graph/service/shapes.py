"""The bodies of requests and answers, and the parameters that routes share."""

from functools import partial
from typing import Annotated, Any, Literal, cast
from urllib.parse import unquote

from fastapi import Depends, Path, Query, Request
from pydantic import (
    AfterValidator,
    BaseModel,
    Field,
    StrictBool,
    StrictInt,
    StrictStr,
    create_model,
)

from wfr_graph.outputs.typed import family_named
from wfr_graph.service.answers import RefusedError
from wfr_graph.service.runtime import Runtime
from wfr_graph.values import limits
from wfr_graph.values.records import check_name
from wfr_graph.values.slices import Slicing, parse_where

MOST = 10_000
LARGEST = 2**62

RecordId = StrictStr | StrictInt
Family = Annotated[StrictInt | StrictStr, Field(description="A family's id, or its name.")]
Vector = Annotated[
    list[Annotated[float, Field(strict=True, allow_inf_nan=False)]],
    Field(min_length=1, max_length=limits.DIMENSIONS),
]
InPath = Annotated[str, AfterValidator(unquote)]
"""The guard leaves each step of a path quoted, so that a `/` in a name is no step of its own."""
Collection = Annotated[
    InPath, AfterValidator(partial(check_name, "A collection's name")), Path(examples=["default"])
]
Count = Annotated[int, Query(ge=1, le=MOST, description="The most to return.")]
Start = Annotated[int, Query(ge=0, le=LARGEST, description="How many to pass over first.")]
Seen = Annotated[
    int | None,
    Query(
        ge=0,
        le=LARGEST,
        description="The revision that you saw. 409 says that the change means something else now.",
    ),
]


def runtime(request: Request) -> Runtime:
    return cast(Runtime, request.app.state.runtime)


def _family(
    request: Request,
    collection: Collection,
    family: Annotated[InPath, Path(description="A family's id, or its name.", examples=["0"])],
) -> int | str:
    return family_named(runtime(request).stores[collection], family)


FamilyInPath = Annotated[int | str, Depends(_family)]


async def _sliced(
    where: Annotated[
        list[str] | None,
        Query(description="Only the records with FIELD=VALUE. It may come several times."),
    ] = None,
    since: Annotated[
        str | None, Query(description="Only the records from a date on, or of an age such as 30d.")
    ] = None,
    until: Annotated[
        str | None, Query(description="Only the records from before a date, or older than an age.")
    ] = None,
    containing: Annotated[
        str | None, Query(description="Only the records whose text or id contains this.")
    ] = None,
    theme: Annotated[str | None, Query(description="Only one theme's records.")] = None,
) -> dict[str, Any]:
    return {
        "where": parse_where(where),
        "since": since,
        "until": until,
        "containing": containing,
        "theme": theme,
    }


InSlice = Annotated[dict[str, Any], Depends(_sliced)]


async def refuse_a_stray_slice(request: Request) -> None:
    """Passed over, it would have the route answer for all the records, or delete them all."""
    stray = request.query_params.keys() & Slicing.__annotations__.keys()
    parts = [request.scope["route"].dependant]
    while stray and parts:
        part = parts.pop()
        stray -= {parameter.name for parameter in part.query_params}
        parts += part.dependencies
    if stray:
        raise RefusedError(422, f"This route takes no {min(stray)} in its address.", min(stray))


async def _may_write(request: Request) -> None:
    if not request.scope["rights"].may_write:
        raise RefusedError(403, "This token may only read.", "Authorization")


WRITES = [Depends(_may_write)]


class Body(BaseModel, extra="forbid"):
    """A key that is misspelt would otherwise be passed over in silence."""


class Record(BaseModel, extra="allow"):
    """It has a `vector`, or else a text to embed. Its other keys become metadata."""

    id: RecordId | None = None
    vector: Vector | None = None
    text: StrictStr | None = None


class Records(Body):
    records: Annotated[list[Record], Field(max_length=MOST)]


class NewRecords(Records):
    replace: StrictBool = Field(False, description="Overwrite a record whose id comes again.")


class Search(Body):
    text: StrictStr | None = None
    vector: Vector | None = None
    count: Annotated[StrictInt, Field(ge=1, le=limits.NEIGHBORS)] = 10
    where: dict[str, Any] | None = Field(None, description="A value, or a list, for each field.")
    since: StrictStr | None = None
    until: StrictStr | None = None
    containing: StrictStr | None = None
    theme: StrictInt | StrictStr | None = None


class Deletion(Body):
    ids: list[RecordId]
    missing_ok: StrictBool = False


class Sample(Body):
    ids: Annotated[list[RecordId], Field(max_length=MOST)]


class Naming(Body):
    name: StrictStr | None


class Merging(Body):
    families: Annotated[list[Family], Field(min_length=2, max_length=MOST)]


class Splitting(Body):
    family: Family
    parts: Annotated[StrictInt, Field(ge=2, le=100)] = 2
    dry_run: StrictBool = False


class Moving(Body):
    ids: Annotated[list[RecordId], Field(min_length=1)]
    family: Family | None = Field(description="null starts a new family.")
    spread: StrictBool = False


class Pair(Body):
    ids: Annotated[list[RecordId], Field(min_length=2, max_length=2)]


class Teaching(Body):
    labels: dict[str, RecordId] | None = Field(None, description="From ids to classes.")
    categories: list[StrictStr] | dict[str, StrictStr] | None = Field(
        None, description="Names, or descriptions by name."
    )
    only: StrictBool = Field(False, description="Give every record one of the categories.")


class MovingFamily(Body):
    family: Family
    theme: StrictInt | StrictStr | None = Field(
        description="Its id or name. null starts a new one."
    )


class Decision(Pair):
    kind: Literal["merge", "split", "move"]
    yes: StrictBool


class Publishing(Body):
    """Has one of `tau`, `n_families`, `n_themes` and `undo`."""

    tau: Annotated[float, Field(strict=True, ge=0, le=1)] | None = None
    n_families: Annotated[StrictInt, Field(ge=1, le=2**31)] | None = None
    n_themes: Annotated[StrictInt, Field(ge=1, le=limits.THEMES)] | None = None
    undo: StrictBool = Field(False, description="Take back the last change of the level.")
    dry_run: StrictBool = False


class Calibrating(Body):
    questions: Annotated[StrictInt, Field(ge=1, le=200)] = 20
    dry_run: StrictBool = False


class Verdict(Body):
    key: StrictStr
    number: Annotated[StrictInt, Field(ge=1)] | None = Field(
        None, description="The question's. With it, an answer that comes twice counts once."
    )
    same: StrictBool | None = Field(None, description="null skips the question.")
    done: StrictBool = Field(False, description="Make do with the answers so far.")


def holding(title: str, **parts: Any) -> Any:
    """Describes an answer that is an object with these parts."""
    fields: dict[str, Any] = {name: (kind, ...) for name, kind in parts.items()}
    return create_model(title, **fields)
