"""The best modes and currents at one bus voltage, by depth-first branch and bound.

A node allows each bank a set of modes. A bank that blends two modes in the node's relaxation is
fractional, and branching divides its set between them.
"""

import numpy as np

from controller.dispatch.exact.arcs import init_modes
from controller.dispatch.exact.dtypes import (
    ALL,
    BATTERIES,
    CHARGE,
    DISCHARGE,
    FOUND,
    MODES,
    OFF,
    OVER,
    SUPERCAPACITORS,
    UNDER,
)
from controller.dispatch.exact.dual import MAX_PRICE, solve_dual, solve_subproblems
from controller.dispatch.exact.limits import batteries_have_w
from hees.kernel import inner
from hees.models import loads
from hees.types import Floats, Ints, Record, Records

# A node is pruned if its bound is within this many price tolerances of the best answer.
_PRUNING_SLACK = 3


@inner
def set_voltage(rig_loads: Records, load_w: Floats, dual: Record, bus_v: float) -> None:
    """Moves the dual problem to a voltage, with the need and the limits that hold there."""
    dual.bus_v = dual.low_v = dual.high_v = bus_v
    dual.need_w = loads.demand_w(rig_loads, load_w, bus_v, 1.0)


@inner
def _init_group(
    rig_banks: Records, subs: Records, modes: Ints, dual: Record, search: Record, group: int
) -> None:
    need_w = dual.need_w if group == BATTERIES else dual.need_w - dual.floor_w
    discharge_w, charge_w = (np.inf, np.inf) if search.migrate else (need_w, -dual.need_w)
    for k in range(len(subs)):
        if subs[k].group == group:
            modes[k] = init_modes(rig_banks[k], subs[k], dual, discharge_w, charge_w)


@inner
def init_dual(rig_banks: Records, subs: Records, modes: Ints, dual: Record, search: Record) -> None:
    """Sets the root node's `modes` at `dual.bus_v`, and caps the floor at what batteries have."""
    bus_v, floor_w = dual.bus_v, max(min(search.floor_w, dual.need_w), 0.0)
    is_short = not batteries_have_w(rig_banks, subs, bus_v, dual.low_v, dual.high_v, floor_w)
    if is_short:
        # The floor is loosest where the batteries' limits are tightest.
        dual.low_v, dual.high_v = dual.high_v, dual.low_v
        _init_group(rig_banks, subs, modes, dual, search, BATTERIES)
        most_w = solve_subproblems(rig_banks, subs, modes, BATTERIES, MAX_PRICE, bus_v)[0]
        floor_w = min(floor_w, most_w * (1 - 1e-7))
        dual.low_v, dual.high_v = dual.high_v, dual.low_v
    dual.floor_w = floor_w
    if not is_short or dual.low_v != dual.high_v:
        _init_group(rig_banks, subs, modes, dual, search, BATTERIES)
    _init_group(rig_banks, subs, modes, dual, search, SUPERCAPACITORS)


@inner
def solve_relaxation(
    rig_banks: Records, subs: Records, modes: Ints, dual: Record, incumbent: float, cutoff: float
) -> float:
    """The relaxed cost of a node, with the batteries supplying at least the floor.

    Where the floor binds, each group has a need and a price of its own.
    """
    need_w, floor_w = dual.need_w, dual.floor_w
    by_group = dual.floor_binds and floor_w > 0
    decided = False
    while True:
        dual.floor_binds = by_group
        if by_group:
            rest_w = need_w - floor_w
            cost = solve_dual(rig_banks, subs, modes, dual, SUPERCAPACITORS, rest_w, np.inf, np.inf)
            bound, price = dual.bound, dual.top_price
            if cost < np.inf:
                left = cutoff - bound
                cost += solve_dual(rig_banks, subs, modes, dual, BATTERIES, floor_w, np.inf, left)
                # If batteries had the lower price, they would supply more than the floor.
                decided = decided or dual.top_price >= price
                dual.bound += bound
                dual.mean_price += (price - dual.mean_price) * rest_w / need_w
                dual.low_price = min(dual.low_price, price)
                dual.top_price = max(dual.top_price, price)
            elif decided:
                dual.bound = np.inf
            if decided:
                return cost
        else:
            cost = solve_dual(rig_banks, subs, modes, dual, ALL, need_w, incumbent, cutoff)
            if floor_w <= 0 or cost == np.inf:
                return cost
            blend, battery_w = dual.blend[BATTERIES], 0.0
            for k in range(len(subs)):
                if subs[k].group == BATTERIES:
                    points = subs[k].points
                    battery_w += (1 - blend) * points[UNDER].bus_w + blend * points[OVER].bus_w
            if battery_w >= floor_w * (1 - 1e-12):
                return cost
            decided, incumbent = True, np.inf
        by_group = not by_group


@inner
def blend_points(subs: Records, dual: Record, target: int) -> None:
    """Stores in slot `target` the answer of a relaxation in which no bank is fractional."""
    for k in range(len(subs)):
        blend, points = dual.blend[subs[k].group], subs[k].points
        under, over, out = points[UNDER], points[OVER], points[target]
        out.mode = over.mode
        out.array_a = under.array_a + blend * (over.array_a - under.array_a)
        out.bus_w = under.bus_w + blend * (over.bus_w - under.bus_w)
        out.cost = under.cost + blend * (over.cost - under.cost)


@inner
def _fix_by_reduced_cost(subs: Records, modes: Ints, dual: Record, cutoff: float) -> float:
    """Drops modes whose reduced cost lifts the bound to `cutoff`. Returns their lowest bound."""
    value, price = dual.value[ALL], dual.price[ALL]
    if dual.floor_binds:
        value, price = dual.value[BATTERIES] + dual.value[SUPERCAPACITORS], dual.price[BATTERIES]
        if price < dual.price[SUPERCAPACITORS]:
            return np.inf
    value -= max(price - dual.ref_price, 0.0) * dual.need_margin_w
    lowest = np.inf
    for k in range(len(subs)):
        sub = subs[k]
        if modes[k] & (modes[k] - 1) == 0:
            continue
        for number in range(MODES):
            if modes[k] >> number & 1:
                profit = 0.0 if number == OFF else sub.modes[number - 1].profit
                bound = value + sub.profit - profit
                in_use = number == sub.points[UNDER].mode or number == sub.points[OVER].mode
                if bound >= cutoff and not in_use:
                    modes[k] ^= 1 << number
                    lowest = min(lowest, bound)
    return lowest


@inner
def _migration_bound(subs: Records, modes: Ints, dual: Record) -> float:
    """The lower bound, at no load, on answers in which one bank discharges and another charges.

    Only those depend on the voltage, so only those can be missed between two trial voltages.
    """
    discharge = charge = np.inf
    for k in range(len(subs)):
        for number in range(DISCHARGE, MODES):
            if modes[k] >> number & 1:
                reduced_cost = subs[k].profit - subs[k].modes[number - 1].profit
                if number < CHARGE:
                    discharge = min(discharge, reduced_cost)
                else:
                    charge = min(charge, reduced_cost)
    return float(max(dual.bound, dual.value[ALL] + discharge + charge))


@inner
def branch_and_bound(
    rig_banks: Records,
    subs: Records,
    stack: Ints,
    dual: Record,
    trial: Record,
    incumbent: float,
    cutoff: float,
    last_step: int,
) -> float:
    """Returns the least cost below `cutoff`, stores its points as FOUND, and bounds `trial`.

    The root node is `stack[0]`. The search stops at `last_step`, unless there is no `incumbent` and
    it has yet to find a feasible answer.
    """
    best, top = np.inf, 0
    trial.bound, trial.low_price, trial.mean_price, trial.top_price = np.inf, np.inf, 0.0, 0.0
    while top >= 0:
        if dual.steps >= last_step and min(best, incumbent) < np.inf:
            dual.truncated = True
            break
        modes = stack[top]
        cost = solve_relaxation(rig_banks, subs, modes, dual, incumbent, cutoff)
        trial.low_price = min(trial.low_price, dual.low_price)
        trial.mean_price = max(trial.mean_price, dual.mean_price)
        trial.top_price = max(trial.top_price, dual.top_price)
        fractional, widest_w = -1, -1.0
        for k in range(len(subs) if cost < np.inf else 0):
            under, over = subs[k].points[UNDER], subs[k].points[OVER]
            if under.mode != over.mode and abs(over.bus_w - under.bus_w) > widest_w:
                fractional, widest_w = k, abs(over.bus_w - under.bus_w)
        if fractional < 0:
            is_idle = cost == 0 and dual.need_w == 0
            bound = _migration_bound(subs, modes, dual) if is_idle else dual.bound
            trial.bound = min(trial.bound, bound)
            if cost < best:
                slack = max(_PRUNING_SLACK * dual.tolerance, 0.2 * (cost - incumbent))
                best, cutoff = cost, min(cutoff, cost - slack)
                blend_points(subs, dual, FOUND)
            top -= 1
            continue

        trial.bound = min(trial.bound, _fix_by_reduced_cost(subs, modes, dual, cutoff))
        under, over = subs[fractional].points[UNDER], subs[fractional].points[OVER]
        low_modes = (2 << min(under.mode, over.mode)) - 1
        # Diving towards more power reaches a feasible answer without backtracking.
        over_first = cutoff == np.inf or dual.blend[subs[fractional].group] > 0.5
        high_first = over_first == (over.mode > under.mode)
        low, high = (top, top + 1) if high_first else (top + 1, top)
        for k in range(len(subs)):
            stack[top + 1, k] = modes[k]
            # Symmetry breaking: interchangeable banks are kept in falling order of mode.
            if subs[k].first_alike == subs[fractional].first_alike:
                if k >= fractional:
                    stack[low, k] &= low_modes
                if k <= fractional:
                    stack[high, k] &= ~low_modes
        top += 1
    return best
