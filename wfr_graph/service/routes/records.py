"""Routes about records: storing, assigning and deleting them."""

from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Request, Response
from pydantic import Field

from wfr_graph.service import shapes
from wfr_graph.service.answers import RefusedError, answer
from wfr_graph.service.shapes import WRITES, Collection, holding, runtime
from wfr_graph.service.workers import jobs
from wfr_graph.values.errors import InputError
from wfr_graph.values.provenance import Origins
from wfr_graph.values.records import encode_metadata

router = APIRouter(tags=["records"])
_LABELLED = holding(
    "Labelled",
    id=int | str,
    family=Annotated[int, Field(description="-1 is an outlier.")],
    score=float,
    nearest=int | str | None,
    confidence=float,
    runner_up=Annotated[int, Field(description="The family that it would join otherwise, or -1.")],
)
_ANSWERS = holding("Answers", answers=list[_LABELLED])  # type: ignore[valid-type]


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
                raise RefusedError(
                    422,
                    f"Either all the records have the key {key!r}, or none has.",
                    f"records.{at}.{key}",
                )
        if len(record.get("vector", ())) != len(records[0].get("vector", ())):
            raise RefusedError(422, "The vectors differ in length.", f"records.{at}.vector")
        if "vector" in record:
            # Done here, it is no work for the writer.
            record["vector"] = np.array(record["vector"])
        try:
            metadata = {key: value for key, value in record.items() if key != "vector"}
            encode_metadata([metadata], 1, Origins.of("the request", [at]))
        except InputError as error:
            raise RefusedError(422, error.message.said, f"records.{at}") from None
    return records


@router.post("/records", response_model=_ANSWERS, dependencies=WRITES)
async def insert(request: Request, collection: Collection, body: shapes.NewRecords) -> Response:
    """Stores records, and answers with their families. The first records make the collection."""
    found = await runtime(request).inserts.submit(
        jobs.Submission(collection, _records(body), True, body.replace)
    )
    runtime(request).changed(collection)
    return answer({"answers": found})


@router.post("/predict", response_model=_ANSWERS)
async def predict(request: Request, collection: Collection, body: shapes.Records) -> Response:
    """Answers with the families that records would join, and writes nothing."""
    submission = jobs.Submission(collection, _records(body), False)
    return answer({"answers": await runtime(request).predictions.submit(submission)})


@router.post("/delete", response_model=holding("Deleted", deleted=int), dependencies=WRITES)
async def delete(request: Request, collection: Collection, body: shapes.Deletion) -> Response:
    """Deletes records by id."""
    count = await runtime(request).write(collection, "delete", body.ids, missing_ok=body.missing_ok)
    return answer({"deleted": count})
