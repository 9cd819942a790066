"""Dispatch in the live loop: when to solve, and for which load and voltage."""

from enum import Enum

import numpy as np

from controller.dispatch.peaks import with_load
from controller.dispatch.policy import Plan, Policy, PolicyContext, ReturningPeak
from controller.dispatch.problem import Problem
from controller.dispatch.reserve import reserve_for
from controller.estimation.sample import TimedSample
from controller.tuning import Tuning, VoltageWindow
from hees.frozen import changed, copied, frozen
from hees.kernel import kernel
from hees.models.model import Model
from hees.types import Floats, Records

# The load has jumped when it is off by this share of itself, plus one of the largest step.
_JUMP = 0.1
_JUMP_OF_STEP = 0.01
_NOISE_OF_STEP = 0.002
_SMOOTHING_S = 0.2
# The reference has arrived, or has not moved, within this fraction.
_NEAR = 0.03
# Dispatch leaves the rest of each current limit to the regulator.
_DISPATCHED_SHARE = 0.95
# Solver steps for a rig of one bank; each step costs more with every further bank.
_BUDGET = 12_000
# A peak is expected back after as long as it has been away, and after this at the soonest.
_SOONEST_RETURN_S = 1.0


class Pending(Enum):
    """What dispatch must choose on its next tick, whatever the load does."""

    NOTHING = "nothing"
    VOLTAGE = "voltage"
    CURRENTS = "currents"


@frozen
class Allocation:
    """What dispatch has chosen, and what it remembers in order to choose again.

    The currents `bus_a` meet `load_w` at `bus_v`, while the bus is on its way to `target_v`. The
    voltage is chosen again at `due_s`. `peak_w` is the heaviest recent load, last seen at `peak_s`,
    and `at_peak` says that it is the present one. A rule last decided at `decided_s`, and left its
    `memory` and `wanted_v`. `peaks` is what the reserve is kept for, if one is kept.
    """

    target_v: float
    bus_v: float
    bus_a: Floats
    load_w: Floats
    smooth_w: Floats
    peak_w: Floats
    peak_s: float
    allowed: Floats
    due_s: float = 0.0
    pending: Pending = Pending.NOTHING
    at_peak: bool = True
    decided_s: float = 0.0
    memory: tuple[float, ...] = ()
    wanted_v: float | None = None
    peaks: Records | None = None

    @classmethod
    def empty(cls, model: Model, target_v: float, peaks: Records | None = None) -> "Allocation":
        none_a, none_w = np.zeros(len(model.banks)), np.zeros(len(model.loads))
        return cls(target_v, target_v, none_a, none_w, none_w, none_w, 0.0, none_a, peaks=peaks)

    def for_new_policy(self) -> "Allocation":
        """The same allocation, with the last policy's memory gone and a new choice due."""
        return changed(self, pending=Pending.VOLTAGE, memory=(), wanted_v=None)


@frozen
class DispatchInputs:
    """What dispatch sees on one tick.

    `allowed` is the share of each bank's limits that it may use.
    """

    mission_s: float
    tuning: Tuning
    sample: TimedSample
    reference_v: float
    soc: Floats
    terminals: Records
    allowed: Floats
    window: VoltageWindow
    plan: Plan | None


def allocate(model: Model, policy: Policy, before: Allocation, seen: DispatchInputs) -> Allocation:
    """Chooses the currents at once when the load or the banks change, and the voltage each epoch.

    No tick does both, which halves the work of the busiest ticks. Direct banks set the voltage
    themselves, so with them only currents are chosen.
    """
    window = seen.window
    smooth_w, sample = before.smooth_w.copy(), seen.sample
    jumped = _detect_change(
        smooth_w,
        before.load_w,
        sample.shared_w,
        sample.span_s,
        window.step_w,
        before.allowed,
        seen.allowed,
    )
    due, peaks = seen.mission_s >= before.due_s, before.peaks
    if jumped or due:
        peaks = with_load(peaks, model, before.smooth_w, seen.mission_s)
    state = changed(before, smooth_w=smooth_w, allowed=seen.allowed, peaks=peaks)
    if model.has_direct_bank:
        if not (jumped or due or before.pending is not Pending.NOTHING):
            return state
        state = _with_currents(model, policy, state, seen, then=Pending.NOTHING)
        due_s = seen.mission_s + model.rig.control.epoch_s
        return changed(state, target_v=state.bus_v, due_s=due_s)
    due |= before.target_v != window.clip(before.target_v)
    if jumped and before.pending is not Pending.VOLTAGE:
        return _with_currents(model, policy, state, seen, then=Pending.VOLTAGE)
    if due or before.pending is Pending.VOLTAGE:
        return _with_voltage(model, policy, state, seen)
    if before.pending is Pending.CURRENTS or not _near(seen.reference_v, before.bus_v):
        return _with_currents(model, policy, state, seen, then=Pending.NOTHING)
    return state


def _with_currents(
    model: Model, policy: Policy, state: Allocation, seen: DispatchInputs, then: Pending
) -> Allocation:
    # The reference takes time to move, so currents are chosen for where it is now.
    bus_v = state.target_v if _near(seen.reference_v, state.target_v) else seen.reference_v
    problem, context = _question(model, state, seen, state.smooth_w)
    reserve, problem = reserve_for(policy, problem, context, state.peaks), problem.held_at(bus_v)
    choice = policy.choose_currents(reserve.narrowed(problem), context, state.bus_a.astype(bool))
    answer, rule = reserve.kept(problem, choice)
    if rule is not None:
        memory, wanted_v = tuple(rule.memory), rule.cti_voltage_v
        state = changed(state, decided_s=seen.mission_s, memory=memory, wanted_v=wanted_v)
    peak_w, peak_s = state.peak_w, state.peak_s
    for recent_w in (state.load_w, problem.load_w):
        # Losses go with the square of power, and a peak counts for less the longer it is away.
        faded = max((seen.mission_s - peak_s) / _SOONEST_RETURN_S, 1.2)
        if at_peak := sum(recent_w.tolist()) ** 2 * faded >= sum(peak_w.tolist()) ** 2:
            peak_w, peak_s = recent_w, seen.mission_s
    return changed(
        state,
        bus_v=answer.cti_voltage_v,
        bus_a=answer.bank_current_a,
        load_w=problem.load_w,
        peak_w=peak_w,
        peak_s=peak_s,
        at_peak=at_peak,
        pending=then,
    )


def _with_voltage(
    model: Model, policy: Policy, state: Allocation, seen: DispatchInputs
) -> Allocation:
    window, peak = seen.window, None
    problem, context = _question(model, state, seen, state.smooth_w)
    if not state.at_peak:
        away_s = max(seen.mission_s - state.peak_s, _SOONEST_RETURN_S)
        share = seen.tuning.moving_s(window.max_v) / away_s
        peak = ReturningPeak(_question(model, state, seen, state.peak_w)[0].load_w, share)
    # A returning peak may use the reserve, so with one in view the voltage must suit all banks.
    if peak is None:
        problem = reserve_for(policy, problem, context, state.peaks).narrowed(problem)
    target_v = policy.choose_voltage(problem, context, window.clip(state.target_v), peak)
    due_s = seen.mission_s + model.rig.control.epoch_s
    return changed(state, target_v=target_v, due_s=due_s, pending=Pending.CURRENTS)


def _question(
    model: Model, state: Allocation, seen: DispatchInputs, load_w: Floats
) -> tuple[Problem, PolicyContext]:
    """What a policy is asked about this load."""
    window, sample, count = seen.window, seen.sample, len(seen.allowed)
    terminals, load_w = copied(seen.terminals), load_w.copy()
    _prepare(terminals, load_w, seen.allowed, window.step_w)
    problem = Problem(model, terminals, load_w, window.min_v, window.max_v, budget=_BUDGET // count)
    return problem, PolicyContext(
        time_s=seen.mission_s,
        elapsed_s=seen.mission_s - state.decided_s,
        hold_s=model.rig.control.epoch_s,
        soc=seen.soc,
        readings=sample.snapshot.measured.banks,
        has_temperature=sample.has_temperature,
        plan=seen.plan,
        memory=state.memory,
        wanted_v=state.wanted_v,
    )


@kernel
def _prepare(terminals: Records, load_w: Floats, allowed: Floats, step_w: float) -> None:
    """Cuts the limits to dispatch's share, and drops loads that are only noise."""
    for k in range(len(terminals)):
        terminals[k].discharge_a *= allowed[k] * _DISPATCHED_SHARE
        terminals[k].charge_a *= allowed[k] * _DISPATCHED_SHARE
    for j in range(len(load_w)):
        if not abs(load_w[j]) > _NOISE_OF_STEP * step_w:
            load_w[j] = 0.0


@kernel
def _detect_change(
    smooth_w: Floats,
    planned_w: Floats,
    load_w: Floats,
    span_s: float,
    step_w: float,
    was_allowed: Floats,
    allowed: Floats,
) -> bool:
    """Moves the smoothed loads on. Tells whether they have jumped, or a bank has come or gone."""
    total_w = apart_w = 0.0
    for j in range(len(load_w)):
        total_w += planned_w[j]
        apart_w += abs(load_w[j] - planned_w[j])
    jumped = apart_w > _JUMP * abs(total_w) + _JUMP_OF_STEP * step_w
    weight = 1.0 if jumped else min(span_s / _SMOOTHING_S, 1.0)
    for j in range(len(load_w)):
        smooth_w[j] += weight * (load_w[j] - smooth_w[j])
    for k in range(len(allowed)):
        jumped |= (allowed[k] > 0) != (was_allowed[k] > 0)
    return jumped


def _near(one_v: float, other_v: float) -> bool:
    return abs(one_v - other_v) <= _NEAR * other_v
