"""What every test of the procedure shares: the report, a rest, the banks' limits and a pulse."""

import math
from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from controller.commissioning import findings
from controller.commissioning.findings import Finding
from controller.commissioning.readings import SampleMeans
from controller.regulation.clamp import clamp
from controller.tuning import Tuning
from firmware_bridge.link import Snapshot
from firmware_bridge.messages import ON, Capability, Ramp, Setpoints
from hees.models import packs
from hees.models.model import Model
from hees.types import Records

_Result = TypeVar("_Result")
# A part of the procedure yields setpoints, and is sent each new sample.
Steps = Generator[Setpoints, Snapshot, _Result]

# A pulse is at most this share of what a bank may give or take.
PULSE_SHARE = 0.1
LEAST_SAMPLES = 4
LONGEST_PULSE_S = 20.0
_PULSE_SAMPLES = 40
_SETTLING_DELAYS = 3


@dataclass(frozen=True)
class Pulse:
    """A bank's answer to a pulse. A direct bank is asked for its share of a converter's."""

    bank: str
    asked_a: float
    bank_current_a: float
    array_current_a: float


@dataclass(frozen=True)
class ContactorTest:
    """How long a contactor took to precharge the bus and close, and then to open."""

    bank: str
    closing_s: float
    opening_s: float


@dataclass(frozen=True)
class SourceTest:
    """A source's answer to a pulse: by its own sensor, and by what the banks and the bus took."""

    source: str
    asked_a: float
    source_current_a: float
    taken_current_a: float


@dataclass
class Report:
    bank_voltage_v: list[float] = field(default_factory=list)
    cti_voltage_v: float = math.nan
    pulses: list[Pulse] = field(default_factory=list)
    contactors: list[ContactorTest] = field(default_factory=list)
    sources: list[SourceTest] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not any(finding.problem for finding in self.findings)

    @property
    def is_unsafe(self) -> bool:
        return any(each.problem and each.kind != "untested" for each in self.findings)

    @property
    def is_complete(self) -> bool:
        return not any(finding.kind == "untested" for finding in self.findings)


class Rest(NamedTuple):
    """The rig with no converter on. `model` and `limits` are for the banks' temperatures."""

    means: SampleMeans
    last: Snapshot
    model: Model
    limits: Records


class Probe:
    """One rig under test, and what has been found so far."""

    def __init__(self, model: Model, tuning: Tuning) -> None:
        self.model, self.tuning, self.report = model, tuning, Report()
        self.all_off = Setpoints.all_off(len(model.banks), tuning.ttl_s, tuning.period_s)
        self.settling_s = _SETTLING_DELAYS * tuning.delay_s
        self._samples = max(min(_PULSE_SAMPLES, round(4 / tuning.period_s)), 2 * LEAST_SAMPLES)
        self.shortest_s = self.settling_s + self._samples * tuning.period_s

    def find(self, kind: str, k: int, message: str, problem: bool = True) -> None:
        finding = Finding(kind, self.model.rig.bank_names[k], message, problem)
        if finding not in self.report.findings:
            self.report.findings.append(finding)

    def is_healthy(self, last: Snapshot) -> bool:
        self.report.findings += (found := findings.of_health(self.model, last))
        return not found

    def note_pulse(self, k: int, asked_a: float, rest: SampleMeans, pulse: SampleMeans) -> None:
        bus_a, array_a = pulse.bus_a[k] - rest.bus_a[k], pulse.array_a[k] - rest.array_a[k]
        name = self.model.rig.bank_names[k]
        self.report.pulses.append(Pulse(name, float(asked_a), float(bus_a), float(array_a)))

    def rest(self, held: Setpoints | None = None) -> Steps[Rest]:
        """Reads the rig with everything off, but for any contactor that `held` closes."""
        held = held or self.all_off
        snapshots = [(yield held)]
        quiet_s = snapshots[0].device_s + self.settling_s
        while len(kept := [each for each in snapshots if each.device_s > quiet_s]) < self._samples:
            snapshots.append((yield held))
        return self.rest_of(kept)

    def rest_of(self, snapshots: list[Snapshot]) -> Rest:
        means, last = SampleMeans.of(snapshots), snapshots[-1]
        states = packs.rested_states(self.model.soc_at(means.voltage_v))
        if Capability.TEMPERATURE in last.capabilities:
            states["temperature_c"] = last.measured.banks["temperature_c"]
        model = self.model.at_temperatures(states["temperature_c"])
        return Rest(means, last, model, packs.terminals(model.banks, states, 0.0))

    def driving(self, held: Setpoints, k: int, asked_a: float, end_v: float) -> Setpoints:
        """`held`, with one converter at a fixed current."""
        converters = held.converters.copy()
        converters[k] = (ON, asked_a, min(asked_a, 0), max(asked_a, 0), 0, 0)
        return replace(held, reference=Ramp(end_v, end_v, 0.0), converters=converters)

    def send(self, wanted: Setpoints, rest: Rest, last: Snapshot) -> Steps[Snapshot]:
        """Sends setpoints through the controller's last clamp, and returns the next sample."""
        has_temperature = Capability.TEMPERATURE in last.capabilities
        allowed = np.ones(len(self.model.banks))
        return (yield clamp(rest.model, wanted, last.measured, allowed, has_temperature))
