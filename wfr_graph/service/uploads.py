"""The upload that is under way, or was the last. Each is held whole, so they come one by one."""

import asyncio
import secrets
from collections.abc import Awaitable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from wfr_graph.service.answers import RefusedError
from wfr_graph.service.workers import uploading
from wfr_graph.service.workers.processes import Process

_KEPT_SECONDS, _PREVIEW_SECONDS = 600, 180
"""How long an outcome waits to be asked for. A preview quotes the file, and so goes sooner."""
_PATIENCE_SECONDS = 0.3
"""A question about the progress waits so long for the result."""


class Uploads:
    def __init__(self, process: Process) -> None:
        self.process, self._receiving = process, False
        self._tasks: dict[tuple[str, str], asyncio.Task[Any]] = {}
        self.working: dict[str, dict[str, str | None]] = {}
        """The key and the file's name of the work that is changing a collection, by its name."""

    @contextmanager
    def reserved(self) -> Iterator[None]:
        """Keeps other files out while one is taken in, and then until its work has ended."""
        if self._receiving or not all(task.done() for task in self._tasks.values()):
            raise RefusedError(429, "Another file is being read. Try again when that is done.")
        self._receiving = True
        try:
            yield
        finally:
            self._receiving = False

    def start(self, collection: str, work: Awaitable[Any], changes: bool, name: str | None) -> str:
        """Returns the key to ask by."""
        progress, key = self.process.progress, (collection, secrets.token_hex(16))
        progress.stage, progress.share = b"Starting", -1
        progress.cancel = progress.committed = False
        self._tasks[key] = asyncio.ensure_future(work)
        self._tasks[key].add_done_callback(partial(self._ended, key))
        self.working = {collection: {"key": key[1], "name": name}} if changes else {}
        return key[1]

    def _ended(self, key: tuple[str, str], task: asyncio.Task[Any]) -> None:
        kept = _KEPT_SECONDS if self.working.pop(key[0], None) else _PREVIEW_SECONDS
        task.get_loop().call_later(kept, self._tasks.pop, key)
        if not task.cancelled():
            task.exception()  # Nobody may come to ask for it.

    def _task(self, collection: str, key: str) -> asyncio.Task[Any]:
        if (task := self._tasks.get((collection, key))) is None:
            raise RefusedError(404, "That upload is not known any more. Reload to see the result.")
        return task

    async def look(self, collection: str, key: str) -> dict[str, Any]:
        """Returns the progress or the result, and raises what the work has raised."""
        await asyncio.wait([task := self._task(collection, key)], timeout=_PATIENCE_SECONDS)
        if not task.done():
            progress = self.process.progress
            return {
                "stage": progress.stage.decode(errors="ignore"),
                "share": None if progress.share < 0 else progress.share,
            }
        cancelled = isinstance(task.exception(), uploading.CancelledError)
        return {"cancelled": True} if cancelled else {"result": task.result()}

    def cancel(self, collection: str, key: str) -> None:
        if not self._task(collection, key).done():
            self.process.progress.cancel = True
