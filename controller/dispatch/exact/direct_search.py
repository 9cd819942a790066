"""The outer search on a bus with direct banks, which takes the place of `voltage_search`.

The direct banks' total current fixes the bus voltage, each one's share, and what the converters
must supply. So the search is over that one current. A grid finds which sets of converters are
worth running, and as cost is convex for each set, a golden-section search finds its least.
"""

import math

import numpy as np

from controller.dispatch.exact import limits
from controller.dispatch.exact.balance import balance
from controller.dispatch.exact.branch_and_bound import branch_and_bound, init_dual, set_voltage
from controller.dispatch.exact.dtypes import (
    ALL,
    BATTERIES,
    BEST,
    CHARGE,
    DISCHARGE,
    FOUND,
    OFF,
)
from controller.dispatch.exact.dual import copy_points
from hees.kernel import inner
from hees.models import direct, loads, packs
from hees.models.converters import current_for_w, loss_terms, rated_w
from hees.models.dtypes import BELOW
from hees.types import Floats, Ints, Record, Records

# A trial's merit is its cost, plus these many times the load unserved and the floor unmet.
_PER_UNSERVED, _PER_FLOOR = 1e7, 1e3
# The grid, in shares of the way from where the converters are off to where they give their all.
_SHARES = (1 / 256, 1 / 64, 1 / 32, 1 / 16, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1.0)
_SETS_REFINED, _GOLDEN_STEPS = 5, 18
_GOLDEN = (math.sqrt(5) - 1) / 2
# Optimality gaps at one current, as fractions of the cost. The tight one gives smooth currents.
_GRID_TOLERANCE, _FINE_TOLERANCE = 2e-5, 1e-8
# In place of a trial's masks of converters: any may run.
_ANY = -1


@inner
def _direct_a(bank: Record, terminal: Record, search: Record, total_a: float) -> float:
    """One direct bank's part of their total current, which is zero for any other bank."""
    behind_v = terminal.emf_v - search.direct_v
    # One bank alone must not seem to differ from itself by rounding.
    behind_v *= abs(behind_v) > 1e-14 * search.direct_v
    array_a = direct.siemens(bank) * (behind_v + search.direct_ohm * total_a)
    limited_a = min(max(array_a, -terminal.charge_a), terminal.discharge_a)
    return float(limited_a if abs(limited_a - array_a) < 1e-9 * abs(array_a) + 1e-10 else array_a)


@inner
def _evaluate(
    rig_banks: Records,
    rig_loads: Records,
    terminals: Records,
    load_w: Floats,
    subs: Records,
    stack: Ints,
    dual: Record,
    search: Record,
    trial: Record,
) -> float:
    """The merit of a trial's current, with the converters in its masks, which it then fills in.

    They are left as _ANY if the converters cannot supply the rest.
    """
    total_a, modes = trial.direct_a, stack[0]
    bus_v = search.direct_v - search.direct_ohm * total_a
    cost = battery_w = 0.0
    for k in range(len(subs)):
        if direct.siemens(rig_banks[k]) > 0:
            array_a = _direct_a(rig_banks[k], terminals[k], search, total_a)
            cost += subs[k].price_v * packs.effective_a(rig_banks[k], array_a)
            battery_w += bus_v * array_a * (subs[k].group == BATTERIES)
    set_voltage(rig_loads, load_w, dual, bus_v)
    demand_w, floor_w = dual.need_w, search.floor_w
    dual.need_w -= bus_v * total_a
    if abs(dual.need_w) <= 1e-11 * abs(demand_w):
        dual.need_w = 0.0
    owed_w = search.floor_w = (
        min(floor_w, demand_w) - battery_w if min(floor_w, demand_w) > 0 else 0.0
    )
    init_dual(rig_banks, subs, modes, dual, search)
    search.floor_w = floor_w
    for k in range(len(subs)):
        if not search.migrate and dual.need_w * demand_w <= 0:
            modes[k] = 1 << OFF
        elif trial.discharging != _ANY:
            wanted = (trial.discharging >> k & 1) * 3 << DISCHARGE
            wanted |= (trial.charging >> k & 1) * 3 << CHARGE
            modes[k] = (modes[k] & wanted) or 1 << OFF
    may_give = 0
    for k in range(len(subs)):
        may_give |= (modes[k] >> DISCHARGE & 3 != 0) << k
    dual.steps += 1
    last_step = dual.steps + search.budget // 64 + 1
    found = branch_and_bound(rig_banks, subs, stack, dual, trial, np.inf, np.inf, last_step)
    unserved_w = loads.refused_w(rig_loads, load_w, bus_v)[0]
    if found < np.inf:
        trial.discharging = trial.charging = 0
        for k in range(len(subs)):
            mode = subs[k].points[FOUND].mode
            trial.discharging |= (OFF < mode < CHARGE) << k
            trial.charging |= (mode >= CHARGE) << k
        cost += found + _PER_FLOOR * search.max_weight * max(owed_w - dual.floor_w, 0.0)
    else:
        trial.discharging, supply_w = _ANY, bus_v * total_a
        for k in range(len(subs)):
            array_a = 0.0
            if may_give >> k & 1:
                array_a, bus_w, _ = limits.strongest(rig_banks[k], terminals[k], dual)
                supply_w += bus_w
                cost += subs[k].price_v * packs.effective_a(rig_banks[k], array_a)
            subs[k].points[FOUND].array_a = array_a
        served = limits.served_share(rig_loads, load_w, bus_v, supply_w)
        unserved_w += (search.asked_w - unserved_w) * max(1 - served, 1e-7)
        # What is missing even for no load shows which way to go.
        unserved_w += max(loads.demand_w(rig_loads, load_w, bus_v, 1e-12) - supply_w, 0.0)
        cost += _PER_FLOOR * search.max_weight * max(owed_w, 0.0)
    merit = cost + _PER_UNSERVED * search.max_weight * unserved_w
    if merit < search.best_cost:
        search.best_cost, search.best_direct_a, search.unserved_w = merit, total_a, unserved_w
    return float(merit)


@inner
def _add(trials: Records, search: Record, total_a: float, low_a: float, high_a: float) -> None:
    """Adds a current to the grid, which is kept in order, unless it is outside or is there."""
    place = 0
    while place < search.trial_count and trials[place].direct_a < total_a:
        place += 1
    is_there = place < search.trial_count and trials[place].direct_a == total_a
    if low_a <= total_a <= high_a and not is_there:
        for i in range(search.trial_count, place, -1):
            trials[i].direct_a = trials[i - 1].direct_a
        trials[place].direct_a = total_a
        search.trial_count += 1


@inner
def _lay_grid(
    rig_banks: Records,
    rig_loads: Records,
    terminals: Records,
    load_w: Floats,
    subs: Records,
    search: Record,
    trials: Records,
) -> None:
    emf_v, ohms = search.direct_v, search.direct_ohm
    low_a, high_a = direct.current_range(rig_banks, terminals)
    # The current with every converter off. At the edge of a load's side there may be none.
    alone_a = before_a = demand_w = 0.0
    for _ in range(60):
        demand_w = loads.demand_w(rig_loads, load_w, emf_v - ohms * alone_a, 1.0)
        before_a, alone_a = alone_a, min(max(current_for_w(-ohms, emf_v, demand_w), low_a), high_a)
        if abs(alone_a - before_a) <= 1e-14 * abs(alone_a):
            break
    if not search.migrate:
        low_a, high_a = min(alone_a, before_a, 0.0), max(alone_a, before_a, 0.0)
    for total_a in (low_a, alone_a, high_a):
        _add(trials, search, total_a, low_a, high_a)
    give_w = take_w = 0.0
    for k in range(len(subs)):
        bank, sub = rig_banks[k], subs[k]
        out_a, in_a = sub.directions[0].limit_a, sub.directions[1].limit_a
        if out_a + in_a > 0:
            rating_w = rated_w(bank.converter, emf_v - ohms * low_a)
            idle_w = loss_terms(bank.converter, emf_v, sub.emf_v)[2] * (in_a > 0)
            give_w += min(out_a * sub.emf_v, rating_w)
            take_w += min(1.3 * in_a * (sub.emf_v + bank.series_ohm * in_a) + idle_w, rating_w)
            _add(
                trials,
                search,
                (emf_v - limits.edge_v(bank.converter, sub.emf_v)) / ohms,
                low_a,
                high_a,
            )
    for j in range(len(rig_loads)):
        at_v = limits.edge_v(rig_loads[j].converter, rig_loads[j].voltage_v)
        _add(trials, search, (emf_v - at_v) / ohms, low_a, high_a)
    for power_w in (demand_w - give_w, demand_w + take_w):
        far_a = min(max(current_for_w(-ohms, emf_v, power_w), low_a), high_a)
        for share in _SHARES:
            if abs(far_a - alone_a) > 1e-9 * abs(alone_a):
                _add(trials, search, far_a + (1 - share) * (alone_a - far_a), low_a, high_a)


@inner
def _next_to_refine(trials: Records, search: Record) -> int:
    """The best trial left that no neighbour with the same converters beats, or -1."""
    found = -1
    for i in range(search.trial_count):
        trial = trials[i]
        for other in (max(i - 1, 0), min(i + 1, search.trial_count - 1)):
            near = trials[other]
            is_alike = near.discharging == trial.discharging and near.charging == trial.charging
            if is_alike and near.merit < trial.merit:
                trial.open = False
        is_short = trial.discharging == _ANY
        if (is_short and search.unserved_w == 0) or trial.discharging == trial.charging == 0:
            trial.open = False
        if trial.open and (found < 0 or trial.merit < trials[found].merit):
            found = i
    return found


@inner
def _bracket_a(
    rig_banks: Records, subs: Records, search: Record, trials: Records, i: int
) -> tuple[float, float]:
    """The currents on either side of a trial, as far as its converters stay on their sides."""
    trial = trials[i]
    low_a = trials[max(i - 1, 0)].direct_a
    high_a = trials[min(i + 1, search.trial_count - 1)].direct_a
    for k in range(len(subs)):
        converter = rig_banks[k].converter
        if trial.discharging != _ANY and (trial.discharging | trial.charging) >> k & 1:
            edge_a = (search.direct_v - limits.edge_v(converter, subs[k].emf_v)) / search.direct_ohm
            if converter.side == BELOW:
                high_a = min(high_a, edge_a)
            else:
                low_a = max(low_a, edge_a)
    return low_a, high_a


@inner
def search_direct(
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
) -> None:
    """Leaves the best answer's voltage in `search`, and its currents in `array_a`."""
    search.direct_v, search.direct_ohm = direct.equivalent(rig_banks, terminals)
    search.best_direct_a = 0.0
    _lay_grid(rig_banks, rig_loads, terminals, load_w, subs, search, trials)
    problem = (rig_banks, rig_loads, terminals, load_w, subs, stack, dual, search)
    dual.tolerance = _GRID_TOLERANCE * search.cost_scale
    for i in range(search.trial_count):
        trial = trials[i]
        trial.discharging, trial.charging, trial.open = _ANY, 0, True
        trial.merit = _evaluate(*problem, trial)
    dual.tolerance, probe = _FINE_TOLERANCE * search.cost_scale, trials[search.trial_count]
    for done in range(_SETS_REFINED):
        i = _next_to_refine(trials, search)
        if i < 0 or (done > 0 and dual.steps >= search.budget):
            break
        trial = trials[i]
        low_a, high_a = _bracket_a(rig_banks, subs, search, trials, i)
        best_a, least = trial.direct_a, trial.merit
        for _ in range(_GOLDEN_STEPS if low_a < high_a else 0):
            is_up = high_a - best_a > best_a - low_a
            probe.direct_a = best_a + (1 - _GOLDEN) * ((high_a if is_up else low_a) - best_a)
            probe.discharging, probe.charging = trial.discharging, trial.charging
            merit, end_a = _evaluate(*problem, probe), probe.direct_a
            if merit < least:
                least, best_a, end_a, is_up = merit, end_a, best_a, not is_up
            low_a, high_a = (low_a, end_a) if is_up else (end_a, high_a)
        # Other converters may be better still at that current, though best nowhere on the grid.
        refined = trial.discharging, trial.charging
        trial.direct_a, trial.discharging = best_a, _ANY
        trial.merit = _evaluate(*problem, trial)
        trial.open = (trial.discharging, trial.charging) != refined
    total_a = probe.direct_a = search.best_direct_a
    probe.discharging = _ANY
    _evaluate(*problem, probe)
    if probe.discharging != _ANY:
        copy_points(subs, ALL, FOUND, BEST)
        balance(rig_banks, terminals, subs, dual, array_a)
    elif search.unserved_w < search.asked_w:
        for k in range(len(subs)):
            array_a[k] = subs[k].points[FOUND].array_a
    else:  # Too weak even to start the loads' converters.
        total_a = 0.0
    search.best_v = search.direct_v - search.direct_ohm * total_a
    for k in range(len(subs)):
        if direct.siemens(rig_banks[k]) > 0:
            array_a[k] = _direct_a(rig_banks[k], terminals[k], search, total_a)
