"""The quantities that the checks watch. Each is scaled so that more is worse."""

import math
from dataclasses import dataclass

import numpy as np

from controller.supervisor.states import SERVING, State
from firmware_bridge.droop import target_a
from firmware_bridge.link import Snapshot
from firmware_bridge.messages import Ability, Setpoints
from hees.kernel import kernel
from hees.models.model import Model
from hees.types import Bools, Floats, Records

FINE = -1e9
BANK_QUANTITIES = (
    "bank_reading_invalid",
    "bank_overvoltage",
    "bank_undervoltage",
    "bank_overcurrent",
    "bank_overtemperature",
    "charger_fault",
    "charger_not_following",
    "charger_stuck_on",
)
BANK_VALUES = np.dtype([(name, "f8") for name in BANK_QUANTITIES])


@dataclass(frozen=True, eq=False)
class Situation:
    """What the supervisor sees. `sent` and `reference_v` were in force at the sample."""

    now_s: float
    snapshot: Snapshot
    rebooted: bool
    sent: Setpoints
    reference_v: float
    target_v: float
    terminals: Records


def of_banks(model: Model, max_temperature_c: Floats, seen: Situation, lost: Bools) -> Records:
    measured = seen.snapshot.measured
    return _of_banks(
        model.banks,
        measured.banks,
        seen.sent.chargers,
        lost,
        max_temperature_c,
        Ability.TEMPERATURE in seen.snapshot.abilities,
        measured.cti_v,
        seen.reference_v,
        seen.sent.dead_band_v,
        model.rig.cti.min_voltage_v,
    )


@kernel
def _of_banks(
    rig_banks: Records,
    readings: Records,
    chargers: Records,
    lost: Bools,
    max_temperature_c: Floats,
    has_temperature: bool,
    cti_v: float,
    reference_v: float,
    dead_band_v: float,
    least_cti_v: float,
) -> Records:
    values = np.empty(len(rig_banks), BANK_VALUES)
    for k in range(len(rig_banks)):
        bank, reading, charger, out = rig_banks[k], readings[k], chargers[k], values[k]
        hot_c = reading.temperature_c - max_temperature_c[k] if has_temperature else FINE
        everything = reading.voltage_v + reading.array_a + reading.bus_a + hot_c
        out.bank_reading_invalid = not math.isfinite(everything)
        out.bank_overtemperature = hot_c
        out.charger_fault = reading.fault != 0
        out.bank_overvoltage = reading.voltage_v / bank.max_voltage_v - 1
        out.bank_undervoltage = (bank.min_voltage_v - reading.voltage_v) / bank.max_voltage_v
        # An empty supercapacitor is sound, and may be charged; an over-discharged battery is not.
        draining = reading.array_a > 0.05 * bank.max_discharge_a
        if not (bank.is_battery or draining):
            out.bank_undervoltage = -reading.voltage_v / bank.max_voltage_v
        charge_a = bank.max_charge_a * bank.chargeable
        out.bank_overcurrent = max(
            reading.array_a / bank.max_discharge_a - 1,
            (-reading.array_a - charge_a) / max(charge_a, 0.2 * bank.max_discharge_a),
        )
        # Droop multiplies the noise of the voltage reading, so expect a range of currents.
        error_v, noise_v = reference_v - cti_v, 0.002 * reference_v
        low_a = target_a(charger, error_v - noise_v, dead_band_v)
        high_a = target_a(charger, error_v + noise_v, dead_band_v)
        astray_a = max(low_a - reading.bus_a, reading.bus_a - high_a)
        rated_a = max(bank.max_discharge_a, charge_a) * bank.max_voltage_v / max(cti_v, least_cti_v)
        out.charger_not_following = (astray_a - 0.25 * max(abs(low_a), abs(high_a))) / rated_a
        out.charger_stuck_on = abs(reading.bus_a) / rated_a if lost[k] else FINE
    return values


def of_rig(
    model: Model, stale_s: float, seen: Situation, state: State, lost: Bools
) -> dict[str, float]:
    cti, measured = model.rig.cti, seen.snapshot.measured
    cti_v, serving, precharging = measured.cti_v, state in SERVING, state == State.PRECHARGE
    everything = cti_v + sum(map(sum, measured.loads.tolist()))
    stuck = precharging and not seen.terminals["discharge_a"][~lost].any()
    short_of = (seen.reference_v - cti_v) / max(seen.target_v, seen.reference_v, cti.min_voltage_v)
    return {
        "stale_measurements": (seen.now_s - seen.snapshot.taken_s) / stale_s,
        "device_restarted": seen.rebooted,
        "setpoints_expired": not measured.following,
        "reading_invalid": not math.isfinite(everything),
        "cti_overvoltage": (cti_v - cti.max_voltage_v) / (cti.highest_v - cti.max_voltage_v),
        "cti_undervoltage": (cti.min_voltage_v - cti_v) / (cti.min_voltage_v - cti.lowest_v)
        if serving
        else FINE,
        "cti_overloaded": short_of if serving else FINE,
        "cti_above_reference": -short_of if serving else FINE,
        "precharge_failed": max(short_of, stuck) if precharging else FINE,
        "all_banks_lost": bool(lost.all()),
    }
