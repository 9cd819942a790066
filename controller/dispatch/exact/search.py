"""The search over the CTI voltage: halve every cell that could still hold a better answer."""

import numpy as np

from controller.dispatch.exact.allocate import allocate, blend_into, new_stack, relax
from controller.dispatch.exact.arcs import prepare, trace
from controller.dispatch.exact.balance import balance
from controller.dispatch.exact.cells import corners, sag_w
from controller.dispatch.exact.price import MARKET, OFFER
from hees.kernel import kernel
from hees.models import banks, loads
from hees.types import Floats, Records

# Shares of the cost that the search over voltages and the search for a price may give away.
_TOLERANCE = 1.5e-4
_PRICE_TOLERANCE = 2e-5
_MAX_PROBES = 600
# What tracing the arcs at one voltage costs, in price evaluations.
_TRACE_STEPS = 10

# `cost` is a lower bound, and infinite where the load cannot be met. `above` is the next probe
# up; the cell between the two is open while it may hide something better.
_PROBE = np.dtype(
    [("cti_v", "f8"), ("cost", "f8"), ("unserved_w", "f8"), ("above", "i8"), ("open", "i8")]
)


@kernel
def _trace_all(
    rig_banks: Records,
    terminals: Records,
    cti_v: float,
    need_w: float,
    floor_w: float,
    migrate: bool,
    cuts: Records,
    curves: Records,
    arcs: Records,
) -> tuple[float, float]:
    """Returns the most the banks can give, and the part of the floor that batteries can meet."""
    floor_w = max(min(floor_w, need_w), 0.0)
    take_w = np.inf if migrate else -1.001 * need_w
    most_w = 0.0
    for batteries in (True, False):
        give_w = np.inf if migrate else 1.001 * (need_w if batteries else need_w - floor_w)
        for k in range(len(rig_banks)):
            if rig_banks[k].is_battery == batteries:
                emf_v = terminals[k].emf_v
                most_w += trace(
                    rig_banks[k], emf_v, cti_v, give_w, take_w, cuts[k], curves[k], arcs[k]
                )
        if batteries:
            floor_w = min(floor_w, most_w * (1 - 1e-7))
    return most_w, floor_w


@kernel
def _scales(
    rig_banks: Records, terminals: Records, split: Records, net_load_w: float
) -> tuple[float, float, float]:
    """An answer's gross cost, its cost for each watt, and the power that misses the loads."""
    gross = moved_w = arrays_w = 0.0
    for k in range(len(rig_banks)):
        array_a = split[k].array_a
        gross += abs(split[k].cost)
        moved_w += abs(split[k].bus_w)
        arrays_w += (terminals[k].emf_v - rig_banks[k].series_ohm * array_a) * array_a
    return gross, gross / moved_w if moved_w > 0 else 0.0, max(arrays_w - net_load_w, 0.0)


@kernel
def search(
    rig_banks: Records,
    rig_loads: Records,
    terminals: Records,
    load_w: Floats,
    weights: Floats,
    floor_w: float,
    migrate: bool,
    min_v: float,
    max_v: float,
    resting_v: float,
    budget: int,
) -> tuple[float, Floats]:
    """The best CTI voltage and array currents. Serving the load comes before any cost."""
    count = len(rig_banks)
    asked_w, offered_w = loads.split_w(load_w)
    scale_w, dearest, cheapest = asked_w + offered_w, 1e-9, np.inf
    for k in range(count):
        dearest, cheapest = max(dearest, weights[k]), min(cheapest, weights[k])
    if scale_w == 0 and not migrate:
        return resting_v, np.zeros(count)
    discharge, charge = migrate or asked_w > 0, migrate or offered_w > 0
    curves, cuts, arcs = prepare(
        rig_banks, terminals, weights, min_v, max_v, scale_w, discharge, charge
    )
    stack, offers = new_stack(count), np.empty((3, count), OFFER)
    split, best_split = np.empty(count, OFFER), np.empty(count, OFFER)
    markets = np.empty(1, MARKET)
    market = markets[0]
    market.price[:] = 1.2 * dearest
    market.steps = 0

    first_v = corners(rig_banks, rig_loads, terminals, min_v, max_v)
    probes = np.empty(_MAX_PROBES, _PROBE)
    start = 0
    for i in range(len(first_v)):
        probes[i].cti_v, probes[i].above, probes[i].open = first_v[i], i + 1, i + 1 < len(first_v)
        if abs(first_v[i] - resting_v) < abs(first_v[start] - resting_v):
            start = i

    best_v, best_cost, best_unserved_w = resting_v, np.inf, np.inf
    gross, price, loss_w = max(cheapest * abs(asked_w - offered_w), 1e-9), dearest, scale_w
    give_w = take_w = np.inf
    probed = cell = closed_in_a_row = 0
    while probed < _MAX_PROBES and (market.steps < budget or probed == 0):
        if not migrate:
            give_w, take_w = discharge * (asked_w + loss_w), offered_w
        if probed < len(first_v):
            # The corners come first, from the likeliest one.
            i = (start + probed) % len(first_v)
            below_v, above_v = first_v[max(i - 1, 0)], first_v[min(i + 1, len(first_v) - 1)]
        else:
            if closed_in_a_row >= probed:
                break
            cell = (cell + 1) % probed
            closed_in_a_row += 1
            low = probes[cell]
            if not low.open:
                continue
            high = probes[low.above]
            below_v, above_v = low.cti_v, high.cti_v
            sag = sag_w(rig_banks, rig_loads, terminals, give_w, take_w, loss_w, below_v, above_v)
            if best_cost < np.inf:
                gain = best_cost - min(low.cost, high.cost) + price * sag
                low.open = sag == np.inf or gain > _TOLERANCE * gross
            else:
                gain = best_unserved_w - min(low.unserved_w, high.unserved_w) + sag
                low.open = gain > _TOLERANCE / 3 * (asked_w - best_unserved_w) + 1e-6
            if not low.open:
                continue
            i, closed_in_a_row = probed, 0
            probes[i].cti_v, probes[i].above, probes[i].open = (below_v + above_v) / 2, low.above, 1
            low.above = i

        probed += 1
        market.steps += _TRACE_STEPS
        probe = probes[i]
        cti_v = probe.cti_v
        need_w = loads.demand_w(rig_loads, load_w, cti_v, 1.0)
        most_w, met_floor_w = _trace_all(
            rig_banks, terminals, cti_v, need_w, floor_w, migrate, cuts, curves, arcs
        )
        probe.cost, probe.unserved_w = np.inf, 0.0
        if most_w >= need_w:
            # Beyond this cost neither neighbouring cell can hide anything, so no more is needed.
            sag = 0.0
            for from_v, to_v in ((below_v, cti_v), (cti_v, above_v)):
                side = sag_w(rig_banks, rig_loads, terminals, give_w, take_w, loss_w, from_v, to_v)
                sag = max(sag, min(side, loss_w))
            cutoff = best_cost + price * sag
            market.tolerance = _PRICE_TOLERANCE * gross
            last_step = min(market.steps + budget // 8, budget)
            probe.cost = allocate(
                curves, arcs, need_w, met_floor_w, cutoff, last_step, stack, offers, markets, split
            )
            if probe.cost < best_cost:
                best_v, best_cost = cti_v, probe.cost
                split, best_split = best_split, split
                gross, price, loss_w = _scales(
                    rig_banks, terminals, best_split, asked_w - offered_w
                )
                gross, price = max(gross, 0.05 * cheapest * scale_w, 1e-9), max(price, dearest)
        if probe.cost == np.inf and best_cost == np.inf:
            served_w = asked_w * loads.served_fraction(rig_loads, load_w, cti_v, most_w)
            probe.unserved_w = asked_w - served_w
            if probe.unserved_w < best_unserved_w:
                best_v, best_unserved_w, loss_w = cti_v, probe.unserved_w, most_w / 2

    if best_cost == np.inf:
        array_a = np.zeros(count)
        for k in range(count * (best_unserved_w < asked_w)):
            array_a[k] = banks.strongest(rig_banks[k], terminals[k], best_v)[0]
        return best_v, array_a

    # With the modes settled, a tight price gives smooth and repeatable currents.
    need_w = loads.demand_w(rig_loads, load_w, best_v, 1.0)
    _, met_floor_w = _trace_all(
        rig_banks, terminals, best_v, need_w, floor_w, migrate, cuts, curves, arcs
    )
    for k in range(count):
        stack[0, k, 0] = stack[0, k, 1] = best_split[k].mode
    market.tolerance = 1e-8 * gross
    if relax(curves, arcs, stack[0], need_w, met_floor_w, np.inf, offers, markets) < np.inf:
        blend_into(curves, offers, markets, best_split)
    return best_v, balance(rig_banks, terminals, curves, best_split, best_v, need_w, met_floor_w)
