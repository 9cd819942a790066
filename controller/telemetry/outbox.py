"""What waits to be published, as JSON, in bounded queues. No I/O."""

import json
import time
from collections import deque
from datetime import UTC, datetime
from itertools import islice
from typing import Any

from controller.events import Event
from controller.telemetry.messages import Action, Refusal
from controller.telemetry.status import Status
from hees.plain import plain

MAX_HELD = 1024

# A topic's last levels, and a payload.
Letter = tuple[str, bytes]


class Outbox:
    """A flood of refusals has its own queue, so it cannot push out a fault or an acceptance."""

    def __init__(self) -> None:
        self.origin_s = time.monotonic()
        self.state, self.policy = "idle", ""
        self._newest: Status | None = None
        self._news: deque[Letter] = deque(maxlen=MAX_HELD)
        self._refusals: deque[Letter] = deque(maxlen=MAX_HELD)
        self._statuses = self._events = self._events_seen = self._dropped = 0

    def post(self, status: Status) -> None:
        self._newest, self.state, self.policy = status, status.state, status.policy
        self._statuses += 1
        fresh, self._events_seen = status.event_count - self._events_seen, status.event_count
        self._dropped += max(fresh - len(status.events), 0)
        for event in status.events[-fresh:] if fresh else ():
            self._hold(self._news, self._event(event))

    def acknowledge(
        self, name: str | int | None, action: Action | None, refusal: Refusal | None
    ) -> None:
        now_s = time.monotonic() - self.origin_s
        about = {"id": name, "action": action, "reason": refusal and refusal.reason}
        ack = about | {
            "accepted": refusal is None,
            "message": refusal and refusal.message,
            "state": self.state,
            "policy": self.policy or None,
            "time": self._utc(now_s),
        }
        self._hold(self._refusals if refusal else self._news, ("command/ack", _json(ack)))
        if refusal is not None:
            message = f"a command was refused: {refusal.message}"
            event = Event(now_s, "warning", "command_refused", message)
            self._hold(self._refusals, self._event(event, about))

    def take_telemetry(self) -> bytes | None:
        status, self._newest = self._newest, None
        if status is None:
            return None
        return _json({"seq": self._statuses, "time": self._utc(status.time_s)} | plain(status))

    def peek(self, count: int) -> list[Letter]:
        """Letters stay until they are `delivered`, so a lost connection loses none."""
        if self._dropped and not (self._news or self._refusals):
            message = f"{self._dropped} events and acks were dropped, as the broker was behind"
            now_s, self._dropped = time.monotonic() - self.origin_s, 0
            self._news.append(self._event(Event(now_s, "warning", "reports_dropped", message)))
        return list(islice(self._news or self._refusals, count))

    def delivered(self, letters: list[Letter]) -> None:
        for letter in letters:
            for queue in (self._news, self._refusals):
                if queue and queue[0] is letter:
                    queue.popleft()

    def _hold(self, queue: deque[Letter], letter: Letter) -> None:
        self._dropped += len(queue) == MAX_HELD
        queue.append(letter)

    def _event(self, event: Event, more: dict[str, Any] | None = None) -> Letter:
        self._events += 1
        head = {"seq": self._events, "time": self._utc(event.time_s)}
        return "events", _json(head | plain(event) | (more or {}))

    def _utc(self, time_s: float) -> str:
        unix_s = time.time() - (time.monotonic() - self.origin_s - time_s)
        stamp = datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="milliseconds")
        return stamp.replace("+00:00", "Z")


def _json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()
