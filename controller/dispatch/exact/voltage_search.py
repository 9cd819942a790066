"""The outer search: splits each interval of bus voltage that could still hold a better answer."""

import numpy as np

from controller.dispatch.exact import limits
from controller.dispatch.exact.balance import balance
from controller.dispatch.exact.branch_and_bound import (
    blend_points,
    init_dual,
    set_voltage,
    solve_relaxation,
)
from controller.dispatch.exact.dtypes import ALL, BEST, FOUND, OFF, OVER, UNDER, Feature
from controller.dispatch.exact.dual import copy_points
from controller.dispatch.exact.intervals import (
    NO_SPLIT,
    load_kink_v,
    locate_kinks,
)
from controller.dispatch.exact.loosened import SCRATCH_TRIALS, split_by_limits
from controller.dispatch.exact.trials import (
    measure_overload,
    pruning_cost,
    solve_trial,
    split_by_bounds,
)
from hees.kernel import inner
from hees.models import loads
from hees.types import Floats, Ints, Record, Records

# With the modes settled, a tight price gives smooth and repeatable currents.
_FINAL_TOLERANCE = 1e-8
# Beyond this many the cost is flat somewhere, and refining there could fill the workspace.
_MANY_TRIALS = 60


@inner
def _insert(trials: Records, search: Record, place: int, bus_v: float) -> None:
    for i in range(search.trial_count, place, -1):
        trials[i] = trials[i - 1]
    search.trial_count += 1
    trial = trials[place]
    trial.bus_v, trial.bound, trial.solved, trial.open = bus_v, -np.inf, False, True
    trial.low_price, trial.mean_price, trial.top_price = 0.0, np.inf, np.inf
    trial.loose_bound, trial.loose_price = np.inf, 0.0


@inner
def _drop_if_redundant(trials: Records, search: Record, place: int) -> bool:
    """Drops a trial whose neighbours are close together, for its distance from the best voltage."""
    if not 0 < place < search.trial_count - 1 or trials[place].bound == -np.inf:
        return False
    if search.has_limits:  # Its neighbours' bounds hold only under the limits up to it.
        return False
    span_v = trials[place + 1].bus_v - trials[place - 1].bus_v
    if span_v > 0.8 * abs(trials[place].bus_v - search.best_v):
        return False
    search.trial_count -= 1
    for i in range(place, search.trial_count):
        trials[i] = trials[i + 1]
    trials[place - 1].open = True
    return True


@inner
def _set_incumbent(
    rig_banks: Records, subs: Records, dual: Record, search: Record, cost: float, refused_w: float
) -> None:
    """Makes the FOUND points the best answer, and takes the scales from them.

    `refused_w` is offered power that the loads' converters cannot carry.
    """
    copy_points(subs, ALL, FOUND, BEST)
    cost_scale = moved_w = supply_w = arrays_w = 0.0
    for k in range(len(subs)):
        point = subs[k].points[BEST]
        cost_scale += abs(point.cost)
        moved_w += abs(point.bus_w)
        supply_w += point.bus_w
        arrays_w += (subs[k].emf_v - rig_banks[k].series_ohm * point.array_a) * point.array_a
    search.best_v, search.best_cost = dual.bus_v, cost
    search.cost_scale = max(cost_scale, search.min_cost_scale)
    search.price = max(cost_scale / moved_w if moved_w > 0 else 0.0, search.max_weight)
    dual.ref_price = 1.5 * search.price
    net_w = search.asked_w - search.offered_w + refused_w
    if search.has_bus_rating:  # Dumped power is no converter's loss.
        net_w += supply_w - dual.need_w
    loss_w = max(arrays_w - net_w, 0.0)
    # A better answer may lose more in its converters, but only as much as its cost allows.
    allowed_w = cost / (search.min_weight if cost > 0 else search.max_weight) - net_w
    search.loss_w = max(loss_w, min(allowed_w, 2 * loss_w))
    if search.migrate:
        search.loss_w = max(1.5 * loss_w, search.least_loss_w)


@inner
def _next_trial(
    rig_banks: Records,
    rig_loads: Records,
    terminals: Records,
    load_w: Floats,
    subs: Records,
    stack: Ints,
    dual: Record,
    search: Record,
    trials: Records,
    widest_first: bool,
    limited: Feature,
) -> int:
    """The index of the trial to solve next, in the open interval with the lowest bound, or -1.

    With `widest_first` it takes the widest interval, where the last steps can gain the most.
    """
    while search.trial_count < len(trials) - SCRATCH_TRIALS:
        if dual.steps >= search.budget:
            dual.truncated = True
            break
        interval, lowest = -1, np.inf
        for i in range(search.trial_count - 1):
            if trials[i].open and widest_first:
                narrowness = trials[i].bus_v / trials[i + 1].bus_v
                if narrowness < lowest:
                    interval, lowest = i, narrowness
            elif trials[i].open:
                for end in range(i, i + 2):
                    bound = trials[end].bound if trials[end].bound > -np.inf else np.inf
                    if interval < 0 or bound < lowest:
                        interval, lowest = i, bound
                if search.extra_margin > 0:  # Nearly all will close, so the order does not matter.
                    break
        if interval < 0:
            break
        low, high = trials[interval], trials[interval + 1]
        bus_v = load_kink_v(rig_loads, load_w, low.bus_v, high.bus_v)
        if bus_v == NO_SPLIT:
            bus_v, high_is_less = split_by_bounds(rig_banks, subs, search, low, high, 0.0)
            if limited is not None and bus_v == NO_SPLIT:
                bus_v = split_by_limits(
                    rig_banks,
                    rig_loads,
                    terminals,
                    load_w,
                    subs,
                    stack,
                    dual,
                    search,
                    trials,
                    interval,
                )
            if bus_v == NO_SPLIT:
                low.open = False
                continue
            if limited is not None:
                bus_v = limits.edge_inside_v(rig_banks, subs, low.bus_v, high.bus_v) or bus_v
            if not (low.solved and high.solved):
                stale = interval + int(low.solved or (not high.solved and high_is_less))
                if _drop_if_redundant(trials, search, stale):
                    continue
                return stale
        _insert(trials, search, interval + 1, bus_v)
        return interval + 1
    return -1


@inner
def search_voltages(
    rig_banks: Records,
    rig_loads: Records,
    terminals: Records,
    load_w: Floats,
    subs: Records,
    stack: Ints,
    dual: Record,
    search: Record,
    trials: Records,
    array_a: Floats,
    limited: Feature,
) -> None:
    """Finds the best voltage and leaves it in `search`, with its currents in `array_a`.

    It begins at `search.best_v`. Serving the load comes before any cost.
    """
    if search.trial_count == 0:
        for bus_v in (search.min_v, search.best_v, search.max_v):
            if search.trial_count == 0 or bus_v > trials[search.trial_count - 1].bus_v:
                _insert(trials, search, search.trial_count, bus_v)
    i = 0
    while i < search.trial_count - 1 and trials[i].bus_v < search.best_v:
        i += 1
    locate_kinks(rig_banks, rig_loads, terminals, subs, search)
    modes, least_cost = stack[0], -np.inf
    if limited is not None:
        least_cost = limits.least_cost(rig_banks, subs, search)
    while i >= 0:
        trial = trials[i]
        cutoff = pruning_cost(rig_banks, subs, dual, search, trials, search.trial_count, i)
        set_voltage(rig_loads, load_w, dual, trial.bus_v)
        trial.need_w = dual.need_w
        cost = solve_trial(rig_banks, subs, stack, dual, search, trial, cutoff)
        if cost < search.best_cost:
            refused_w = loads.refused_w(rig_loads, load_w, trial.bus_v)[1]
            _set_incumbent(rig_banks, subs, dual, search, cost, refused_w)
            if cost <= least_cost + _FINAL_TOLERANCE * search.cost_scale:
                dual.truncated = True  # The other trials have no bounds for a warm start.
                break
            locate_kinks(rig_banks, rig_loads, terminals, subs, search)
        trial.solved, trial.priced_bound = True, trial.bound
        if search.has_limits:  # Its new bound has yet to be tried under its neighbours' limits.
            trial.open = trials[max(i - 1, 0)].open = True
        if search.best_cost == np.inf:
            trial.unserved_w, served, loss_w, by_ratings = measure_overload(
                rig_banks, rig_loads, terminals, load_w, dual, search
            )
            if min(trial.unserved_w, search.asked_w) < search.unserved_w:
                search.unserved_w = min(trial.unserved_w, search.asked_w)
                search.best_v, search.served, search.loss_w = trial.bus_v, served, loss_w
                search.by_ratings = by_ratings
                locate_kinks(rig_banks, rig_loads, terminals, subs, search)
        elif search.unserved_w < np.inf or trial.bound < search.best_cost:
            # `need_margin_w` can put a bound below the incumbent, which no solved trial beats.
            for j in range(search.trial_count):
                if trials[j].solved:
                    trials[j].bound = max(trials[j].bound, search.best_cost)
        widest_first = 3 * dual.steps > search.budget or search.trial_count > _MANY_TRIALS
        i = _next_trial(
            rig_banks,
            rig_loads,
            terminals,
            load_w,
            subs,
            stack,
            dual,
            search,
            trials,
            widest_first,
            limited,
        )

    has_moved = not dual.low_v == dual.high_v == search.best_v
    set_voltage(rig_loads, load_w, dual, search.best_v)
    if search.best_cost == np.inf:
        for k in range(len(subs) if search.unserved_w < search.asked_w else 0):
            array_a[k] = limits.strongest(rig_banks[k], terminals[k], dual)[0]
        return
    if has_moved:
        init_dual(rig_banks, subs, modes, dual, search)
    for k in range(len(subs)):
        modes[k] = 1 << subs[k].points[BEST].mode
    dual.tolerance = _FINAL_TOLERANCE * search.cost_scale
    if solve_relaxation(rig_banks, subs, modes, dual, np.inf, np.inf) < np.inf:
        blend_points(subs, dual, BEST)
    balance(rig_banks, terminals, subs, dual, array_a)


@inner
def reuse_modes(
    rig_banks: Records,
    rig_loads: Records,
    terminals: Records,
    load_w: Floats,
    subs: Records,
    modes: Ints,
    dual: Record,
    search: Record,
    most_cost: float,
    array_a: Floats,
) -> bool:
    """Solves at the warm start's voltage and converters. False if that exceeds `most_cost`."""
    set_voltage(rig_loads, load_w, dual, search.best_v)
    dual.tolerance = _FINAL_TOLERANCE * search.cost_scale
    init_dual(rig_banks, subs, modes, dual, search)
    for k in range(len(subs)):
        if modes[k] != 1 << OFF:
            modes[k] ^= 1 << OFF
    # Batteries that are held off might have met the floor.
    if dual.floor_w < min(search.floor_w, dual.need_w):
        return False
    if not solve_relaxation(rig_banks, subs, modes, dual, np.inf, np.inf) <= most_cost:
        return False
    for k in range(len(subs)):
        if subs[k].points[UNDER].mode != subs[k].points[OVER].mode:
            return False
    blend_points(subs, dual, BEST)
    balance(rig_banks, terminals, subs, dual, array_a)
    return True
