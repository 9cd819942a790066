"""One trial voltage: its bound or its overload, and the margin by which that prunes an interval."""

import numpy as np

from controller.dispatch.exact import limits
from controller.dispatch.exact.branch_and_bound import (
    branch_and_bound,
    init_dual,
)
from controller.dispatch.exact.intervals import (
    chord_gap_w,
    dumping_split_v,
    margin_needed_w,
    split_v,
)
from hees.kernel import inner
from hees.models import loads
from hees.types import Floats, Ints, Record, Records

# Optimality gaps, as fractions of the cost: of the search over voltages, of the same where it
# relies on bounds from a warm start, and of the dual.
TOLERANCE = 1.5e-4
_STALE_TOLERANCE = 2.3e-4
_PRICE_TOLERANCE = 2e-5
# What setting up one trial voltage costs, in evaluations of the dual function.
_TRIAL_STEPS = 6


@inner
def margin_w(trial: Record, search: Record, tolerance: float) -> float:
    """How far a trial's bound lies above the incumbent less `tolerance`, as a power."""
    if search.best_cost == np.inf:
        if not trial.solved:
            return -np.inf
        slack_w = tolerance / 3 * (search.asked_w - search.unserved_w) + 1e-6
        return float(trial.unserved_w - search.unserved_w + slack_w)
    return float((trial.bound - search.best_cost + tolerance * search.cost_scale) / search.price)


@inner
def split_by_bounds(
    rig_banks: Records, subs: Records, search: Record, low: Record, high: Record, limits_w: float
) -> tuple[float, bool]:
    """Where to split an interval, or NO_SPLIT, and whether its high end has the lesser margin."""
    tolerance = TOLERANCE if low.solved and high.solved else _STALE_TOLERANCE
    low_w, high_w = margin_w(low, search, tolerance), margin_w(high, search, tolerance)
    # At a rating on the bus side, a smaller loss stores more even while power is dumped.
    is_dumping = low.top_price == high.top_price == 0 and min(low_w, high_w) >= 0
    if is_dumping and not search.has_bus_rating and limits_w == 0:
        return dumping_split_v(rig_banks, subs, search, low.bus_v, high.bus_v), high_w < low_w
    return split_v(rig_banks, subs, search, low, high, low_w, high_w, limits_w), high_w < low_w


@inner
def pruning_cost(
    rig_banks: Records,
    subs: Records,
    dual: Record,
    search: Record,
    trials: Records,
    count: int,
    i: int,
) -> float:
    """The cost at trial `i` of `count` above which both intervals beside it can be pruned."""
    needed_w = dual.need_margin_w = 0.0
    for other in (i - 1, i + 1):
        if 0 <= other < count:
            low, high = trials[min(i, other)], trials[max(i, other)]
            bend_w, _, kinks_w, jump_w, _, _ = chord_gap_w(rig_banks, subs, search, low, high)
            gap_w = min(bend_w + kinks_w, 0.2 * search.loss_w)
            other_w = margin_w(trials[other], search, TOLERANCE)
            needed_w = max(needed_w, margin_needed_w(gap_w, other_w) + jump_w)
            dual.need_margin_w = max(dual.need_margin_w, gap_w)
    return float(search.best_cost + search.price * needed_w + search.extra_margin)


@inner
def solve_trial(
    rig_banks: Records,
    subs: Records,
    stack: Ints,
    dual: Record,
    search: Record,
    trial: Record,
    cutoff: float,
) -> float:
    """Bounds a trial, with `dual` at its voltage. Returns its least cost below `cutoff`."""
    dual.steps += _TRIAL_STEPS
    dual.tolerance = _PRICE_TOLERANCE * search.cost_scale
    if search.serve_only:
        return np.inf
    last_step = min(dual.steps + search.budget // 8 + 1, search.budget)
    init_dual(rig_banks, subs, stack[0], dual, search)
    return branch_and_bound(
        rig_banks, subs, stack, dual, trial, search.best_cost, cutoff, last_step
    )


@inner
def measure_overload(
    rig_banks: Records,
    rig_loads: Records,
    terminals: Records,
    load_w: Floats,
    dual: Record,
    search: Record,
) -> tuple[float, float, float, bool]:
    """What follows if every bank gives its all.

    In order: the load unserved, its share served, a scale of loss, and whether only ratings bind.
    """
    bus_v, most_w, at_rating_w = dual.bus_v, 0.0, 0.0
    for k in range(len(rig_banks)):
        _, bus_w, is_rating = limits.strongest(rig_banks[k], terminals[k], dual)
        most_w += bus_w
        at_rating_w += bus_w * is_rating
    taken_w, returned_w = limits.more_carried_w(rig_loads, load_w, bus_v, dual.high_v)
    supply_w = most_w + returned_w
    if search.has_limits:
        served = limits.served_share(rig_loads, load_w, bus_v, supply_w)
    else:  # Records of such rigs replay only if every digit is the same.
        served = loads.served_fraction(rig_loads, load_w, bus_v, supply_w)
    refused_w, dumped_w = loads.refused_w(rig_loads, load_w, bus_v)
    carried_w = search.asked_w - refused_w
    unserved_w, loss_w = refused_w + carried_w * (1 - served), most_w / 2
    if served == 1 and refused_w > 0:
        unserved_w -= min(taken_w, supply_w - dual.need_w)
    if at_rating_w > 0 or refused_w > 0:
        # What a rating holds back does not depend on that converter's losses.
        loads_w = loads.demand_w(rig_loads, load_w, bus_v, served) - served * carried_w
        loads_w += search.offered_w - dumped_w
        loss_w = (most_w - at_rating_w) / 2 * (served < 1) + 2 * max(loads_w, 0.0)
    if served == 0:  # The margin is then what it would take to start the loads' converters.
        unserved_w += max(loads.demand_w(rig_loads, load_w, bus_v, 1e-12) - supply_w, 0.0)
    return unserved_w, served, loss_w, served == 1 or at_rating_w == most_w
