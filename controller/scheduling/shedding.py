"""Load shedding: which loads are off for want of energy or of power, and when they come back."""

import math

from controller.scheduling.dtypes import (
    BELOW_SOC,
    EMPTY,
    OFFS_AN_HOUR,
    ON,
    POWER,
    RESERVE,
    RESERVES,
)
from hees.kernel import kernel
from hees.types import Floats, Record, Records

# A load comes back once the store could run it for this long, within these shares of the store.
_RUN_S, _LEAST_GAP, MOST_GAP = 600.0, 0.02, 0.1
# No load waits for more than this share of the store.
NEARLY_FULL = 0.985
# A load stays off for at least this long, and loads come back no closer together than this.
_LEAST_OFF_S, _SPACING_S = 5.0, 1.0
# Power must be there with this margin for a load to come back on it.
_MARGIN = 1.1
# Nothing measures a load that is off, so one that was too heavy is tried again, ever less often.
_FIRST_RETRY_S, _RETRY_GROWTH, _HOUR_S = 30.0, 4.0, 3600.0
# Shedding a load that takes less than this share of the demand would not help.
_IDLE_SHARE = 0.005


@kernel
def switch_by_energy(
    store: Record,
    rules: Records,
    loads: Records,
    plan: Floats,
    demand_w: Floats,
    supply_w: tuple[float, float],
    now_s: float,
) -> None:
    """Sheds each load that is below its level, and brings back at most one.

    `supply_w` is what the sources are giving, and what they can be counted on for.
    """
    given_w, firm_w = supply_w
    total_w = on_demand_w(loads, demand_w)
    first, waiting_rank, store.floor_j = -1, 2**62, -math.inf
    for j in range(len(loads)):
        load, rule = loads[j], rules[j]
        if load.cause == ON:
            load.demand_w = demand_w[j]
        needed_w = total_w if load.cause == ON else _MARGIN * (total_w + max(load.demand_w, 0.0))
        # The most important loads may run straight from a source, however empty the banks are.
        is_fed = rule.rank == 0 and given_w > max(needed_w, 0.0)
        level_j, cause = _level_j(store, rule, plan[RESERVES + j], is_fed)
        if load.cause == ON and store.energy_j < level_j:
            _shed(store, load, cause, now_s)
        if load.cause == ON:
            store.floor_j = max(store.floor_j, _level_j(store, rule, plan[RESERVES + j], False)[0])
            continue
        gap_j = min(
            max(load.demand_w * _RUN_S, _LEAST_GAP * store.whole_j), MOST_GAP * store.whole_j
        )
        back_j = min(level_j + gap_j, max(NEARLY_FULL * store.whole_j, level_j))
        store.floor_j = max(store.floor_j, back_j)
        off_s = now_s - load.off_at_s[0]
        has_power = load.cause != POWER or needed_w < store.give_w + firm_w or off_s >= load.retry_s
        is_rested = off_s >= _LEAST_OFF_S and now_s - load.off_at_s[-1] >= _HOUR_S
        if (store.energy_j < back_j or off_s < _LEAST_OFF_S) and cause != BELOW_SOC:
            waiting_rank = min(waiting_rank, rule.rank)
        elif store.energy_j >= back_j and has_power and is_rested:
            first = j if first < 0 or rule.rank < rules[first].rank else first
    if first >= 0 and rules[first].rank <= waiting_rank and now_s - store.switched_s >= _SPACING_S:
        loads[first].cause, store.switched_s = ON, now_s


@kernel
def _level_j(store: Record, rule: Record, reserve_j: float, is_fed: bool) -> tuple[float, int]:
    """The stored energy below which a load is off, and which rule sets it."""
    level_j, cause = -math.inf if is_fed else rule.empty_share * store.whole_j, EMPTY
    fixed_j = store.energy_j + (rule.below_soc - store.soc) * store.soc_weight_j
    if fixed_j > level_j:
        level_j, cause = fixed_j, BELOW_SOC
    if reserve_j > max(level_j, 0.0):
        level_j, cause = reserve_j, RESERVE
    return level_j, cause


@kernel
def shed_for_power(
    store: Record, rules: Records, loads: Records, demand_w: Floats, missing_w: float, now_s: float
) -> bool:
    """Sheds loads, from the least important, until `missing_w` is made up. Says if it shed any."""
    idle_w, has_shed = max(_IDLE_SHARE * on_demand_w(loads, demand_w), 0.0), False
    while missing_w > 0:
        last, drawing = -1, 0
        for j in range(len(loads)):
            if loads[j].cause == ON and demand_w[j] > idle_w:
                drawing += 1
                last = j if last < 0 or rules[j].rank >= rules[last].rank else last
        # With no source to wait for, failing to serve the last load is a fault.
        if last < 0 or (drawing == 1 and rules[last].empty_share < 0):
            break
        load = loads[last]
        is_again = now_s - load.off_at_s[0] < load.retry_s + _HOUR_S
        load.retry_s = min(max(_RETRY_GROWTH * load.retry_s * is_again, _FIRST_RETRY_S), _HOUR_S)
        load.demand_w = demand_w[last]
        _shed(store, load, POWER, now_s)
        store.demand_w -= demand_w[last]
        missing_w, has_shed = missing_w - demand_w[last], True
    return has_shed


@kernel
def _shed(store: Record, load: Record, cause: int, now_s: float) -> None:
    for i in range(OFFS_AN_HOUR - 1, 0, -1):
        load.off_at_s[i] = load.off_at_s[i - 1]
    load.cause, load.off_at_s[0], store.switched_s = cause, now_s, now_s


@kernel
def on_demand_w(loads: Records, demand_w: Floats) -> float:
    """What the loads that are on take together."""
    total_w = 0.0
    for j in range(len(loads)):
        total_w += demand_w[j] * (loads[j].cause == ON)
    return total_w
