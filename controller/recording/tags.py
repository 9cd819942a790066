"""The names under which a record stores the controller's types. They never change.

A class or a field can be renamed freely, as long as its row here keeps the stored name. A new field
needs a default. For any other change, give the class a new tag, and add a function to `UPGRADES`
that builds it from the fields of the old one.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from controller.dispatch.allocation import Allocation, Pending
from controller.dispatch.policy import Plan
from controller.dispatch.voltage_floor import FloorTimer
from controller.estimation import Estimate
from controller.estimation.energy_account import EnergyAccount
from controller.events import Event
from controller.planning.critical_power import CriticalPower
from controller.planning.prices import Prices
from controller.planning.stress_plan import StressPlan
from controller.regulation.strategy import RegulatorState, SupplyRoles
from controller.scheduling.plan import SchedulePlan
from controller.scheduling.scheduler import ScheduleState
from controller.state import ControllerState
from controller.supervisor.plausibility import ReadingHistory
from controller.supervisor.states import State
from controller.supervisor.supervisor import SupervisorState
from controller.tuning import SupplyTuning, Tuning, VoltageWindow
from firmware_bridge.link import Snapshot
from firmware_bridge.messages import ALL_LOADS, Capability, Measurements, Ramp, Setpoints
from hees.models import packs
from hees.types import Floats, Records


class Tag(NamedTuple):
    """A type's stored name, and the stored name of each field that is now called otherwise."""

    name: str
    stored_fields: Mapping[str, str] = {}


TAGS: dict[type, Tag] = {
    Capability: Tag("Ability"),
    Allocation: Tag("Allocation.2"),
    Estimate: Tag("Estimate.2"),
    Event: Tag("Event"),
    FloorTimer: Tag("FloorTimer"),
    SupplyRoles: Tag("Holding", {"forming_bank": "holder", "controlled_a": "follower_a"}),
    Measurements: Tag("Measurements", {"bus_v": "cti_v"}),
    ReadingHistory: Tag("Memory"),
    EnergyAccount: Tag("Meter.2"),
    Pending: Tag("Pending"),
    CriticalPower: Tag("CriticalPower"),
    Prices: Tag("Prices"),
    Ramp: Tag("Ramp"),
    RegulatorState: Tag("Regulation"),
    ScheduleState: Tag("ScheduleState"),
    SchedulePlan: Tag("SchedulePlan"),
    Setpoints: Tag("Setpoints.2"),
    Snapshot: Tag("Snapshot", {"capabilities": "abilities", "forming_bank": "holder"}),
    State: Tag("State"),
    StressPlan: Tag("StressPlan"),
    SupplyTuning: Tag("Supplies"),
    ControllerState: Tag("Tick", {"supervision": "verdict", "account": "meter"}),
    Tuning: Tag("Tuning"),
    SupervisorState: Tag("Verdict", {"history": "memory"}),
    VoltageWindow: Tag("Window"),
}


def _allocation(
    urgent: bool, cti_v: float, asked_s: float = 0.0, wished_v: float | None = None, **fields: Any
) -> Allocation:
    pending = Pending.VOLTAGE if urgent else Pending.CURRENTS if cti_v == 0 else Pending.NOTHING
    fields |= {"bus_v": cti_v, "decided_s": asked_s, "wanted_v": wished_v}
    return Allocation(**fields, pending=pending, at_peak=fields["peak_w"] is fields["load_w"])


def _estimate(soc: Floats, rc_v: Floats, misfit_v: Floats, **fields: Any) -> Estimate:
    states = packs.rested_states(soc)
    states["rc_v"] = rc_v
    return Estimate(states, residual_v=misfit_v, **fields)


def _meter(
    delivered_j: float, drawn_j: float, regenerated_j: float, losses_j: Floats, **fields: Any
) -> EnergyAccount:
    entries_j = np.array([delivered_j, drawn_j, regenerated_j, 0.0, *losses_j], float)
    return EnergyAccount(fields["mission_s"], fields["cti_max_error_fraction"], entries_j)


def _plan(prices: Prices | None = None, **line: float) -> Plan:
    return prices or CriticalPower(**line)


def _setpoints(loads_on: bool, chargers: Records, **fields: Any) -> Setpoints:
    return Setpoints(load_switches=ALL_LOADS * bool(loads_on), converters=chargers, **fields)


# Tags that only earlier releases write.
UPGRADES: dict[str, Callable[..., Any]] = {
    "Allocation": _allocation,
    "Estimate": _estimate,
    "Meter": _meter,
    "Plan": _plan,
    "Setpoints": _setpoints,
}


def as_released(rig: dict[str, Any]) -> dict[str, Any]:
    """A recorded rig, with each key that is newer than the record set as the controller then acted.

    A record holds every key of its rig, so one that is missing did not exist.
    """
    for cell in rig["cells"].values():
        if cell["kind"] == "battery" and "min_charge_temperature_c" not in cell:
            cell["min_charge_temperature_c"] = -273.0
            cell["min_recovery_voltage_v"] = cell["min_voltage_v"]
    for key in ("keep_reserve", "lowpass_restores"):
        rig.setdefault("control", {}).setdefault(key, False)
    return rig


# Columns of structured arrays that are now called otherwise, by their stored name.
RENAMED_COLUMNS = {
    "cti_v": "bus_v",
    "cti_noisiness": "bus_noisiness",
    "cti_repeats": "bus_repeats",
    "doubt_a": "unsure_a",
    "doubt_v": "unsure_v",
    "surprised_s": "outlier_s",
}

# The supervisor's checks in a record that does not list its own.
FIRST_CHECKS = {
    "rig": """stale_measurements frozen_measurements cti_reading_stuck device_restarted
        setpoints_expired reading_invalid cti_overvoltage cti_undervoltage cti_overloaded
        cti_above_reference cti_currents_disagree precharge_failed precharge_stalled
        all_banks_lost""".split(),  # noqa: SIM905
    "bank": """bank_reading_invalid charger_fault bank_overvoltage bank_undervoltage
        bank_overcurrent bank_overtemperature bank_voltage_stuck bank_voltage_jumped
        bank_sensors_disagree charger_not_following charger_past_limit
        charger_stuck_on""".split(),  # noqa: SIM905
}
