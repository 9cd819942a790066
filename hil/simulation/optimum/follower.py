"""A policy that follows a schedule, so that the full model can judge it."""

from typing import Self

import numpy as np

from controller.dispatch.buffer import steerable
from controller.dispatch.direct import solve_on_bus
from controller.dispatch.policy import Choice, PolicyContext, ReturningPeak
from controller.dispatch.problem import Dispatch, Problem
from controller.dispatch.projection import project
from controller.rules import Decision
from hees.models import loads, packs
from hees.models.model import Model
from hees.types import Bools, Floats
from hil.simulation.optimum.operating_point import battery_shares, ripple_shares
from hil.simulation.optimum.schedule import Schedule

# An error of stored energy is made up over this many epochs, or over a longer step.
_CATCH_UP_EPOCHS = 8


class Follower:
    """Gives the scheduled powers, and keeps the buffer to its scheduled energy."""

    name, planner, moves_bus = "optimum", None, True

    def __init__(self, model: Model, schedule: Schedule) -> None:
        in_buffer = steerable(model.banks, model.in_buffer)
        to_others = battery_shares(model) * ~in_buffer
        self._to_others, self._to_ripple = to_others / (to_others.sum() or 1), ripple_shares(model)
        self._schedule, self._buffer = schedule, np.flatnonzero(in_buffer).tolist()

    def fresh(self) -> Self:
        return self

    def solve(self, problem: Problem, /) -> Dispatch:
        """The schedule's first step."""
        first = Decision(self._schedule.bus_w[0].tolist(), float(self._schedule.bus_v[0]))
        return _projected(first, problem)

    def choose(self, problem: Problem, context: PolicyContext) -> Choice:
        schedule, i = self._schedule, self._step(context)
        bus_v, ahead_w = float(schedule.bus_v[i]), self._ahead_w(problem.model, context)
        bus_w = schedule.bus_w[i] + ahead_w - self._to_others * ahead_w.sum()
        demand_w = loads.demand_w(problem.model.loads, problem.load_w, bus_v, 1.0)
        bus_w += self._to_ripple * (demand_w - bus_w.sum())
        # A converter with little to do waits until the error of energy makes it worth running.
        bus_w[abs(bus_w) < schedule.least_w[i] / 2] = 0.0
        return Choice(_projected(Decision(bus_w.tolist(), bus_v), problem))

    def choose_currents(self, problem: Problem, context: PolicyContext, on: Bools) -> Choice:
        return self.choose(problem, context)

    def choose_voltage(
        self, problem: Problem, context: PolicyContext, present_v: float, peak: ReturningPeak | None
    ) -> float:
        return float(self._schedule.bus_v[self._step(context)])

    def _step(self, context: PolicyContext) -> int:
        return int(self._schedule.time_s.searchsorted(context.time_s + context.hold_s / 2)) - 1

    def _ahead_w(self, model: Model, context: PolicyContext) -> Floats:
        """The extra power that brings each bank of the buffer back to its scheduled energy."""
        schedule, i = self._schedule, self._step(context)
        start_s, end_s = schedule.time_s[i : i + 2]
        done = (context.time_s - start_s) / (end_s - start_s)
        wanted_j = (1 - done) * schedule.stored_j[i] + done * schedule.stored_j[i + 1]
        ahead_j = np.zeros(len(wanted_j))
        for k in self._buffer:
            ahead_j[k] = packs.stored_j(model.banks[k], context.soc[k]) - wanted_j[k]
        return ahead_j / max(_CATCH_UP_EPOCHS * context.hold_s, float(end_s - start_s))


def _projected(decision: Decision, problem: Problem) -> Dispatch:
    """The decision within the limits at its own voltage. Direct banks then set the real one."""
    return solve_on_bus(
        lambda held: project(decision, held, decision.cti_voltage_v or 0.0), problem
    )
