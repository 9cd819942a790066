"""Each bank's current for an `Aim`: within all limits, and with the load served first."""

import numpy as np

from controller.policies.min_stress.aim import GIVING, TAKING, Aim
from hees.kernel import inner, kernel
from hees.models import direct, loads, packs, ports
from hees.models.converters import LEAST_V
from hees.models.dtypes import SUPPLY_COUPLED
from hees.types import Bools, Floats, Records

# The rows of the work table: a bank's range of bus power, its shares, its power and its current.
_LEAST, _MOST, _SHARES, _POWER, _CURRENT, _ROWS = 0, 1, 2, 4, 5, 6
_ROUNDS, _AGREED = 24, 1e-6
_GRID_STEPS, _HALVINGS = 6, 3
# In choosing a voltage, a watt that the buffer misses and one that the load misses cost this much.
_MISSED, _UNSERVED = 0.5, 10.0
# Another voltage must save this share of the power that the banks move.
_WORTH_A_CHANGE = 0.002


@kernel
def currents(
    banks: Records, rig_loads: Records, terminals: Records, load_w: Floats, aim: Aim, bus_v: float
) -> Floats:
    """The array currents at this voltage. Direct banks set their own, and get nearly theirs."""
    work, first = np.zeros((_ROWS, len(banks))), _first_direct(banks)
    low_v, high_v = LEAST_V, np.inf
    if first >= 0:
        bus_v = max(direct.equivalent(banks, terminals)[0], LEAST_V)
    for _ in range(_ROUNDS):
        demand_w = loads.demand_w(rig_loads, load_w, bus_v, 1.0)
        _share(banks, terminals, aim, demand_w, bus_v, work)
        if first < 0:
            break
        found_v = max(direct.bus_v_at_w(banks, terminals, work[_POWER, first]), LEAST_V)
        if abs(found_v - bus_v) <= _AGREED * bus_v:
            break
        # Near the edge of a converter's side the rounds would swing, so they keep to a bracket.
        low_v, high_v = (bus_v, high_v) if found_v > bus_v else (low_v, bus_v)
        is_inside = abs(2 * found_v - low_v - high_v) < 0.9 * (high_v - low_v)
        is_open = low_v == LEAST_V or high_v == np.inf
        bus_v = (
            found_v
            if is_open or is_inside or abs(found_v - bus_v) < 1e-3 * bus_v
            else (low_v + high_v) / 2
        )
    out = np.empty(len(banks))
    for k in range(len(banks)):
        out[k] = work[_CURRENT, k]
        if direct.siemens(banks[k]) > 0:
            out[k] = (terminals[k].emf_v - bus_v) * direct.siemens(banks[k])
    return out


@kernel
def best_v(
    banks: Records,
    rig_loads: Records,
    terminals: Records,
    loads_w: tuple[Floats, Floats],
    peak_share: float,
    aim: Aim,
    voltages_v: tuple[float, float, float],
) -> float:
    """The bus voltage at which the aim costs least, on a rig with no direct bank.

    `loads_w` are the present load and a peak that may return, which counts by `peak_share`.
    `voltages_v` are the lowest, the highest and the present one, which stays if it is nearly best.
    """
    work = np.zeros((_ROWS, len(banks)))
    low_v, high_v = loads.working_window_v(rig_loads, voltages_v[0], voltages_v[1])
    low_v, high_v = ports.blocking_window_v(banks, terminals, low_v, high_v)
    found_v = centre_v = min(max(voltages_v[2], low_v), high_v)
    step_v, least_w = (high_v - low_v) / _GRID_STEPS, np.inf
    for trial in range(_GRID_STEPS + 2 + 2 * _HALVINGS):
        halving = trial - _GRID_STEPS - 2
        if halving >= 0 and halving % 2 == 0:
            centre_v, step_v = found_v, step_v / 2
        bus_v = found_v if trial == 0 else low_v + (trial - 1) * step_v
        if halving >= 0:
            bus_v = centre_v + (step_v if halving % 2 else -step_v)
        bus_v, cost_w, moved_w = min(max(bus_v, low_v), high_v), 0.0, 0.0
        present_w = loads.demand_w(rig_loads, loads_w[0], bus_v, 1.0)
        for case in range(2 if peak_share > 0 else 1):
            demand_w = loads.demand_w(rig_loads, loads_w[case], bus_v, 1.0)
            buffer_w = aim[0] + demand_w - present_w
            _share(banks, terminals, (buffer_w, aim[1], aim[2]), demand_w, bus_v, work)
            asked_w, offered_w = loads.refused_w(rig_loads, loads_w[case], bus_v)
            spent_w = 0.0
            for k in range(len(banks)):
                spent_w += terminals[k].ocv_v * packs.effective_a(banks[k], work[_CURRENT, k])
                demand_w -= work[_POWER, k]
                buffer_w -= work[_POWER, k] * aim[1][k]
                moved_w += abs(work[_POWER, k]) * (case == 0)
            spent_w += _MISSED * abs(buffer_w) + _UNSERVED * (abs(demand_w) + asked_w + offered_w)
            cost_w += spent_w * (peak_share if case else 1.0)
        if trial == 0:
            least_w = cost_w - _WORTH_A_CHANGE * moved_w
        elif cost_w < least_w:
            found_v, least_w = bus_v, cost_w
    return found_v


@inner
def _first_direct(banks: Records) -> int:
    for k in range(len(banks)):
        if direct.siemens(banks[k]) > 0:
            return k
    return -1


@inner
def _share(
    banks: Records, terminals: Records, aim: Aim, demand_w: float, bus_v: float, work: Floats
) -> None:
    """Fills the work table. All direct banks count as the first, since Ohm's law ties them."""
    wanted_w, in_buffer, shares = aim
    first, can_migrate = _first_direct(banks), True
    for k in range(len(banks)):
        can_migrate &= banks[k].coupling != SUPPLY_COUPLED
        lowest_a = highest_a = 0.0
        for way in (GIVING, TAKING):
            work[_SHARES + way, k] = shares[way, k]
            if k > first and direct.siemens(banks[k]) > 0:
                work[_SHARES + way, first] += shares[way, k]
        if direct.siemens(banks[k]) == 0:
            lowest_a, highest_a = ports.bus_range(banks[k], terminals[k], bus_v)
        work[_LEAST, k], work[_MOST, k] = bus_v * lowest_a, bus_v * highest_a
    if first >= 0:
        emf_v, ohms = direct.equivalent(banks, terminals)
        lowest_a, highest_a = direct.current_range(banks, terminals)
        work[_LEAST, first] = (emf_v - ohms * lowest_a) * lowest_a
        work[_MOST, first] = (emf_v - ohms * highest_a) * highest_a
    if not can_migrate:
        for k in range(len(banks)):
            work[_LEAST, k] *= demand_w < 0
            work[_MOST, k] *= demand_w > 0
    is_wasted = True
    while is_wasted:
        # What the buffer cannot give is left to the others, and what they cannot, to the buffer.
        buffer_w = _spread(wanted_w, in_buffer, True, work)
        others_w = _spread(demand_w - buffer_w, in_buffer, False, work)
        if abs(demand_w - buffer_w - others_w) > 1e-12 * (abs(buffer_w) + abs(demand_w)):
            _spread(demand_w - others_w, in_buffer, True, work)
        is_wasted = False
        for k in range(len(banks) - 1, -1, -1):
            bank, power_w, array_a = banks[k], work[_POWER, k], 0.0
            if power_w != 0 and direct.siemens(bank) == 0:
                array_a = ports.array_a(bank, terminals[k].emf_v, bus_v, power_w / bus_v)
                charge_a, discharge_a = ports.side_limits(bank, terminals[k], bus_v)
                array_a = min(max(array_a, -charge_a), discharge_a)
                # A share too small to run its converter would charge nothing.
                if power_w < 0 <= array_a and not is_wasted:
                    work[_LEAST, k], is_wasted = 0.0, True
            work[_CURRENT, k] = array_a


@inner
def _spread(total_w: float, in_buffer: Bools, group: bool, work: Floats) -> float:
    """Shares a power within a group, as far as its limits allow, and returns what it gives."""
    limit, shares = (_MOST, _SHARES + GIVING) if total_w > 0 else (_LEAST, _SHARES + TAKING)
    for k in range(len(in_buffer)):
        if in_buffer[k] == group:
            work[_POWER, k] = 0.0
    given_w = 0.0
    for _ in range(len(in_buffer)):
        open_share = 0.0
        for k in range(len(in_buffer)):
            if in_buffer[k] == group and work[_POWER, k] != work[limit, k]:
                open_share += work[shares, k]
        rest_w, is_limited = total_w - given_w, False
        for k in range(len(in_buffer)):
            if in_buffer[k] == group and work[_POWER, k] != work[limit, k]:
                power_w = work[_POWER, k] + rest_w * (work[shares, k] / open_share)
                if abs(power_w) > abs(work[limit, k]):
                    power_w, is_limited = work[limit, k], True
                given_w += power_w - work[_POWER, k]
                work[_POWER, k] = power_w
        if not is_limited:
            break
    return given_w
