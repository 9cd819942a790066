"""The slow work on a valid command, in a thread: storing its id, and reading its forecast."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from controller.remote.command_queue import BUSY, MAX_WAITING
from controller.remote.forecast_reading import read_forecast
from controller.remote.id_file import SLOTS, IdFile, UsedId
from controller.remote.messages import OVERTAKEN, Action, Refusal, RemoteCommand
from hees.errors import InputError
from hees.rig import Rig

_MAX_FORECASTS = 2


class Preparation:
    """Hands commands on in order, each once its id is stored. A stop goes on at once."""

    def __init__(
        self,
        ids: IdFile | None,
        rig: Rig,
        on_ready: Callable[[RemoteCommand], None],
        on_refusal: Callable[[RemoteCommand, Refusal], None],
    ) -> None:
        self._ids, self._rig, self._on_ready, self._on_refusal = ids, rig, on_ready, on_refusal
        self._waiting: deque[RemoteCommand] = deque()
        self._unstored: deque[UsedId] = deque(maxlen=SLOTS)
        self._thread, self._is_working = ThreadPoolExecutor(1), False

    def submit(self, command: RemoteCommand) -> None:
        # A command that is refused now must not be obeyed after a restart either.
        self._unstored.append((str(command.id), command.expires_unix_s))
        if command.action is Action.STOP:
            self._on_ready(command)
            self.refuse_all(OVERTAKEN)
        elif self._has_room_for(command):
            self._waiting.append(command)
        else:
            self._on_refusal(command, BUSY)
        self._work()

    def refuse_all(self, refusal: Refusal) -> None:
        while self._waiting:
            self._on_refusal(self._waiting.popleft(), refusal)

    def _has_room_for(self, command: RemoteCommand) -> bool:
        forecasts = sum(it.action is Action.SET_FORECAST for it in (*self._waiting, command))
        return len(self._waiting) < MAX_WAITING and forecasts <= _MAX_FORECASTS

    def _work(self) -> None:
        if self._is_working or not (self._waiting or self._unstored):
            return
        ids, command = list(self._unstored), self._waiting[0] if self._waiting else None
        self._is_working = True
        self._unstored.clear()

        def done(job: "asyncio.Future[RemoteCommand | Refusal | None]") -> None:
            self._is_working, error = False, job.exception()
            # Whatever goes wrong with one command, the next must get its turn.
            result = job.result() if error is None else Refusal("failed", f"{error!r:.200}")
            if isinstance(result, Refusal) and result.reason == "not_stored":
                self.refuse_all(result)
            elif result is not None and self._waiting and self._waiting[0] is command:
                self._waiting.popleft()
                if isinstance(result, Refusal):
                    self._on_refusal(command, result)
                else:
                    self._on_ready(result)
            self._work()

        job = asyncio.get_running_loop().run_in_executor(self._thread, self._prepare, ids, command)
        job.add_done_callback(done)

    def _prepare(
        self, ids: list[UsedId], command: RemoteCommand | None
    ) -> RemoteCommand | Refusal | None:
        assert self._ids is not None  # Only a run that takes no commands has none.
        try:
            if ids:
                self._ids.store(ids)
        except OSError as error:
            cause = f"its id cannot be stored in {self._ids.path} ({error.strerror})"
            return Refusal("not_stored", f"{cause}; only a stop is obeyed until that disk works")
        if command is None or command.action is not Action.SET_FORECAST:
            return command
        assert command.start_unix_s is not None
        try:
            profile = read_forecast(command.forecast, self._rig, time.time(), command.start_unix_s)
        except InputError as error:
            return Refusal("malformed", str(error))
        return replace(command, forecast=profile)
