"""Putting the service together, and running it until it is told to stop."""

import socket
from collections.abc import Callable
from typing import Any

import uvicorn
from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException

from wfr_graph import __version__
from wfr_graph.outputs.page import page
from wfr_graph.service.answers import RefusedError, answer, refusal
from wfr_graph.service.config import Config
from wfr_graph.service.failures import explained
from wfr_graph.service.guard import Guard
from wfr_graph.service.metrics import PREFIX, Measuring
from wfr_graph.service.routes import (
    admin,
    corrections,
    export,
    levels,
    lookup,
    records,
    topics,
    uploads,
)
from wfr_graph.service.routes import page as page_routes
from wfr_graph.service.runtime import Runtime
from wfr_graph.service.shapes import holding, refuse_a_stray_slice, runtime
from wfr_graph.values.errors import InputError, StoreError, WFRError

_FAILURE = holding("Failure", error=str, field=str | None)
_REFUSALS: dict[int | str, dict[str, Any]] = {
    status: {"model": _FAILURE, "description": meaning}
    for status, meaning in {
        400: "The body cannot be read.",
        401: "The token is missing, wrong or expired.",
        403: "The token does not allow this, or the request comes from another site.",
        404: "There is no such collection, family, record or correction.",
        409: "It contradicts an earlier correction, or the table that is mirrored.",
        410: "The log does not reach back that far, or `since` is from another history.",
        413: "The body is too large.",
        415: "The body is not marked as JSON.",
        422: "A value cannot be used. Nothing was changed.",
        429: "The queue is full. See Retry-After.",
        503: "The database, or the server that embeds texts, cannot be reached. See Retry-After.",
    }.items()
}

_KEEP_ALIVE = 620
"""Seconds. A load balancer must close an idle connection first, and the slowest waits for 600."""

general = APIRouter(tags=["service"])


@general.get("/", include_in_schema=False)
async def home(request: Request) -> Response:
    return HTMLResponse(
        page("wfr-graph", {"live": True, "max_upload": runtime(request).config.max_upload})
    )


@general.head("/health", include_in_schema=False)
@general.get("/health", response_model=holding("Health", status=str))
def health(request: Request) -> Response:
    """200 if the service can answer, and 503 while its database cannot be reached."""
    try:
        runtime(request).stores[runtime(request).config.collection].collections()
    except StoreError:
        return refusal(503, "The database cannot be reached.")
    return answer({"status": "ok"})


@general.head("/ready", include_in_schema=False)
@general.get("/ready", response_model=holding("Ready", status=str))
def ready(request: Request) -> Response:
    """As `/health`, but also 503 while the following of a table has stalled."""
    if cause := runtime(request).following.stall():
        return refusal(503, f"The following of the table has stalled. {cause}")
    return health(request)


@general.get("/metrics", response_class=Response)
async def metrics(request: Request) -> Response:
    """Metrics in Prometheus's text format."""
    return Response(
        generate_latest(runtime(request).metrics.registry), media_type=CONTENT_TYPE_LATEST
    )


@general.get(
    "/v1/collections",
    response_model=holding("Collections", collections=list[str], may_write=bool, main=str),
)
def collections(request: Request) -> Response:
    """The collections that this token may see, whether it may write, and which is its own."""
    rights, main = request.scope["rights"], runtime(request).config.collection
    found = list(filter(rights.cover, runtime(request).stores[main].collections()))
    return answer(
        {"collections": found, "may_write": rights.may_write, "main": rights.collection or main}
    )


def build(config: Config) -> FastAPI:
    state = Runtime(config)
    app = FastAPI(
        title="wfr-graph",
        version=__version__,
        lifespan=state.running,
        # The interactive pages would load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        responses=_REFUSALS,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.runtime = state
    app.include_router(general)
    for routes in (
        records,
        lookup,
        topics,
        levels,
        corrections,
        admin,
        export,
        uploads,
        page_routes,
    ):
        app.include_router(
            routes.router,
            prefix=PREFIX,
            dependencies=[Depends(refuse_a_stray_slice)],
        )
    for kind in (RefusedError, WFRError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, explained)
    app.add_middleware(Guard, config=config)
    app.add_middleware(Measuring, metrics=state.metrics)
    if config.has_tokens:
        schema = app.openapi()
        schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        schema["security"] = [{"token": []}]
        for path in ("/health", "/ready"):
            schema["paths"][path]["get"]["security"] = []
    return app


def serve(config: Config, listening: Callable[[str], None]) -> None:
    """Returns after SIGTERM or SIGINT, once every accepted request has been answered."""
    six = ":" in config.host
    try:
        listener = socket.create_server(
            (config.host, config.port),
            family=socket.AF_INET6 if six else socket.AF_INET,
            backlog=2048,
        )
    except (OSError, OverflowError) as error:
        raise InputError(
            f"Cannot listen on {config.host}, port {config.port}: {error}.",
            "Choose another with `port=`.",
        ) from None
    with listener:
        # Connections inherit it. Without it, every answer would wait 40 ms for an acknowledgement.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        listening(
            f"http://{f'[{config.host}]' if six else config.host}:{listener.getsockname()[1]}"
        )
        options = uvicorn.Config(
            build(config),
            log_level="warning",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            ws="none",
            lifespan="on",
            timeout_keep_alive=_KEEP_ALIVE,
            timeout_graceful_shutdown=int(config.store["timeout"]) + 30,
        )
        (server := uvicorn.Server(options)).run([listener])
    if not server.started and not server.should_exit:
        raise StoreError("The service could not start. The cause is above.")
