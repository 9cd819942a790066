"""The optimal schedule of a whole mission, and a policy that follows it in the full model."""

from dataclasses import dataclass

import numpy as np

from controller.dispatch.buffer import steerable
from controller.dispatch.policy import Policy
from controller.policies.rule import RulePolicy
from controller.rules import Decision, View
from hees.models import packs
from hees.models.model import Model
from hees.types import Floats
from hil.simulation.optimum.operating_point import (
    OperatingPoint,
    Trajectory,
    battery_shares,
    ripple_shares,
)
from hil.simulation.optimum.steps import Steps

# A window has at most this many steps times banks. The next one solves its end again.
_MOST_SIZE, _KEPT_SHARE = 6000, 0.85
_MOST_ROUNDS, _SETTLED = 6, 2e-3
# The follower makes up an error of stored energy over this many epochs, or over a longer step.
_CATCH_UP_EPOCHS = 8


@dataclass(frozen=True, eq=False)
class Schedule:
    """What to do from each `time_s`, by step and then by bank. Times and energies list the end."""

    time_s: Floats
    stored_j: Floats
    bus_v: Floats
    bus_w: Floats
    least_w: Floats


def optimal_schedule(model: Model, steps: Steps) -> Schedule:
    """Solves the mission in overlapping windows, so that memory does not grow with its length."""
    states = packs.rested_states(model.initial_soc)
    stored_j = np.array(list(map(packs.stored_j, model.banks, model.initial_soc)))
    rc_v, size = states["rc_v"], _MOST_SIZE // len(model.banks)
    first, parts = 0, []
    while first < len(steps):
        window = steps.part(first, size)
        found, point = _settled(model, window, Trajectory.resting(stored_j, rc_v, len(window)))
        kept = len(window) if first + size >= len(steps) else int(_KEPT_SHARE * size)
        columns = (found.stored_j, point.bus_v, point.ports["bus_w"], point.least_w)
        parts.append([it[:kept].copy() for it in columns])
        stored_j, rc_v, first = found.stored_j[kept], found.rc_v[kept], first + kept
    energies_j, *rest = (np.concatenate(it) for it in zip(*parts, strict=True))
    return Schedule(steps.time_s[steps.edges], np.vstack([energies_j, stored_j]), *rest)


def _settled(model: Model, steps: Steps, found: Trajectory) -> tuple[Trajectory, OperatingPoint]:
    """Solves again around each solution, until voltages and losses agree with it."""
    from hil.simulation.optimum.programme import solve

    point, cost = OperatingPoint.of(model, steps, found), np.inf
    for _ in range(_MOST_ROUNDS):
        last_cost = cost
        found, cost = solve(model, steps, point, found)
        point = OperatingPoint.of(model, steps, found)
        if abs(cost - last_cost) <= _SETTLED * abs(cost):
            break
    return found, point


def follower(model: Model, schedule: Schedule) -> Policy:
    """A policy that gives the scheduled powers, and keeps the buffer to its scheduled energy."""
    in_buffer, to_ripple = steerable(model.banks, model.in_buffer), ripple_shares(model)
    to_others = battery_shares(model) * ~in_buffer
    to_others /= to_others.sum() or 1.0
    buffer = np.flatnonzero(in_buffer).tolist()

    def follow(model: Model, view: View) -> Decision:
        i = int(schedule.time_s.searchsorted(view.time_s + view.epoch_s / 2)) - 1
        start_s, end_s = schedule.time_s[i : i + 2]
        done = (view.time_s - start_s) / (end_s - start_s)
        wanted_j = (1 - done) * schedule.stored_j[i] + done * schedule.stored_j[i + 1]
        ahead_w = np.zeros(len(wanted_j))
        for k in buffer:
            ahead_w[k] = packs.stored_j(model.banks[k], view.banks[k].soc) - wanted_j[k]
        ahead_w /= max(_CATCH_UP_EPOCHS * view.epoch_s, end_s - start_s)
        bus_w = schedule.bus_w[i] + ahead_w - to_others * ahead_w.sum()
        bus_w += to_ripple * (view.demand_w - bus_w.sum())
        bus_w[abs(bus_w) < schedule.least_w[i]] = 0.0
        return Decision(bus_w.tolist(), float(schedule.bus_v[i]))

    return RulePolicy("optimum", follow)
