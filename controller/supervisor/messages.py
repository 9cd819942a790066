"""The words of the supervisor's events. Of a check's several causes, they name the true one."""

import math
from collections import defaultdict
from itertools import compress

from controller.estimation import outliers
from controller.events import Event
from controller.supervisor.checks import Check
from controller.supervisor.monitors import SupervisorInputs
from controller.supervisor.plausibility import ReadingHistory
from controller.supervisor.port_quantities import read_sources, read_switches
from hees.models import packs, ports, thermal
from hees.types import Bools, Floats

_READINGS = {outliers.BUS: "the bus", outliers.BANKS: "a bank", outliers.LOADS: "a load"}
# Banks that have lost this share of the rig's rating are a cause, and this share the whole cause.
_A_CAUSE, _THE_CAUSE = 0.1, 0.5
_APART = 0.05
# A load that is switched off is named if it takes this share of the banks' rated current.
_OF_RATING = 0.002
# The checks that a source or a load which does not obey can trip.
_FROM_PORTS = frozenset(
    {"cti_overvoltage", "cti_undervoltage", "cti_overloaded", "cti_above_reference"}
    | {"bank_overvoltage", "bank_undervoltage", "bank_overcurrent", "bank_past_limit"}
)


def glitch_event(seen: SupervisorInputs) -> Event:
    where = " and of ".join(text for bit, text in _READINGS.items() if seen.sample.glitches & bit)
    return Event(
        seen.now_s, "warning", "bad_sample", f"one impossible reading of {where} was left out"
    )


def meaning(
    check: Check,
    k: int | None,
    seen: SupervisorInputs,
    history: ReadingHistory,
    supervision: tuple[Bools, Floats],
) -> str:
    """What a check has found. `supervision` has the banks that are lost, and their shares."""
    name, model = check.name, seen.model
    if name.startswith("source_") or name == "load_stuck_on":
        return _of_port(seen, name.startswith("source_"), check.meaning) or check.meaning
    if k is None:
        words = _of_rig(check, seen, history, supervision)
    else:
        words = f"{model.rig.banks[k].name}: {_of_bank(check, k, seen)}"
    if model.rig.sheds_loads and name in _FROM_PORTS:
        causes = _of_port(seen, True, "ignores its setpoint"), _of_port(seen, False, "stays on")
        words += "".join(f", while {cause}" for cause in causes if cause)
    return words


def _of_port(seen: SupervisorInputs, is_source: bool, what: str) -> str | None:
    """The source that is furthest over its setpoint, or the load that is on though switched off."""
    model, measured, sent = seen.model, seen.sample.raw, seen.sent
    if is_source:
        *values, i = read_sources(model.sources, measured.sources, sent.sources, measured.bus_v)
        if not max(values) > 1:
            return None
        return f"source {model.rig.sources[i].name} {what}, at {seen.sample.source_w[i]:,.4g} W"
    noise_a = _OF_RATING * float(model.banks["max_discharge_a"].sum())
    value, j = read_switches(measured.loads, sent.load_switches, noise_a)
    name, load_w = model.rig.loads[j].name, seen.sample.load_w[j]
    return f"load {name} {what}, at {load_w:,.4g} W" if value > 1 else None


def _of_rig(
    check: Check, seen: SupervisorInputs, history: ReadingHistory, supervision: tuple[Bools, Floats]
) -> str:
    name, model = check.name, seen.model
    if name == "cti_excursion":
        return f"the bus was {history.rig['excursion'][0]:.1%} off its reference"
    if name == "cti_oscillating":
        return f"{check.meaning} at {seen.sample.total_w:,.4g} W; hees check gives the largest load"
    if name == "banks_low":
        left_j = packs.usable_j(model.banks, seen.estimate.soc)[~supervision[0]]
        return f"{check.meaning}, with {sum(it for it in left_j if it > 0) / 3600:,.3g} Wh left"
    if name == "precharge_failed" and not seen.sample.has_closed(model.contactors):
        return "a contactor does not close"
    if name in ("cti_overvoltage", "cti_undervoltage") and (left := _off_the_bus(seen)):
        return f"{check.meaning}, as {' and '.join(left)} has left it"
    if name in ("cti_overloaded", "cti_undervoltage", "precharge_failed"):
        cause, share = _short_of(seen, *supervision, charging=False)
    elif name in ("cti_above_reference", "cti_overvoltage"):
        cause, share = _short_of(seen, *supervision, charging=True)
    else:
        return check.meaning
    if name == "cti_overloaded" and share >= _THE_CAUSE:
        return f"the load cannot be served, as {cause}"
    return (
        f"{check.meaning}, {'as' if share >= _THE_CAUSE else 'while'} {cause}"
        if share >= _A_CAUSE
        else check.meaning
    )


def _off_the_bus(seen: SupervisorInputs) -> list[str]:
    """The direct banks that are far from the bus's voltage, and yet carry next to no current."""
    banks, measured = seen.model.banks, seen.sample.raw
    apart = abs(measured.banks["voltage_v"] - measured.bus_v) > _APART * banks["max_voltage_v"]
    idle = abs(measured.banks["array_a"]) < _APART * banks["max_discharge_a"]
    return list(compress(seen.model.rig.bank_names, seen.model.is_direct & apart & idle))


def _of_bank(check: Check, k: int, seen: SupervisorInputs) -> str:
    bank, reading = seen.model.banks[k], seen.sample.raw.banks[k]
    at_c = float(seen.estimate.states["temperature_c"][k])
    if check.name == "charger_fault":
        if seen.sample.raw.welded >> k & 1:
            return "the device reports that its contactor is welded"
        if seen.sample.raw.failed_to_close >> k & 1:
            return "the device reports that its contactor failed to close"
        return f"{check.meaning}, code {reading['fault']}"
    if check.name.startswith("bank_too_cold"):
        charging = check.name == "bank_too_cold_to_charge"
        limit_c = bank["min_charge_temperature_c" if charging else "min_temperature_c"]
        what = "charging" if charging else "all current"
        return f"too cold, at {at_c:z.1f} °C; {what} is cut back, to none at {limit_c:g} °C"
    if check.name == "bank_past_limit":
        is_cold = min(thermal.cold_shares(bank, at_c)) < 1
        why = f"too cold, at {at_c:z.1f} °C" if is_cold else "it may take no charge"
        way = "out of" if reading["array_a"] > 0 else "into"
        return f"{why}, and no other port can stop {abs(reading['array_a']):,.3g} A {way} it"
    return check.meaning


def _short_of(
    seen: SupervisorInputs, lost: Bools, allowed: Floats, charging: bool
) -> tuple[str, float]:
    """Why banks cannot give or take their rated current, and the share of the rating that costs."""
    model, estimate = seen.model, seen.estimate
    names, short_w, rated_w = defaultdict[str, list[str]](list), 0.0, 1e-12
    for k, (name, bank) in enumerate(zip(model.rig.bank_names, model.banks, strict=True)):
        terminal, at_c = estimate.terminals[k], float(estimate.states["temperature_c"][k])
        rated_a = bank["max_charge_a"] * bank["chargeable"] if charging else bank["max_discharge_a"]
        limit_a = terminal["charge_a" if charging else "discharge_a"]
        sided_a = ports.side_limits(bank, terminal, float(seen.reference_v))[not charging]
        hot, cold = thermal.hot_share(bank, at_c), thermal.cold_shares(bank, at_c)[charging]
        rated_w += rated_a * bank["max_voltage_v"]
        if not (left_a := sided_a * allowed[k]) < rated_a / 2:
            continue
        short_w += (rated_a - left_a) * bank["max_voltage_v"]
        if lost[k]:
            why = "dropped"
        elif allowed[k] < 0.9 and hot < 1:
            why = "too hot"
        elif math.isclose(limit_a, rated_a * cold) and limit_a < rated_a:
            why = "too cold"
        elif sided_a < limit_a:
            why = "too near the bus's voltage for the converter"
        else:
            why = "full" if charging else "empty"
        names[why].append(name)
    parts = (
        f"{', '.join(it)} {'is' if len(it) == 1 else 'are'} {why}" for why, it in names.items()
    )
    return " and ".join(parts), short_w / rated_w
