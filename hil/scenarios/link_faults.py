"""Faults injected on the host's side of a link, so they work on any device."""

import math
import random
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from firmware_bridge.link import LinkError, Snapshot
from firmware_bridge.messages import Measurements
from firmware_bridge.native.link import NativeLink
from firmware_bridge.transports.stream import Transport
from hees.rig import Rig
from hil.scenarios.faults import BANK_SENSORS, LOAD_SENSORS, Fault, Schedule

_MAX_IN_FLIGHT = 100_000
_REPLAYED = 30


class _Direction:
    def __init__(self, name: str, schedule: Schedule, seed: int) -> None:
        self._name, self._schedule, self._random = name, schedule, random.Random(f"{name}{seed}")
        self._in_flight: deque[tuple[float, bytes]] = deque(maxlen=_MAX_IN_FLIGHT)
        self._past: deque[bytes] = deque(maxlen=_REPLAYED)

    def carry(self, data: bytes) -> bytes:
        """Takes bytes in, and gives out those that have arrived."""
        now_s = due_s = self._schedule.now_s
        if data:
            self._past.append(data)
        for fault in self._schedule.active.values() if data else ():
            if fault.direction not in ("both", self._name):
                continue
            happens = self._random.random() < fault.probability
            if fault.kind == "link_cut":
                data = b""
            elif fault.kind == "link_delay":
                due_s += fault.delay_s
            elif fault.kind == "corrupt_frames" and happens and data:
                damaged = bytearray(data)
                damaged[self._random.randrange(len(data))] ^= self._random.randrange(1, 256)
                data = bytes(damaged)
            elif fault.kind == "repeat_frames" and happens and data:
                data += data + self._random.choice(self._past)
        if data:
            self._in_flight.append((due_s, data))
        arrived = b""
        while self._in_flight and self._in_flight[0][0] <= now_s + 1e-9:
            arrived += self._in_flight.popleft()[1]
        return arrived


class FaultyPort:
    """A transport that damages what passes. `on_bytes` sees what the device sent, unharmed."""

    def __init__(self, port: Transport, schedule: Schedule, seed: int) -> None:
        self._port = port
        self._to_host = _Direction("to_host", schedule, seed)
        self._to_device = _Direction("to_device", schedule, seed)
        self.name, self.connection = port.name, port.connection
        self.error: LinkError | None = port.error
        self.on_bytes: Callable[[bytes], object] = len

    async def keep_open(self) -> None:
        await self._port.keep_open()

    def heal(self) -> None:
        """Lets the last "all off" through, whatever faults are in force."""
        self._to_device = _Direction("to_device", Schedule([], []), 0)

    def close(self) -> None:
        self._port.close()

    def read(self) -> bytes:
        return self._to_host.carry(self.tap())

    def tap(self) -> bytes:
        data = self._port.read()
        self.connection, self.error = self._port.connection, self._port.error
        self.on_bytes(data)
        return data

    def write(self, data: bytes) -> None:
        if arrived := self._to_device.carry(data):
            self._port.write(arrived)


class FaultyLink(NativeLink):
    def __init__(self, rig: Rig, port: Transport, schedule: Schedule, seed: int) -> None:
        self.port, self._schedule = FaultyPort(port, schedule, seed), schedule
        super().__init__(rig, self.port)
        self._at_onset: dict[int, Measurements] = {}

    def receive(self, now_s: float) -> Snapshot | None:
        snapshot = super().receive(now_s)
        if snapshot is None or not self._schedule.active:
            return snapshot
        measured = snapshot.measured
        for i, fault in self._schedule.active.items():
            at_onset = self._at_onset.setdefault(i, measured)
            if fault.kind == "freeze_readings":
                measured = replace(at_onset, following=measured.following)
            elif fault.sensor is not None:
                measured = self._misread(fault, measured, at_onset)
        return replace(snapshot, measured=measured)

    def _misread(self, fault: Fault, now: Measurements, at_onset: Measurements) -> Measurements:
        def wrong(value: float, held: float) -> float:
            if fault.kind == "sensor_stuck":
                return held if fault.reading is None else fault.reading
            return value + fault.offset if fault.kind == "sensor_offset" else math.nan

        if field := BANK_SENSORS.get(str(fault.sensor)):
            banks, k = now.banks.copy(), self._schedule.bank(fault)
            banks[field][k] = wrong(banks[field][k], at_onset.banks[field][k])
            return replace(now, banks=banks)
        if field := LOAD_SENSORS.get(str(fault.sensor)):
            loads = now.loads.copy()
            loads[field][0] = wrong(loads[field][0], at_onset.loads[field][0])
            return replace(now, loads=loads)
        return replace(now, bus_v=wrong(now.bus_v, at_onset.bus_v))
