"""`calibrate` calls a function for each answer. Over HTTP, each answer is a request instead."""

import queue
import secrets
import threading
from typing import TYPE_CHECKING, Any

from wfr_graph.values.results import Member

if TYPE_CHECKING:
    from wfr_graph import FamilyStore

_PATIENCE_SECONDS = 3600


class _AbandonedError(Exception):
    """Ends a calibration without publishing anything."""


class Interview:
    def __init__(self, store: "FamilyStore", questions: int) -> None:
        self._store, self._questions, self._asked = store, questions, 0
        self._key = secrets.token_hex(8)
        self._answers: queue.Queue[Any] = queue.Queue()
        self._steps: queue.Queue[Any] = queue.Queue()
        self._open = True
        threading.Thread(target=self._run, daemon=True).start()

    def _run(self) -> None:
        step: Any
        try:
            found = self._store.calibrate(self._ask, self._questions)
            step = {
                "done": True,
                "tau": found.tau,
                "families": found.n_families,
                "moved": found.moved,
            }
        except Exception as error:  # The thread that waits for the next step raises it.
            step = error
        self._open = False
        self._steps.put(step)

    def _ask(self, first: Member, second: Member) -> bool | None:
        self._asked += 1
        question = {"number": self._asked, "of": self._questions, "first": first, "second": second}
        self._steps.put({"done": False, "key": self._key, **question})
        try:
            answer = self._answers.get(timeout=_PATIENCE_SECONDS)
        except queue.Empty:
            raise _AbandonedError from None
        if isinstance(answer, Exception):
            raise answer
        return None if answer is None else bool(answer)

    def next(self) -> dict[str, Any]:
        if isinstance(step := self._steps.get(), Exception):
            raise step
        return dict(step)

    def is_open(self, collection: str, key: str) -> bool:
        return self._open and (collection, key) == (self._store.collection, self._key)

    def answer(self, same: bool | None, done: bool) -> dict[str, Any]:
        self._answers.put(StopIteration() if done else same)
        return self.next()

    def abandon(self) -> None:
        self._answers.put(_AbandonedError())
