"""Routes about what the families are about."""

from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from wfr_graph.outputs.page import trends_of
from wfr_graph.service import shapes
from wfr_graph.service.answers import answer
from wfr_graph.service.shapes import (
    MOST,
    WRITES,
    Collection,
    Count,
    FamilyInPath,
    InSlice,
    Seen,
    holding,
    runtime,
)
from wfr_graph.values.periods import Period
from wfr_graph.values.results import Breakdown, Theme, Timeline, Trend

router = APIRouter(tags=["families"])
_ByThemes = Annotated[bool, Query(description="Whole themes in place of the families.")]


@router.get("/themes", response_model=holding("Themes", themes=list[Theme]))
def themes(request: Request, collection: Collection, sliced: InSlice) -> Response:
    """The stored themes, each with its families."""
    return answer({"themes": runtime(request).stores[collection].themes(**sliced)})


@router.put("/themes/{theme}/name", response_model=shapes.Naming, dependencies=WRITES)
async def name_theme(
    request: Request,
    collection: Collection,
    theme: shapes.InPath,
    body: shapes.Naming,
    seen: Seen = None,
) -> Response:
    """Names a theme. null takes its name away."""
    await runtime(request).write(collection, "name_theme", theme, body.name, seen=seen)
    return answer({"name": body.name})


@router.get("/trends", response_model=holding("Trends", trends=list[Trend], timeline=Timeline))
def trends(
    request: Request,
    collection: Collection,
    sliced: InSlice,
    period: Period = "week",
    themes: _ByThemes = False,
) -> Response:
    """The families that are new, growing or fading, and the counts of these and of the largest."""
    return answer(trends_of(runtime(request).stores[collection], period, themes=themes, **sliced))


@router.get("/breakdown", response_model=holding("Breakdowns", families=list[Breakdown]))
def breakdown(
    request: Request,
    collection: Collection,
    field: Annotated[str, Query(description="A metadata field.")],
    sliced: InSlice,
    count: Count = 1000,
    values: Annotated[
        int,
        Query(
            ge=0,
            le=MOST,
            description="The most values to return for each family, beside its unusual ones.",
        ),
    ] = 100,
    themes: _ByThemes = False,
) -> Response:
    """The largest families by a field's values, with their mean if they are numbers."""
    found = runtime(request).stores[collection].breakdown(field, themes=themes, **sliced)[:count]
    kept = (tuple(c for at, c in enumerate(f.cells) if at < values or c.unusual) for f in found)
    return answer({"families": [replace(f, cells=c) for f, c in zip(found, kept, strict=True)]})


@router.get("/names", response_model=holding("Names", names=dict[int, str]))
def names(request: Request, collection: Collection) -> Response:
    """The names that people have given, by family."""
    return answer({"names": runtime(request).stores[collection].names()})


@router.put("/families/{family}/name", response_model=shapes.Naming, dependencies=WRITES)
async def name(
    request: Request,
    collection: Collection,
    family: FamilyInPath,
    body: shapes.Naming,
    seen: Seen = None,
) -> Response:
    """Names a family. null takes its name away."""
    await runtime(request).write(collection, "name", family, body.name, seen=seen)
    return answer({"name": body.name})
