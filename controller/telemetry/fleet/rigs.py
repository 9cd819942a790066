"""Every rig that is heard on a broker. Nothing in a payload is trusted. No I/O."""

import math
from dataclasses import dataclass, replace

from pydantic import ValidationError

from controller.supervisor.states import State
from controller.telemetry.mqtt.topics import OFFLINE, ONLINE, rig_and_leaf
from controller.telemetry.status.schema import STATUS, Reading, Status
from controller.telemetry.status.store import StatusStore

MAX_RIGS = 256
# Twice the telemetry of the largest rig with the longest names.
MAX_PAYLOAD_BYTES = 2**17
# When there is no more room, a rig that has been silent this long makes way for a new one.
_EVICTABLE_S = 10.0
_URGENCY = ("fault", "stale", "derated", "precharge", "running", "idle", "offline")


@dataclass(frozen=True)
class RigRow:
    """One rig in the overview. If `state` is `stale` or `offline`, the rest is the last known."""

    rig: str
    state: str
    status_age_s: float
    policy: str | None = None
    load_w: Reading = None
    cti_voltage_v: Reading = None
    efficiency: Reading = None
    lowest_soc: Reading = None
    time_left_s: Reading = None
    note: str | None = None
    source_w: Reading = None


@dataclass(frozen=True)
class Overview:
    """All rigs on a broker. `ignored` counts messages that were unreadable or too many."""

    state: str
    broker: str
    trouble: str | None
    received: int
    ignored: int
    rigs: list[RigRow]


class Fleet:
    def __init__(self, broker_url: str) -> None:
        self.stores: dict[str, StatusStore] = {}
        self.problem: str | None = "connecting"
        self._url, self._offline = broker_url, set[str]()
        self._received = self._ignored = 0

    def receive(self, topic: str, payload: bytes, stored: bool) -> None:
        """Takes one MQTT message. One that the broker had `stored` may be of any age."""
        name, leaf = rig_and_leaf(topic) or ("", "telemetry")
        if leaf == "status":
            self._receive_status(name, payload)
        elif name and not stored and (status := _read(payload)) and (store := self._store(name)):
            # A broker can limit who writes to a topic, but not what they call themselves in it.
            store.update(status if status.rig == name else replace(status, rig=name))
            self._offline.discard(name)
            self._received += 1
        else:
            self._ignored += 1

    def overview(self) -> Overview:
        """The state of every rig, with those that need attention first."""
        rows = [self._row(store) for store in self.stores.values()]
        rows.sort(key=lambda row: (_URGENCY.index(row.state), row.note is None, row.rig))
        state = "watching" if self.problem is None else "disconnected"
        return Overview(state, self._url, self.problem, self._received, self._ignored, rows)

    def _receive_status(self, name: str, payload: bytes) -> None:
        if payload == ONLINE and self._store(name):
            self._offline.discard(name)
        elif payload == OFFLINE and self._store(name):
            self._offline.add(name)

    def _store(self, name: str) -> StatusStore | None:
        if name not in self.stores:
            if len(self.stores) >= MAX_RIGS:
                quietest = max(self.stores.values(), key=_silent_s)
                if _silent_s(quietest) < _EVICTABLE_S:
                    return None
                del self.stores[quietest.name]
                self._offline.discard(quietest.name)
            self.stores[name] = StatusStore(name)
        return self.stores[name]

    def _row(self, store: StatusStore) -> RigRow:
        status, silent = store.status, "offline" if store.name in self._offline else None
        if status is None:
            return RigRow(store.name, silent or "stale", store.age_s)
        socs = [it.soc for it in status.banks if it.soc is not None and math.isfinite(it.soc)]
        note = status.link_trouble
        if status.state == State.FAULT and store.cause:
            note = store.cause
        elif note is None and (status.sample_age_s or 0) > status.stale_s:
            note = "no fresh measurements"
        elif note is None and status.state == State.DERATED:
            note = "; ".join(f"{it.name}: {it.limit_words}" for it in status.banks if it.limit)
        # The warning comes first, as a long note is cut short.
        note = " ".join(filter(None, (status.live_warning, note, status.supply_warning)))
        return RigRow(
            store.name,
            silent or (status.state if store.is_fresh else "stale"),
            store.age_s,
            status.policy,
            status.load_w,
            status.cti_voltage_v,
            status.efficiency,
            min(socs, default=None),
            status.time_left_s,
            note[:200] or None,
            status.source_w,
        )


def _silent_s(store: StatusStore) -> float:
    return math.inf if store.status is None else store.age_s


def _read(payload: bytes) -> Status | None:
    if len(payload) > MAX_PAYLOAD_BYTES:
        return None
    try:
        status = STATUS.validate_json(payload, strict=True)
    except ValidationError:
        return None
    return status if status.state in tuple(State) else None
