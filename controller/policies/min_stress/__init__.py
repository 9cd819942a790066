"""The policy `min-stress`: the batteries give a steady level of power, and the buffer the rest.

The level comes from the plan where there is a forecast, and otherwise from the load so far.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.dispatch.direct import settle_direct
from controller.dispatch.policy import Choice, PolicyContext, ReturningPeak
from controller.dispatch.problem import Dispatch, Problem, settle
from controller.planning.stress_plan import StressPlan, limits_a
from controller.planning.stress_planner import StressPlanner
from controller.policies.min_stress import split
from controller.policies.min_stress.aim import Aim, aim
from controller.policies.min_stress.learned import MEMORY
from controller.rules import Decision
from hees.types import Bools, Records

_MEMORY_SIZE = len(MEMORY.names or ())
_NO_PLAN = StressPlan()
# An instant by itself has no later load to keep energy for.
_SPEND = StressPlan(0.0, None, math.inf, np.zeros(1), np.zeros((1, 1)))
_OF_ASSUMED = 0.85
_NO_RESERVE = np.zeros((0, 0))


@dataclass(frozen=True)
class MinStressPolicy:
    """Minimises the sum of the batteries' squared currents, each weighed by its resistance."""

    name = "min-stress"
    planner = StressPlanner
    moves_bus = True

    def fresh(self) -> Self:
        return self

    def serves_peaks(self, problem: Problem, context: PolicyContext) -> bool:
        """Whether the plan in force takes the place of the reserve. It cannot foresee derating."""
        plan = context.plan
        if not (
            isinstance(plan, StressPlan) and plan.assumed_a and len(plan.levels_at(context.time_s))
        ):
            return False
        present_a = limits_a(problem.terminals, problem.model.in_buffer)
        return all(a >= _OF_ASSUMED * b for a, b in zip(present_a, plan.assumed_a, strict=True))

    def solve(self, problem: Problem, /) -> Dispatch:
        model, terminals = problem.model, problem.terminals
        soc, epoch_s = model.soc_at(terminals["ocv_v"].copy()), model.rig.control.epoch_s
        context = PolicyContext(0.0, 0.0, epoch_s, soc, terminals[:0], False, _SPEND)
        return self.choose(problem, context).dispatch

    def choose(self, problem: Problem, context: PolicyContext) -> Choice:
        aimed, memory = _aim(problem, context)
        model, terminals, load_w = problem.model, problem.terminals, problem.load_w
        bus_v = problem.resting_v
        if problem.min_v < problem.max_v and not model.has_direct_bank:
            bus_v = _best_v(problem, aimed, bus_v, None)
        array_a = split.currents(model.banks, model.loads, terminals, load_w, aimed, bus_v)
        if model.has_direct_bank:
            bus_v = settle_direct(model.banks, model.loads, terminals, load_w, array_a)
        answer = settle(problem, bus_v, array_a)
        if answer.served_fraction == 0 and not model.has_direct_bank:
            # Too weak even to start the loads' converters.
            answer = settle(problem, bus_v, np.zeros(len(array_a)))
        bank_w = (bus_v * answer.bank_current_a).tolist()
        return Choice(answer, Decision(bank_w, memory=memory.item()))

    def choose_currents(self, problem: Problem, context: PolicyContext, on: Bools) -> Choice:
        return self.choose(problem, context)

    def choose_voltage(
        self, problem: Problem, context: PolicyContext, present_v: float, peak: ReturningPeak | None
    ) -> float:
        return _best_v(problem, _aim(problem, context)[0], present_v, peak)


def _aim(problem: Problem, at: PolicyContext) -> tuple[Aim, Records]:
    """What the buffer should give, and the memory to keep."""
    model, plan = problem.model, at.plan if isinstance(at.plan, StressPlan) else _NO_PLAN
    memory = (
        np.array([at.memory], MEMORY) if len(at.memory) == _MEMORY_SIZE else np.zeros(1, MEMORY)
    )
    end_s = plan.end_after(at.time_s)
    aimed = aim(
        model.banks,
        model.loads,
        problem.terminals,
        np.ascontiguousarray(at.soc),
        model.in_buffer,
        _NO_RESERVE if problem.free_j is None else problem.free_j,
        problem.load_w,
        (*model.bus_window_v, float(problem.resting_v)),
        (float(at.elapsed_s), float(at.hold_s), float(end_s - at.time_s), float(end_s)),
        plan.fill,
        plan.levels_at(at.time_s + min(at.hold_s, plan.step_s) / 2),
        memory,
    )
    return aimed, memory


def _best_v(problem: Problem, aimed: Aim, present_v: float, peak: ReturningPeak | None) -> float:
    model = problem.model
    peak_w, share = (problem.load_w, 0.0) if peak is None else peak
    voltages_v = float(problem.min_v), float(problem.max_v), float(present_v)
    loads_w = problem.load_w, peak_w
    return split.best_v(
        model.banks, model.loads, problem.terminals, loads_w, float(share), aimed, voltages_v
    )
