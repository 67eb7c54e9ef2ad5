"""Routes about how broad the families should be."""

from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from pydantic import Field

from wfr_graph.service import shapes
from wfr_graph.service.answers import RefusedError, answer
from wfr_graph.service.shapes import WRITES, Collection, Seen, holding, runtime
from wfr_graph.service.workers import jobs
from wfr_graph.values.results import Level

router = APIRouter(tags=["families"])


@router.get("/levels", response_model=holding("Levels", levels=list[Level]))
def levels(request: Request, collection: Collection) -> Response:
    """The cuts that are worth a look."""
    return answer({"levels": runtime(request).stores[collection].levels()})


@router.put(
    "/level",
    response_model=holding(
        "Published",
        tau=float,
        families=int,
        moved=int,
        revision=int,
        ends=Annotated[list[Any], Field(description="The `family` and `name` of each that ends.")],
    ),
    dependencies=WRITES,
)
async def publish(
    request: Request, collection: Collection, body: shapes.Publishing, seen: Seen = None
) -> Response:
    """Publishes the families at a τ, or so many of them. Later reclusters keep to that."""
    if len(level := body.model_dump(exclude_defaults=True, exclude={"dry_run"})) != 1:
        raise RefusedError(422, "Give one of tau, n_families, n_themes and undo.", "tau")
    named = level | {"dry_run": body.dry_run, "seen": seen}
    return answer(await runtime(request).analyser.run(jobs.publish, collection, named))


@router.post("/calibration", dependencies=WRITES)
async def calibrate(request: Request, collection: Collection, body: shapes.Calibrating) -> Response:
    """Starts asking "same or not?". The answer has a `key`, and records `first` and `second`."""
    return answer(
        await runtime(request).analyser.run(
            jobs.start_interview, collection, body.questions, body.dry_run
        )
    )


@router.post("/calibration/answer", dependencies=WRITES)
async def calibration_answer(
    request: Request, collection: Collection, body: shapes.Verdict
) -> Response:
    """Returns the next question or, with `done` true, the level that fits the answers."""
    return answer(
        await runtime(request).analyser.run(
            jobs.answer_interview, collection, body.key, body.model_dump(exclude={"key"})
        )
    )
