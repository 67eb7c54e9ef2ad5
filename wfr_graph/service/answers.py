"""Results and errors as JSON."""

from typing import Any

from starlette.responses import Response

from wfr_graph.outputs.json_text import as_json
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

RETRY_SECONDS = 1


class RefusedError(Exception):
    def __init__(self, status: int, message: str, field: str | None = None) -> None:
        super().__init__(status, message, field)
        self.status, self.message, self.field = status, message, field


def answer(value: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(as_json(value), status, headers, "application/json")


def refusal(status: int, message: str, field: str | None = None, **more: Any) -> Response:
    headers = {"Retry-After": str(RETRY_SECONDS)} if status in (429, 503) else {}
    headers |= {"WWW-Authenticate": "Bearer"} if status == 401 else {}
    return answer({"error": message, "field": field, **more}, status, headers)


def for_error(error: RefusedError | WFRError) -> Response:
    if isinstance(error, RefusedError):
        return refusal(error.status, error.message, error.field)
    if isinstance(error, ContradictionError):
        return refusal(409, error.message.said, corrections=error.corrections)
    if isinstance(error, NoStoreError):
        # Its message is for whoever runs the service, and names the database.
        return refusal(404, "There is no such collection. Its first records make it.", "collection")
    kinds = {
        NotFoundError: 404,
        MirrorError: 409,
        OutdatedError: 409,
        BehindError: 410,
        StoreError: 503,
        EndpointError: 503,
    }
    return refusal(
        next((s for k, s in kinds.items() if isinstance(error, k)), 422),
        error.message.said,
        "seen" if isinstance(error, OutdatedError) else error.option,
    )
