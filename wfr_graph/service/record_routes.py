"""Routes about records: storing, labelling, finding and deleting them."""

from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from wfr_graph.errors import InputError
from wfr_graph.records import encode_metadata
from wfr_graph.results import Explanation, Neighbor, RecordView
from wfr_graph.service import jobs, shapes
from wfr_graph.service.answers import RefusedError, answer
from wfr_graph.service.shapes import WRITES, Collection, InPath, holding, runtime

router = APIRouter(tags=["records"])
_ANSWERS = holding("Answers", answers=list[shapes.Labelled])


def _records(body: shapes.Records) -> list[dict[str, Any]]:
    """A request is one call, so its records must be of one kind.

    What could not even be sent to a worker is refused here, before it shares a batch.
    """
    records = [
        {key: value for key, value in vars(each).items() if value is not None}
        | (each.model_extra or {})
        for each in body.records
    ]
    for at, record in enumerate(records):
        for key in ("id", "vector"):
            if (key in record) != (key in records[0]):
                message = f"Either all the records have the key {key!r}, or none has."
                raise RefusedError(422, message, f"records.{at}.{key}")
        if len(record.get("vector", ())) != len(records[0].get("vector", ())):
            raise RefusedError(422, "The vectors differ in length.", f"records.{at}.vector")
        if "vector" in record:
            # Done here, it is no work for the writer.
            record["vector"] = np.array(record["vector"])
        try:
            encode_metadata([{key: value for key, value in record.items() if key != "vector"}], 1)
        except InputError as error:
            message = str(error).replace("row 0", f"record {at}", 1)
            raise RefusedError(422, message, f"records.{at}") from None
    return records


@router.post("/records", response_model=_ANSWERS, dependencies=WRITES)
async def insert(request: Request, collection: Collection, body: shapes.NewRecords) -> Response:
    """Labels and stores records, and answers after the commit. The first make the collection."""
    if not (records := _records(body)):
        return answer({"answers": []})
    found = await runtime(request).inserts.label(
        jobs.Request(collection, records, True, body.replace)
    )
    runtime(request).changed(collection)
    return answer({"answers": found})


@router.post("/predict", response_model=_ANSWERS)
async def predict(request: Request, collection: Collection, body: shapes.Records) -> Response:
    """Labels records, and writes nothing."""
    if not (records := _records(body)):
        return answer({"answers": []})
    found = await runtime(request).predictions.label(jobs.Request(collection, records, False))
    return answer({"answers": found})


@router.post("/search", response_model=holding("Found", results=list[Neighbor]))
async def search(request: Request, collection: Collection, body: shapes.Search) -> Response:
    """Finds the records nearest to a text or a vector."""
    if (body.text is None) == (body.vector is None):
        raise RefusedError(422, "Give either a text or a vector.", "text")
    found = await runtime(request).finder.call(
        collection, "search", body.vector or body.text, body.count
    )
    return answer({"results": found})


@router.post("/delete", response_model=holding("Deleted", deleted=int), dependencies=WRITES)
async def delete(request: Request, collection: Collection, body: shapes.Deletion) -> Response:
    """Deletes records by id."""
    count = await runtime(request).writer.run(jobs.delete, collection, body.ids, body.missing_ok)
    runtime(request).changed(collection)
    return answer({"deleted": count})


@router.delete("", response_model=holding("Dropped", dropped=str), dependencies=WRITES)
async def drop(request: Request, collection: Collection) -> Response:
    """Removes a whole collection for good, unless the service was started for it."""
    if collection == runtime(request).config.collection:
        message = "The service was started for this collection. Only `wfr-graph drop` removes it."
        raise RefusedError(409, message, "collection")
    await runtime(request).writer.run(jobs.drop, collection)
    runtime(request).dropped(collection)
    return answer({"dropped": collection})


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
