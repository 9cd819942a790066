"""The best modes and currents at one voltage, by depth-first branch and bound."""

import numpy as np

from controller.dispatch.exact.arcs import MODES
from controller.dispatch.exact.price import ALL, BATTERIES, OVER, SUPERCAPACITORS, UNDER, clear
from hees.kernel import kernel
from hees.types import Ints, Records

# A bound this many price tolerances short of the best answer is not worth a branch.
_PRUNING_SLACK = 3


@kernel
def new_stack(count: int) -> Ints:
    """Room for the open nodes, each a range of modes for every bank."""
    return np.empty((count * MODES + 1, count, 2), np.int64)


@kernel
def relax(
    curves: Records,
    arcs: Records,
    modes: Ints,
    need_w: float,
    floor_w: float,
    cutoff: float,
    offers: Records,
    markets: Records,
) -> float:
    """The relaxed cost of a node, with the batteries giving at least `floor_w`."""
    cost = clear(curves, arcs, modes, ALL, need_w, cutoff, offers, markets)
    if floor_w <= 0 or cost == np.inf:
        return cost
    blend, battery_w = markets[0].blend[BATTERIES], 0.0
    for k in range(len(curves)):
        if curves[k].is_battery:
            battery_w += (1 - blend) * offers[UNDER, k].bus_w + blend * offers[OVER, k].bus_w
    if battery_w >= floor_w:
        return cost
    # The floor binds, so each kind of bank has a need and a price of its own.
    cost = clear(curves, arcs, modes, SUPERCAPACITORS, need_w - floor_w, np.inf, offers, markets)
    if cost == np.inf:
        return cost
    return cost + clear(curves, arcs, modes, BATTERIES, floor_w, cutoff - cost, offers, markets)


@kernel
def blend_into(curves: Records, offers: Records, markets: Records, split: Records) -> None:
    """The answer of a relaxation in which every bank kept to one mode."""
    for k in range(len(curves)):
        blend = markets[0].blend[curves[k].is_battery]
        under, over, out = offers[UNDER, k], offers[OVER, k], split[k]
        out.mode = over.mode
        out.array_a = under.array_a + blend * (over.array_a - under.array_a)
        out.bus_w = under.bus_w + blend * (over.bus_w - under.bus_w)
        out.cost = under.cost + blend * (over.cost - under.cost)


@kernel
def allocate(
    curves: Records,
    arcs: Records,
    need_w: float,
    floor_w: float,
    cutoff: float,
    last_step: int,
    stack: Ints,
    offers: Records,
    markets: Records,
    split: Records,
) -> float:
    """The least cost, with its `split`; or `cutoff` if nothing is cheaper.

    The search ends at `last_step`, though with no cutoff it first finds some answer.
    """
    market = markets[0]
    count = len(curves)
    for k in range(count):
        stack[0, k, 0], stack[0, k, 1] = 0, MODES - 1
    best, slack, top = cutoff, 0.0, 0
    while top >= 0 and (market.steps < last_step or best == np.inf):
        modes = stack[top]
        cost = relax(curves, arcs, modes, need_w, floor_w, best - slack, offers, markets)
        if cost == np.inf:
            top -= 1
            continue
        torn, widest_w = -1, -1.0
        for k in range(count):
            under, over = offers[UNDER, k], offers[OVER, k]
            if under.mode != over.mode and abs(over.bus_w - under.bus_w) > widest_w:
                torn, widest_w = k, abs(over.bus_w - under.bus_w)
        if torn < 0:
            if cost < best:
                best, slack = cost, _PRUNING_SLACK * market.tolerance
                blend_into(curves, offers, markets, split)
            top -= 1
            continue

        under, over = offers[UNDER, torn], offers[OVER, torn]
        last_low = min(under.mode, over.mode)
        # Diving towards more power reaches a whole answer without turning back.
        leans_over = best == np.inf or market.blend[curves[torn].is_battery] > 0.5
        high_first = leans_over == (over.mode > under.mode)
        low, high = (top, top + 1) if high_first else (top + 1, top)
        for k in range(count):
            stack[top + 1, k, 0], stack[top + 1, k, 1] = modes[k, 0], modes[k, 1]
            # Twins are kept in falling order of mode, so no permutation is searched twice.
            if curves[k].twin == curves[torn].twin:
                if k >= torn:
                    stack[low, k, 1] = min(stack[low, k, 1], last_low)
                if k <= torn:
                    stack[high, k, 0] = max(stack[high, k, 0], last_low + 1)
        top += 1
    return best
