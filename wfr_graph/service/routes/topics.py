"""Routes about what the families are about."""

from typing import TYPE_CHECKING

from fastapi import APIRouter, Request, Response

from wfr_graph.outputs.page import trends_of
from wfr_graph.service import shapes
from wfr_graph.service.answers import answer
from wfr_graph.service.shapes import WRITES, Collection, FamilyInPath, Period, holding, runtime
from wfr_graph.values.results import Theme, Timeline, Trend

if TYPE_CHECKING:
    pass

router = APIRouter(tags=["families"])


@router.get("/themes", response_model=holding("Themes", themes=list[Theme]))
async def themes(request: Request, collection: Collection) -> Response:
    """The families, grouped under broader themes."""
    return answer({"themes": await runtime(request).thinker.call(collection, "themes")})


@router.get("/trends", response_model=holding("Trends", trends=list[Trend], timeline=Timeline))
def trends(request: Request, collection: Collection, period: Period = "week") -> Response:
    """The families that are new, growing or fading, and the counts of these and of the largest."""
    return answer(trends_of(runtime(request).stores[collection], period))


@router.get("/names", response_model=holding("Names", names=dict[int, str]))
def names(request: Request, collection: Collection) -> Response:
    """The names that people have given, by family."""
    return answer({"names": runtime(request).stores[collection].names()})


@router.put("/families/{family}/name", response_model=shapes.Naming, dependencies=WRITES)
async def name(
    request: Request, collection: Collection, family: FamilyInPath, body: shapes.Naming
) -> Response:
    """Names a family. null takes its name away."""
    await runtime(request).write(collection, "name", family, body.name)
    return answer({"name": body.name})
