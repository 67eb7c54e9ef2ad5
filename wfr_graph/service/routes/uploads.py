"""Routes by which the page brings files in."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response

from wfr_graph.service.answers import answer
from wfr_graph.service.shapes import WRITES, Collection, runtime
from wfr_graph.service.workers import uploading
from wfr_graph.values.records import Upload

router = APIRouter(tags=["records"])
_FOR_THE_PAGE: dict[str, Any] = {"include_in_schema": False, "dependencies": WRITES}
_UNPACKED = 10
"""A workbook may unpack to so many times the largest upload."""
_PATIENCE_SECONDS = 0.3


@router.post("/uploads", **_FOR_THE_PAGE)
async def upload(
    request: Request,
    collection: Collection,
    name: Annotated[str, Query(min_length=1, max_length=255)],
    store: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    text: Annotated[list[str] | None, Query()] = None,
    id: str | None = None,
    time: str | None = None,
    date_order: Literal["auto", "dmy", "mdy"] = "auto",
    find: Literal["topics", "duplicates", "spellings"] = "topics",
) -> Response:
    """The body is the file. Without `store`, the result is a preview."""
    state = runtime(request)
    choices = uploading.Choices(sheet, encoding, text or [], id, time, date_order, find)

    async def work(file: Upload) -> Any:
        job = uploading.store_rows if store else uploading.look_at
        try:
            return await state.uploads.process.run(job, collection, file, choices)
        finally:
            if store:
                state.changed(collection)
                await state.uploads.process.rest()  # It has a model and an index in memory.

    with state.uploads.reserved():
        key = state.uploads.start(
            collection,
            work(Upload(name, await request.body(), _UNPACKED * state.config.max_upload)),
        )
    return answer({"key": key}, 202)


@router.get("/uploads/{key}", **_FOR_THE_PAGE)
async def progress(request: Request, collection: Collection, key: str) -> Response:
    return answer(await runtime(request).uploads.look(collection, key, _PATIENCE_SECONDS))


@router.delete("/uploads/{key}", **_FOR_THE_PAGE)
async def cancel(request: Request, collection: Collection, key: str) -> Response:
    """The work ends unless it has been committed by then. Its progress says which."""
    runtime(request).uploads.cancel(collection, key)
    return answer({})
