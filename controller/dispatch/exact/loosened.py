"""Whether limits that are looser inside an interval than at its ends could hide a better answer."""

import math

import numpy as np

from controller.dispatch.exact import limits
from controller.dispatch.exact.branch_and_bound import (
    set_voltage,
)
from controller.dispatch.exact.intervals import (
    NO_SPLIT,
)
from controller.dispatch.exact.trials import (
    TOLERANCE,
    measure_overload,
    pruning_cost,
    solve_trial,
    split_by_bounds,
)
from hees.kernel import inner
from hees.types import Floats, Ints, Record, Records

# Trials go this share to either side of a voltage at which some converters stop being enough.
_BESIDE = 3e-4
# The workspace's last two trials are scratch: an interval's ends under its loosest limits.
SCRATCH_TRIALS = 2


@inner
def split_by_limits(
    rig_banks: Records,
    rig_loads: Records,
    terminals: Records,
    load_w: Floats,
    subs: Records,
    stack: Ints,
    dual: Record,
    search: Record,
    trials: Records,
    interval: int,
) -> float:
    """Where to split an interval that its ends' bounds would prune, but for looser limits inside.

    The ends are bounded again under its loosest limits: from their prices, or else by solving.
    A bound from a warm start already holds under those.
    """
    ends, scratch = trials[interval : interval + 2], trials[len(trials) - SCRATCH_TRIALS :]
    # A bank that can run only at the very end does not count.
    low_v, high_v = ends[0].bus_v * (1 + 3 * limits.INSIDE), ends[1].bus_v * (1 - 3 * limits.INSIDE)
    if high_v < low_v * (1 + 1e-7):
        return NO_SPLIT
    steepest, may_fall = 0.0, False
    for end in range(2):
        scratch[end] = ends[end]
        loose = scratch[end]
        loose.open, loose.saved = False, 0.0
        if loose.solved and search.best_cost == np.inf:
            set_voltage(rig_loads, load_w, dual, loose.bus_v)
            dual.low_v, dual.high_v, steepest, may_fall = low_v, high_v, np.inf, True
            loose.unserved_w = measure_overload(
                rig_banks, rig_loads, terminals, load_w, dual, search
            )[0]
        elif loose.solved:
            saved, at_steepest = limits.most_saved(
                rig_banks, rig_loads, load_w, subs, search, loose, low_v, high_v
            )
            if saved > 0:
                loose.bound = loose.priced_bound if loose.priced_bound < np.inf else -np.inf
                loose.saved, loose.open, may_fall = saved, True, True
                steepest += at_steepest
    # Limits that loosen no faster than a line lower the cost by a parabola, and not at the ends.
    if may_fall and steepest < np.inf and not limits.edge_inside_v(rig_banks, subs, low_v, high_v):
        gap_w = steepest / search.price / 4
        split_v = split_by_bounds(rig_banks, subs, search, scratch[0], scratch[1], gap_w)[0]
        may_fall = split_v != NO_SPLIT
    for end in range(2):
        scratch[end].bound -= scratch[end].saved
    while may_fall:
        if split_by_bounds(rig_banks, subs, search, scratch[0], scratch[1], 0.0)[0] == NO_SPLIT:
            break
        end = int(scratch[1].open and (not scratch[0].open or scratch[1].bound < scratch[0].bound))
        loose = scratch[end]
        if not loose.open:
            return math.sqrt(low_v * high_v)
        loose.open = False
        cutoff = pruning_cost(rig_banks, subs, dual, search, scratch, 2, end)
        set_voltage(rig_loads, load_w, dual, loose.bus_v)
        dual.low_v, dual.high_v = low_v, high_v
        dual.need_w -= limits.more_carried_w(rig_loads, load_w, loose.bus_v, high_v)[1]
        cost = solve_trial(rig_banks, subs, stack, dual, search, loose, cutoff)
        loose.bound = max(loose.bound, min(cost, search.best_cost))
        if cost < search.best_cost - TOLERANCE * search.cost_scale:
            return _beside(limits.allowing_v(rig_banks, subs)[end], low_v, high_v, end)
    for end in range(2):
        trial, loose = ends[end], scratch[end]
        trial.loose_bound = min(trial.loose_bound, loose.bound)
        trial.loose_price = max(trial.loose_price, loose.mean_price)
    return NO_SPLIT


@inner
def _beside(allowing_v: float, low_v: float, high_v: float, end: int) -> float:
    """Where to split an interval, given where the limits allow a better answer from one end."""
    step = -_BESIDE if end else _BESIDE
    if low_v * (1 + 1e-6) < allowing_v < high_v * (1 - 1e-6):
        for bus_v in (allowing_v * (1 + step), allowing_v * (1 - step)):
            if low_v * (1 + _BESIDE / 2) < bus_v < high_v * (1 - _BESIDE / 2):
                return bus_v
    return math.sqrt(low_v * high_v)
