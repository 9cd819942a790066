"""Keeps the estimates and the lives of the banks in a state file, from one run to the next."""

import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from controller.estimation import start
from controller.estimation.usage import Usage
from controller.events import Event
from controller.loop import ControlLoop, ObserverContext, TickObserver
from controller.runtime.autosave.lives import lives_to_save, restore_lives
from controller.runtime.autosave.restore import SAVE_S, Restored, digests, report, restore, to_save
from controller.runtime.autosave.state_file import Claim, claim
from controller.state import ControllerConfig, ControllerState
from controller.worker_watch import Role, WatchedWorker, WorkerHealth
from controller.workers import Worker
from hees import output
from hees.models.model import Model

# To spare flash memory, banks that have moved less than this are saved only this often.
_STILL_SOC = 0.001
_STILL_S = 600.0
_POLL_S = 0.2
# A status carries only the latest events, so a rig of many banks is reported a few at a time.
_EVENTS_A_POLL = 8
_LAST_SAVE_S = 20.0
_ROLE = Role("state_writer", "state_writer", "the state file is not saved", hung_s=60.0)


def autosave(path: Path, config: ControllerConfig) -> tuple[ControllerConfig, ObserverContext]:
    """The config with the file's estimates, and the context of an observer that saves them."""
    claimed = claim(path, config.model.rig.name)
    if claimed.problem is not None:
        output.log(f"warning: {claimed.problem}")
    restored = restore(config.model, claimed.saved, time.time())
    usage, events = restore_lives(config.model, claimed.saved, time.time())
    saving = _saving(config.model, claimed, restored, events)
    return replace(config, prior=restored.prior, usage=usage), saving


@contextmanager
def _saving(
    model: Model, claimed: Claim, restored: Restored, events: list[Event]
) -> Iterator[TickObserver]:
    with claimed.lock:
        saver = _Saver(model, claimed, restored, events)
        try:
            yield saver
        finally:
            saver.finish()


def _start(path: Path, lock: int) -> Worker:
    return Worker("controller.runtime.autosave.writer", (path, lock), [lock])


class _Saver:
    def __init__(
        self, model: Model, claimed: Claim, restored: Restored, events: list[Event]
    ) -> None:
        self._model, self._path, self._restored = model, claimed.path, restored
        self._cells = digests(model)
        # The writer shares the lock, so the file is not free until its last write is done.
        lock = claimed.lock.fileno()
        start_writer = partial(_start, claimed.path, lock)
        self._writer = WatchedWorker(_ROLE, start_writer(), start_writer)
        self._unmeasured = list(range(len(model.banks)))
        self._events = deque(events)
        self._usage: Usage | None = None
        if claimed.problem is not None:
            self._events.append(Event(0.0, "warning", "state_lost", claimed.problem))
        self._last: ControllerState | None = None
        self._sent: ControllerState | None = None
        self._poll_due_s = -math.inf
        self._unanswered = 0
        self._problem: str | None = None

    def __call__(self, loop: ControlLoop) -> None:
        if (state := loop.last) is None:
            return
        self._last, self._usage = state, loop.usage
        for k in [k for k in self._unmeasured if state.estimate.origin[k] != start.WAITING]:
            self._unmeasured.remove(k)
            self._events.append(report(self._model, self._restored, state, k))
        if state.now_s < self._poll_due_s:
            return
        self._poll_due_s = state.now_s + _POLL_S
        self._take_answers(state.now_s)
        if self._writer.check(state.now_s, loop.note):
            self._sent, self._unanswered = None, 0
        if not self._unanswered and self._is_due(state):
            self._send(state, ended=False)
        for _ in range(min(len(self._events), _EVENTS_A_POLL)):
            loop.note(self._events.popleft())

    def health(self) -> WorkerHealth:
        return self._writer.health()

    def finish(self) -> None:
        """Saves for the last time. A run that never heard the rig leaves the file as it was."""
        if self._last is not None:
            self._take_answers(self._last.now_s)
            if self._writer.revive():
                self._unanswered = 0
            self._send(self._last, ended=True)
        answers = self._writer.finish(_LAST_SAVE_S if self._unanswered else 2.0)
        if self._unanswered:
            is_answered = len(answers) == self._unanswered
            if problem := answers[-1] if is_answered else "the state writer does not answer":
                output.log(f"warning: {self._failure(problem)}")

    def _is_due(self, state: ControllerState) -> bool:
        if self._sent is None:
            return True
        if (age_s := state.now_s - self._sent.now_s) < SAVE_S:
            return False
        pairs = zip(state.estimate.soc.tolist(), self._sent.estimate.soc.tolist(), strict=True)
        moved = any(not (abs(now - then) < _STILL_SOC or math.isnan(now)) for now, then in pairs)
        return moved or age_s >= _STILL_S or self._problem is not None

    def _send(self, state: ControllerState, ended: bool) -> None:
        # The estimate is as old as the last sample, which matters if the link is down.
        unix_s = time.time() - max(state.now_s - state.snapshot.taken_s, 0.0)
        saved = to_save(self._model, self._cells, state.estimate, unix_s, ended)
        assert self._usage is not None
        lives = lives_to_save(self._model, self._cells, self._usage)
        saved = saved.model_copy(update={"lives": lives})
        self._writer.offer(saved.model_dump_json(indent=2) + "\n")
        self._writer.expect_work()
        self._sent = state
        self._unanswered += 1

    def _take_answers(self, now_s: float) -> None:
        if not (answers := self._writer.poll()):
            return
        self._unanswered, problem = 0, answers[-1]
        self._writer.worked()
        self._writer.last_error = problem or self._writer.last_error
        if problem == self._problem:
            return
        self._problem = problem
        if problem is None:
            self._events.append(Event(now_s, "info", "state_saved", f"{self._path} is saved again"))
        else:
            self._events.append(Event(now_s, "warning", "state_not_saved", self._failure(problem)))

    def _failure(self, problem: str) -> str:
        return f"the estimates cannot be saved to {self._path}: {problem}"
