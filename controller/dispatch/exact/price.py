"""The relaxed problem: find the price of bus power at which the banks' offers meet the need.

At a price each bank picks its most profitable point. That gives a lower bound on the cost of
any split, and the offers just below and just above the need bracket the best one.
"""

import numpy as np

from hees.kernel import kernel
from hees.types import Ints, Records

SUPERCAPACITORS, BATTERIES, ALL = 0, 1, 2
UNDER, OVER, TRIAL = 0, 1, 2

OFFER = np.dtype([("array_a", "f8"), ("bus_w", "f8"), ("cost", "f8"), ("mode", "i8")])
# What a search carries from one relaxation to the next. `price` and `blend` are by group;
# `blend` is the weight of the OVER offers in the answer.
MARKET = np.dtype([("price", "f8", 3), ("blend", "f8", 2), ("tolerance", "f8"), ("steps", "i8")])


@kernel
def _respond(
    curves: Records, arcs: Records, modes: Ints, group: int, price: float, offers: Records
) -> tuple[float, float]:
    """Writes each bank's TRIAL offer. Returns the total power and cost."""
    total_w = total_cost = 0.0
    for k in range(len(curves)):
        curve = curves[k]
        if group != ALL and curve.is_battery != group:
            continue
        best, best_x, best_profit = 0, 0.0, -np.inf
        for i in range(curve.first[modes[k, 0]], curve.first[modes[k, 1] + 1]):
            arc = arcs[k, i]
            slope, bend = price * arc.p1 - arc.c1, price * arc.p2 - arc.c2
            if slope > 0:
                x = 1.0 if slope + 2 * bend >= 0 else -slope / (2 * bend)
            else:
                x = 1.0 if slope + bend > 0 else 0.0
            profit = price * arc.p0 - arc.c0 + x * (slope + x * bend)
            if profit > best_profit:
                best, best_x, best_profit = i, x, profit
        arc, offer = arcs[k, best], offers[TRIAL, k]
        offer.mode = arc.mode
        offer.array_a = arc.from_a + best_x * arc.span_a
        offer.bus_w = arc.p0 + best_x * (arc.p1 + best_x * arc.p2)
        offer.cost = arc.c0 + best_x * (arc.c1 + best_x * arc.c2)
        total_w += offer.bus_w
        total_cost += offer.cost
    return total_w, total_cost


@kernel
def _keep(curves: Records, group: int, offers: Records, side: int) -> None:
    for k in range(len(curves)):
        if group == ALL or curves[k].is_battery == group:
            offers[side, k] = offers[TRIAL, k]


@kernel
def clear(
    curves: Records,
    arcs: Records,
    modes: Ints,
    group: int,
    need_w: float,
    cutoff: float,
    offers: Records,
    markets: Records,
) -> float:
    """The least cost at which a group gives at least `need_w`, mixing modes if it must.

    Bank k may use modes[k, 0] to modes[k, 1]. Infinite if the cost would reach `cutoff`.
    """
    market = markets[0]
    most_w = 0.0
    for k in range(len(curves)):
        if group == ALL or curves[k].is_battery == group:
            bank_w = -np.inf
            for mode in range(modes[k, 0], modes[k, 1] + 1):
                bank_w = max(bank_w, curves[k].most_w[mode])
            most_w += bank_w
    if most_w < need_w:
        return np.inf

    price, stride = market.price[group], 1.03
    under_w, over_w = -np.inf, np.inf
    under_cost = over_cost = cost = 0.0
    bound, blend = -np.inf, 1.0
    for _ in range(100):
        market.steps += 1
        offered_w, cost = _respond(curves, arcs, modes, group, price, offers)
        bound = max(bound, cost + price * (need_w - offered_w))
        if bound >= cutoff:
            return np.inf
        if offered_w < need_w:
            under_w, under_cost = offered_w, cost
            _keep(curves, group, offers, UNDER)
        else:
            over_w, over_cost = offered_w, cost
            _keep(curves, group, offers, OVER)

        if over_w == np.inf:
            if price > 1e12:
                return np.inf
            price *= stride
            stride *= stride
        elif under_w == -np.inf:
            if price == 0:  # There is power to spare even when it is free: the rest is dumped.
                _keep(curves, group, offers, UNDER)
                break
            price = price / stride if stride < 4 else 0.0
            stride *= stride
        else:
            blend = (need_w - under_w) / (over_w - under_w)
            cost = under_cost + blend * (over_cost - under_cost)
            if cost - bound <= market.tolerance:
                break
            price = (over_cost - under_cost) / (over_w - under_w)
    if 1e-6 < price < 1e6:
        market.price[group] = price
    for kind in (SUPERCAPACITORS, BATTERIES):
        if group in (kind, ALL):
            market.blend[kind] = blend
    return cost
