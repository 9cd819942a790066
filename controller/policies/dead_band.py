"""The switching dead band: what is in force stays, unless a change saves enough."""

from itertools import compress
from operator import or_

import numpy as np

from controller.dispatch.problem import Dispatch, Problem, Solver
from hees.frozen import changed
from hees.models.packs import scaled, spent_w
from hees.types import Bools

# A new voltage or set of converters must save this share of the power drawn.
_WORTH_A_CHANGE = 0.002


def choose_voltage(
    solve: Solver, problem: Problem, present_v: float, peak: tuple[Problem, float] | None
) -> float:
    """The voltage to move to. `peak` is a heavier problem that may return, with its weight."""
    best, present = solve(problem), solve(problem.held_at(present_v))
    if _good_enough(problem, present, best):
        return present_v
    if peak is None:
        return best.cti_voltage_v
    heavier, share = peak

    # The best voltage for a lull is a poor one to start the next pulse from.
    def cost(answer: Dispatch) -> tuple[float, float]:
        then = solve(heavier.held_at(answer.cti_voltage_v))
        later_w = priced_w(heavier, then) + 2 * then.unserved_w
        return answer.unserved_w + answer.dumped_w, priced_w(problem, answer) + share * later_w

    between = solve(problem.held_at((present_v + best.cti_voltage_v) / 2))
    worthwhile = [] if _good_enough(problem, present, between) else [between]
    return min(present, best, *worthwhile, key=cost).cti_voltage_v


def choose_currents(solve: Solver, problem: Problem, on: Bools) -> Dispatch:
    """The best dispatch, or one with only the converters in `on` if that is nearly as good.

    A direct bank has no converter to switch, and is always on.
    """
    best, kept = solve(problem), list(map(or_, on.tolist(), problem.model.is_direct.tolist()))
    if not any(kept) or all(compress(kept, best.bank_current_a.tolist())):
        return best
    terminals = scaled(problem.terminals, np.array(kept, float), 1.0)
    present = solve(changed(problem, terminals=terminals))
    return present if _good_enough(problem, present, best) else best


def priced_w(problem: Problem, answer: Dispatch) -> float:
    """What the solver minimises, but for a constant."""
    if problem.weights is None:
        return answer.drawn_w
    each_w = spent_w(problem.model.banks, problem.terminals, answer.array_current_a)
    return float(problem.weights @ each_w)


def _good_enough(problem: Problem, present: Dispatch, best: Dispatch) -> bool:
    slack_w = _WORTH_A_CHANGE * (abs(best.drawn_w) + best.regenerated_w)
    in_base = problem.model.in_base_group.tolist()
    present_w, best_w = (
        each.cti_voltage_v * sum(compress(each.bank_current_a.tolist(), in_base))
        for each in (present, best)
    )
    owed_w = min(problem.battery_floor_w, best_w) if problem.battery_floor_w > 0 else -np.inf
    return (
        present.unserved_w + present.dumped_w <= best.unserved_w + best.dumped_w
        and priced_w(problem, present) <= priced_w(problem, best) + slack_w
        and present_w >= owed_w - slack_w
    )
