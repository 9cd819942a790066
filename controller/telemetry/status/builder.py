"""Turns the control loop's samples into statuses."""

import math

import numpy as np

from controller.supervisor.states import SERVING
from controller.telemetry.status.limits import limit_of
from controller.telemetry.status.ports import bus_flows_w, load_statuses, source_statuses
from controller.telemetry.status.sample import Layout, Sample
from controller.telemetry.status.schema import BankStatus, Status
from firmware_bridge.messages import OFF, ON, STANDBY

_MODES = {OFF: "off", STANDBY: "standby", ON: "on"}
# Time left rests on the mean draw over about this long, and waits for this much of it.
_MEAN_S, _LEAST_SEEN_S = 300.0, 5.0


class StatusBuilder:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._tables_j = np.array([bank.usable_j for bank in layout.banks])
        self._grid = np.linspace(0, 1, self._tables_j.shape[1])
        self._mission_s = self._drawn_j = self._mean_w = 0.0

    def status(self, sample: Sample) -> Status:
        layout, usable_j = self._layout, self._usable_j(sample)
        sources = source_statuses(layout, sample)
        from_banks_j = sample.drawn_j - sum(it.energy_j or 0.0 for it in sources)
        return Status(
            rig=layout.rig,
            policy=sample.policy,
            state=sample.state,
            time_s=sample.time_s,
            mission_s=sample.mission_s,
            sample_age_s=sample.sample_age_s,
            link_trouble=sample.link_trouble,
            cti_voltage_v=sample.bus_v,
            cti_reference_v=sample.reference_v,
            load_w=sample.load_w,
            critical_power_w=sample.critical_w,
            efficiency=sample.efficiency,
            delivered_j=sample.delivered_j,
            cti_max_error_fraction=sample.cti_max_error_fraction,
            rate_hz=layout.rate_hz,
            ticks=sample.ticks,
            missed_ticks=sample.missed_ticks,
            tick_p99_s=sample.tick_p99_s,
            banks=tuple(self._bank(sample, k) for k in range(len(layout.banks))),
            event_count=sample.event_count,
            events=sample.events,
            loads=load_statuses(layout, sample),
            drawn_j=sample.drawn_j,
            regenerated_j=sample.regenerated_j,
            losses_j=dict(sample.losses_j),
            usable_j=usable_j,
            time_left_s=self._time_left_s(sample, usable_j, from_banks_j),
            forecast_left_s=sample.forecast_left_s,
            battery=sample.usage.battery,
            workers=sample.workers,
            sources=sources,
            waits_for_source=sample.schedule is not None and sample.schedule.is_waiting,
            bus_flows_w=bus_flows_w(layout, sample),
        )

    def _bank(self, sample: Sample, k: int) -> BankStatus:
        bank = self._layout.banks[k]
        voltage_v, array_a, bus_a, temperature_c, _ = sample.readings[k]
        _, _, discharge_a, charge_a = sample.terminals[k]
        mode, contactor = sample.converters[k][0], None
        if bank.has_contactor:
            is_closed = sample.closed >> k & 1
            contactor = "closed" if is_closed else "precharging" if mode == ON else "open"
        if bank.direct:
            mode = OFF if contactor == "open" else ON
        return BankStatus(
            name=bank.name,
            mode="lost" if sample.lost[k] else _MODES[mode],
            soc=sample.soc[k],
            voltage_v=voltage_v,
            array_current_a=array_a,
            bank_current_a=bus_a,
            power_w=bus_a * sample.bus_v,
            temperature_c=temperature_c if sample.has_temperature else None,
            kind=bank.kind,
            soc_sigma=sample.soc_sigma[k],
            limit=limit_of(bank, sample, k),
            discharge_limit_a=discharge_a * sample.allowed[k],
            charge_limit_a=charge_a * sample.allowed[k],
            direct=bank.direct,
            contactor=contactor,
            keeps_cti_live=mode == ON if bank.direct else bank.side == "below",
            life=sample.usage.life[bank.name],
        )

    def _usable_j(self, sample: Sample) -> float:
        return sum(
            float(np.interp(soc, self._grid, table_j))
            for soc, table_j, lost in zip(sample.soc, self._tables_j, sample.lost, strict=True)
            if math.isfinite(soc) and not lost
        )

    def _time_left_s(self, sample: Sample, usable_j: float, drawn_j: float) -> float | None:
        """Usable energy over the banks' mean draw. Totals lose nothing to a dropped sample."""
        if (span_s := sample.mission_s - self._mission_s) > 0:
            drawn_w = (drawn_j - self._drawn_j) / span_s
            weight = min(span_s / min(sample.mission_s, _MEAN_S), 1.0)
            self._mean_w += weight * (drawn_w - self._mean_w)
            self._mission_s, self._drawn_j = sample.mission_s, drawn_j
        draining = sample.state in SERVING and self._mean_w > 0
        return usable_j / self._mean_w if draining and sample.mission_s >= _LEAST_SEEN_S else None
