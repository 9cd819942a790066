"""Keeps a worker running: one that ends or hangs is started again, after a growing pause."""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from time import monotonic
from typing import Annotated, Any, NamedTuple, Protocol, runtime_checkable

from pydantic import Field

from controller.events import Event
from controller.workers import Worker

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 30.0
# Each hang doubles the time allowed, up to this factor, so that a slow machine gets its work done.
_MOST_PATIENCE = 8
_EXIT_WAIT_S = 1.0


class Role(NamedTuple):
    """What a worker is for.

    Its events are named `EVENT_ended` and `EVENT_restarted`. `meanwhile` says what holds between
    them. It counts as hung when it has owed work for `hung_s`.
    """

    name: str
    event: str
    meanwhile: str
    hung_s: float

    @property
    def title(self) -> str:
        return f"the {self.name.replace('_', ' ')} process"


@dataclass(frozen=True)
class WorkerHealth:
    """How a worker is doing. `work_age_s` is the time since it last finished a piece of work."""

    name: str
    alive: bool
    restarts: Annotated[int, Field(ge=0, lt=2**63)]
    last_error: str | None
    work_age_s: float | None


@runtime_checkable
class HasWorker(Protocol):
    def health(self) -> WorkerHealth: ...


class WatchedWorker:
    """A worker and its replacements. `worker` is None from one's end to the next one's start.

    Ending and starting a process take several ticks, so a thread does both. A replacement starts
    only once the one before is gone, so two never write to one file.
    """

    def __init__(self, role: Role, first: Worker, start: Callable[[], Worker]) -> None:
        self._role, self._start = role, start
        self.worker: Worker | None = first
        self.restarts = 0
        self.last_error: str | None = None
        self._thread = ThreadPoolExecutor(1)
        self._ending: Future[str | None] | None = None
        self._starting: Future[Worker] | None = None
        self._hung_s, self._pause_s = role.hung_s, _FIRST_PAUSE_S
        self._started_s, self._due_s, self._owed_since_s = monotonic(), math.inf, math.inf
        self._worked_s: float | None = None

    def offer(self, message: object) -> bool:
        return self.worker is not None and self.worker.offer(message)

    def poll(self) -> list[Any]:
        return [] if self.worker is None else self.worker.poll()

    def expect_work(self) -> None:
        """Notes that the worker has been given something to do."""
        self._owed_since_s = min(self._owed_since_s, monotonic())

    def worked(self, owes_more: bool = False) -> None:
        self._worked_s = monotonic()
        self._owed_since_s = self._worked_s if owes_more else math.inf

    def health(self) -> WorkerHealth:
        age_s = None if self._worked_s is None else monotonic() - self._worked_s
        alive = self.worker is not None and not self.worker.closed
        return WorkerHealth(self._role.name, alive, self.restarts, self.last_error, age_s)

    def check(self, time_s: float, note: Callable[[Event], None]) -> bool:
        """Whether a new worker has just taken over. It never waits. `time_s` dates its events."""
        role, title, cause = self._role, self._role.title, None
        if (worker := self.worker) is not None:
            if worker.closed:
                self.worker, self._ending = None, self._thread.submit(_cause_of_end, worker)
            elif monotonic() - self._owed_since_s > self._hung_s:
                self.worker, self._ending = None, self._thread.submit(_kill, worker)
                cause = f"hung for {self._hung_s:g} s"
                self._hung_s = min(2 * self._hung_s, _MOST_PATIENCE * role.hung_s)
        elif self._ending is not None:
            if self._ending.done():
                cause, self._ending = self._ending.result(), None
                self._schedule()
        elif self._starting is None:
            if monotonic() >= self._due_s:
                self._starting = self._thread.submit(self._start)
        elif self._starting.done() and (cause := self._take_over()) is None:
            note(Event(time_s, "info", f"{role.event}_restarted", f"{title} is started again"))
            return True
        if cause is not None:
            self.last_error = cause
            message = f"{title} has {cause}; {role.meanwhile} until it is started again"
            note(Event(time_s, "warning", f"{role.event}_ended", message))
        return False

    def revive(self) -> bool:
        """Waits for a new worker if there is none, for the last work of a run. True if one came."""
        if (worker := self.worker) is not None:
            if not worker.closed:
                return False
            self.worker, self._ending = None, self._thread.submit(_cause_of_end, worker)
        if self._ending is not None:
            try:
                self._ending.result(2 * _EXIT_WAIT_S)
            except TimeoutError:
                return False
            self._ending = None
        self._starting = self._starting or self._thread.submit(self._start)
        return self._take_over() is None

    def finish(self, wait_s: float = 2.0) -> list[Any]:
        """Ends the worker for good, and returns its last messages."""
        if self._starting is not None:
            self._take_over()
        self._thread.shutdown(wait=False)
        worker, self.worker, self._due_s = self.worker, None, math.inf
        return [] if worker is None else worker.finish(wait_s)

    def _schedule(self) -> None:
        if monotonic() - self._started_s > self._hung_s + _LONGEST_PAUSE_S:
            self._pause_s = _FIRST_PAUSE_S
        self._due_s = monotonic() + self._pause_s
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)

    def _take_over(self) -> str | None:
        """Takes the worker that is being started, or says why there is none."""
        starting, self._starting = self._starting, None
        assert starting is not None
        self._started_s, self._owed_since_s = monotonic(), math.inf
        try:
            self.worker = starting.result()
        except OSError as error:
            self._schedule()
            return f"failed to start ({error.strerror})"
        self.restarts += 1
        return None


def _cause_of_end(worker: Worker) -> str:
    worker.finish(_EXIT_WAIT_S)
    return f"ended ({worker.cause})"


def _kill(worker: Worker) -> None:
    worker.finish(0)
