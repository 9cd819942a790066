"""The `exact` ICR solver: a global search over the CTI voltage and the chargers that are on.

`arcs` turns each bank's physics at one voltage into short parabolas. `allocate` finds the best
split among them by branch and bound on a common price. `search` repeats that over the voltages
that could still hold a better answer, and `balance` puts the winner on the true curves.
"""

import numpy as np

from controller.dispatch.exact.search import search
from controller.dispatch.problem import Dispatch, Problem, settle


def solve(problem: Problem) -> Dispatch:
    """The optimum; or, once the budget is spent, the best answer so far."""
    model = problem.model
    weights = np.ones(len(model.banks)) if problem.weights is None else problem.weights
    cti_v, array_a = search(
        model.banks,
        model.loads,
        problem.terminals,
        problem.load_w,
        weights,
        float(problem.battery_floor_w),
        problem.migrate,
        float(problem.min_v),
        float(problem.max_v),
        float(problem.resting_v),
        problem.budget,
    )
    return settle(problem, cti_v, array_a)
