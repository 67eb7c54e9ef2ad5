"""Routes about how broad the families should be."""

from fastapi import APIRouter, Request, Response

from wfr_graph.service import shapes
from wfr_graph.service.answers import RefusedError, answer
from wfr_graph.service.shapes import WRITES, Collection, holding, runtime
from wfr_graph.service.workers import jobs
from wfr_graph.values.results import Level

router = APIRouter(tags=["families"])


@router.get("/levels", response_model=holding("Levels", levels=list[Level]))
def levels(request: Request, collection: Collection) -> Response:
    """The cuts that are worth a look."""
    return answer({"levels": runtime(request).stores[collection].levels()})


@router.put(
    "/level",
    response_model=holding("Published", tau=float, families=int, moved=int),
    dependencies=WRITES,
)
async def publish(request: Request, collection: Collection, body: shapes.Publishing) -> Response:
    """Publishes the families at a τ, or so many of them. Later reclusters keep to that."""
    if len(level := body.model_dump(exclude_none=True)) != 1:
        raise RefusedError(422, "Give either tau or n_families.", "tau")
    return answer(await runtime(request).analyser.run(jobs.publish, collection, level))


@router.post("/calibration", dependencies=WRITES)
async def calibrate(request: Request, collection: Collection, body: shapes.Calibrating) -> Response:
    """Starts asking "same or not?". The answer has a `key`, and records `first` and `second`."""
    analyser = runtime(request).analyser
    return answer(await analyser.run(jobs.start_interview, collection, body.questions))


@router.post("/calibration/answer", dependencies=WRITES)
async def calibration_answer(
    request: Request, collection: Collection, body: shapes.Verdict
) -> Response:
    """Returns the next question or, with `done` true, the level that has been published."""
    given = collection, body.key, body.same, body.done
    return answer(await runtime(request).analyser.run(jobs.answer_interview, *given))
