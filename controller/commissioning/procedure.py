"""The commissioning sequence. It yields setpoints, is sent each new sample, and does no I/O.

The loads stay off. A pulse is bounded in time, so its charge is bounded even if every sensor is
wrong, and the first problem ends the sequence, as nothing is reliable after it.
"""

from dataclasses import replace

from controller.commissioning import direct_findings, findings
from controller.commissioning.capacitor_pulses import CapacitorPulses
from controller.commissioning.direct_banks import DirectBankTests
from controller.commissioning.probe import Probe, Steps
from controller.commissioning.sources import SourceTests
from controller.tuning import Tuning
from firmware_bridge.link import Snapshot
from hees.models import direct, packs, ports
from hees.models.model import Model


class Procedure:
    def __init__(self, model: Model, tuning: Tuning) -> None:
        self._model, self._probe = model, Probe(model, tuning)
        self.report, self.all_off = self._probe.report, self._probe.all_off
        # Compiled now, and not while the link waits.
        model.rested(model.soc_at([1.0] * len(model.banks)))

    @property
    def can_pulse(self) -> bool:
        """Whether the rig has a converter, without which no current can be made to flow."""
        return not self._model.is_direct.all()

    def inspect(self) -> Steps[None]:
        """Reads the rig with everything off."""
        model, report = self._model, self.report
        rest, last, _, _ = yield from self._probe.rest()
        report.bank_voltage_v, report.cti_voltage_v = rest.voltage_v.tolist(), rest.bus_v
        joined = model.is_direct & ~model.banks["has_contactor"]
        found = findings.of_health(model, last) + direct_findings.of_open_contactors(model, last)
        report.findings += [*dict.fromkeys(found), *findings.at_rest(model, rest, joined)]
        if not report.is_unsafe:
            report.findings += direct_findings.on_bus(model, rest, joined)
        if not self.can_pulse:
            report.findings += direct_findings.without_converter(model)

    def warm_up(self, last: Snapshot) -> None:
        """Compiles what the pulses need, which would otherwise outlast the setpoints."""
        rest = self._probe.rest_of([last, replace(last, device_s=last.device_s + 1)])
        banks = rest.model.banks
        next(self._probe.send(self.all_off, rest, last))
        ports.bus_ranges(banks, rest.limits, 1.0)
        ports.array_a(banks[0], 1.0, 1.0, 1.0)
        packs.ocv_slope_v(banks[0], 0.5)
        if self._model.has_direct_bank:
            direct.siemens(banks[0])
            direct.current_range(banks, rest.limits)

    def pulse_each(self) -> Steps[None]:
        """Pulses each converter and source, and works each contactor."""
        sources = SourceTests(self._probe)
        if self._model.has_direct_bank:
            yield from DirectBankTests(self._probe, sources).run()
        else:
            yield from CapacitorPulses(self._probe).run()
            yield from sources.into_a_converter()
        if not self.report.is_unsafe:
            sources.list_untested()
        self.report.cti_voltage_v = (yield from self._probe.rest()).means.bus_v
