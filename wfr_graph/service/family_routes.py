"""Routes that read the families, and how they have changed."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from wfr_graph.outputs.page import trends_of
from wfr_graph.results import (
    Event,
    FamilyView,
    Info,
    Level,
    Member,
    Move,
    Summary,
    Theme,
    Timeline,
    Trend,
)
from wfr_graph.service import jobs
from wfr_graph.service.answers import answer
from wfr_graph.service.shapes import (
    LARGEST,
    Collection,
    Count,
    FamilyInPath,
    Period,
    Start,
    family_in,
    holding,
    runtime,
)

router = APIRouter(tags=["families"])
_Since = Annotated[
    int, Query(ge=0, le=LARGEST, description="The last revision that you have seen.")
]
_AFTER = "From `next`: where in the revision `since` the last page ended."
_Next = dict[str, int | str] | None


def _next(found: list[Any], start: int, count: int) -> dict[str, int] | None:
    """One more than `count` was asked for, to tell whether another page follows."""
    return {"start": start + count} if len(found) > count else None


@router.get("", response_model=Info)
def info(request: Request, collection: Collection) -> Response:
    """The collection's sizes, settings and revision."""
    return answer(runtime(request).stores[collection].info())


@router.get("/families", response_model=holding("Families", families=list[Summary], next=_Next))
def families(
    request: Request, collection: Collection, count: Count = 1000, start: Start = 0
) -> Response:
    """The families, the largest first. `next` has the parameters of the next page, if any."""
    found = runtime(request).stores[collection].summaries(count + 1, start=start)
    return answer({"families": found[:count], "next": _next(found, start, count)})


@router.get("/families/{family}", response_model=FamilyView)
def family(request: Request, collection: Collection, family: FamilyInPath) -> Response:
    """One family, with typical and borderline members and the families nearest to it."""
    return answer(runtime(request).stores[collection].family(family_in(family)))


@router.get(
    "/families/{family}/members",
    response_model=holding("Members", members=list[Member], next=_Next),
)
def members(
    request: Request,
    collection: Collection,
    family: FamilyInPath,
    count: Count = 100,
    start: Start = 0,
) -> Response:
    """A family's members, the most typical first. The family -1 is the outliers."""
    store = runtime(request).stores[collection]
    found = store.members(family=family_in(family), count=count + 1, start=start)
    return answer({"members": found[:count], "next": _next(found, start, count)})


@router.get("/levels", response_model=holding("Levels", levels=list[Level]))
def levels(request: Request, collection: Collection) -> Response:
    """The cuts that are worth a look."""
    return answer({"levels": runtime(request).stores[collection].levels()})


@router.get("/themes", response_model=holding("Themes", themes=list[Theme]))
async def themes(request: Request, collection: Collection) -> Response:
    """The families, grouped under broader themes."""
    return answer({"themes": await runtime(request).thinker.call(collection, "themes")})


@router.get("/trends", response_model=holding("Trends", trends=list[Trend], timeline=Timeline))
def trends(request: Request, collection: Collection, period: Period = "week") -> Response:
    """The families that are new, growing or fading, and the counts of these and of the largest."""
    return answer(trends_of(runtime(request).stores[collection], period))


@router.get(
    "/events", response_model=holding("Events", events=list[Event], revision=int, next=_Next)
)
def events(
    request: Request,
    collection: Collection,
    since: _Since = 0,
    after: Annotated[int | None, Query(ge=0, le=LARGEST, description=_AFTER)] = None,
    count: Count = 1000,
) -> Response:
    """Births, merges, splits and ends after a revision. 410 says that they are gone."""
    return _log(request, collection, "events", "family", since, after, count)


@router.get("/moves", response_model=holding("Moves", moves=list[Move], revision=int, next=_Next))
def moves(
    request: Request,
    collection: Collection,
    since: _Since = 0,
    after: Annotated[str | None, Query(description=_AFTER)] = None,
    count: Count = 1000,
) -> Response:
    """Each change of a record's family after a revision. At the end, go on from `revision`."""
    return _log(request, collection, "moves", "id", since, after, count)


def _log(
    request: Request, collection: str, log: str, key: str, since: int, after: Any, count: int
) -> Response:
    """What is committed after `revision` has been read is left for the next request."""
    store = runtime(request).stores[collection]
    revision = store.info().revision
    found = [
        e for e in getattr(store, log)(since, count + 1, after=after) if e.revision <= revision
    ]
    last = found[count - 1] if len(found) > count else None
    more = last and {"since": last.revision, "after": getattr(last, key)}
    return answer({log: found[:count], "revision": revision, "next": more})


@router.get("/map", include_in_schema=False)
async def overview(request: Request, collection: Collection) -> Response:
    """For the page alone: its shape may change with any release."""
    return answer(await runtime(request).thinker.run(jobs.overview, collection))
