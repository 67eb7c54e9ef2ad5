"""`calibrate` calls a function for each answer. Over HTTP, each answer is a request instead.

It runs in a thread. If that fails, the next answer starts another, which is given the answers so
far.
"""

import queue
import secrets
import threading
from typing import TYPE_CHECKING, Any

from wfr_graph.values.errors import InputError
from wfr_graph.values.results import Clustering, Member

if TYPE_CHECKING:
    from wfr_graph import FamilyStore

ENDED = "This calibration has ended, or another has begun. Start it again."
_PATIENCE_SECONDS = 3600

Step = dict[str, Any]


def outcome_of(found: Clustering) -> dict[str, Any]:
    """Says what a change of the level has done, or would do."""
    return {
        "tau": found.tau,
        "families": found.n_families,
        "moved": found.moved,
        "revision": found.revision,
        "ends": [{"family": family, "name": name} for family, name in found.ends.items()],
    }


class Interview:
    def __init__(self, store: "FamilyStore", questions: int, dry_run: bool) -> None:
        self._store, self._questions, self._dry_run = store, questions, dry_run
        self.key, self._running, self._asked = secrets.token_hex(8), False, 0
        self._shown: list[Step] = []
        """The questions so far, and in the end the outcome."""
        self._answers: list[bool | Exception | None] = []
        self._answered, self._steps = threading.Semaphore(0), queue.Queue[Step | Exception]()

    def _run(self) -> None:
        try:
            found = self._store.calibrate(self._ask, self._questions, dry_run=self._dry_run)
            self._steps.put({"done": True, **outcome_of(found)})
        except Exception as error:  # The thread that waits for the next step raises it.
            self._steps.put(error)

    def _ask(self, first: Member, second: Member) -> bool | None:
        self._asked += 1
        pair = {"first": first, "second": second}
        if self._asked > len(self._shown):
            self._steps.put(
                {"done": False, "key": self.key, "number": self._asked, "of": self._questions}
                | pair
            )
            if not self._answered.acquire(timeout=_PATIENCE_SECONDS):
                raise InputError(ENDED)
        elif any(self._shown[self._asked - 1][name].id != each.id for name, each in pair.items()):
            raise InputError("The records have changed since the first question. Start again.")
        if isinstance(answer := self._answers[self._asked - 1], Exception):
            raise answer
        return answer

    def next(self) -> Step:
        if self._running:
            self._answered.release()
        else:
            self._answered, self._asked = threading.Semaphore(0), 0
            threading.Thread(target=self._run, daemon=True).start()
        self._running = not isinstance(step := self._steps.get(), Exception)
        if isinstance(step, Exception):
            raise step
        self._shown.append(step)
        return step

    def answer(self, same: bool | None, done: bool, number: int | None) -> Step:
        """Returns the step that follows the question `number`, which is the latest by default."""
        if (number := number or len(self._shown)) < len(self._shown):
            return self._shown[number]
        if number > len(self._shown) or self._shown[-1]["done"]:
            raise InputError(ENDED)
        self._answers[number - 1 :] = [StopIteration() if done else same]
        return self.next()

    def abandon(self) -> None:
        """Ends the thread without publishing anything."""
        self._answers[len(self._shown) - 1 :] = [InputError(ENDED)]
        self._answered.release()
