"""Reads a run's samples off the control loop."""

import math

import numpy as np

from controller.loop import ControlLoop
from controller.measured import measured_error_fraction
from controller.planning.critical_power import critical_power_w
from controller.state import ControllerConfig, ControllerState
from controller.supervisor.states import ENERGISED
from controller.telemetry.status.sample import (
    BankLayout,
    Layout,
    LoadLayout,
    Sample,
    ScheduleSample,
    SourceLayout,
)
from controller.timer import PeriodicTimer
from controller.tuning import chopper_v
from controller.worker_watch import WorkerHealth
from firmware_bridge.messages import Capability
from hees.models import packs
from hees.models.ledger import LOSSES
from hees.models.thermal import COLD_TAPER_K
from hees.rig import Rig
from hees.rig.parts import Bank
from hees.types import Floats, Record

_SOC_STEPS = 200
_USAGE_AGE_S = 1.0


def layout_of(config: ControllerConfig) -> Layout:
    rig, records = config.model.rig, config.model.banks
    grid = np.linspace(0, 1, _SOC_STEPS + 1)
    usable_j = np.transpose([packs.usable_j(records, np.full(len(records), it)) for it in grid])
    banks = tuple(_bank_layout(rig, *it) for it in zip(rig.banks, records, usable_j, strict=True))
    first = 1 if rig.sheds_loads else None
    loads = tuple(LoadLayout(it.name, it.direct, it.priority or first) for it in rig.loads)
    sources = tuple(SourceLayout(it.name, it.kind, it.max_power_w) for it in rig.sources)
    # Halfway, as a reading at the chopper's level is noisy, and one inside the window is too.
    chopping_v = (rig.cti.max_voltage_v + chopper_v(rig.cti)) / 2
    return Layout(rig.name, 1 / config.tuning.period_s, banks, loads, sources, chopping_v)


def _bank_layout(rig: Rig, bank: Bank, record: Record, usable_j: Floats) -> BankLayout:
    def taper_c(key: str) -> tuple[float, float]:
        return float(record[key]), float(record[key]) + COLD_TAPER_K

    converter = record["converter"]
    return BankLayout(
        name=bank.name,
        kind=rig.cells[bank.cell].kind,
        chargeable=bool(record["chargeable"]),
        max_discharge_a=float(record["max_discharge_a"]),
        max_charge_a=float(record["max_charge_a"]),
        max_source_a=float(record["max_source_a"]),
        max_sink_a=float(record["max_sink_a"]),
        floor_v=float(max(record["min_voltage_v"], record["floor_v"])),
        max_voltage_v=float(record["max_voltage_v"]),
        usable_j=tuple(usable_j.tolist()),
        min_voltage_v=float(record["min_voltage_v"]),
        min_soc=bank.min_soc,
        max_soc=bank.max_soc,
        cold_c=taper_c("min_temperature_c"),
        cold_to_charge_c=taper_c("min_charge_temperature_c"),
        direct=bank.direct,
        has_contactor=bank.contactor,
        wiring_ohm=bank.wiring_resistance_ohm,
        bus_min_v=rig.cti.min_voltage_v,
        bus_max_v=rig.cti.max_voltage_v,
        rated_bank_a=float(converter["max_bank_a"]),
        rated_bus_a=float(converter["max_bus_a"]),
        rated_w=float(converter["max_power_w"]),
        side="any" if bank.converter is None else rig.converters[bank.converter].bank_side,
        headroom_v=float(converter["headroom_v"]),
    )


def sample_of(
    loop: ControlLoop,
    timer: PeriodicTimer,
    workers: tuple[WorkerHealth, ...] = (),
    forecast_left_s: float | None = None,
) -> Sample | None:
    """The loop's raw status, for the telemetry process. It runs in the loop, so it only copies."""
    if (last := loop.last) is None:
        return None
    policy, measured, account = loop.config.policy, last.snapshot.measured, last.account
    has_reference = loop.state in ENERGISED and not loop.config.model.has_direct_bank
    critical_w = critical_power_w(policy, loop.plan, account.mission_s)
    return Sample(
        policy=policy.name,
        state=str(loop.state),
        time_s=last.now_s,
        sample_age_s=last.now_s - last.snapshot.taken_s,
        link_trouble=None if (link_error := loop.link.error) is None else link_error.message,
        bus_v=float(measured.bus_v),
        reference_v=float(last.regulation.reference.start_v) if has_reference else None,
        load_w=float(last.load_w),
        critical_w=None if math.isnan(critical_w) else float(critical_w),
        has_temperature=Capability.TEMPERATURE in last.snapshot.capabilities,
        closed=measured.closed | measured.welded,
        load_switches=last.setpoints.load_switches,
        readings=measured.banks.tolist(),
        load_readings=measured.loads.tolist(),
        converters=last.setpoints.converters.tolist(),
        terminals=last.estimate.terminals.tolist(),
        soc=last.estimate.soc.tolist(),
        soc_sigma=last.estimate.soc_sigma.tolist(),
        lost=last.supervision.lost.tolist(),
        allowed=last.supervision.allowed.tolist(),
        derating=last.supervision.timers["derate_s"].nonzero()[0].tolist(),
        mission_s=account.mission_s,
        efficiency=account.efficiency,
        delivered_j=account.delivered_j,
        drawn_j=account.drawn_j,
        regenerated_j=account.regenerated_j,
        losses_j=dict(zip(LOSSES, account.losses_j, strict=True)),
        cti_max_error_fraction=measured_error_fraction(loop),
        ticks=timer.ticks,
        missed_ticks=timer.missed,
        tick_p99_s=timer.work_s(0.99),
        event_count=loop.event_count,
        events=tuple(loop.events),
        workers=workers,
        usage=loop.usage.report(_USAGE_AGE_S),
        forecast_left_s=forecast_left_s,
        schedule=_schedule_sample(loop.config, last),
    )


def _schedule_sample(config: ControllerConfig, last: ControllerState) -> ScheduleSample | None:
    if config.scheduler is None or (schedule := last.schedule) is None:
        return None
    return ScheduleSample(
        readings=last.snapshot.measured.sources.tolist(),
        setpoints=last.setpoints.sources.tolist(),
        is_out=schedule.sources["is_out"].tolist(),
        source_tallies=schedule.source_tallies.tolist(),
        causes=schedule.loads["cause"].tolist(),
        switch_tallies=schedule.switch_tallies.tolist(),
        is_waiting=last.supervision.state in ENERGISED and config.scheduler.is_waiting(schedule),
    )
