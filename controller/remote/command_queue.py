"""Queues valid commands for the control loop. No I/O."""

from collections import deque
from collections.abc import Callable

from controller.remote.messages import OVERTAKEN, Action, Answer, Refusal, RemoteCommand

MAX_WAITING = 32

BUSY = Refusal("busy", "too many commands are waiting; send it again with a new id")
ENDED = Refusal("ended", "the run ended before it answered")


class CommandQueue:
    """Sends commands one at a time, and a stop ahead of them all.

    `send` says whether the channel took a command; `on_outcome` gets each one's outcome.
    """

    def __init__(
        self,
        send: Callable[[RemoteCommand], bool],
        on_outcome: Callable[[RemoteCommand, Refusal | None], None],
    ) -> None:
        self._send, self._on_outcome = send, on_outcome
        self._waiting: deque[RemoteCommand] = deque()
        self._current: RemoteCommand | None = None
        # Stops that come while one is under way share its answer, as nothing can arm in between.
        self._stops: deque[RemoteCommand] = deque(maxlen=MAX_WAITING)
        self._stop_sent = False

    def submit(self, command: RemoteCommand) -> None:
        if command.action is Action.STOP:
            self._stops.append(command)
            self.advance()
            while self._waiting:
                self._on_outcome(self._waiting.popleft(), OVERTAKEN)
        elif len(self._waiting) >= MAX_WAITING:
            self._on_outcome(command, BUSY)
        else:
            self._waiting.append(command)
            self.advance()

    def answered(self, answer: Answer) -> None:
        if answer.command.action is Action.STOP:
            self._stop_sent = False
            while self._stops:
                self._on_outcome(self._stops.popleft(), answer.refusal)
        else:
            self._current = None
            self._on_outcome(answer.command, answer.refusal)
        self.advance()

    def advance(self) -> None:
        """Sends the next command if it may go. Call it periodically, in case of a full channel."""
        if self._stops:
            self._stop_sent = self._stop_sent or self._send(self._stops[0])
        elif self._current is None and self._waiting and self._send(self._waiting[0]):
            self._current = self._waiting.popleft()

    def end(self) -> None:
        for command in filter(None, (self._current, *self._stops, *self._waiting)):
            self._on_outcome(command, ENDED)
        self._current = None
        self._stops.clear()
        self._waiting.clear()
