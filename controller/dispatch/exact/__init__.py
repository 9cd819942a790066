"""The `exact` solver: the bus voltage, converters and currents that draw the least weighted power.

`voltage_search` splits the voltage range until `intervals` finds that no part can hold a better
answer. At each trial voltage `branch_and_bound` chooses the banks' modes, with bounds from the
Lagrangian `dual`. That works on parabolic `arcs`, fitted to `segments` of each bank's current
range, so `balance` corrects the answer on the true curves. `warm_start` reuses the bounds.
Ratings and sides are `limits` that depend on the voltage, so `trials` are bounded again with those
`loosened`. With direct banks the voltage is no choice, and `direct_search` is the outer search.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from controller.dispatch.exact.batch import WORKSPACE, compiled
from controller.dispatch.exact.dtypes import Feature
from controller.dispatch.problem import OUTCOMES, Dispatch, Dispatches, Problem
from hees.models.dtypes import BANK, LOAD, TERMINAL
from hees.models.model import Model
from hees.types import Floats, Records

_COLD = np.empty(0)


def solve(problem: Problem) -> Dispatch:
    """Returns the optimum, or the best answer so far if the budget of steps runs out."""
    # Written out flat, as half of a warm solve's time is spent here.
    solve_rows, rig_banks, rig_loads, resting_v, weights, direct, limited = _prepared(problem.model)
    count, terminals, start = len(weights), problem.terminals, problem.start
    load_w = np.ascontiguousarray(problem.load_w, float)
    if problem.weights is not None:
        weights = np.ascontiguousarray(problem.weights, float)
    if not len(terminals) == len(weights) == count or len(load_w) != len(rig_loads):
        raise ValueError("the terminals, weights or loads are for another rig")
    previous = _COLD if start is None or start.warm_start is None else start.warm_start
    row = np.zeros(OUTCOMES + 2 * count)
    bus_v, served, drawn, given, offered, unserved, dumped, saved, steps = solve_rows(
        rig_banks,
        rig_loads,
        np.ascontiguousarray(terminals),
        load_w,
        weights,
        problem.battery_floor_w,
        problem.migrate,
        problem.min_v,
        problem.max_v,
        resting_v,
        problem.budget,
        previous,
        row,
        WORKSPACE,
        direct,
        limited,
    )
    array_a, bus_a = row[OUTCOMES:-count], row[-count:]
    saved = previous if saved is None else saved
    return Dispatch(
        bus_v, array_a, bus_a, served, drawn, given, offered, unserved, dumped, saved, steps
    )


def solve_many(
    like: Problem, terminals: Records, load_w: Floats, weights: Floats | None = None
) -> Dispatches:
    """Solves from cold, in one compiled call, a problem for each row of the arrays.

    An array with one row serves for all. The rest, and `weights` if not given, is as in `like`.
    """
    solve_rows, rig_banks, rig_loads, resting_v, ones, direct, limited = _prepared(like.model)
    count = len(rig_banks)
    if weights is None:
        weights = ones if like.weights is None else like.weights
    (cases,) = np.broadcast_shapes(
        (1,), *(each.shape[:-1] for each in (terminals, load_w, weights))
    )
    rows = np.zeros(cases * (OUTCOMES + 2 * count))
    if cases:
        solve_rows(
            rig_banks,
            rig_loads,
            np.broadcast_to(terminals, (cases, count)).astype(TERMINAL).flatten(),
            np.broadcast_to(load_w, (cases, len(rig_loads))).astype(float).flatten(),
            np.broadcast_to(weights, (cases, count)).astype(float).flatten(),
            like.battery_floor_w,
            like.migrate,
            like.min_v,
            like.max_v,
            resting_v,
            like.budget,
            _COLD,
            rows,
            WORKSPACE,
            direct,
            limited,
        )
    return Dispatches.of_rows(rows, count)


@lru_cache(maxsize=4)
def _prepared(
    model: Model,
) -> tuple[Callable[..., tuple[Any, ...]], Records, Records, float, Floats, Feature, Feature]:
    """The kernel, the rig as it takes it, the resting voltage, equal weights, and its features."""
    rig = np.ascontiguousarray(model.banks, BANK), np.ascontiguousarray(model.loads, LOAD)
    direct: Feature = model.has_direct_bank or None
    has_limits = any(ports["converter"]["is_limited"].any() for ports in rig)
    # With sources the banks often cannot take all, which the search with limits does better.
    has_limits |= bool(model.rig.sources)
    limited: Feature = (has_limits and not direct) or None
    ones = np.ones(len(model.banks))
    return compiled(direct, limited), *rig, model.resting_v, ones, direct, limited
