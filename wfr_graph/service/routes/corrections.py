"""Routes by which people correct the families."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response

from wfr_graph.service import shapes
from wfr_graph.service.answers import answer
from wfr_graph.service.shapes import WRITES, Collection, Seen, holding, runtime
from wfr_graph.values.results import Correction, Member, Suggestion

router = APIRouter(tags=["corrections"])
_CORRECTS: dict[str, Any] = {"response_model": Correction, "dependencies": WRITES}


@router.get("/corrections", response_model=holding("Corrections", corrections=list[Correction]))
def corrections(request: Request, collection: Collection) -> Response:
    """The corrections in force, the oldest first."""
    return answer({"corrections": runtime(request).stores[collection].corrections()})


@router.post("/merge", **_CORRECTS)
async def merge(
    request: Request, collection: Collection, body: shapes.Merging, seen: Seen = None
) -> Response:
    """Makes one family of several. The first keeps its id."""
    return answer(await runtime(request).write(collection, "merge", *body.families, seen=seen))


@router.post("/split", **_CORRECTS)
async def split(
    request: Request, collection: Collection, body: shapes.Splitting, seen: Seen = None
) -> Response:
    """Parts a family. With `dry_run` it only describes the parts."""
    run = runtime(request).analyser.call if body.dry_run else runtime(request).write
    return answer(
        await run(collection, "split", body.family, body.parts, dry_run=body.dry_run, seen=seen)
    )


@router.post("/move", **_CORRECTS)
async def move(
    request: Request, collection: Collection, body: shapes.Moving, seen: Seen = None
) -> Response:
    """Puts records into a family."""
    return answer(await runtime(request).write(collection, "move", **vars(body), seen=seen))


@router.post("/move-family", **_CORRECTS)
async def move_family(
    request: Request, collection: Collection, body: shapes.MovingFamily, seen: Seen = None
) -> Response:
    """Puts a family under a theme."""
    return answer(await runtime(request).write(collection, "move_family", **vars(body), seen=seen))


@router.post("/keep-apart", **_CORRECTS)
async def keep_apart(
    request: Request, collection: Collection, body: shapes.Pair, seen: Seen = None
) -> Response:
    """Keeps two records in different families."""
    return answer(await runtime(request).write(collection, "keep_apart", *body.ids, seen=seen))


@router.post("/teach", **_CORRECTS)
async def teach(
    request: Request, collection: Collection, body: shapes.Teaching, seen: Seen = None
) -> Response:
    """Spreads classes from some records to those around them, or sorts all into categories."""
    return answer(await runtime(request).write(collection, "teach", **vars(body), seen=seen))


@router.delete("/corrections/{correction}", **_CORRECTS)
async def undo(
    request: Request,
    collection: Collection,
    correction: Annotated[int, Path(examples=[1])],
    seen: Seen = None,
) -> Response:
    """Withdraws a correction, and puts its records back."""
    return answer(await runtime(request).write(collection, "undo", correction, seen=seen))


@router.get("/suggestions", response_model=holding("Suggestions", suggestions=list[Suggestion]))
async def suggestions(
    request: Request, collection: Collection, count: Annotated[int, Query(ge=1, le=200)] = 10
) -> Response:
    """What to review next."""
    return answer(
        {"suggestions": await runtime(request).analyser.call(collection, "suggestions", count)}
    )


@router.post(
    "/decide", response_model=holding("Decided", correction=Correction | None), dependencies=WRITES
)
async def decide(
    request: Request, collection: Collection, body: shapes.Decision, seen: Seen = None
) -> Response:
    """Answers a suggestion, given its kind and its two records' ids."""
    first, second = (Member(id_, -1, 0, None, {}) for id_ in body.ids)
    asked = Suggestion(body.kind, first, second, 0, 0)
    return answer(
        {
            "correction": await runtime(request).write(
                collection, "decide", asked, body.yes, seen=seen
            )
        }
    )
