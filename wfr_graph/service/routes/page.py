"""Routes for the page alone. Their shapes may change with any release."""

from fastapi import APIRouter, Request, Response

from wfr_graph.service.answers import answer
from wfr_graph.service.shapes import Collection, InSlice, Sample, runtime
from wfr_graph.service.workers import for_the_page
from wfr_graph.store.family_store import handle_of
from wfr_graph.store.lookup.fields import common_fields, within
from wfr_graph.values.records import as_ids
from wfr_graph.values.slices import Slice

router = APIRouter(include_in_schema=False)


@router.get("/map")
async def overview(request: Request, collection: Collection) -> Response:
    return answer(await runtime(request).analyser.run(for_the_page.overview, collection))


@router.post("/map/slice")
def on_the_map(request: Request, collection: Collection, body: Sample, sliced: InSlice) -> Response:
    """Tells which of the map's records are in a slice."""
    handle = handle_of(runtime(request).stores[collection])
    return answer({"within": within(handle, as_ids(body.ids), Slice.of(**sliced))})


@router.get("/fields")
def fields(request: Request, collection: Collection) -> Response:
    return answer({"fields": common_fields(handle_of(runtime(request).stores[collection]))})
