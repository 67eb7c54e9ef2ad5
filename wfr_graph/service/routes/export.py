"""The route by which the records go out as a file."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response

from wfr_graph.service.shapes import Collection, InSlice, runtime
from wfr_graph.service.workers import jobs

router = APIRouter(tags=["records"])
_KINDS = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


@router.get(
    "/export",
    response_class=Response,
    responses={200: {"content": {kind: {} for kind in _KINDS.values()}}},
)
async def export(
    request: Request,
    collection: Collection,
    sliced: InSlice,
    format: Literal["csv", "xlsx"] = "csv",
    bom: Annotated[bool, Query(description="Mark CSV as UTF-8, for Excel.")] = False,
    exact: Annotated[bool, Query(description="Every value as stored, for a program.")] = False,
    merged: Annotated[bool, Query(description="One row for each family.")] = False,
) -> Response:
    """Every record with its family, that one's name and label, and its confidence.

    The header `Guarded-Cells` counts the cells of a CSV file that got a leading apostrophe.
    """
    content, guarded = await runtime(request).analyser.run(
        jobs.exported, collection, format, bom, exact, sliced, merged
    )
    return Response(
        content,
        headers={
            "Content-Disposition": f'attachment; filename="families.{format}"',
            "Guarded-Cells": str(guarded),
        },
        media_type=_KINDS[format],
    )
