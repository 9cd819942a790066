"""Tests each source with a small pulse, which banks that have been tested take from the bus."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.commissioning import findings
from controller.commissioning.probe import PULSE_SHARE, Probe, Rest, SourceTest, Steps
from controller.commissioning.readings import SampleMeans
from firmware_bridge.link import Snapshot
from firmware_bridge.messages import ON, SOURCE_SETPOINT, Ramp, Setpoints
from hees.models import direct, ports
from hees.types import Bools

_TOLERANCE = 0.15
# The source is to fold back this far above the bus, and the pulse ends at twice that.
_RISE_SHARE = 0.03
# A charger's soft start, or a tracker's search, may take this long.
_LONGEST_WAKING_S = 3.0
# A converter that holds the bus lets it rise by at most this share for the pulse.
_DROOP_SHARE = 0.01


class Sink(NamedTuple):
    """Where a pulse goes: the setpoints that hold the bus, its banks, and the most they take."""

    held: Setpoints
    banks: Bools
    most_a: float


class SourceTests:
    def __init__(self, probe: Probe) -> None:
        self._probe, self._rig = probe, probe.model.rig
        self._waiting = [i for i, it in enumerate(self._rig.sources) if it.kind != "fuel-cell"]

    def into_direct_banks(self, joined: Bools, held: Setpoints) -> Steps[None]:
        """Pulses each source that is waiting into these banks, which `held` keeps on the bus."""
        for i in list(self._waiting):
            if self._probe.report.is_unsafe:
                return
            rest = yield from self._probe.rest(held)
            most_a = -direct.current_range(rest.model.banks[joined], rest.limits[joined])[0]
            yield from self._test(i, Sink(held, joined, PULSE_SHARE * most_a))

    def into_a_converter(self) -> Steps[None]:
        """Pulses each source while the strongest converter holds the bus by droop.

        That converter must be able to take all that the source has, should it ignore its setpoint.
        """
        probe, gain = self._probe, self._probe.tuning.droop_a_per_v
        for i in list(self._waiting) if gain > 0 else ():
            if probe.report.is_unsafe:
                return
            rest = yield from probe.rest()
            bus_v, banks = rest.means.bus_v, np.arange(len(rest.limits))
            is_tested = [it in {p.bank for p in probe.report.pulses} for it in self._rig.bank_names]
            takes_a = -ports.bus_ranges(rest.model.banks, rest.limits, bus_v)[0] * is_tested
            k = int(takes_a.argmax())
            if takes_a[k] * bus_v < self._rig.sources[i].max_power_w:
                continue
            converters = probe.all_off.converters.copy()
            converters[k] = (ON, 0, -takes_a[k], 0, 0, gain)
            held = replace(probe.all_off, reference=Ramp(bus_v, bus_v, 0.0), converters=converters)
            most_a = min(PULSE_SHARE * takes_a[k], _DROOP_SHARE * bus_v * gain)
            yield from self._test(i, Sink(held, banks == k, most_a))

    def list_untested(self) -> None:
        meter = "compare its current with a clamp meter under a light load"
        for i, source in enumerate(self._rig.sources):
            if source.kind == "fuel-cell":
                self._find(
                    i, "untested", f"was not started, as a stack needs its own care; {meter}"
                )
            elif i in self._waiting:
                cause = "was not pulsed, as no bank could safely take a pulse that can be measured"
                self._find(i, "untested", f"{cause}; repeat with emptier banks, or {meter}")

    def _test(self, i: int, sink: Sink) -> Steps[None]:
        probe, source = self._probe, self._rig.sources[i]
        rest = yield from probe.rest(sink.held)
        before = rest.means
        noise_a = self._noise_a(sink, before, before)
        rated_a = source.max_power_w / max(before.bus_v, self._rig.cti.min_voltage_v)
        # A small source gives up to half its power, if the banks' sensors would not see less.
        asked_a = min(max(PULSE_SHARE * rated_a, min(8 * noise_a, rated_a / 2)), sink.most_a)
        if not asked_a > 4 * noise_a or not before.bus_v < self._rig.cti.max_voltage_v:
            return
        self._waiting.remove(i)
        seen = yield from self._pulse(i, asked_a, sink, rest)
        after = (yield from probe.rest(sink.held)).means
        flowing_a = max(after.source_a[i] - before.source_a[i], self._taken_a(sink, before, after))
        if flowing_a > noise_a + _TOLERANCE * asked_a:
            cause = f"still gives {flowing_a:.3g} A after it is switched off"
            self._find(i, "does_not_stop", f"{cause}; isolate it by hand, and check its enable")
        elif len(seen) >= 2:
            self._judge(i, asked_a, sink, before, SampleMeans.of(seen))
        elif not probe.report.is_unsafe:
            cause = (
                f"was asked for {asked_a:.3g} A, and the CTI or a current left its range at once"
            )
            self._find(i, "wrong_scale", f"{cause}; check the scale of its setpoint and its sensor")

    def _pulse(self, i: int, asked_a: float, sink: Sink, rest: Rest) -> Steps[list[Snapshot]]:
        """Returns the last samples of the pulse, or none if it had to be cut short."""
        probe, before, last = self._probe, rest.means, rest.last
        rows, cti = np.zeros(len(self._rig.sources), SOURCE_SETPOINT), self._rig.cti
        top_v = min((1 + _RISE_SHARE) * before.bus_v, (cti.max_voltage_v + cti.highest_v) / 2)
        rows[i] = (ON, asked_a * before.bus_v, 0.0, top_v)
        wanted, seen = replace(sink.held, sources=rows), []
        end_s = last.device_s + _LONGEST_WAKING_S + probe.shortest_s
        while last.device_s < end_s:
            last = yield from probe.send(wanted, rest, last)
            measured = last.measured
            taken_a = (before.bus_a - measured.banks["bus_a"])[sink.banks].sum()
            given_a = abs(measured.sources["bus_a"][i] - before.source_a[i])
            most_a = 3 * asked_a + 5 * before.spread_a[sink.banks].sum()
            is_small = taken_a <= most_a and measured.bus_v < 2 * top_v - before.bus_v
            if not probe.is_healthy(last) or not is_small:
                return []
            if given_a > (1 - _TOLERANCE) * asked_a:
                end_s = min(end_s, last.device_s + probe.shortest_s)
            seen.append(last)
        return [it for it in seen if it.device_s > end_s - probe.shortest_s + probe.settling_s]

    def _judge(
        self, i: int, asked_a: float, sink: Sink, before: SampleMeans, pulse: SampleMeans
    ) -> None:
        source, report = self._rig.sources[i], self._probe.report
        read_a = float(pulse.source_a[i] - before.source_a[i])
        given_a, noise_a = self._taken_a(sink, before, pulse), self._noise_a(sink, before, pulse)
        report.sources.append(SourceTest(source.name, float(asked_a), read_a, given_a))
        if abs(given_a) <= 2 * noise_a and abs(read_a) <= 3 * noise_a:
            when = "in the sun" if source.kind == "solar" else "with it plugged in"
            self._find(i, "untested", f"gave nothing; check its fuse and enable, and repeat {when}")
            return
        what, remedy = "its current", "that sensor"
        found = findings.compare(source.name, what, read_a, given_a, _TOLERANCE, noise_a, remedy)
        if not found and source.kind == "solar" and given_a < (1 - _TOLERANCE) * asked_a - noise_a:
            cause = f"gave {given_a:.3g} A of {asked_a:.3g} A, so its ceiling was not reached"
            self._find(i, "untested", f"{cause}; repeat in more sun")
            return
        what, remedy = "the current that it gives", "its setpoint"
        report.findings += found or findings.compare(
            source.name, what, given_a, asked_a, _TOLERANCE, noise_a, remedy
        )

    def _taken_a(self, sink: Sink, before: SampleMeans, now: SampleMeans) -> float:
        """What the bus takes, by every sensor but the source's own."""
        banks_a = float((before.bus_a - now.bus_a)[sink.banks].sum())
        return banks_a + findings.bus_takes_a(self._probe.model, before, now)

    def _noise_a(self, sink: Sink, before: SampleMeans, now: SampleMeans) -> float:
        return float(np.linalg.norm(findings.noise_a(before, now)[sink.banks]))

    def _find(self, i: int, kind: str, message: str) -> None:
        finding = findings.Finding(kind, self._rig.sources[i].name, message, kind != "untested")
        self._probe.report.findings.append(finding)
