"""Dispatch in the live loop: when to solve, and for which load and voltage."""

from dataclasses import dataclass, replace

import numpy as np

from controller.dispatch.problem import Problem
from controller.hysteresis import Risk, choose_chargers, choose_voltage, held_at, scaled
from controller.planning.plan import Plan
from controller.policies import Policy
from controller.tuning import Window
from hees.models.model import Model
from hees.types import Bools, Floats, Records

# The load has jumped when it is off by this share of itself, plus one of the largest step.
_JUMP = 0.1
_JUMP_OF_STEP = 0.01
_NOISE_OF_STEP = 0.002
_SMOOTHING_S = 0.2
# The reference has arrived, or has not moved, within this fraction.
_NEAR = 0.03
# Dispatch leaves this share of each limit to the regulator.
_RESERVE = 0.03
# Solver steps for a rig of one bank; each step costs more with every further bank.
_BUDGET = 12_000
# A peak is expected back after as long as it has been away, and after this at the soonest.
_SOONEST_RETURN_S = 1.0


@dataclass(frozen=True, eq=False)
class Allocation:
    """`bus_a` meets `load_w` at `cti_v`, on the way to `target_v`.

    `peak_w` is the heaviest recent load, last seen at `peak_s`.
    """

    target_v: float
    cti_v: float
    bus_a: Floats
    load_w: Floats
    smooth_w: Floats
    peak_w: Floats
    peak_s: float
    usable: Bools
    due_s: float

    @classmethod
    def empty(cls, model: Model, target_v: float) -> "Allocation":
        none_a, none_w = np.zeros(len(model.banks)), np.zeros(len(model.loads))
        return cls(target_v, target_v, none_a, none_w, none_w, none_w, 0.0, none_a > 0, 0.0)


@dataclass(frozen=True, eq=False)
class Demand:
    """What dispatch sees on one tick. `terminals` are within what the supervisor allows.

    `moving_s` is about how long the reference takes to get anywhere.
    """

    mission_s: float
    span_s: float
    moving_s: float
    load_w: Floats
    reference_v: float
    terminals: Records
    usable: Bools
    window: Window
    plan: Plan


def allocate(model: Model, policy: Policy, before: Allocation, seen: Demand) -> Allocation:
    """Solves again each epoch, and at once when the load, the voltage or the banks change."""
    window, now_s = seen.window, seen.mission_s
    threshold_w = _JUMP * abs(before.load_w.sum()) + _JUMP_OF_STEP * window.step_w
    jumped = np.abs(seen.load_w - before.load_w).sum() > threshold_w
    weight = 1.0 if jumped else min(seen.span_s / _SMOOTHING_S, 1.0)
    smooth_w = before.smooth_w + weight * (seen.load_w - before.smooth_w)
    retarget = (
        jumped
        or now_s >= before.due_s
        or before.target_v != window.clip(before.target_v)
        or (seen.usable != before.usable).any()
    )
    if not retarget and _near(seen.reference_v, before.cti_v):
        return replace(before, smooth_w=smooth_w)

    load_w = np.where(np.abs(smooth_w) > _NOISE_OF_STEP * window.step_w, smooth_w, 0.0)
    problem = _problem(model, policy, seen, load_w)
    peak_w, peak_s = before.peak_w, before.peak_s
    for recent_w in (before.load_w, load_w):
        # Losses go with the square of power, and a peak counts for less the longer it is away.
        if (
            recent_w.sum() ** 2 * max((now_s - peak_s) / _SOONEST_RETURN_S, 1.2)
            >= peak_w.sum() ** 2
        ):
            peak_w, peak_s = recent_w, now_s
    target_v, due_s = before.target_v, before.due_s
    if retarget:
        target_v, due_s = window.clip(target_v), now_s + model.rig.control.epoch_s
        if not policy.optimal:
            target_v = problem.resting_v
        elif load_w.any():
            share = seen.moving_s / max(now_s - peak_s, _SOONEST_RETURN_S)
            risk = None if peak_w is load_w else Risk(_problem(model, policy, seen, peak_w), share)
            target_v = choose_voltage(policy.solve, problem, target_v, risk)

    # The reference takes time to move, so chargers are chosen for where it is now.
    cti_v = target_v if _near(seen.reference_v, target_v) else seen.reference_v
    kept = (before.bus_a != 0) & policy.optimal
    bus_a = choose_chargers(policy.solve, held_at(problem, cti_v), kept).bank_current_a
    return Allocation(target_v, cti_v, bus_a, load_w, smooth_w, peak_w, peak_s, seen.usable, due_s)


def _problem(model: Model, policy: Policy, seen: Demand, load_w: Floats) -> Problem:
    return Problem(
        model,
        scaled(seen.terminals, 1 - _RESERVE),
        load_w,
        seen.window.min_v,
        seen.window.max_v,
        seen.plan.battery_floor_w(seen.mission_s, float(load_w.sum())) if policy.planned else 0.0,
        budget=_BUDGET // len(model.banks),
    )


def _near(one_v: float, other_v: float) -> bool:
    return abs(one_v - other_v) <= _NEAR * other_v
