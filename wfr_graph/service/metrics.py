"""Prometheus metrics. Labels come from our own routes, never from what a request says."""

import time
from collections.abc import Callable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

PREFIX = "/v1/collections/{collection}"
_METHODS = {"GET", "HEAD", "POST", "PUT", "DELETE"}


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        route = ["method", "route"]
        self.requests = Counter("wfr_requests", "Requests", [*route, "status"], registry=registry)
        self.seconds = Histogram("wfr_request_seconds", "Time to answer", route, registry=registry)
        self.batches = Histogram(
            "wfr_batch_records",
            "Records that shared a call",
            ["work"],
            buckets=(1, 4, 16, 64, 256, 1024),
            registry=registry,
        )
        self.waiting = Gauge(
            "wfr_waiting_records", "Records in a queue", ["work"], registry=registry
        )
        self.upkeep = Counter(
            "wfr_upkeep", "Rounds of background work", ["work", "outcome"], registry=registry
        )
        self.endpoint_failures = Counter(
            "wfr_endpoint_failures",
            "Requests that got 503 for an endpoint's sake",
            registry=registry,
        )
        self.sizes = Gauge(
            "wfr_collection",
            "Records, families, outliers and tenants. Tenants are counted in their parent.",
            ["collection", "of"],
            registry=registry,
        )

    def gauge(self, name: str, meaning: str, value: Callable[[], float]) -> None:
        Gauge(f"wfr_{name}", meaning, registry=self.registry).set_function(value)


class Measuring:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start, status = time.perf_counter(), 500

        async def noting(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, noting)
        finally:
            if scope["type"] == "http":
                method = scope["method"] if scope["method"] in _METHODS else "other"
                path = getattr(scope.get("route"), "path", "other").removeprefix(PREFIX)
                # Newer releases of FastAPI leave the prefix out of a route's path.
                route = PREFIX + path if "collection" in scope.get("path_params", ()) else path
                self._metrics.requests.labels(method, route, status).inc()
                self._metrics.seconds.labels(method, route).observe(time.perf_counter() - start)
