"""Whether the interval between two trial voltages may hold a better answer, and where to split it.

At fixed currents, cost is smooth in the bus voltage except for kinks, where the bus crosses a
load's voltage or a bank's terminal voltage. So it lies above the chord between an interval's ends,
less a gap for its curvature and one for each kink. Both scale with the converters' losses, as
nothing else depends on the voltage. An interval is pruned if its ends' margins cover the gap.
"""

import math

import numpy as np

from hees.kernel import inner
from hees.models.converters import current_for_w
from hees.types import Floats, Record, Records

# In units of the loss. Conduction loss goes as 1/V^2, which gives 6 and 2.
_CURVATURE = 6.0
_SLOPE = 2.0
_SHARPEST_KINK = 6.0
# How far the price inside an interval may lie outside those at its ends.
_PRICE_MARGIN = 1.02
_WIDEST = 0.35
# Migration can pay in the middle of an interval, with no sign of its losses at either end.
_WIDEST_MIGRATING = 0.2
# Returned in place of a voltage where an interval need not be split.
NO_SPLIT = 0.0


@inner
def jump_a(converter: Record) -> float:
    """The step in the loss between buck and boost, for each volt."""
    return float(abs(converter.buck_gate_a - converter.boost_gate_a))


@inner
def _ripple_per_ohm(converter: Record) -> float:
    """The scale of a converter's ripple loss over V^2; at a kink that loss is nil."""
    if not converter.switched:
        return 0.0
    ohms = converter.inductor_ohm + converter.capacitor_ohm + 2 * converter.switch_ohm[3]
    return float(ohms / (12 * converter.inductance_frequency_ohm**2))


@inner
def locate_kinks(
    rig_banks: Records, rig_loads: Records, terminals: Records, subs: Records, search: Record
) -> None:
    """Bounds each bank's terminal voltage, over the answers that could beat the incumbent."""
    ripple = 0.0
    for j in range(len(rig_loads)):
        ripple = max(ripple, _ripple_per_ohm(rig_loads[j].converter))
    discharge_w = max(search.asked_w - search.offered_w + search.loss_w, 0.0) * (search.asked_w > 0)
    for k in range(len(subs)):
        bank, sub, converter = rig_banks[k], subs[k], rig_banks[k].converter
        discharge_a, charge_a = terminals[k].discharge_a, terminals[k].charge_a
        if not search.migrate:
            discharge_a = min(discharge_a, current_for_w(-bank.series_ohm, sub.emf_v, discharge_w))
            charge_a = min(charge_a, search.offered_w / max(sub.emf_v, 1e-9))
        sub.lowest_v = sub.highest_v = 0.0
        if converter.changes_mode and discharge_a + charge_a > 0:
            ripple = max(ripple, _ripple_per_ohm(converter))
            # A little wide, so that a trial at either end is clear of a jump in the loss.
            sub.lowest_v = sub.emf_v * (1 - 1e-9) - bank.series_ohm * discharge_a
            sub.highest_v = sub.emf_v * (1 + 1e-9) + bank.series_ohm * charge_a
            sub.kink_ohm = 2 * converter.inductor_ohm + converter.capacitor_ohm
            sub.kink_ohm += 2 * (converter.low_side_ohm + converter.high_side_ohm)
            least_ohm = np.inf
            for switch in range(4):
                sub.kink_ohm += converter.switch_ohm[switch]
                least_ohm = min(least_ohm, converter.switch_ohm[switch])
            sub.path_ohm = bank.series_ohm + converter.inductor_ohm + 2 * least_ohm
            sub.path_ohm += converter.low_side_ohm
            overloaded = search.best_cost == np.inf > search.unserved_w
            if (
                overloaded
                and sub.kink_ohm * discharge_a < 0.3 * sub.lowest_v - sub.path_ohm * discharge_a
            ):
                # Far below its peak, a bank in an overload stands at its limit.
                sub.highest_v = sub.lowest_v + 2e-9 * sub.emf_v
    search.ripple_per_ohm = ripple


@inner
def load_kink_v(rig_loads: Records, load_w: Floats, low_v: float, high_v: float) -> float:
    """A voltage inside an interval at which a load's converter changes mode, or NO_SPLIT."""
    for j in range(len(rig_loads)):
        load = rig_loads[j]
        if load.converter.changes_mode and load_w[j] != 0:
            for offset in (0.0, -1e-9, 1e-9):
                found_v = load.voltage_v * (1 + offset * (jump_a(load.converter) > 0))
                if low_v < found_v < high_v:
                    return float(found_v)
    return NO_SPLIT


@inner
def _priced_range_v(
    bank: Record, sub: Record, low_price: float, top_price: float
) -> tuple[float, float]:
    """The terminal voltages at which a bank's marginal cost can lie between two prices."""
    per_ratio_a = sub.emf_v / (2 * sub.path_ohm)
    ratio = _PRICE_MARGIN * top_price * sub.emf_v / sub.price_v
    discharge_a = max(ratio - 1, 0.0) * per_ratio_a
    if bank.peukert_exponent > 1 and discharge_a > bank.peukert_reference_a:
        rate = max(ratio / bank.peukert_exponent, 1.0) ** (1 / (bank.peukert_exponent - 1))
        discharge_a = min(discharge_a, bank.peukert_reference_a * rate)
    charge_a = max(_PRICE_MARGIN * sub.price_v / (low_price * sub.emf_v) - 1, 0.0) * per_ratio_a
    return sub.emf_v - bank.series_ohm * discharge_a, sub.emf_v + bank.series_ohm * charge_a


@inner
def chord_gap_w(
    rig_banks: Records, subs: Records, search: Record, low: Record, high: Record
) -> tuple[float, float, float, float, float, float]:
    """Estimates how far the cost may fall below an interval's chord, as a power, by cause.

    In order: curvature; kinks, at the worst place; kinks, where they can lie; jumps in the loss,
    which no chord spans; the gap of the worst kink alone; and that kink's voltage.
    """
    low_v, high_v = low.bus_v, high.bus_v
    low_price, top_price = min(low.low_price, high.low_price), max(low.top_price, high.top_price)
    span_v, per_v = high_v - low_v, 1 / low_v
    width = span_v * per_v
    bend_w = _CURVATURE * search.loss_w + 4 * search.ripple_per_ohm * high_v**2
    all_kinks_w = placed_w = jump_w = worst_w = worst_v = 0.0
    jumps = 0
    for k in range(len(subs)):
        sub = subs[k]
        if sub.highest_v <= low_v or sub.lowest_v >= high_v:
            continue
        bank = rig_banks[k]
        from_v, to_v = max(sub.lowest_v, low_v), min(sub.highest_v, high_v)
        if sub.price_v > 0 and low_price > 0:
            least_v, most_v = _priced_range_v(bank, sub, low_price, top_price)
            # A bank shifts its current to the cheap side of a jump while the saving pays for it.
            shift_v = bank.series_ohm * math.sqrt(
                2 * jump_a(bank.converter) * high_v / sub.path_ohm
            )
            from_v, to_v = max(from_v, least_v - shift_v), min(to_v, most_v + shift_v)
            if from_v > to_v:
                continue
        array_a = max(sub.emf_v - from_v, to_v - sub.emf_v) / bank.series_ohm
        gate_a = max(bank.converter.buck_gate_a, bank.converter.boost_gate_a)
        gate_a += bank.converter.high_side_a + 2 * bank.converter.switching * array_a
        # The change in slope against log V, as the converter goes from buck to boost.
        kink_w = min(sub.kink_ohm * array_a**2 + gate_a * to_v, _SHARPEST_KINK * search.loss_w)
        all_kinks_w += kink_w
        kink_w *= per_v / span_v
        middle_v = min(max(low_v + span_v / 2, from_v), to_v)
        placed_w += kink_w * (middle_v - low_v) * (high_v - middle_v)
        if jump_a(bank.converter) > 0:
            jumps += 1
            kink_w += _SLOPE * search.loss_w * per_v / span_v
            if low_v < sub.emf_v < high_v:
                jump_w += jump_a(bank.converter) * high_v
        for edge_v in (from_v, to_v):
            edge_w = kink_w * (edge_v - low_v) * (high_v - edge_v)
            if edge_w > worst_w:
                worst_w, worst_v = edge_w, edge_v
    # One end lies on the cheap side of a jump. Between two jumps, neither may.
    jump_w = jump_w * (jumps > 1) + _SLOPE * search.loss_w * width * (jumps > 0)
    anywhere_w = min(all_kinks_w, _SHARPEST_KINK * search.loss_w) * width / 4
    return bend_w * width**2 / 8, anywhere_w, min(placed_w, anywhere_w), jump_w, worst_w, worst_v


@inner
def _stays_positive(low: float, high: float, gap: float) -> bool:
    """Whether a parabola with these ends, `gap` below its chord midway, stays above zero."""
    return min(low, high) >= 0 and math.sqrt(low) + math.sqrt(high) >= 2 * math.sqrt(gap)


@inner
def split_v(
    rig_banks: Records,
    subs: Records,
    search: Record,
    low: Record,
    high: Record,
    low_w: float,
    high_w: float,
    limits_w: float,
) -> float:
    """Where to split an interval whose ends have margins `low_w` and `high_w`, or NO_SPLIT.

    `limits_w` is a further gap below the chord, for limits that change along the interval.
    """
    bend_w, anywhere_w, placed_w, jump_w, worst_w, worst_v = chord_gap_w(
        rig_banks, subs, search, low, high
    )
    low_v, high_v, bend_w = low.bus_v, high.bus_v, bend_w + limits_w
    if jump_w > 0:
        low_w = high_w = min(low_w, high_w) - jump_w
    if high_v > low_v * (1 + (_WIDEST_MIGRATING if search.migrate else _WIDEST)):
        smooth = False
    else:
        smooth = _stays_positive(low_w, high_w, bend_w)
        if high_v < low_v * (1 + 1e-7) or _stays_positive(low_w, high_w, bend_w + anywhere_w):
            return NO_SPLIT
        if _stays_positive(low_w - placed_w, high_w - placed_w, bend_w):
            return NO_SPLIT
    if worst_w > 0.3 * (placed_w + jump_w / 4) and (smooth or worst_w > bend_w / 4):
        return worst_v
    return math.sqrt(low_v * high_v)


@inner
def dumping_split_v(
    rig_banks: Records, subs: Records, search: Record, low_v: float, high_v: float
) -> float:
    """Where to split an interval whose ends both dump power, or NO_SPLIT.

    A smaller loss saves nothing there, unless it lets one more converter run. Ripple is least at a
    bank's own voltage. Where the loss jumps there, the buck side may be the one that can run.
    """
    for k in range(len(subs)):
        sub, has_jump = subs[k], search.has_limits and jump_a(rig_banks[k].converter) > 0
        for at_v in (sub.emf_v, sub.highest_v if has_jump else NO_SPLIT):
            if sub.directions[1].limit_a > 0 and low_v < at_v < high_v:
                return float(at_v)
    return math.sqrt(low_v * high_v) if high_v > low_v * (1 + _WIDEST) else NO_SPLIT


@inner
def margin_needed_w(gap: float, other_w: float) -> float:
    """The margin at one end that prunes an interval, given the other's (negative if unknown)."""
    if other_w < 0 or gap == np.inf:
        return gap
    return max(2 * math.sqrt(gap) - math.sqrt(other_w), 0.0) ** 2
