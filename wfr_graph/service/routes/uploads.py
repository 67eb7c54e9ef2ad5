"""Routes by which the page brings files in, takes them out, and changes their columns."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field, StrictStr

from wfr_graph import Files
from wfr_graph.service.answers import RefusedError, answer
from wfr_graph.service.runtime import Runtime
from wfr_graph.service.shapes import WRITES, Body, Collection, runtime
from wfr_graph.service.workers import uploading
from wfr_graph.values.provenance import NONE
from wfr_graph.values.records import Upload

router = APIRouter(tags=["records"])
_FOR_THE_PAGE: dict[str, Any] = {"include_in_schema": False, "dependencies": WRITES}
_UNPACKED = 10
"""A workbook may unpack to so many times the largest upload."""
DateOrder = Literal["auto", "dmy", "mdy"]


class NewColumns(Body):
    text: Annotated[list[StrictStr], Field(min_length=1)] | None = None
    id: StrictStr | None = None
    time: StrictStr | None = None
    date_order: DateOrder | None = None


async def _change(state: Runtime, job: Callable[..., Any], collection: str, *given: Any) -> Any:
    try:
        return await state.uploads.process.run(job, collection, *given)
    finally:
        state.changed(collection)
        await state.uploads.process.rest()  # It has a model and an index in memory.


@router.post("/uploads", **_FOR_THE_PAGE)
async def upload(
    request: Request,
    collection: Collection,
    name: Annotated[str, Query(min_length=1, max_length=255)],
    store: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    header: Annotated[int | None, Query(ge=1)] = None,
    text: Annotated[list[str] | None, Query()] = None,
    id: str | None = None,
    time: str | None = None,
    date_order: DateOrder = "auto",
    find: Literal["topics", "duplicates", "spellings"] = "topics",
    distinct: str | None = None,
    unlike: bool = False,
    lenient: bool = False,
) -> Response:
    """The body is the file. Without `store`, the result is a preview."""
    state = runtime(request)
    given = {
        "sheet": sheet,
        "encoding": encoding,
        "header": header,
        "text": text,
        "id": id,
        "time_field": time,
        "date_order": date_order,
    }
    choices = {option: value for option, value in given.items() if value}
    with state.uploads.reserved():
        file = Upload(name, await request.body(), _UNPACKED * state.config.max_upload)
        if store:
            choices |= {"unlike": unlike, "lenient": lenient}
            work = _change(state, uploading.store_rows, collection, file, choices, find, distinct)
        else:
            work = state.uploads.process.run(uploading.look_at, collection, file, choices)
        return answer({"key": state.uploads.start(collection, work, store, name)}, 202)


@router.get("/uploads/{key}", **_FOR_THE_PAGE)
async def progress(request: Request, collection: Collection, key: str) -> Response:
    return answer(await runtime(request).uploads.look(collection, key))


@router.delete("/uploads/{key}", **_FOR_THE_PAGE)
async def cancel(request: Request, collection: Collection, key: str) -> Response:
    """The work ends unless it has been committed by then. Its progress says which."""
    runtime(request).uploads.cancel(collection, key)
    return answer({})


@router.get("/files", include_in_schema=False)
def stored_files(request: Request, collection: Collection) -> Response:
    """The work is looked at first, so that a file which is just being stored is not missed."""
    working = runtime(request).uploads.working.get(collection)
    return answer(
        {"files": Files(runtime(request).stores[collection]).stored(), "working": working}
    )


@router.delete("/files/{file}", **_FOR_THE_PAGE)
async def remove_file(request: Request, collection: Collection, file: int) -> Response:
    with (state := runtime(request)).uploads.reserved():
        return answer({"removed": await _change(state, uploading.remove, collection, file)})


@router.get("/columns", include_in_schema=False)
def columns(request: Request, collection: Collection) -> Response:
    return answer(Files(runtime(request).stores[collection]).columns())


@router.put("/columns", **_FOR_THE_PAGE)
async def change_columns(request: Request, collection: Collection, body: NewColumns) -> Response:
    """Its progress is asked for, and it is cancelled, as an upload is."""
    state, said = runtime(request), body.model_fields_set
    if "id" in said:
        now = await asyncio.to_thread(lambda: Files(state.stores[collection]).columns())
        if body.id != now["id"]:
            raise RefusedError(
                422,
                "The ids cannot be changed. Remove the file, and add it again with others.",
                "id",
            )
    time = (body.time or NONE) if "time" in said else None
    choices = {"text": body.text or (), "time_field": time, "date_order": body.date_order}
    with state.uploads.reserved():
        work = _change(state, uploading.change_columns, collection, choices)
        return answer({"key": state.uploads.start(collection, work, True, None)}, 202)
