"""Routes that look at families, records and their history."""

from typing import TYPE_CHECKING, Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from wfr_graph.service import shapes
from wfr_graph.service.answers import RefusedError, answer
from wfr_graph.service.shapes import (
    LARGEST,
    Collection,
    Count,
    FamilyInPath,
    InPath,
    InSlice,
    Start,
    holding,
    runtime,
)
from wfr_graph.service.workers.jobs import Submission
from wfr_graph.values.results import (
    Event,
    Explanation,
    FamilyView,
    Member,
    Move,
    Neighbor,
    RecordView,
    Summary,
)

if TYPE_CHECKING:
    from wfr_graph import FamilyStore

router = APIRouter(tags=["families"])
_Since = Annotated[
    int, Query(ge=0, le=LARGEST, description="The last revision that you have seen.")
]
_AFTER = "From `next`: where in the revision `since` the last page ended."
_Next = dict[str, int | str | bool | list[str]] | None
_Stamp = Annotated[
    str | None, Query(description="The `stamp` that came with it, to notice a restored backup.")
]
_Place = Annotated[str | None, Query(description="From `next`: where the last page ended.")]


def _paged(
    name: str,
    request: Request,
    collection: str,
    family: Any,
    count: int,
    start: int,
    after: str | None,
    **how: Any,
) -> Response:
    """With `after`, `start` only counts. `next` repeats what decides the list."""
    page = (
        runtime(request)
        .stores[collection]
        .page(family, count, start=0 if after else start, after=after, **how)
    )
    asked = how | {
        "where": request.query_params.getlist("where"),
        "start": start + count,
        "after": page.after,
    }
    more = page.after and {key: value for key, value in asked.items() if value}
    return answer(
        {name: page.items, "next": more, "records": page.records, "outliers": page.outliers}
    )


@router.get(
    "/families",
    response_model=holding(
        "Families", families=list[Summary], next=_Next, records=int, outliers=int
    ),
)
def families(
    request: Request,
    collection: Collection,
    sliced: InSlice,
    count: Count = 1000,
    start: Start = 0,
    after: _Place = None,
) -> Response:
    """The families, the largest first. `next` has the parameters of the next page, if any."""
    return _paged("families", request, collection, None, count, start, after, **sliced)


@router.get("/families/{family}", response_model=FamilyView)
def family(request: Request, collection: Collection, family: FamilyInPath) -> Response:
    """One family, with typical and borderline members and the families nearest to it."""
    return answer(runtime(request).stores[collection].family(family))


@router.get(
    "/families/{family}/members",
    response_model=holding("Members", members=list[Member], next=_Next, records=int, outliers=int),
)
def members(
    request: Request,
    collection: Collection,
    family: FamilyInPath,
    sliced: InSlice,
    count: Count = 100,
    start: Start = 0,
    after: _Place = None,
    least_sure: bool = False,
) -> Response:
    """A family's members, the most typical first or the least sure. -1 is the outliers."""
    return _paged(
        "members", request, collection, family, count, start, after, least_sure=least_sure, **sliced
    )


@router.get(
    "/events",
    response_model=holding("Events", events=list[Event], revision=int, stamp=str, next=_Next),
)
def events(
    request: Request,
    collection: Collection,
    since: _Since = 0,
    after: Annotated[int | None, Query(ge=0, le=LARGEST, description=_AFTER)] = None,
    count: Count = 1000,
    stamp: _Stamp = None,
) -> Response:
    """Births, merges, splits and ends after a revision. 410 says that they are gone."""
    return _log(
        runtime(request).stores[collection], "events", since, count, after=after, stamp=stamp
    )


@router.get(
    "/moves", response_model=holding("Moves", moves=list[Move], revision=int, stamp=str, next=_Next)
)
def moves(
    request: Request,
    collection: Collection,
    since: _Since = 0,
    after: Annotated[str | None, Query(description=_AFTER)] = None,
    count: Count = 1000,
    stamp: _Stamp = None,
) -> Response:
    """Each change of a record's family after a revision. At the end, go on from `revision`."""
    return _log(
        runtime(request).stores[collection], "moves", since, count, after=after, stamp=stamp
    )


def _log(store: "FamilyStore", log: str, since: int, count: int, **place: Any) -> Response:
    """What is committed after `revision` has been read is left for the next request."""
    now = store.info()
    found = [
        e for e in getattr(store, log)(since, count + 1, **place) if e.revision <= now.revision
    ]
    last = found[count - 1] if len(found) > count else None
    more = last and {
        "since": last.revision,
        "after": str(last.id) if log == "moves" else last.family,
    }
    return answer({log: found[:count], "revision": now.revision, "stamp": now.stamp, "next": more})


@router.post("/search", response_model=holding("Found", results=list[Neighbor]))
async def search(request: Request, collection: Collection, body: shapes.Search) -> Response:
    """Finds the records nearest to a text or a vector."""
    if (body.text is None) == (body.vector is None):
        raise RefusedError(422, "Give either a text or a vector.", "text")
    asked = body.model_dump(exclude={"text", "vector"})
    if body.text is None:
        found = await runtime(request).finder.call(collection, "search", body.vector, **asked)
    else:
        query = Submission(collection, [asked | {"query": body.text}], False)
        found = await runtime(request).text_searches.submit(query)
    return answer({"results": found})


@router.get("/records/{id:path}", response_model=RecordView)
def record(request: Request, collection: Collection, id: InPath) -> Response:
    """One record, with its neighbours."""
    return answer(runtime(request).stores[collection].record(id))


@router.get("/explain", response_model=Explanation)
def explain(
    request: Request,
    collection: Collection,
    a: Annotated[str, Query(description="A record's id.")],
    b: Annotated[str, Query(description="Another record's id.")],
) -> Response:
    """The chain of resemblances from one record to another."""
    return answer(runtime(request).stores[collection].explain(a, b))
