"""The upload that is under way, or was the last. Each is held whole, so they come one by one."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable
from typing import Any

from wfr_graph.service.answers import RefusedError
from wfr_graph.service.workers import uploading
from wfr_graph.service.workers.processes import Process

_KEPT_SECONDS = 60
"""How long an outcome waits to be asked for. A preview quotes the file."""


class Uploads:
    def __init__(self, process: Process) -> None:
        self.process, self._busy = process, False
        self._tasks: dict[tuple[str, str], asyncio.Task[Any]] = {}

    async def start(
        self, collection: str, receive: Callable[[], Awaitable[Callable[[], Awaitable[Any]]]]
    ) -> str:
        """`receive` takes the file in, and returns the work. Returns the key to ask by."""
        if self._busy:
            raise RefusedError(429, "Another file is being read. Try again when that is done.")
        self._busy, progress = True, self.process.progress
        progress.stage, progress.share, progress.cancel = b"Starting", -1, False
        try:
            work = await receive()
        except BaseException:
            self._busy = False
            raise
        key = collection, secrets.token_hex(16)

        def ended(task: asyncio.Task[Any]) -> None:
            self._busy = False
            task.get_loop().call_later(_KEPT_SECONDS, self._tasks.pop, key)
            if not task.cancelled():
                task.exception()  # Nobody may come to ask for it.

        self._tasks[key] = asyncio.ensure_future(work())
        self._tasks[key].add_done_callback(ended)
        return key[1]

    def _task(self, collection: str, key: str) -> asyncio.Task[Any]:
        if (task := self._tasks.get((collection, key))) is None:
            raise RefusedError(404, "That upload is not known any more. Reload to see the result.")
        return task

    async def look(self, collection: str, key: str, patience: float) -> dict[str, Any]:
        """Returns the progress or the result, and raises what the work has raised."""
        await asyncio.wait([task := self._task(collection, key)], timeout=patience)
        if not task.done():
            progress = self.process.progress
            share = None if progress.share < 0 else progress.share
            return {"stage": progress.stage.decode(errors="ignore"), "share": share}
        if isinstance(task.exception(), uploading.CancelledError):
            return {"cancelled": True}
        return {"result": task.result()}

    def cancel(self, collection: str, key: str) -> None:
        if not self._task(collection, key).done():
            self.process.progress.cancel = True
