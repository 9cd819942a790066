"""Tests a rig with direct banks. They take a converter's pulse, as none can make its own.

Each contactor in turn is closed for those pulses and opened again.
"""

import math
from dataclasses import replace

import numpy as np

from controller.commissioning import direct_findings, findings
from controller.commissioning.probe import (
    LONGEST_PULSE_S,
    PULSE_SHARE,
    ContactorTest,
    Probe,
    Rest,
    Steps,
)
from controller.commissioning.readings import SampleMeans
from controller.commissioning.sources import SourceTests
from firmware_bridge.link import Snapshot
from firmware_bridge.messages import ON, Setpoints
from hees.models import direct, ports
from hees.types import Bools

# A precharge must close this share of its gap in each such time, or its resistor may overheat.
_PROGRESS_SHARE, _PROGRESS_S = 0.1, 2.0
_LONGEST_CLOSING_S, _LONGEST_OPENING_S = 30.0, 1.0
# A contactor is proved open by moving the bus this share of its voltage away from the bank.
_PARTED_SHARE = 0.015


class DirectBankTests:
    def __init__(self, probe: Probe, sources: SourceTests) -> None:
        model = self._model = probe.model
        self._probe, self._report, self._sources = probe, probe.report, sources
        self._wired: Bools = model.is_direct & ~model.banks["has_contactor"]
        self._converters: list[int] = np.flatnonzero(~model.is_direct).tolist()
        self._pulsed: set[int] = set()

    def run(self) -> Steps[None]:
        probe, model = self._probe, self._model
        if self._wired.any():
            yield from self._pulse_into(self._wired, probe.all_off)
        for k in np.flatnonzero(model.banks["has_contactor"]).tolist():
            if not self._report.is_unsafe:
                yield from self._work_contactor(k)
        if self._report.is_unsafe or not self._converters:
            return
        last = yield probe.all_off
        named = {it.bank for it in self._report.findings if it.kind == "untested"}
        for k, name in enumerate(model.rig.bank_names):
            if k not in self._pulsed and name not in named:
                remedy = direct_findings.remedy_for_unpulsed(model, k, last)
                probe.find("untested", k, f"took no pulse that could be measured; {remedy}")

    def _work_contactor(self, k: int) -> Steps[None]:
        probe = self._probe
        joined = self._wired | (np.arange(len(self._wired)) == k)
        rest = yield from probe.rest()
        if (refusal := direct_findings.closing_refusal(rest, k, self._wired)) is not None:
            probe.find("untested", k, refusal)
            return
        converters = probe.all_off.converters.copy()
        converters[k] = (ON, 0, -rest.limits["charge_a"][k], rest.limits["discharge_a"][k], 0, 0)
        held = replace(probe.all_off, converters=converters)
        if (closing_s := (yield from self._close(k, held, rest))) is None:
            return
        rest = yield from probe.rest(held)
        self._report.findings += direct_findings.on_bus(rest.model, rest.means, joined)
        if not self._report.is_unsafe:
            yield from self._pulse_into(joined, held)
        if (opening_s := (yield from self._open(k, held))) is None:
            return
        self._report.contactors.append(
            ContactorTest(self._model.rig.bank_names[k], closing_s, opening_s)
        )
        if not self._report.is_unsafe:
            yield from self._prove_open(k)

    def _close(self, k: int, held: Setpoints, rest: Rest) -> Steps[float | None]:
        """Precharges and closes, and returns how long that took."""
        last, bank_v = rest.last, float(rest.means.voltage_v[k])
        start_s = checked_s = last.device_s
        gap_v = abs(bank_v - rest.means.bus_v)
        while not last.measured.closed >> k & 1:
            last = yield held
            has_failed = last.measured.failed_to_close >> k & 1
            if not has_failed and not self._probe.is_healthy(last):
                return None
            if last.device_s - checked_s > _PROGRESS_S:
                was_v, gap_v, checked_s = gap_v, abs(bank_v - last.measured.bus_v), last.device_s
                has_failed |= not gap_v < (1 - _PROGRESS_SHARE) * was_v
            if has_failed or last.device_s - start_s > _LONGEST_CLOSING_S:
                self._report.findings.append(direct_findings.not_closed(self._model, k, last))
                return None
        return last.device_s - start_s

    def _open(self, k: int, held: Setpoints) -> Steps[float | None]:
        """Opens with no current flowing, and returns how long that took."""
        probe = self._probe
        last = (yield from probe.rest(held)).last
        if not last.measured.closed >> k & 1:
            probe.find(
                "contactor_open", k, "its contactor opened by itself; check its coil's supply"
            )
            return None
        start_s = last.device_s
        while last.measured.closed >> k & 1:
            last = yield probe.all_off
            if last.device_s - start_s > _LONGEST_OPENING_S + probe.settling_s:
                self._report.findings += direct_findings.of_open_contactors(self._model, last)
                return None
        return last.device_s - start_s

    def _prove_open(self, k: int) -> Steps[None]:
        """Moves the bus away from the bank, since a welded contactor can still report open."""
        probe, tuning = self._probe, self._probe.tuning
        rest = yield from probe.rest()
        before, last = rest.means, rest.last
        if not probe.is_healthy(last):
            return
        parted_v, offset_v = _PARTED_SHARE * before.bus_v, before.voltage_v[k] - before.bus_v
        if abs(offset_v) > parted_v:  # Something has drained the bus already.
            return
        # The pulse must also be safe for the bank if it is still joined.
        joined = np.arange(len(self._wired)) == k
        sound = [j for j in self._converters if j in self._pulsed]
        j, most_a = self._strongest(rest, sound, joined, 3 * parted_v)
        charge_c = tuning.capacitance_f * parted_v
        if self._wired.any() or not abs(most_a) * LONGEST_PULSE_S > 3 * charge_c:
            message = "its contactor reports open, but the CTI could not be moved to prove that"
            probe.find("untested", k, f"{message}; check it with a meter", problem=False)
            return
        asked_a = math.copysign(min(abs(most_a), charge_c / probe.settling_s), most_a)
        wanted = probe.driving(probe.all_off, j, asked_a, 0.0)
        end_s = last.device_s + max(3 * charge_c / abs(asked_a), probe.shortest_s)
        while last.device_s < end_s:
            last = yield from probe.send(wanted, rest, last)
            apart_v = last.measured.banks["voltage_v"][k] - last.measured.bus_v - offset_v
            if not probe.is_healthy(last) or not abs(apart_v) < parted_v:
                return
        cause = "reports open while the bank still holds the CTI"
        self._report.findings.append(findings.welded(self._model.rig.bank_names[k], cause))

    def _pulse_into(self, joined: Bools, held: Setpoints) -> Steps[None]:
        """Pulses each converter that is waiting, or else the strongest, into these banks.

        The sources follow, as the banks' sensors can then be trusted.
        """
        turns = [[j] for j in self._converters if j not in self._pulsed] or [self._converters]
        for choices in filter(None, turns):
            if self._report.is_unsafe:
                return
            rest = yield from self._probe.rest(held)
            j, asked_a = self._strongest(rest, choices, joined)
            if findings.is_measurable(asked_a, j, rest.means, rest.means):
                yield from self._pulse(j, asked_a, joined, held, rest)
        yield from self._sources.into_direct_banks(joined, held)

    def _strongest(
        self, rest: Rest, choices: list[int], joined: Bools, swing_v: float = 0.0
    ) -> tuple[int, float]:
        """The converter that allows the largest pulse, and that pulse."""
        pulses = [(j, self._pulse_a(rest, j, joined, swing_v)) for j in choices]
        return max(pulses, key=lambda pulse: abs(pulse[1]), default=(0, 0.0))

    def _pulse_a(self, rest: Rest, j: int, joined: Bools, swing_v: float) -> float:
        """The larger pulse, of the two ways, that a converter and these direct banks allow.

        The converter must be able to keep it up while the bus moves by `swing_v`.
        """
        banks, limits, bus_v = rest.model.banks, rest.limits, rest.means.bus_v
        taken_a, given_a = direct.current_range(banks[joined], limits[joined])
        lowest_a, highest_a = ports.bus_ranges(banks, limits, bus_v)
        up_a = min(highest_a[j], ports.bus_ranges(banks, limits, bus_v + swing_v)[1][j], -taken_a)
        down_a = max(lowest_a[j], ports.bus_ranges(banks, limits, bus_v - swing_v)[0][j], -given_a)
        up_a *= bus_v + swing_v < self._model.rig.cti.max_voltage_v
        return PULSE_SHARE * float(max(up_a, down_a, key=abs))

    def _pulse(
        self, j: int, asked_a: float, joined: Bools, held: Setpoints, rest: Rest
    ) -> Steps[None]:
        probe, model, before, last = self._probe, rest.model, rest.means, rest.last
        wanted, start_s, seen = probe.driving(held, j, asked_a, 0.0), last.device_s, []
        while last.device_s - start_s < probe.shortest_s:
            last = yield from probe.send(wanted, rest, last)
            if not probe.is_healthy(last):
                return
            if last.device_s > start_s + probe.settling_s:
                seen.append(last)
            if len(seen) >= 2 and self._must_stop(last, asked_a, rest):
                break
        if len(seen) < 2:
            return
        pulse = SampleMeans.of(seen)
        probe.note_pulse(j, asked_a, before, pulse)
        shares_a = direct_findings.shares_a(model, joined, -asked_a)
        found = findings.of_converter(model, j, asked_a, before, pulse)
        found = found or direct_findings.from_pulse(model, j, asked_a, joined, before, pulse)
        self._report.findings += found or findings.from_sag(model, j, before, pulse)
        self._pulsed.add(j)
        for k in np.flatnonzero(joined).tolist():
            probe.note_pulse(k, shares_a[k], before, pulse)
            carried_a = pulse.bus_a[k] - before.bus_a[k]
            if (
                not found
                and k not in self._pulsed
                and findings.is_measurable(carried_a, k, before, pulse)
            ):
                self._report.findings += direct_findings.from_drop(model, k, before, pulse)
                self._report.findings += findings.from_sag(model, k, before, pulse)
                self._pulsed.add(k)

    def _must_stop(self, last: Snapshot, asked_a: float, rest: Rest) -> bool:
        """Whether the bus, or any current, is going where this pulse should not take it."""
        measured, before, cti = last.measured, rest.means, self._model.rig.cti
        noise_a, array_a = 5 * before.spread_a, measured.banks["array_a"] - before.array_a
        moved_a = np.abs(measured.banks["bus_a"] - before.bus_a)
        # A converter's own loss may come from a bank that can give nothing.
        within = (-rest.limits["charge_a"] - noise_a <= array_a) & (
            (array_a <= rest.limits["discharge_a"] + noise_a) | ~self._model.is_direct
        )
        low_v = min(cti.min_voltage_v, 0.99 * before.bus_v)
        high_v = max(cti.max_voltage_v, 1.01 * before.bus_v)
        is_small = moved_a <= 3 * abs(asked_a) + noise_a
        return not (low_v <= measured.bus_v <= high_v and within.all() and is_small.all())
