"""Results and refusals as JSON."""

from collections.abc import Mapping
from typing import Any

from starlette.responses import Response

from wfr_graph.outputs.json_text import as_json

RETRY_SECONDS = 1


class RefusedError(Exception):
    def __init__(self, status: int, message: str, field: str | None = None) -> None:
        super().__init__(status, message, field)
        self.status, self.message, self.field = status, message, field


def answer(value: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(as_json(value), status, headers, "application/json")


def refusal(status: int, message: str, field: str | None = None, **more: Any) -> Response:
    headers = {"Retry-After": str(RETRY_SECONDS)} if status in (429, 503) else {}
    headers |= {"WWW-Authenticate": "Bearer"} if status == 401 else {}
    return answer({"error": message, "field": field, **more}, status, headers)
