"""What every regulation strategy takes and gives. One strategy holds the bus of a rig."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.dispatch.allocation import Allocation
from controller.tuning import Tuning
from firmware_bridge.messages import ALL_LOADS, Ramp, Setpoints
from hees.frozen import frozen
from hees.types import Bools, Floats, Records


@dataclass(frozen=True, eq=False)
class SupplyRoles:
    """Which CV/CC supply forms the voltage, which are `active`, and the current set on the others.

    `controlled_a` is zero for the voltage-forming one and the spares. `age_s` counts from arming.
    """

    forming_bank: int | None
    active: Bools
    controlled_a: Floats
    age_s: float = 0.0


@frozen
class RegulatorState:
    """What a regulator hands to the next tick. `reference` starts at the last sample's time."""

    reference: Ramp
    integral_a: float
    on: Bools
    roles: SupplyRoles | None = None

    @classmethod
    def starting_at(cls, bus_v: float, banks: int) -> "RegulatorState":
        """A bumpless start."""
        return cls(Ramp(max(bus_v, 0.0), max(bus_v, 0.0), 0.0), 0.0, np.zeros(banks, bool))


@frozen
class RegulatorInputs:
    """What the regulator sees on one tick. `lowest_a` and `highest_a` bound each port."""

    span_s: float
    bus_v: float
    load_a: float
    lowest_a: Floats
    highest_a: Floats
    floor_v: float
    precharging: bool
    readings: Records
    connected: bool  # Whether every contactor is closed.


Regulator = Callable[
    [Tuning, RegulatorState, Allocation, RegulatorInputs], tuple[RegulatorState, Setpoints]
]


def setpoints_for(
    tuning: Tuning, bus: RegulatorInputs, ramp: Ramp, band_v: float, converters: Records
) -> Setpoints:
    """The message for these converters, with every load on once the bus is charged."""
    switches = 0 if bus.precharging else ALL_LOADS
    return Setpoints(tuning.ttl_s, tuning.period_s, switches, ramp, band_v, converters)
