"""How full and how empty the buffer may be, so that it is ready for what the others cannot do."""

import numpy as np

from controller.dispatch.buffer import steerable, usable_ends_j
from controller.dispatch.peaks import DEMAND, REGENERATION, in_force, is_foreseen, needed_j
from hees.kernel import kernel
from hees.models import direct, loads, packs, ports
from hees.models.dtypes import DIRECT_COUPLED
from hees.types import Bools, Floats, Record, Records

# The reserve is this multiple of the need, for the buffer's own losses and a longer peak.
_SAFETY = 1.5
# A step of `control.max_step_w` is taken to last as long as a standard pulse-power test.
_STEP_S = 10.0
# The rest are shares of a bank's usable energy. This near to a level, a bank is left alone.
_BAND = 0.03
# A bank stays this far from an end at which its converter would stop.
_MARGIN = 0.06
# A supercapacitor on the bus takes every step until the converters follow, so it stays further off.
_DIRECT_MARGIN, _MOST_DIRECT_MARGIN = 0.15, 0.42
# With no forecast, this much room is kept while batteries can take next to no charge.
_UNFORESEEN_ROOM, _NEXT_TO_NONE = 0.35, 0.05
# A bank is brought back to its level with this time constant, if the others have the power.
_RETURN_S = 3.0
_FILLS_TRIED = 10


@kernel
def power_bounds(
    banks: Records,
    rig_loads: Records,
    terminals: Records,
    soc: Floats,
    in_buffer: Bools,
    known: Records,
    load_w: Floats,
    voltages_v: tuple[float, float, float],
    step_w: float,
    hold_s: float,
) -> tuple[Floats, Floats, Floats, bool, bool]:
    """The least and the most bus power that each bank should give for the next `hold_s`.

    `voltages_v` are the lowest, resting and highest voltage at which the policy may hold the bus.
    Also returns the stored energies between which each bank is free, in two rows, whether any bank
    is bounded, and whether the others can carry the present load.
    """
    steered = steerable(banks, in_buffer)
    bus_v, given_w, taken_w = carried(banks, terminals, steered, voltages_v)
    demand_w = loads.demand_w(rig_loads, load_w, bus_v, 1.0)
    empty_j, full_j = usable_ends_j(banks, soc, voltages_v[0], voltages_v[2])
    whole_j = 1e-12
    for k in range(len(banks)):
        steered[k] &= (
            terminals[k].discharge_a + terminals[k].charge_a > 0 and full_j[k] > empty_j[k]
        )
        whole_j += (full_j[k] - empty_j[k]) * steered[k]

    peaks = in_force(known)
    mean_w = peaks[DEMAND].energy_j / max(peaks[DEMAND].span_s, 1e-9)
    usual_w = max(min(mean_w, demand_w), 0.0)
    stepped_w = usual_w + loads.worst_bus_w(rig_loads, step_w, np.full(1, bus_v))[0]
    stepped_w *= step_w > 0
    peak_w, reserve, room = max(peaks[DEMAND].peak_w, stepped_w, demand_w), 0.0, 0.0
    if peak_w > given_w:
        reserve_j = max(needed_j(peaks[DEMAND], given_w), (stepped_w - given_w) * _STEP_S)
        reserve = _fill_to_give(banks, terminals, steered, empty_j, full_j, bus_v, peak_w - given_w)
        reserve += _MARGIN + _SAFETY * reserve_j / whole_j
    if peaks[REGENERATION].peak_w > taken_w:
        room = _MARGIN + _SAFETY * needed_j(peaks[REGENERATION], taken_w) / whole_j
    if not is_foreseen(known) and taken_w < _NEXT_TO_NONE * given_w:
        room = max(room, _UNFORESEEN_ROOM * _refuses_charge(banks, soc, steered))

    least_w, most_w = np.full(len(banks), -np.inf), np.full(len(banks), np.inf)
    free_j = np.empty((2, len(banks)))
    is_bounded, swing_a = False, max(peak_w, peaks[REGENERATION].peak_w) / bus_v
    for k in range(len(banks)):
        free_j[0, k], free_j[1, k] = empty_j[k], full_j[k]
        if not steered[k]:
            continue
        bank, span_j = banks[k], full_j[k] - empty_j[k]
        below, above = _margins(bank, empty_j[k], full_j[k], swing_a)
        # The load comes first, so room for regeneration gives way to the reserve.
        lowest = min(max(reserve, below), 1 - above - _BAND)
        highest = min(max(1 - room, lowest + 2 * _BAND), 1 - above)
        fill = (packs.stored_j(bank, soc[k]) - empty_j[k]) / span_j
        if lowest > 0:
            free_j[0, k] = empty_j[k] + (lowest + _BAND) * span_j
            most_w[k] = _allowed_w(fill - lowest, span_j, hold_s)
        if highest < 1:
            free_j[1, k] = empty_j[k] + (highest - _BAND) * span_j
            least_w[k] = min(-_allowed_w(highest - fill, span_j, hold_s), most_w[k])
            if bank.coupling != DIRECT_COUPLED:  # Room is made through the load, at no extra loss.
                least_w[k] = min(least_w[k], max(demand_w, 0.0) * span_j / whole_j)
        is_bounded |= lowest > 0 or highest < 1
    return least_w, most_w, free_j, is_bounded, demand_w < given_w


@kernel
def carried(
    banks: Records, terminals: Records, steered: Bools, voltages_v: tuple[float, float, float]
) -> tuple[float, float, float]:
    """The voltage at which the other banks give the most, and what they can give and take there."""
    settled, has_direct = terminals.copy(), False
    for k in range(len(banks)):
        bank, out = banks[k], settled[k]
        has_direct |= bank.coupling == DIRECT_COUPLED
        # What a bank can do at the start of a peak, it may not keep up once it has polarised.
        rc_ohm, floor_v = bank.rc_ohm.sum(), bank.min_voltage_v
        ohms = bank.series_ohm + rc_ohm
        if bank.coupling == DIRECT_COUPLED:
            ohms, floor_v = ohms + bank.converter.resistance_ohm, max(floor_v, bank.bus_min_v)
        out.discharge_a = max(min(out.discharge_a, (out.ocv_v - floor_v) / ohms), 0.0)
        out.emf_v = min(out.emf_v, out.ocv_v - rc_ohm * out.discharge_a)
    best = (voltages_v[1], -1.0, 0.0)
    for tried_v in (voltages_v[1], voltages_v[0], voltages_v[2]):
        bus_v = direct.equivalent(banks, terminals)[0] if has_direct else tried_v
        given_w = taken_w = 0.0
        for k in range(len(banks)):
            if not steered[k]:
                given_w += bus_v * ports.bus_range(banks[k], settled[k], bus_v)[1]
                taken_w -= bus_v * ports.bus_range(banks[k], terminals[k], bus_v)[0]
        if given_w > 1.05 * best[1]:
            best = (bus_v, given_w, taken_w)
    return best


@kernel
def _refuses_charge(banks: Records, soc: Floats, steered: Bools) -> bool:
    """Whether another bank is direct, or is kept from charging by more than being full."""
    for k in range(len(banks)):
        bank = banks[k]
        has_room = bank.chargeable and packs.stored_j(bank, soc[k]) < 0.95 * bank.full_j
        if not steered[k] and (bank.coupling == DIRECT_COUPLED or has_room):
            return True
    return False


@kernel
def _fill_to_give(
    banks: Records,
    terminals: Records,
    steered: Bools,
    empty_j: Floats,
    full_j: Floats,
    bus_v: float,
    power_w: float,
) -> float:
    """How full the buffer must be to give this power. Nearly empty, it has energy but no power."""
    trial, before_w = terminals.copy(), 0.0
    for i in range(1, _FILLS_TRIED + 1):
        given_w = 0.0
        for k in range(len(banks)):
            if steered[k]:
                bank, out = banks[k], trial[k]
                energy_j = empty_j[k] + (full_j[k] - empty_j[k]) * i / _FILLS_TRIED
                soc = packs.soc_at_energy(bank, energy_j)
                out.ocv_v = out.emf_v = packs.ocv_v(bank, soc)
                packs.fill_limits(bank, soc, 0.0, 0.0, out)
                given_w += (1 - 2 * _MARGIN) * bus_v * ports.bus_range(bank, out, bus_v)[1]
        if given_w >= power_w:
            return (i - (given_w - power_w) / (given_w - before_w)) / _FILLS_TRIED
        before_w = given_w
    return 1.0


@kernel
def _margins(bank: Record, empty_j: float, full_j: float, swing_a: float) -> tuple[float, float]:
    """The shares of its usable energy that a bank leaves alone at its lower and its upper end."""
    if packs.is_battery(bank):
        return 0.0, 0.0
    if bank.coupling != DIRECT_COUPLED:
        return _MARGIN * (empty_j > bank.empty_j), _MARGIN * (full_j < bank.full_j)
    span_v = packs.ocv_v(bank, packs.soc_at_energy(bank, full_j))
    span_v -= packs.ocv_v(bank, packs.soc_at_energy(bank, empty_j))
    margin = min(_DIRECT_MARGIN + swing_a / direct.siemens(bank) / span_v, _MOST_DIRECT_MARGIN)
    return margin, margin


@kernel
def _allowed_w(spare: float, span_j: float, hold_s: float) -> float:
    """The power at which a bank may near a level that is `spare` away; negative once past it."""
    if abs(spare) <= _BAND:
        return 0.0
    return spare * span_j / (hold_s if spare > 0 else max(hold_s, _RETURN_S))
