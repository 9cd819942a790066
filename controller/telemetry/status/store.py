"""What is shown of one rig: its latest status, a minute of the charts, and its event log."""

import secrets
import time
from collections import deque
from dataclasses import replace
from itertools import islice

from controller.events import Event
from controller.telemetry.status.schema import Status, as_json, joined

_POINTS = 600
_EVENTS = 200
_MAX_MESSAGE_CHARACTERS = 500
_CHARTED = ("time_s", "cti_voltage_v", "cti_reference_v", "load_w", "critical_power_w")


class _History:
    """The latest of `count` JSON values. They are kept encoded, as many readers want the same."""

    def __init__(self, most: int) -> None:
        self._items: deque[bytes] = deque(maxlen=most)
        self.count = 0

    def add(self, value: object) -> None:
        self._items.append(as_json(value))
        self.count += 1

    def after(self, count: int) -> bytes:
        fresh = list(islice(reversed(self._items), min(max(self.count - count, 0), self.count)))
        return b"[" + b",".join(reversed(fresh)) + b"]"


class StatusStore:
    """One rig's status and history, as JSON. `run` changes whenever the history starts over."""

    def __init__(self, rig_name: str) -> None:
        self.name, self._updated_s = rig_name, time.monotonic()
        self.status: Status | None = None
        self._json: bytes | None = None
        self._start_over()

    def _start_over(self) -> None:
        self.run = secrets.token_hex(4)
        self._faults: list[str] = []
        self._points, self._events, self._events_seen = _History(_POINTS), _History(_EVENTS), 0

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._updated_s

    @property
    def is_fresh(self) -> bool:
        return self.status is not None and self.age_s <= self.status.stale_s

    @property
    def cause(self) -> str:
        """Why the rig is in fault: the first two trips since it last left fault, and the latest."""
        return ". ".join(self._faults)

    def update(self, status: Status) -> None:
        if self.status is not None and not _follows(status, self.status):
            self._start_over()
        self.status, self._json, self._updated_s = status, None, time.monotonic()
        point = {key: getattr(status, key) for key in _CHARTED}
        if status.sources:
            point["source_w"] = [source.power_w for source in status.sources]
        self._points.add(point | {"bank_w": [bank.power_w for bank in status.banks]})
        for event in map(_clipped, status.events_after(self._events_seen)):
            self._events.add(event)
            if event.level == "fault":
                self._faults = [*self._faults[:2], event.message]
            elif event.name == "state" and not event.message.endswith("fault"):
                self._faults = []
        self._events_seen = status.event_count

    def state_json(self) -> bytes:
        if self._json is None:
            placeholder = {"rig": self.name, "state": "idle", "banks": [], "events": []}
            self._json = as_json(self.status or placeholder)
        return joined(self._json, as_json({"status_age_s": self.age_s}))

    def chart_json(self) -> bytes:
        return self._points.after(0)

    def news_json(self, run: str, points: int, events: int) -> bytes:
        """The body of `/news.json`, for a page that has so many points and events of that run."""
        if run != self.run:
            points = events = 0
        head = {
            "cursor": {"run": self.run, "points": self._points.count, "events": self._events.count},
            "stale_s": self.status and self.status.stale_s,
            "cause": self.cause,
            "live_warning": self.status and self.status.live_warning,
            "supply_warning": self.status and self.status.supply_warning,
        }
        parts = (self.state_json(), self._points.after(points), self._events.after(events))
        return joined(as_json(head), b'{"status":%b,"points":%b,"events":%b}' % parts)


def _follows(status: Status, before: Status) -> bool:
    """Whether both can be of one run."""
    later = status.time_s >= before.time_s and status.event_count >= before.event_count
    return (
        later
        and len(status.banks) == len(before.banks)
        and len(status.sources) == len(before.sources)
    )


def _clipped(event: Event) -> Event:
    """An event with its texts cut short, as one from a broker can be of any size."""
    message, bank = event.message[:_MAX_MESSAGE_CHARACTERS], event.bank and event.bank[:64]
    return replace(event, name=event.name[:64], message=message, bank=bank)
