"""What a host and a device say to each other. Positive current discharges a bank."""

import math
from dataclasses import dataclass, field
from enum import IntFlag
from typing import NamedTuple

import numpy as np

from hees.frozen import frozen
from hees.types import Records

# A converter on standby stays off until the bus leaves the dead band.
OFF, STANDBY, ON = 0, 1, 2
# In `Setpoints.load_switches`, bit j is set while load j is to be on.
ALL_LOADS = 2**16 - 1

# Rows are held just as they travel, so a record of a run keeps them exactly.
CONVERTER_SETPOINT = np.dtype(
    [("mode", "u1")]
    + [(name, "<f4") for name in ("current_a", "min_a", "max_a", "up_a_per_v", "down_a_per_v")]
)
BANK_READING = np.dtype(
    [(name, "<f4") for name in ("voltage_v", "array_a", "bus_a", "temperature_c")]
    + [("fault", "u1")]
)
LOAD_READING = np.dtype([("bus_a", "<f4"), ("power_w", "<f4")])
# Magnitudes on the array side, which the device holds by itself. Infinity is no limit.
ARRAY_LIMIT = np.dtype([("discharge_a", "<f4"), ("charge_a", "<f4")])

# A source's state. It is stopped while it is off, dark or unplugged.
STOPPED, STARTING, RUNNING = 0, 1, 2
# `power_w` is the most to give, and `max_bus_v` where to give less. A zero rate or voltage is none.
SOURCE_SETPOINT = np.dtype(
    [("mode", "u1")] + [(name, "<f4") for name in ("power_w", "w_per_s", "max_bus_v")]
)
# `available_w` is NaN where the source cannot tell.
SOURCE_READING = np.dtype(
    [("bus_a", "<f4"), ("available_w", "<f4"), ("state", "u1"), ("fault", "u1")]
)
_NO_ARRAY_LIMITS = np.zeros(0, ARRAY_LIMIT)
_NO_SOURCE_SETPOINTS = np.zeros(0, SOURCE_SETPOINT)
_NO_SOURCE_READINGS = np.zeros(0, SOURCE_READING)


class Capability(IntFlag):
    """What a device says in its greeting that it can do."""

    DROOP = 1
    LOAD_SWITCH = 2
    TEMPERATURE = 4
    # A device with any of the following takes setpoints of protocol version 2.
    FEED_FORWARD = 8
    EACH_LOAD_SWITCH = 16
    ARRAY_LIMITS = 32


@dataclass(frozen=True)
class Greeting:
    """Who a device is. It repeats this while it holds no setpoints.

    Bit k of `direct` is set if bank k is direct, and of `contactors` if it also has a contactor.
    """

    identity: str
    banks: int
    loads: int
    capabilities: Capability
    direct: int = 0
    contactors: int = 0
    sources: int = 0


@frozen
class Measurements:
    """One sample of the rig. `following` is set while the device holds unexpired setpoints.

    In `closed`, bit k is set while the contactor of bank k is closed. `welded` and
    `failed_to_close` say in the same way why the device has given a bank a fault.
    """

    following: bool
    bus_v: float
    banks: Records
    loads: Records
    closed: int = 0
    welded: int = 0
    failed_to_close: int = 0
    sources: Records = field(default_factory=lambda: _NO_SOURCE_READINGS)


class Ramp(NamedTuple):
    """A reference voltage that moves from `start_v` to `end_v`, and stays there."""

    start_v: float
    end_v: float
    v_per_s: float

    @property
    def signed_v_per_s(self) -> float:
        return math.copysign(self.v_per_s, self.end_v - self.start_v)

    def at(self, age_s: float) -> float:
        reach_v = self.v_per_s * age_s
        return self.start_v + min(max(self.end_v - self.start_v, -reach_v), reach_v)


@frozen
class Setpoints:
    """What a device must do, for `ttl_s` from the sample answered. Currents are on the bus side.

    A direct bank's row has its limits, and its mode is on while any contactor is to be closed. With
    feed-forward, the device adds `feed_forward_ohm` times the loads' current above `load_a` to the
    error of the bus voltage. `array_limits` has a row for each bank, or none; with no rows in
    `sources`, all sources are off.
    """

    ttl_s: float
    sample_period_s: float
    load_switches: int
    reference: Ramp
    dead_band_v: float
    converters: Records
    load_a: float = 0.0
    feed_forward_ohm: float = 0.0
    array_limits: Records = field(default_factory=lambda: _NO_ARRAY_LIMITS)
    sources: Records = field(default_factory=lambda: _NO_SOURCE_SETPOINTS)

    @classmethod
    def all_off(cls, banks: int, ttl_s: float, sample_period_s: float) -> "Setpoints":
        return cls(
            ttl_s,
            sample_period_s,
            0,
            Ramp(0.0, 0.0, 0.0),
            0.0,
            np.zeros(banks, CONVERTER_SETPOINT),
        )

    @property
    def loads_on(self) -> bool:
        """Whether any load is to be on."""
        return self.load_switches != 0

    @property
    def serves(self) -> bool:
        """Whether any load or source is to be on."""
        return self.loads_on or any(self.sources["mode"].tolist())

    @property
    def energises(self) -> bool:
        return self.serves or bool(self.converters["mode"].any())


Body = Greeting | Measurements | Setpoints


@frozen
class Packet:
    """A message with its header. A device stamps its `boot_id` and clock; a host echoes them."""

    sequence: int
    boot_id: int
    clock_us: int
    body: Body
    version: int = 1


def is_newer(sequence: int, last: int) -> bool:
    """Sequence numbers wrap at 16 bits."""
    return 0 < (sequence - last) % 2**16 < 2**15
