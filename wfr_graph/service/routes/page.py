"""Routes for the page alone. Their shapes may change with any release."""

from fastapi import APIRouter, Request, Response

from wfr_graph.service.answers import answer
from wfr_graph.service.shapes import Collection, Count, InSlice, Sample, runtime
from wfr_graph.service.workers import jobs

router = APIRouter(include_in_schema=False)


@router.get("/map")
async def overview(request: Request, collection: Collection) -> Response:
    return answer(await runtime(request).analyser.run(jobs.overview, collection))


@router.post("/map/slice")
def on_the_map(request: Request, collection: Collection, body: Sample, sliced: InSlice) -> Response:
    """Tells which of the map's records are in a slice."""
    return answer({"within": runtime(request).stores[collection].within(body.ids, **sliced)})


@router.get("/fields")
def fields(request: Request, collection: Collection) -> Response:
    return answer({"fields": runtime(request).stores[collection].fields()})


@router.get("/values")
def values(
    request: Request, collection: Collection, field: str, containing: str = "", count: Count = 100
) -> Response:
    """A field's commonest values. `total` counts all the different ones that contain the text."""
    found = list(runtime(request).stores[collection].values(field, containing).items())
    return answer(
        {"values": [{"value": v, "count": n} for v, n in found[:count]], "total": len(found)}
    )
