"""The status and the words with which each kind of error is answered."""

import logging
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from wfr_graph.service.answers import RefusedError, answer, refusal
from wfr_graph.service.shapes import MOST, runtime
from wfr_graph.values.errors import (
    BehindError,
    ContradictionError,
    EndpointError,
    MirrorError,
    NoStoreError,
    NotFoundError,
    OutdatedError,
    StoreError,
    WFRError,
)

_STATUSES = {
    NotFoundError: 404,
    MirrorError: 409,
    BehindError: 410,
    StoreError: 503,
    EndpointError: 503,
    WFRError: 422,
}
"""The first kind that fits decides."""


async def explained(request: Request, error: Exception) -> Response:
    """A signed token's holder is not the operator, and learns nothing of the servers behind us."""
    signed = (rights := request.scope.get("rights")) and rights.collection is not None
    if isinstance(error, EndpointError):
        runtime(request).endpoint_failed(error)
    elif signed and type(error) is StoreError:
        logging.getLogger("wfr_graph").warning("Could not answer: %s", error)
    if signed and (type(error) is StoreError or isinstance(error, EndpointError)):
        return refusal(503, "The service cannot do this now. Its log has the details.")
    match error:
        case RefusedError():
            return refusal(error.status, error.message, error.field)
        case ContradictionError():
            return refusal(409, error.message.said, corrections=error.corrections)
        case OutdatedError():
            return refusal(409, error.message.said, "seen")
        case NoStoreError():
            # Its message is for whoever runs the service, and names the database.
            return refusal(
                404, "There is no such collection. Its first records make it.", "collection"
            )
        case WFRError():
            status = next(status for kind, status in _STATUSES.items() if isinstance(error, kind))
            return refusal(status, error.message.said, error.option)
        case RequestValidationError():
            return _for_invalid(error.errors()[0])
        case HTTPException():
            return answer({"error": error.detail, "field": None}, error.status_code, error.headers)
    return refusal(500, "The service has a fault. Its log has the details.")


def _for_invalid(problem: dict[str, Any]) -> Response:
    match problem:
        case {"type": "json_invalid"}:
            return refusal(400, f"The body is not valid JSON: {problem['ctx']['error']}.")
        case {"type": "too_long", "loc": ("body", "records")}:
            return refusal(413, f"A request is limited to {MOST:,} records.", "records")
    steps = [str(step) for step in problem["loc"][1:] if step not in ("str", "int")]
    field = ".".join(steps)[:200] or "body"
    return refusal(422, f"{field}: {problem['msg']}.", field)
