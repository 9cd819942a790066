"""What readings at rest and during a pulse say about the wiring."""

import math
from dataclasses import dataclass

import numpy as np

from controller.commissioning.readings import SampleMeans
from controller.estimation.banks import COLDEST_C
from firmware_bridge.link import Snapshot
from firmware_bridge.messages import Capability
from hees.models import packs, ports
from hees.models.dtypes import ANY_SIDE, BATTERY, BELOW
from hees.models.model import Model
from hees.models.thermal import COLD_TAPER_K
from hees.types import Bools, Floats

_OFFSET_SHARE = 0.02
_BUS_TOLERANCE = 0.1
_ARRAY_TOLERANCE = 0.2
_CAPACITANCE_TOLERANCE = 0.3
# A response below this share of the one expected is none.
_NO_RESPONSE_SHARE = 0.05
# Noise is allowed for up to this many standard errors. Past this share of a pulse, it hides faults.
_SIGMAS, _MOST_NOISE_SHARE = 4.0, 0.25


@dataclass(frozen=True)
class Finding:
    """One result of commissioning. If it is no `problem`, it is only a note.

    `bank` may also name a source.
    """

    kind: str
    bank: str | None
    message: str
    problem: bool = True


def welded(bank: str, cause: str = "is closed although it is told to open") -> Finding:
    remedy = "isolate that bank by hand, and replace the contactor"
    return Finding("contactor_welded", bank, f"its contactor {cause}, so the CTI is live; {remedy}")


def of_health(model: Model, last: Snapshot) -> list[Finding]:
    """What would make the supervisor refuse a bank."""
    names, found = model.rig.bank_names, []
    for k, (name, bank, reading) in enumerate(
        zip(names, model.banks, last.measured.banks, strict=True)
    ):
        degrees_c, most_c = reading["temperature_c"], bank["max_temperature_c"]
        if Capability.TEMPERATURE in last.capabilities and not COLDEST_C <= degrees_c <= most_c:
            cause = f"reads {degrees_c:.0f} °C, and its limit is {most_c:g}"
            found.append(Finding("temperature", name, f"{cause}; check it and its sensor"))
        if last.measured.welded >> k & 1:
            found.append(welded(name))
        elif reading["fault"]:
            part = "device" if model.is_direct[k] else "charger"
            message = f"its {part} reports fault code {reading['fault']}; clear that first"
            found.append(Finding("charger_fault", name, message))
    for name, code in zip(model.rig.source_names, last.measured.sources["fault"], strict=True):
        if code:
            found.append(
                Finding("source_fault", name, f"reports fault code {code}; clear that first")
            )
    return found


def at_rest(model: Model, rest: SampleMeans, joined: Bools) -> list[Finding]:
    """Checks the readings with everything off. The `joined` banks are wired to the bus."""
    rig, found = model.rig, []
    if not -0.02 * rig.cti.max_voltage_v <= rest.bus_v <= rig.cti.highest_v:
        message = f"the CTI reads {rest.bus_v:.4g} V; check its sensor's sign and scale"
        found.append(Finding("cti_voltage", None, message))
    stated_v = model.rested(model.initial_soc)["ocv_v"]
    for k, (name, bank) in enumerate(zip(rig.bank_names, model.banks, strict=True)):
        voltage_v, top_v = rest.voltage_v[k], bank["max_voltage_v"]
        lowest_v = bank["min_voltage_v"] * (bank["chemistry"] == BATTERY) - 0.01 * top_v
        if not lowest_v <= voltage_v <= 1.01 * top_v:
            message = (
                f"reads {voltage_v:.4g} V, outside {bank['min_voltage_v']:.4g} to {top_v:.4g} V; "
                "check which bank is on this channel, and the sensor's sign and scale"
            )
            found.append(Finding("bank_voltage", name, message))
        elif abs(voltage_v - stated_v[k]) > 0.15 * top_v:
            message = (
                f"reads {voltage_v:.4g} V, and the rig file starts it at {stated_v[k]:.4g} V; "
                "confirm with a meter that this is the right bank"
            )
            found.append(Finding("bank_voltage", name, message, problem=False))
    for source, read_a in zip(rig.sources, rest.source_a.tolist(), strict=True):
        if not abs(read_a) <= _OFFSET_SHARE * source.max_power_w / rig.cti.min_voltage_v:
            message = f"its current reads {read_a:.3g} A while off; stop it, or zero the sensor"
            found.append(Finding("offset", source.name, message))
    return found + _offsets(model, rest, joined)


def _offsets(model: Model, rest: SampleMeans, joined: Bools) -> list[Finding]:
    """Banks that are wired together may be evening each other out, so only their sum is zero."""
    names, found = model.rig.bank_names, []
    rated_a = np.maximum(model.banks["max_discharge_a"], model.banks["max_charge_a"])
    groups = [[k] for k in np.flatnonzero(~joined)] + [list(np.flatnonzero(joined))]
    for group in filter(None, groups):
        for side, read_a in (("array", rest.array_a[group]), ("bus", rest.bus_a[group])):
            if not abs(read_a.sum()) <= _OFFSET_SHARE * rated_a[group].max():
                k = group[int(np.abs(read_a).argmax())]
                message = (
                    f"its {side} current reads {read_a.sum():.3g} A while off; zero the sensor"
                )
                if joined[k]:
                    others = " net of the other direct banks" * (len(group) > 1)
                    message = (
                        f"its {side} current reads {read_a.sum():.3g} A{others} with everything "
                        "off; find what draws it from the CTI, or zero the sensor"
                    )
                found.append(Finding("offset", names[k], message))
    return found


def remedy_for_unpulsed(model: Model, k: int, last: Snapshot) -> str:
    """What would let a bank carry a pulse."""
    bank, reading = model.banks[k], last.measured.banks[k]
    coldest_c = max(bank["min_temperature_c"], bank["min_charge_temperature_c"])
    is_cold = bool(reading["temperature_c"] < coldest_c + COLD_TAPER_K)
    remedies = ["warm it"] * (is_cold and Capability.TEMPERATURE in last.capabilities)
    remedies.append("charge it if it is empty")
    if bank["converter"]["side"] != ANY_SIDE:
        side = "below" if bank["converter"]["side"] == BELOW else "above"
        remedies.append(f"bring it {side} the CTI's voltage")
    elif not model.has_direct_bank:
        remedies.append("discharge the CTI")
    return ", or ".join(remedies)


def noise_a(rest: SampleMeans, pulse: SampleMeans) -> Floats:
    """How far noise alone can move each bank's currents between rest and a pulse."""
    return np.nan_to_num(_SIGMAS * rest.spread_a * math.sqrt(1 / rest.count + 1 / pulse.count))


def noise_v(model: Model, k: int, rest: SampleMeans, pulse: SampleMeans) -> float:
    # Readings that never vary still have a resolution.
    resolution_v = 2e-4 * model.banks["max_voltage_v"][k]
    return float(5 * math.hypot(rest.noise_v[k], pulse.noise_v[k]) + resolution_v)


def is_measurable(current_a: float, k: int, rest: SampleMeans, pulse: SampleMeans) -> bool:
    return bool(noise_a(rest, pulse)[k] < _MOST_NOISE_SHARE * abs(current_a))


def bus_takes_a(model: Model, rest: SampleMeans, pulse: SampleMeans) -> float:
    """What the bus capacitor and the loads take of a pulse."""
    measured = [load.current_sensor for load in model.rig.loads]
    load_a = float((pulse.load_a - rest.load_a)[measured].sum())
    return model.rig.cti.capacitance_f * (pulse.bus_v_per_s - rest.bus_v_per_s) + load_a


def compare(
    bank: str,
    what: str,
    read_a: float,
    wanted_a: float,
    tolerance: float,
    noise_a: float,
    remedy: str,
) -> list[Finding]:
    if abs(read_a - wanted_a) <= tolerance * abs(wanted_a) + noise_a:
        return []
    ratio = read_a / wanted_a if wanted_a else math.nan
    figures = f"{what} is {read_a:.3g} A where {wanted_a:.3g} A is expected"
    if not math.isfinite(ratio) or abs(ratio) < _NO_RESPONSE_SHARE:
        return [Finding("no_response", bank, f"{figures}; check that {remedy} is connected")]
    if ratio < 0:
        return [Finding("reversed", bank, f"{figures}; reverse the sign of {remedy}")]
    return [Finding("wrong_scale", bank, f"{figures}, {ratio:.2f} times as much; check {remedy}")]


def of_converter(
    model: Model, k: int, asked_a: float, rest: SampleMeans, pulse: SampleMeans
) -> list[Finding]:
    """Checks a converter's two current sensors against what it was asked for."""
    names, unsure_a, found = model.rig.bank_names, noise_a(rest, pulse), []
    expected_a = ports.array_a(
        model.banks[k], float(rest.voltage_v[k]), max(pulse.bus_v, 0.0), asked_a
    )
    for what, read_a, wanted_a, tolerance in (
        ("bus current", pulse.bus_a - rest.bus_a, asked_a, _BUS_TOLERANCE),
        ("array current", pulse.array_a - rest.array_a, expected_a, _ARRAY_TOLERANCE),
    ):
        # A direct bank rightly carries the pulse, the other way.
        seen_a = (np.abs(read_a) - unsure_a) * (~model.is_direct | (read_a * wanted_a > 0))
        j = int(np.argmax(seen_a))
        if j != k and seen_a[j] > max(0.3 * abs(wanted_a), 3 * abs(read_a[k])):
            message = f"its pulse shows in the {what} of {names[j]}; swap the channels back"
            found.append(Finding("swapped", names[k], message))
        else:
            found += compare(
                names[k], f"its {what}", read_a[k], wanted_a, tolerance, unsure_a[k], "that sensor"
            )
    return found


def from_slope(
    model: Model, k: int, asked_a: float, rest: SampleMeans, pulse: SampleMeans
) -> list[Finding]:
    """Checks a pulse by the bus capacitor's slope, which needs no current sensor of the bank."""
    what, remedy = (
        "the current that moves the CTI",
        "the charger, the CTI's sensor or cti.capacitance_f",
    )
    read_a = bus_takes_a(model, rest, pulse)
    return compare(
        model.rig.bank_names[k], what, read_a, asked_a, _CAPACITANCE_TOLERANCE, 0.0, remedy
    )


def from_sag(model: Model, k: int, rest: SampleMeans, pulse: SampleMeans) -> list[Finding]:
    """Checks a bank's voltage sag, which tells apart swapped banks of like voltage."""
    bank, soc = model.banks[k], model.soc_at(rest.voltage_v)[k]
    array_a = pulse.array_a[k] - rest.array_a[k]
    volts_per_c = packs.ocv_slope_v(bank, soc) / bank["capacity_c"]
    ohms = bank["series_ohm"] + volts_per_c * pulse.duration_s / 2
    sag_v = math.copysign(1, array_a) * (rest.voltage_v[k] - pulse.voltage_v[k])
    expected_v = abs(array_a) * ohms
    tolerance_v = noise_v(model, k, rest, pulse)
    if expected_v / 3 - tolerance_v <= sag_v <= 3 * expected_v + tolerance_v:
        return []
    message = (
        f"its voltage moved {sag_v * 1e3:.3g} mV where {expected_v * 1e3:.3g} mV is expected; "
        "check that this is the right bank, its wiring, and series_resistance_ohm"
    )
    return [Finding("resistance", model.rig.bank_names[k], message, problem=False)]
