"""The scheduler on a live bus: from a sample to the sources' setpoints and the loads' switches."""

import math
from typing import NamedTuple

import numpy as np

from controller.dispatch.policy import Plan
from controller.estimation import Estimate
from controller.estimation.sample import TimedSample
from controller.scheduling.dtypes import ON, Conditions
from controller.scheduling.scheduler import Scheduler, ScheduleState, switches
from controller.supervisor.conditions import LIMIT_SHARE, OFFSET_SHARE
from controller.supervisor.states import ENERGISED, SERVING
from controller.supervisor.supervisor import SupervisorState
from controller.tuning import DEAD_BAND_FRACTION, Tuning, brown_out_v
from firmware_bridge import messages
from firmware_bridge.messages import Setpoints
from hees.frozen import changed
from hees.kernel import kernel, retyped
from hees.models import packs
from hees.models.dtypes import DIRECT_COUPLED, TERMINAL
from hees.models.model import Model
from hees.types import Floats, Records

# Loads are shed before the banks reach this share of the power that they could give.
_GIVE_SHARE = 0.98
# A bus or a direct bank that is strained for this long, and these delays, sheds a load anyway.
_STRAINED_S, _STRAINED_DELAYS = 0.1, 3.0
# The device cuts a source back, to nothing this far above the reference or a direct bank's top.
_OVER_REFERENCE, _OVER_TOP = 1.02, 1.01
_NO_SOURCES = np.zeros(0, messages.SOURCE_SETPOINT)


class ScheduleInputs(NamedTuple):
    """What the scheduler sees on one tick. `target_v` is where the reference is heading."""

    mission_s: float
    sample: TimedSample
    banks: Estimate
    supervision: SupervisorState
    reference_v: float
    target_v: float
    plan: Plan | None


class Scheduled(NamedTuple):
    """One tick's schedule. `terminals` have the limits that dispatch must keep to."""

    schedule: ScheduleState
    terminals: Records
    load_switches: int
    sources: Records

    def added_to(self, wanted: Setpoints, source_a: float) -> Setpoints:
        """The regulator's setpoints, with the switches and the sources."""
        # The regulator saw the load net of the sources, and feed-forward sees only the loads.
        load_a = wanted.load_a + source_a if wanted.feed_forward_ohm else wanted.load_a
        return changed(
            wanted, load_switches=self.load_switches, sources=self.sources, load_a=load_a
        )


def schedule(
    scheduler: Scheduler, model: Model, tuning: Tuning, before: ScheduleState, seen: ScheduleInputs
) -> Scheduled:
    """Sets the sources and sheds or restores loads. In precharge only empty banks get a source."""
    sample, terminals, supervision = seen.sample, seen.banks.terminals, seen.supervision
    if supervision.state not in ENERGISED:
        return Scheduled(_stopped(before), terminals, 0, _NO_SOURCES)
    state, is_serving = before.copy(), supervision.state in SERVING
    if seen.mission_s == 0:
        state.first_soc[:] = seen.banks.soc
    measured, now_s = sample.snapshot.measured, seen.mission_s
    bus_v = max(measured.bus_v, 0.0)
    demand_w, stray_w, taken_w, is_past_limit = _read(
        model.banks, terminals, (measured.banks, measured.loads), state.loads, bus_v
    )
    step_w, excess_w = math.inf, taken_w
    if not model.has_direct_bank:
        over_v = bus_v - seen.reference_v * (1 + DEAD_BAND_FRACTION)
        step_w = tuning.step_w / 2
        excess_w += tuning.kp_a_per_v * bus_v * max(over_v, 0.0) * is_serving
    at = Conditions(
        now_s, sample.span_s, tuning.period_s, bus_v, bus_v, bus_v, step_w, excess_w, stray_w, True
    )
    limited = retyped(packs.scaled(terminals, supervision.allowed, 1.0), TERMINAL)
    soc = np.where(supervision.lost, math.nan, seen.banks.soc)
    if is_serving:
        available_w = measured.sources["available_w"].astype(float)
        scheduler.count(state, demand_w, (sample.source_w, available_w), sample.span_s)
    powers_w = demand_w, sample.source_w
    is_limited = scheduler.decide(state, (model.banks, limited, soc), powers_w, seen.plan, at)[1]
    if is_limited:
        limited["discharge_a"] = terminals["discharge_a"]
    if is_serving:
        missing_w = _missing_w(model, tuning, state, seen, (stray_w, is_past_limit))
        if missing_w > 0 and scheduler.shed(state, demand_w, missing_w, now_s):
            state.store["strained_s"] = 0.0
    elif not (scheduler.is_waiting(state) and sample.has_closed(model.contactors)):
        state.sources[:] = before.sources  # A start that is not sent needs no rest after it.
        state = _stopped(state)
    rows = np.zeros(len(state.sources), messages.SOURCE_SETPOINT)
    rows["mode"], rows["power_w"] = (
        messages.ON * state.sources["is_on"],
        state.sources["setpoint_w"],
    )
    rows["max_bus_v"] = _OVER_TOP * scheduler.top_v or _OVER_REFERENCE * max(
        seen.reference_v, seen.target_v
    )
    load_switches = switches(state.loads) * is_serving
    return Scheduled(state, limited if is_limited else terminals, load_switches, rows)


def _stopped(before: ScheduleState) -> ScheduleState:
    """The schedule of a rig whose sources have been switched off."""
    if not before.sources["is_on"].any():
        return before
    state = before.copy()
    state.sources["is_on"] = state.sources["setpoint_w"] = state.source_tallies["is_running"] = 0.0
    state.store["trim_w"] = 0.0
    return state


def _missing_w(
    model: Model,
    tuning: Tuning,
    state: ScheduleState,
    seen: ScheduleInputs,
    found: tuple[float, bool],
) -> float:
    """The power to shed: what is known to be missing, or the least if the rig shows strain."""
    store, sample, (stray_w, is_strained) = state.store[0], seen.sample, found
    # With no converter there is no regulator's margin, and a bank may carry all of its rating.
    share = 1 + LIMIT_SHARE if model.is_direct.all() else _GIVE_SHARE
    bus_v, give_w = sample.snapshot.measured.bus_v, share * store["give_w"]
    # Until the last switching has shown in the readings, a load that is off may only seem on.
    is_settled = seen.mission_s - store["switched_s"] > 2 * tuning.delay_s
    short_w = store["demand_w"] - stray_w * (not is_settled) - give_w
    if not model.has_direct_bank:
        is_strained = bus_v < seen.reference_v * (1 - tuning.max_dip_fraction)
    is_strained = is_settled and (is_strained or short_w > sample.source_w.sum())
    store["strained_s"] = (store["strained_s"] + sample.span_s) * is_strained
    is_failing = is_settled and bus_v < brown_out_v(model.rig.cti)
    is_failing |= store["strained_s"] > _STRAINED_S + _STRAINED_DELAYS * tuning.delay_s
    return float(max(short_w - store["firm_w"], 1e-9 * is_failing))


@kernel
def _read(
    banks: Records,
    terminals: Records,
    readings: tuple[Records, Records],
    loads: Records,
    bus_v: float,
) -> tuple[Floats, float, float, bool]:
    """Each load's power, that of the loads that are off, what the banks take, and if one is past
    its limit."""
    of_banks, of_loads = readings
    demand_w, stray_w, taken_w, is_past_limit = np.empty(len(loads)), 0.0, 0.0, False
    for j in range(len(loads)):
        power_w = bus_v * of_loads[j].bus_a
        demand_w[j] = power_w if math.isfinite(power_w) else 0.0
        stray_w += demand_w[j] * (loads[j].cause != ON)
    for k in range(len(banks)):
        if math.isfinite(of_banks[k].bus_a):
            taken_w -= bus_v * of_banks[k].bus_a
        if banks[k].coupling == DIRECT_COUPLED:
            most_a = (1 + LIMIT_SHARE) * terminals[k].discharge_a
            most_a += OFFSET_SHARE * banks[k].max_discharge_a
            is_past_limit |= of_banks[k].array_a > most_a
    return demand_w, stray_w, taken_w, is_past_limit
