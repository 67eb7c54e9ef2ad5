"""Routes about a collection as a whole."""

from fastapi import APIRouter, Request, Response

from wfr_graph.service.answers import RefusedError, answer
from wfr_graph.service.shapes import WRITES, Collection, holding, runtime
from wfr_graph.service.workers import uploading
from wfr_graph.values.results import Info

router = APIRouter(tags=["collections"])


@router.get("", response_model=Info)
def info(request: Request, collection: Collection) -> Response:
    """The collection's sizes, settings and revision."""
    return answer(runtime(request).stores[collection].info())


@router.delete("", response_model=holding("Dropped", dropped=str), dependencies=WRITES)
async def drop(request: Request, collection: Collection) -> Response:
    """Removes a whole collection for good, with its tenants, unless the service follows a table
    into it."""
    is_main = collection == (config := runtime(request).config).collection
    if is_main and config.follow:
        raise RefusedError(
            409,
            "The service follows a table into this collection. Only its operator can remove it.",
            "collection",
        )
    await runtime(request).writer.run(uploading.drop, collection, is_main)
    runtime(request).metrics.sizes.remove_by_labels({"collection": collection})
    return answer({"dropped": collection})
