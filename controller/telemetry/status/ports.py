"""The status of each source and load, and every port's power into the bus."""

import math

from controller.scheduling import dtypes
from controller.scheduling.curtailment import headroom_w
from controller.scheduling.messages import WHY_OFF
from controller.supervisor.states import ENERGISED
from controller.telemetry.status.sample import Layout, Sample, ScheduleSample, SourceLayout
from controller.telemetry.status.schema import LoadStatus, Reading, SourceStatus
from firmware_bridge.messages import OFF, STARTING

_SHED = {
    dtypes.EMPTY: "empty",
    dtypes.BELOW_SOC: "below_soc",
    dtypes.RESERVE: "reserve",
    dtypes.POWER: "power",
}
_REASONS = {
    "off": "is switched off",
    "out": "gives no power",
    "starting": "is starting",
    "standby": "is not needed now",
    "following": "gives what is asked",
    "curtailed": "is held at its ceiling, as the rig can take no more",
    "at_most": "gives all that it has",
    "dark": "has no sun",
}
# Powers within this share of a source's rating count as equal.
_NEAR_SHARE = 0.01


def load_statuses(layout: Layout, sample: Sample) -> tuple[LoadStatus, ...]:
    statuses, schedule = [], sample.schedule
    for j, (load, (_, power_w)) in enumerate(zip(layout.loads, sample.load_readings, strict=True)):
        is_on, cause, off_s, switches = bool(sample.load_switches >> j & 1), dtypes.ON, None, None
        if schedule is not None:
            cause = schedule.causes[j] if sample.state in ENERGISED else dtypes.ON
            off_s, switches = schedule.switch_tallies[j][1], int(schedule.switch_tallies[j][2])
        reason = None if is_on else WHY_OFF.get(cause, "the rig is not running")
        shedding = load.priority, _SHED.get(cause), reason, off_s, switches
        statuses.append(LoadStatus(load.name, power_w, load.direct, is_on, *shedding))
    return tuple(statuses)


def source_statuses(layout: Layout, sample: Sample) -> tuple[SourceStatus, ...]:
    if (schedule := sample.schedule) is None:
        return ()
    return tuple(_source(it, schedule, i, sample.bus_v) for i, it in enumerate(layout.sources))


def _source(source: SourceLayout, schedule: ScheduleSample, i: int, bus_v: float) -> SourceStatus:
    bus_a, available_w, reported, _ = schedule.readings[i]
    sent, setpoint_w = schedule.setpoints[i][:2] if schedule.setpoints else (OFF, 0.0)
    energy_j, curtailed_j, fuel_j, starts, _ = schedule.source_tallies[i]
    is_unplugged = source.kind != "solar" and available_w <= 0
    if schedule.setpoints and (schedule.is_out[i] or is_unplugged):
        mode = "out"
    elif sent == OFF:
        mode = "off"
    elif reported == STARTING:
        mode = "starting"
    else:
        mode = _running_mode(source, bus_a * bus_v, setpoint_w, available_w)
    return SourceStatus(
        name=source.name,
        kind=source.kind,
        mode=mode,
        reason=_REASONS[mode],
        power_w=bus_a * bus_v,
        setpoint_w=setpoint_w,
        available_w=available_w,
        max_power_w=source.max_power_w,
        energy_j=energy_j,
        curtailed_j=curtailed_j,
        fuel_j=fuel_j,
        starts=int(starts),
    )


def _running_mode(source: SourceLayout, power_w: float, asked_w: float, available_w: float) -> str:
    near_w, most_w = _NEAR_SHARE * source.max_power_w, source.max_power_w
    if math.isfinite(available_w):
        most_w = min(most_w, available_w)
    if source.kind != "solar":
        return "standby" if asked_w < near_w else "following" if asked_w < most_w else "at_most"
    if asked_w < most_w and headroom_w(power_w, asked_w, source.max_power_w) <= 0:
        return "curtailed"
    return "dark" if power_w < near_w else "at_most"


def bus_flows_w(layout: Layout, sample: Sample) -> dict[str, Reading]:
    """Each port's power into the bus. They sum to zero, as nothing measures the last two.

    What the readings leave goes to the chopper if it is a surplus on a high bus, and otherwise to
    the capacitor, with the sensors' errors. A reading that is not finite counts as nothing.
    """
    of_sources = sample.schedule.readings if sample.schedule else []
    currents_a = {
        **{
            f"banks.{it.name}": row[2]
            for it, row in zip(layout.banks, sample.readings, strict=True)
        },
        **{
            f"sources.{it.name}": row[0] for it, row in zip(layout.sources, of_sources, strict=True)
        },
        **{
            f"loads.{it.name}": -row[0]
            for it, row in zip(layout.loads, sample.load_readings, strict=True)
        },
    }
    powers_w = ((key, bus_a * sample.bus_v) for key, bus_a in currents_a.items())
    flows_w = {key: power_w if math.isfinite(power_w) else 0.0 for key, power_w in powers_w}
    left_w = -sum(flows_w.values())
    chopper_w = min(left_w, 0.0) if sample.bus_v > layout.chopping_v else 0.0
    return {**flows_w, "capacitor": left_w - chopper_w, "chopper": chopper_w}
