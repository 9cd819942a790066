"""The setpoint of each source. Sun is used first, then mains, then fuel.

Together they are never asked for more than the loads and the banks can take.
"""

import math

from controller.scheduling.dtypes import LEAST, LEVEL, MAINS, PEAK, START, STOP, Conditions
from hees.kernel import kernel
from hees.models import sources as models
from hees.types import Floats, Ints, Record, Records

# Live, the rest of the banks' charge limits is left to the regulator. A simulation offers more than
# fits, so that dispatch finds the most that can be stored.
_LIVE_TAKE, _OFFERED_TAKE, _OFFERED_DEMAND = 0.9, 1.2, 1.02
# The banks are counted on for this share of the power that they could give.
_GIVE_SHARE = 0.8
# Sources go from their planned power to their most over this share of the store.
URGENT_BAND = 0.05
# Mains is at its most when the store is this share of itself from its level.
_MAINS_BAND = 0.01
# A source may rise by this share of its rating beyond what it is seen to give.
_STEP_SHARE = 0.25
# Below this share of its rating a source counts as giving nothing.
_SILENT_SHARE = 0.02
# It is out after giving nothing for this long; a fuel cell has its `start_s` as well.
_MAINS_WAIT_S, _FUEL_CELL_WAIT_S = 1.0, 10.0
# A fuel cell rests for this long after a stop, and ever longer after each failed start.
_LEAST_OFF_S, _RETRY_GROWTH, _LONGEST_RETRY_S = 30.0, 2.0, 1800.0
# A peak of the load is remembered for about this long.
_PEAK_S = 600.0
# The trim follows the excess over this long, up to this share of the sources' rating.
_TRIM_S, _MOST_TRIM = 0.3, 0.3


@kernel
def watch_sources(
    sources: Records, states: Records, seen_w: Floats, at: Conditions
) -> tuple[float, float]:
    """Notes which sources are out. Returns what all are giving, and what can be counted on."""
    given_w = firm_w = 0.0
    for i in range(len(sources)):
        source, state = sources[i], states[i]
        silent_w = max(_SILENT_SHARE * source.max_w, source.min_w / 2)
        if seen_w[i] >= silent_w:
            state.silent_s = state.is_out = state.out_s = state.retry_s = 0.0
        elif source.kind != models.SOLAR and state.setpoint_w >= 2 * silent_w:
            state.silent_s += at.span_s
        is_mains = source.kind == models.MAINS
        wait_s = _MAINS_WAIT_S if is_mains else source.start_s + _FUEL_CELL_WAIT_S + at.hold_s
        if state.silent_s > wait_s:
            state.is_out, state.silent_s = 1.0, 0.0
            if not is_mains:
                state.retry_s = min(
                    _RETRY_GROWTH * max(state.retry_s, _LEAST_OFF_S), _LONGEST_RETRY_S
                )
                state.setpoint_w, state.is_on, state.switched_s = 0.0, 0.0, at.now_s
        given_w += seen_w[i]
        is_firm = is_mains and at.is_live and not (state.is_out or state.silent_s)
        firm_w += source.max_w if is_firm else seen_w[i]
    return given_w, firm_w


@kernel
def set_sources(
    store: Record,
    rig: tuple[Records, Ints],
    states: Records,
    plan: Floats,
    seen_w: Floats,
    at: Conditions,
) -> None:
    """Sets every source's power. `rig` has the sources, and their order from the cheapest."""
    sources, order = rig
    solar_w = solar_count = mains_w = rated_w = 0.0
    for i in range(len(sources)):
        rated_w += sources[i].max_w
        if sources[i].kind == models.SOLAR:
            solar_w, solar_count = solar_w + seen_w[i], solar_count + 1
        elif sources[i].kind == models.MAINS and not states[i].is_out:
            mains_w += sources[i].max_w
    demand_w, fits_w = store.demand_w, store.demand_w + _LIVE_TAKE * store.take_w
    if at.is_live:
        # Sensors and sources are a little off, which would trickle into a full battery.
        trim_w = store.trim_w + (at.excess_w - store.take_w) * min(at.span_s / _TRIM_S, 0.2)
        store.trim_w = min(max(trim_w, 0.0), _MOST_TRIM * rated_w)
        room_w = fits_w = fits_w - store.trim_w
    else:
        room_w = max(demand_w, _OFFERED_DEMAND * demand_w) + _OFFERED_TAKE * store.take_w
    store.peak_w = max(demand_w, store.peak_w * math.exp(-at.span_s / _PEAK_S))

    short_w = max(store.peak_w, plan[PEAK]) - solar_w - mains_w - _GIVE_SHARE * store.give_w
    # The margin makes a fuel cell give way to sun that is being curtailed.
    wanted_w = min(_fuel_power_w(store, sources, states, plan, short_w), fits_w - 1.1 * solar_w)
    fuel_w = _set_fuel_cells(store, rig, states, (wanted_w, fits_w), seen_w, at)

    room_w, sun_w = max(room_w - fuel_w, 0.0), 0.0
    for i in range(len(sources)):
        if sources[i].kind == models.SOLAR:
            # What is available cannot be seen, so each gets a part of the room that is left.
            ceiling_w = seen_w[i] + (room_w - solar_w) / solar_count
            if room_w < solar_w:
                ceiling_w = seen_w[i] * room_w / solar_w
            most_w = _most_w(sources[i], seen_w[i], at)
            sun_w += _ask(sources[i], states[i], min(ceiling_w, most_w), seen_w[i])

    level_j = max(plan[MAINS], _least_j(store, plan) + URGENT_BAND * store.whole_j)
    settling_s = max(_MAINS_BAND * store.whole_j / rated_w, 2 * at.hold_s)
    wanted_w = demand_w + max((level_j - store.energy_j) / settling_s, -_GIVE_SHARE * store.give_w)
    wanted_w = min(wanted_w - fuel_w, room_w) - sun_w
    for i in order:
        if sources[i].kind == models.MAINS:
            # What the banks cannot give is asked for at once.
            most_w = max(_most_w(sources[i], seen_w[i], at), demand_w - _GIVE_SHARE * store.give_w)
            wanted_w -= _ask(sources[i], states[i], min(wanted_w, most_w), seen_w[i])


@kernel
def _ask(source: Record, state: Record, wanted_w: float, seen_w: float) -> float:
    """Sets the power of a source that follows at once. Returns what it is seen to give of that."""
    state.setpoint_w, state.is_on = max(min(wanted_w, source.max_w), 0.0), 1.0
    return float(min(state.setpoint_w, seen_w))


@kernel
def _most_w(source: Record, seen_w: float, at: Conditions) -> float:
    """A source that wakes up must not jump to more than the bus can stand."""
    step_w = max(min(_STEP_SHARE * source.max_w, at.step_w), 2.5 * _SILENT_SHARE * source.max_w)
    return float(min(source.max_w, seen_w + step_w) if at.is_live else source.max_w)


@kernel
def _least_j(store: Record, plan: Floats) -> float:
    return float(max(plan[LEAST], store.floor_j))


@kernel
def _fuel_power_w(
    store: Record, sources: Records, states: Records, plan: Floats, short_w: float
) -> float:
    """What the fuel cells together should give: for the store's energy, or for `short_w`."""
    most_w = coasting_j = 0.0
    for i in range(len(sources)):
        source = sources[i]
        if source.kind == models.FUEL_CELL:
            most_w += source.max_w
            coasting_j += (
                max(states[i].setpoint_w ** 2 - source.min_w**2, 0.0) / source.slew_w_per_s
            )
    bands = (store.energy_j - _least_j(store, plan)) / max(URGENT_BAND * store.whole_j, 1e-9)
    is_full = store.energy_j >= (1 - URGENT_BAND / 2) * store.whole_j
    if is_full or (store.energy_j + coasting_j / 2 >= plan[STOP] and bands > 2):
        store.is_charging = 0.0
    elif store.energy_j < plan[START] or bands < 0.5:
        store.is_charging = store.is_charging or store.energy_j < (1 - URGENT_BAND) * store.whole_j
    level_w = plan[LEVEL] + (most_w - plan[LEVEL]) * min(max(1 - bands, 0.0), 1.0)
    return float(max(level_w * store.is_charging, short_w))


@kernel
def _set_fuel_cells(
    store: Record,
    rig: tuple[Records, Ints],
    states: Records,
    powers_w: tuple[float, float],
    seen_w: Floats,
    at: Conditions,
) -> float:
    """Moves the fuel cells towards a power that is wanted, within one that fits on the bus.

    As few run as can give it at a good efficiency. Returns the sum of their setpoints.
    """
    (sources, order), (wanted_w, fits_w) = rig, powers_w
    chosen, enough_w, rated_w, total_w = 0, 0.0, 0.0, 0.0
    for i in order:
        source, state = sources[i], states[i]
        is_rested = at.now_s - state.switched_s >= max(state.retry_s, _LEAST_OFF_S)
        is_needed = wanted_w > enough_w * (0.8 if state.is_on else 1.0) and fits_w >= source.min_w
        if source.kind == models.FUEL_CELL and is_needed and (state.is_on or is_rested):
            chosen |= 1 << i
            if not state.is_out:
                enough_w += min(1.5 * source.best_w, source.max_w)
                rated_w += source.max_w
    room_j = max(store.whole_j - store.energy_j, 0.0)
    for i in order:
        source, state = sources[i], states[i]
        if source.kind != models.FUEL_CELL:
            continue
        target_w = wanted_w * source.max_w / max(rated_w, source.max_w) * (chosen >> i & 1)
        if source.slew_w_per_s < math.inf:  # The banks must take what it gives while it winds down.
            target_w = min(
                target_w, max(store.demand_w, 0) + math.sqrt(source.slew_w_per_s * room_j)
            )
        target_w = max(min(target_w, _most_w(source, seen_w[i], at)), source.min_w)
        was_on, change_w = state.is_on, source.slew_w_per_s * max(at.span_s, 1e-9)
        if state.is_on and not chosen >> i & 1 and state.setpoint_w <= source.min_w:
            state.is_on = 0.0
        elif not state.is_on:
            state.is_on, state.setpoint_w = chosen >> i & 1, source.min_w
        elif seen_w[i] >= source.min_w / 2 or target_w < state.setpoint_w:
            state.setpoint_w += min(max(target_w - state.setpoint_w, -change_w), change_w)
        if at.is_live and state.setpoint_w > fits_w - total_w + store.take_w / 20:
            # The banks' limits come before its slew rate.
            state.setpoint_w = max(fits_w - total_w, 0.0)
            state.is_on = state.is_on and state.setpoint_w >= source.min_w
        state.setpoint_w *= state.is_on
        if state.is_on != was_on:
            state.switched_s, state.silent_s = at.now_s, 0.0
        total_w += state.setpoint_w
    return total_w
