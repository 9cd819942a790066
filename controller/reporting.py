"""Reads a run's status and its final summary off the pilot."""

from dataclasses import dataclass

from controller.events import Event
from controller.metronome import Metronome
from controller.pilot import Pilot
from controller.supervisor.states import ENERGISED, State
from controller.telemetry.status import BankStatus, Status
from firmware_bridge.messages import OFF, ON, STANDBY, Ability

_MODES = {OFF: "off", STANDBY: "standby", ON: "on"}


@dataclass(frozen=True)
class Summary:
    """`state` is the one in which the run ended, before the chargers were switched off."""

    state: str
    ticks: int
    missed_ticks: int
    tick_p99_s: float
    efficiency: float
    cti_max_error_fraction: float
    faults: tuple[Event, ...]
    mission_s: float
    delivered_j: float
    drawn_j: float
    regenerated_j: float

    @property
    def exit_status(self) -> int:
        return int(self.state == State.FAULT)


def summary_of(pilot: Pilot, metronome: Metronome) -> Summary:
    meter = pilot.meter
    return Summary(
        str(pilot.state),
        metronome.ticks,
        metronome.missed,
        metronome.work_s(0.99),
        meter.efficiency,
        meter.cti_max_error_fraction,
        tuple(pilot.faults),
        meter.mission_s,
        meter.delivered_j,
        meter.drawn_j,
        meter.regenerated_j,
    )


def status_of(pilot: Pilot, metronome: Metronome) -> Status | None:
    if (last := pilot.last) is None:
        return None
    setup, measured, meter = pilot.setup, last.snapshot.measured, last.meter
    has_temperature = Ability.TEMPERATURE in last.snapshot.abilities
    banks = tuple(
        BankStatus(
            name,
            "lost" if lost else _MODES[mode],
            soc,
            voltage_v,
            array_a,
            bus_a,
            bus_a * measured.cti_v,
            temperature_c if has_temperature else None,
        )
        for name, lost, mode, soc, (voltage_v, array_a, bus_a, temperature_c, _) in zip(
            setup.model.rig.bank_names,
            last.verdict.lost.tolist(),
            last.setpoints.chargers["mode"].tolist(),
            last.estimate.soc.tolist(),
            measured.banks.tolist(),
            strict=True,
        )
    )
    return Status(
        rig=setup.model.rig.name,
        policy=setup.policy.name,
        state=str(pilot.state),
        time_s=last.now_s,
        mission_s=meter.mission_s,
        sample_age_s=last.now_s - last.snapshot.taken_s,
        link_trouble=None if (trouble := pilot.link.trouble) is None else trouble.message,
        cti_voltage_v=measured.cti_v,
        cti_reference_v=last.regulation.reference.start_v if pilot.state in ENERGISED else None,
        load_w=last.load_w,
        critical_power_w=pilot.plan.critical_w(meter.mission_s) if setup.policy.planned else None,
        efficiency=meter.efficiency,
        delivered_j=meter.delivered_j,
        cti_max_error_fraction=float(meter.cti_max_error_fraction),
        rate_hz=1 / setup.tuning.period_s,
        ticks=metronome.ticks,
        missed_ticks=metronome.missed,
        tick_p99_s=metronome.work_s(0.99),
        banks=banks,
        event_count=pilot.event_count,
        events=tuple(pilot.events),
    )
