"""Routes about a collection as a whole."""

from fastapi import APIRouter, Request, Response

from wfr_graph.service.answers import RefusedError, answer
from wfr_graph.service.shapes import WRITES, Collection, holding, runtime
from wfr_graph.values.results import Info

router = APIRouter(tags=["collections"])


@router.get("", response_model=Info)
def info(request: Request, collection: Collection) -> Response:
    """The collection's sizes, settings and revision."""
    return answer(runtime(request).stores[collection].info())


@router.delete("", response_model=holding("Dropped", dropped=str), dependencies=WRITES)
async def drop(request: Request, collection: Collection) -> Response:
    """Removes a whole collection for good, unless the service was started for it."""
    if collection == runtime(request).config.collection:
        message = "The service was started for this collection. Only its operator can remove it."
        raise RefusedError(409, message, "collection")
    await runtime(request).writer.call(collection, "drop")
    runtime(request).dropped(collection)
    return answer({"dropped": collection})
