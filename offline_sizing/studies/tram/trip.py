"""One cell on a trip, and on the charger afterwards. All the cells of a pack are alike."""

import math
from typing import NamedTuple

import numpy as np

from hees.kernel import kernel
from hees.models.cells import cell_a, power_share
from hees.models.dtypes import BANK_STATE
from hees.models.packs import advance, drawn_c, emf_v, ocv_slope_v, ocv_v
from hees.types import Bools, Floats, Records

_CHARGING_STEPS = 500
_MOST_CHARGING_STEPS = 20 * _CHARGING_STEPS


class Trip(NamedTuple):
    """A cell's trip. `soc` starts full, and has a value after each step and before any refill."""

    soc: Floats
    given_w: Floats
    rc_v: Floats
    lowest_v: float
    highest_a: float
    highest_share: float


@kernel
def drive(
    cells: Records, mean_w: Floats, peak_w: Floats, refills: Bools, step_s: float, top_soc: float
) -> Trip:
    """Runs a trip, refilling before each step in `refills`. Brakes take what the cell cannot."""
    cell = cells[0]
    soc, given_w = np.empty(len(mean_w) + 1), np.empty(len(mean_w))
    states = np.zeros(1, BANK_STATE)
    soc[0], ohms = top_soc, cell.series_ohm
    lowest_v, highest_a, highest_share = ocv_v(cell, top_soc), 0.0, 0.0
    for t in range(len(mean_w)):
        state = states[0]
        now = state.soc = top_soc if refills[t] else soc[t]
        # A pack that is too small runs on past empty, which tells a search how far off it is.
        source_v = max(emf_v(cell, state), 0.02 * cell.max_voltage_v)
        amps = peak_a = cell_a(source_v, ohms, peak_w[t])
        if mean_w[t] != peak_w[t]:
            amps = cell_a(source_v, ohms, mean_w[t])
        lowest_v, highest_a = min(lowest_v, source_v - ohms * peak_a), max(highest_a, peak_a)
        highest_share = max(highest_share, power_share(source_v, ohms, peak_w[t]))
        given_w[t] = mean_w[t]
        if amps < 0:
            room_a = min(
                (top_soc - now) * cell.capacity_c / step_s, (cell.max_voltage_v - source_v) / ohms
            )
            amps = max(amps, -max(min(room_a, cell.max_charge_a), 0.0))
            given_w[t] = (source_v - ohms * amps) * amps
        advance(cell, state, amps, step_s)
        soc[t + 1] = state.soc
    return Trip(soc, given_w, states["rc_v"][0], lowest_v, highest_a, highest_share)


@kernel
def recharge(
    cells: Records, soc: float, start_rc_v: Floats, top_soc: float, most_a: float
) -> tuple[Floats, Floats, Floats]:
    """Constant current, then constant voltage: times, and the energy put in and the SoC by each."""
    cell, states = cells[0], np.zeros(1, BANK_STATE)
    states[0].soc = soc
    states[0].rc_v[:] = start_rc_v
    step_s = cell.capacity_c / most_a / _CHARGING_STEPS
    time_s, energy_j = np.zeros(_MOST_CHARGING_STEPS + 1), np.zeros(_MOST_CHARGING_STEPS + 1)
    socs = np.full(_MOST_CHARGING_STEPS + 1, soc)
    # The voltage limit is applied at each step's end, which is stable at any resistance.
    step_ohm = cell.series_ohm
    for j in range(cell.branches):
        step_ohm -= cell.rc_ohm[j] * math.expm1(-step_s / cell.rc_time_s[j])
    kept = np.exp(-step_s / cell.rc_time_s[: cell.branches])
    t = 0
    while states[0].soc < top_soc - 1e-9 and t < _MOST_CHARGING_STEPS:
        state, soc = states[0], states[0].soc
        room_v, before_v = cell.max_voltage_v - ocv_v(cell, soc), emf_v(cell, state)
        for j in range(cell.branches):
            room_v += state.rc_v[j] * kept[j]
        ohms = step_ohm + ocv_slope_v(cell, soc) * step_s / cell.capacity_c
        amps = min(most_a, max(room_v / ohms, 1e-6 * most_a))
        span_s = step_s * min(
            (soc - top_soc) * cell.capacity_c / drawn_c(cell, soc, -amps, step_s), 1.0
        )
        advance(cell, state, -amps, span_s)
        terminal_v = (before_v + emf_v(cell, state)) / 2 + cell.series_ohm * amps
        time_s[t + 1] = time_s[t] + span_s
        energy_j[t + 1] = energy_j[t] + terminal_v * amps * span_s
        socs[t + 1] = state.soc
        t += 1
    return time_s[: t + 1], energy_j[: t + 1], socs[: t + 1]
