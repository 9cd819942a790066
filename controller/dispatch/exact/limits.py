"""Limits that depend on the bus voltage: a converter's ratings, and the side that it permits.

Each only loosens one way along the voltage. So over a range of voltages, each is loosest at one
end, and a bound under those loosest limits holds for the whole range.
"""

import numpy as np

from controller.dispatch.exact.dtypes import BATTERIES, FOUND
from hees.kernel import inner
from hees.models import loads, packs, ports
from hees.models.converters import current_for_w, rated_w, side_window_v
from hees.models.dtypes import ANY_SIDE, BELOW
from hees.types import Floats, Record, Records

# A trial at the edge of a side lies this share inside it, clear of rounding.
INSIDE = 1e-9
# A limit that loosens always counts as some saving, even where prices say that it does not bind.
_TINY = 1e-30


@inner
def loosest(bank: Record, emf_v: float, low_v: float, high_v: float) -> tuple[float, float, float]:
    """The most discharge current, charge current and bus power allowed anywhere in a range.

    With the ends swapped, it gives the least.
    """
    side_v = high_v if bank.converter.side == BELOW else low_v
    charge_a, discharge_a = ports.side_room_a(bank, emf_v, side_v)
    return discharge_a, charge_a, rated_w(bank.converter, high_v)


@inner
def rated_end_a(
    bank: Record, emf_v: float, bus_v: float, bus_w: float, from_a: float, to_a: float
) -> float:
    """The magnitude of array current, from `from_a` to `to_a`, at which a bank reaches `bus_w`."""
    sign, found_a = 1.0 if bus_w > 0 else -1.0, from_a
    for _ in range(200):
        before_a = found_a
        found_a = sign * ports.nearer_array_a(bank, emf_v, bus_v, bus_w / bus_v, sign * found_a)
        found_a = min(max(found_a, from_a), to_a)
        if abs(found_a - before_a) <= 1e-12 * found_a:
            break
    return found_a


@inner
def strongest(bank: Record, terminal: Record, dual: Record) -> tuple[float, float, bool]:
    """Array current and bus power at the most a bank can give, and whether that is its rating."""
    emf_v, bus_v = terminal.emf_v, dual.bus_v
    side_a, _, most_w = loosest(bank, emf_v, dual.low_v, dual.high_v)
    array_a, bus_a = ports.strongest(bank, emf_v, min(terminal.discharge_a, side_a), bus_v)
    if bus_v * bus_a > most_w:
        return rated_end_a(bank, emf_v, bus_v, most_w, 0.0, array_a), most_w, True
    return array_a, bus_v * bus_a, False


@inner
def least_cost(rig_banks: Records, subs: Records, search: Record) -> float:
    """The cost with every bank charging as fast as it may anywhere, which no answer can beat."""
    cost = 0.0
    for k in range(len(subs)):
        bank, sub = rig_banks[k], subs[k]
        side_a = loosest(bank, sub.emf_v, search.min_v, search.max_v)[1]
        cost += sub.price_v * packs.effective_a(bank, -min(sub.directions[1].limit_a, side_a))
    return cost


@inner
def served_share(rig_loads: Records, load_w: Floats, bus_v: float, supply_w: float) -> float:
    """`loads.served_fraction` without its search, as the demand is a parabola in that fraction."""
    whole_w = loads.demand_w(rig_loads, load_w, bus_v, 1.0)
    if supply_w >= whole_w - 1e-7 * abs(whole_w) - 1e-12:
        return 1.0
    least_w = loads.demand_w(rig_loads, load_w, bus_v, 1e-12)
    if supply_w <= least_w:
        return 0.0
    bend_w = 2 * (least_w + whole_w - 2 * loads.demand_w(rig_loads, load_w, bus_v, 0.5))
    return current_for_w(bend_w, whole_w - least_w - bend_w, supply_w - least_w)


@inner
def edge_v(converter: Record, bank_v: float) -> float:
    """The bus voltage at which a converter with a side begins to work; infinite with none."""
    lowest_v, highest_v = side_window_v(converter, bank_v)
    return lowest_v * (1 + INSIDE) if converter.side == BELOW else highest_v * (1 - INSIDE)


@inner
def edge_inside_v(rig_banks: Records, subs: Records, low_v: float, high_v: float) -> float:
    """The edge of a usable bank's side that is nearest the middle of an interval, or zero."""
    found_v, middle_v = 0.0, (low_v + high_v) / 2
    for k in range(len(subs)):
        sub, converter = subs[k], rig_banks[k].converter
        if converter.side != ANY_SIDE and sub.directions[0].count + sub.directions[1].count > 0:
            at_v = edge_v(converter, sub.emf_v)
            if low_v < at_v < high_v and abs(at_v - middle_v) < abs(found_v - middle_v):
                found_v = at_v
    return found_v


@inner
def allowing_v(rig_banks: Records, subs: Records) -> tuple[float, float]:
    """The lowest and the highest bus voltage whose limits allow the FOUND points."""
    lowest_v, highest_v = 0.0, np.inf
    for k in range(len(subs)):
        bank, point = rig_banks[k], subs[k].points[FOUND]
        if point.array_a != 0:
            closed_v = subs[k].emf_v - bank.series_ohm * point.array_a
            from_v, to_v = side_window_v(bank.converter, closed_v)
            lowest_v = max(lowest_v, from_v, abs(point.bus_w) / bank.converter.max_bus_a)
            highest_v = min(highest_v, to_v)
    return lowest_v, highest_v


@inner
def more_carried_w(
    rig_loads: Records, load_w: Floats, bus_v: float, high_v: float
) -> tuple[float, float]:
    """How much more the loads could take, and return, with their ratings as at `high_v`."""
    taken_w = returned_w = 0.0
    for j in range(len(rig_loads)):
        load = rig_loads[j]
        if load.converter.max_bus_a < np.inf:
            wanted_w, most_w = load_w[j], load.converter.max_bank_a * load.voltage_v
            wanted_w = abs(loads.bus_w(load, min(max(wanted_w, -most_w), most_w), bus_v))
            more_w = min(wanted_w, rated_w(load.converter, high_v)) - rated_w(load.converter, bus_v)
            taken_w += max(more_w, 0.0) * (load_w[j] > 0)
            returned_w += max(more_w, 0.0) * (load_w[j] < 0)
    return taken_w, returned_w


@inner
def batteries_have_w(
    rig_banks: Records, subs: Records, bus_v: float, low_v: float, high_v: float, wanted_w: float
) -> bool:
    """Whether the batteries clearly have this power, under a range's tightest limits."""
    available_w = 0.0
    for k in range(len(subs)):
        bank, sub = rig_banks[k], subs[k]
        if sub.group == BATTERIES and available_w < 1.01 * wanted_w and sub.directions[0].count:
            side_a, _, most_w = loosest(bank, sub.emf_v, high_v, low_v)
            limit_a = min(sub.directions[0].limit_a, side_a)
            available_w += min(max(bus_v * ports.bus_a(bank, sub.emf_v, bus_v, limit_a), 0), most_w)
    return available_w >= 1.01 * wanted_w


@inner
def _more_w(
    bank: Record,
    sub: Record,
    charging: int,
    useful_w: float,
    before: tuple[float, float, float],
    after: tuple[float, float, float],
    span_v: float,
) -> tuple[float, float, float]:
    """What a bank gains as its limits go from `before` to `after`, over `span_v` of bus voltage.

    In order: the most bus power; the same at its steepest rate; and that power's marginal cost,
    at the least for discharge and at the most for charge.
    """
    limit_a, emf_v, ohms = sub.directions[charging].limit_a, sub.emf_v, bank.series_ohm
    if limit_a <= 0 or useful_w <= 0:
        return 0.0, 0.0, 0.0
    if charging:
        # With its losses, a charging bank may take half as much again from the bus.
        most_a, per_a_v = min(limit_a, useful_w / emf_v), 1.5 * (emf_v + ohms * limit_a)
        was_a, is_a = min(before[1], most_a), min(after[1], most_a)
    else:
        most_a, per_a_v = min(limit_a, current_for_w(-ohms, emf_v, 1.5 * useful_w)), emf_v
        was_a, is_a = min(before[0], most_a), min(after[0], most_a)
    most_w = min(useful_w, per_a_v * is_a)
    by_rating_w = min(after[2], most_w) - min(before[2], most_w)
    more_w = steepest_w = 0.0
    if is_a > was_a:
        more_w, steepest_w = (is_a - was_a) * per_a_v, span_v / ohms * per_a_v
    if by_rating_w > 0:
        more_w, steepest_w = more_w + by_rating_w, steepest_w + span_v * bank.converter.max_bus_a
    if more_w == 0:
        return 0.0, 0.0, 0.0
    from_a = (1 - 2 * charging) * max(min(was_a, before[2] / per_a_v), 1e-12)
    cost = sub.price_v * packs.effective_a(bank, from_a) / from_a
    return min(more_w, useful_w), steepest_w, cost / max(emf_v - 2 * ohms * from_a, 1e-12)


@inner
def most_saved(
    rig_banks: Records,
    rig_loads: Records,
    load_w: Floats,
    subs: Records,
    search: Record,
    trial: Record,
    low_v: float,
    high_v: float,
) -> tuple[float, float]:
    """How far a trial's bound can fall under a range's loosest limits, at the trial's prices.

    Also the same if each limit loosened at its steepest rate all the way, barring a side's edge.
    """
    bus_v, span_v = trial.bus_v, high_v - low_v
    saved = trial.top_price * more_carried_w(rig_loads, load_w, bus_v, high_v)[1]
    steepest = np.inf if saved > 0 else 0.0
    # The need elsewhere in the range differs by a part of the losses.
    slack_w = 2 * search.loss_w * span_v / low_v
    out_w = np.inf if search.migrate else trial.need_w + slack_w
    in_w = np.inf if search.migrate else slack_w - trial.need_w
    floor_w = min(search.floor_w, trial.need_w)
    floor_may_fall = not batteries_have_w(rig_banks, subs, bus_v, low_v, high_v, floor_w)
    # What a watt less of floor can save. The other banks' arcs end at the need less the floor,
    # so each of those may also give that watt.
    freed = trial.top_price - trial.low_price + _TINY
    for k in range(len(subs)):
        if subs[k].group != BATTERIES and subs[k].directions[0].count and not search.migrate:
            freed += max(trial.top_price - subs[k].price_v / subs[k].emf_v, 0.0)
    for k in range(len(subs)):
        bank, sub = rig_banks[k], subs[k]
        if bank.converter.side == ANY_SIDE and bank.converter.max_bus_a == np.inf:
            continue
        here, whole = (
            loosest(bank, sub.emf_v, bus_v, bus_v),
            loosest(bank, sub.emf_v, low_v, high_v),
        )
        for charging in range(2):
            useful_w = in_w if charging else out_w
            more_w, steepest_w, cost = _more_w(bank, sub, charging, useful_w, here, whole, span_v)
            profit = max(cost - trial.low_price if charging else trial.top_price - cost, _TINY)
            saved, steepest = saved + more_w * profit, steepest + steepest_w * profit
        if floor_may_fall and sub.group == BATTERIES:
            least = loosest(bank, sub.emf_v, high_v, low_v)
            less_w, steepest_w, _ = _more_w(bank, sub, 0, out_w, least, here, span_v)
            saved, steepest = saved + less_w * freed, steepest + steepest_w * freed
    return saved, steepest


@inner
def _are_carried(rig_loads: Records, load_w: Floats, search: Record, bus_v: float) -> bool:
    return bool(loads.refused_w(rig_loads, load_w, bus_v)[0] <= 1e-12 * search.asked_w)


@inner
def narrow_to_loads(rig_loads: Records, load_w: Floats, search: Record) -> bool:
    """Narrows the search to where the loads' converters carry all that is asked.

    False, with nothing changed, unless that is so at the first voltage or at the highest.
    """
    inside_v = search.best_v
    if not _are_carried(rig_loads, load_w, search, inside_v):
        inside_v = search.max_v
        if not _are_carried(rig_loads, load_w, search, inside_v):
            return False
    search.min_v = _last_carried_v(rig_loads, load_w, search, inside_v, search.min_v)
    search.max_v = _last_carried_v(rig_loads, load_w, search, inside_v, search.max_v)
    search.best_v = min(max(search.best_v, search.min_v), search.max_v)
    return True


@inner
def _last_carried_v(
    rig_loads: Records, load_w: Floats, search: Record, inside_v: float, end_v: float
) -> float:
    if _are_carried(rig_loads, load_w, search, end_v):
        return end_v
    for _ in range(20):
        middle_v = (inside_v + end_v) / 2
        if loads.refused_w(rig_loads, load_w, middle_v)[0] == 0:
            inside_v = middle_v
        else:
            end_v = middle_v
    return inside_v
