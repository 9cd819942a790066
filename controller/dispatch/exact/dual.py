"""The Lagrangian dual at one bus voltage, which gives branch and bound its lower bounds.

Only the power balance couples the banks. With a multiplier on it, the price of bus power, each bank
maximises its own profit, and any price gives a lower bound on the cost. The bound is highest where
total power crosses the need; blending the points on either side solves the relaxation.
"""

import numpy as np

from controller.dispatch.exact.arcs import fit_arc
from controller.dispatch.exact.dtypes import (
    ALL,
    BATTERIES,
    CHARGE,
    LATEST,
    MODES,
    OFF,
    OVER,
    SUPERCAPACITORS,
    UNDER,
)
from hees.kernel import inner
from hees.types import Ints, Record, Records

# At this price every bank gives all that it can.
MAX_PRICE = 1e9


@inner
def solve_subproblems(
    rig_banks: Records, subs: Records, modes: Ints, group: int, price: float, bus_v: float
) -> tuple[float, float, float, int]:
    """Finds each bank's most profitable point among its `modes`, and stores it as LATEST.

    Returns the total power and cost, the power's slope against price, and a hash of the modes.
    """
    total_w = total_cost = total_slope_w = 0.0
    mode_hash = 0
    for k in range(len(subs)):
        sub = subs[k]
        if group != ALL and sub.group != group:
            continue
        best_profit, best = 0.0 if modes[k] & 1 else -np.inf, OFF
        array_a = bus_w = cost = slope_w = 0.0
        for number in range(1, MODES):
            if modes[k] >> number == 0:
                break
            if not modes[k] >> number & 1:
                continue
            mode, direction = sub.modes[number - 1], sub.directions[int(number >= CHARGE)]
            mode.profit = -np.inf
            # Profit has one peak in a mode, so climb from the arc that was picked last.
            i, step = max(direction.picked, mode.first), 0
            if mode.high >= 0:
                i = min(max(i, mode.low), mode.high)
            while mode.first <= mode.last:
                if i > mode.last:
                    i, step = mode.last, 0
                if not mode.low <= i <= mode.high:
                    fit_arc(rig_banks[k], sub, number, i, bus_v)
                    continue
                arc = mode.arcs[i]
                slope, bend = price * arc.p1 - arc.c1, price * arc.p2 - arc.c2
                x = inverse_bend = 0.0
                if slope > 0 > slope + 2 * bend:
                    inverse_bend = -0.5 / bend
                    x = slope * inverse_bend
                elif slope + bend > 0:
                    x = 1.0
                    if i < mode.last and step >= 0:
                        i, step = i + 1, 1
                        continue
                elif i > mode.first and step <= 0:
                    i, step = i - 1, -1
                    continue
                mode.profit = price * arc.p0 - arc.c0 + x * (slope + x * bend)
                direction.picked = i
                if mode.profit > best_profit:
                    best_profit, best = mode.profit, number
                    array_a = arc.from_a + x * arc.span_a
                    bus_w = arc.p0 + x * (arc.p1 + x * arc.p2)
                    cost = arc.c0 + x * (arc.c1 + x * arc.c2)
                    slope_w = inverse_bend * (arc.p1 + 2 * x * arc.p2) ** 2
                break
        point = sub.points[LATEST]
        point.mode, point.array_a, point.bus_w, point.cost = best, array_a, bus_w, cost
        sub.profit = best_profit
        total_w += bus_w
        total_cost += cost if best_profit > -np.inf else np.inf
        total_slope_w += slope_w
        mode_hash = (mode_hash * MODES + best) & 0xFFFFFFFFFFFFFF
    return total_w, total_cost, total_slope_w, mode_hash


@inner
def copy_points(subs: Records, group: int, source: int, target: int) -> None:
    for k in range(len(subs)):
        if group == ALL or subs[k].group == group:
            old, new = subs[k].points[source], subs[k].points[target]
            new.mode, new.array_a, new.bus_w, new.cost = old.mode, old.array_a, old.bus_w, old.cost


@inner
def solve_dual(
    rig_banks: Records,
    subs: Records,
    modes: Ints,
    dual: Record,
    group: int,
    need_w: float,
    incumbent: float,
    cutoff: float,
) -> float:
    """The least cost at which a group supplies at least `need_w`, if a bank may blend two modes.

    Infinite if the need cannot be met, or if the cost would reach `cutoff`. A cost above the
    `incumbent` is found only roughly. Leaves the lower bound and its price in `dual`.
    """
    price, factor = dual.price[group], 1.03
    if not 1e-3 * dual.ref_price < price < 4 * dual.ref_price:
        price = dual.ref_price
    under_w, over_w, under_price, over_price = -np.inf, np.inf, 0.0, np.inf
    under_cost = over_cost = 0.0
    under_hash = over_hash = 0
    bound, blend, cost = -np.inf, 1.0, np.inf
    dual.bound = -np.inf
    for iteration in range(100):
        dual.steps += 1
        supply_w, cost, slope_w, mode_hash = solve_subproblems(
            rig_banks, subs, modes, group, price, dual.bus_v
        )
        short_w = need_w - supply_w
        value = dual.value[group] = cost + price * short_w
        dual.price[group] = price
        bound = max(bound, value)
        # Converters that just fail to meet the need here may meet it at a voltage nearby.
        safe_bound = value - max(price - dual.ref_price, 0.0) * dual.need_margin_w
        if safe_bound > dual.bound:
            dual.bound = safe_bound
            dual.low_price = dual.mean_price = dual.top_price = price
        if safe_bound >= cutoff:
            cost = np.inf
            break
        if short_w > 1e-12 * abs(need_w):
            under_w, under_cost, under_price, under_hash = supply_w, cost, price, mode_hash
            copy_points(subs, group, LATEST, UNDER)
        else:
            over_w, over_cost, over_price, over_hash = supply_w, cost, price, mode_hash
            copy_points(subs, group, LATEST, OVER)
        # The gap also closes here if there is surplus power at a price of zero.
        if over_w < np.inf and over_cost - bound <= dual.tolerance:
            copy_points(subs, group, OVER, UNDER)
            cost = over_cost
            break

        # Newton's step, a little long so that it brackets the need.
        newton = price + 1.02 * short_w / slope_w if slope_w > 0 and iteration < 8 else np.nan
        if over_w == np.inf:
            if price >= MAX_PRICE:
                cost = np.inf
                break
            price = newton if newton < price * factor**2 else price * factor
            factor *= factor
        elif under_w == -np.inf:
            price = newton if newton > price / factor**2 else price / factor if factor < 9 else 0.0
            factor *= factor
        else:
            blend = min((need_w - under_w) / (over_w - under_w), 1.0)
            cost = under_cost + blend * (over_cost - under_cost)
            if cost - bound <= max(dual.tolerance, 0.1 * (bound - incumbent)):
                break
            price = (over_cost - under_cost) / (over_w - under_w)
            if under_hash == over_hash and under_price < newton < over_price:
                price = newton
        price = min(price, MAX_PRICE)
    for each in (SUPERCAPACITORS, BATTERIES):
        if group in (each, ALL):
            dual.blend[each] = blend
    return cost
