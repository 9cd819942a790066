"""The levels of battery power that give the least RMS current, by dynamic programming.

The problem is convex in the buffer's energy, so the slope of the cost to go is all that is kept.
Each step back starts from a grid of energies at the step's end, finds the power that is best at
each one's slope, and so the energy at the step's start (Carroll's endogenous grid).
"""

import numpy as np

from controller.planning import buffer_port
from controller.planning.buffer_port import BUFFER_PORT
from hees.kernel import inner, kernel
from hees.models import direct, loads, packs
from hees.models.dtypes import TERMINAL
from hees.types import Bools, Floats, Record, Records

_VOLTAGES_TRIED = 5
_NOT_QUITE = 1e-9


@kernel
def demands_w(rig_loads: Records, load_w: Floats, bus_v: float) -> Floats:
    """The power that the loads take from the bus, for each row."""
    out = np.empty(len(load_w))
    for i in range(len(out)):
        out[i] = loads.demand_w(rig_loads, load_w[i], bus_v, 1.0)
    return out


@kernel
def ports_by_fill(
    banks: Records,
    present: Records,
    in_buffer: Bools,
    free_j: Floats,
    fill: Floats,
    window_v: tuple[float, float],
    temperature_c: float,
) -> Records:
    """The buffer's port at each fill, at the bus voltage at which it has the most power.

    The other banks have their `present` terminals.
    """
    out, tried = (
        np.zeros(len(fill), BUFFER_PORT),
        np.zeros((len(fill), _VOLTAGES_TRIED), BUFFER_PORT),
    )
    terminals, soc, has_direct = np.empty(len(banks), TERMINAL), np.zeros(len(banks)), False
    for j in range(len(fill)):
        for k in range(len(banks)):
            bank, terminal = banks[k], terminals[k]
            terminals[k] = present[k]
            has_direct |= direct.siemens(bank) > 0
            if in_buffer[k]:
                share = min(max(fill[j], _NOT_QUITE), 1 - _NOT_QUITE)
                energy_j = free_j[0, k] + share * (free_j[1, k] - free_j[0, k])
                soc[k] = packs.soc_at_energy(bank, energy_j)
                terminal.ocv_v = terminal.emf_v = packs.ocv_v(bank, soc[k])
                packs.fill_limits(bank, soc[k], 0.0, 0.0, terminal)
                packs.limit_by_cold(bank, temperature_c, terminal)
        for i in range(1 if has_direct else _VOLTAGES_TRIED):
            bus_v = window_v[1] - (window_v[1] - window_v[0]) * i / _VOLTAGES_TRIED
            if has_direct:
                bus_v = direct.equivalent(banks, terminals)[0]
            port = tried[j, i]
            buffer_port.describe(banks, terminals, soc, in_buffer, free_j, bus_v, port)
            if i == 0 or port.most_w - port.least_w > out[j].most_w - out[j].least_w:
                out[j] = port
    return out


@kernel
def best_levels(
    ports: Records,
    energy_j: Floats,
    demand_w: Floats,
    span_s: Floats,
    last_w: Floats,
    can_migrate: bool,
    out: Floats,
) -> None:
    """Writes the level for each of the first steps, by the energy at its start, into `out`.

    Its columns are evenly picked from `energy_j`, with both ends. `last_w` is the slope after the
    last step, which is zero where the end state is free.
    """
    count, finer = len(energy_j), (len(energy_j) - 1) // (out.shape[1] - 1)
    slope_w, work = np.empty(count), np.empty((4, count))
    start_j, start_slope_w, end_slope_w, level_w = work[0], work[1], work[2], work[3]
    for j in range(count):
        slope_w[j] = last_w[j]
    for i in range(len(demand_w) - 1, -1, -1):
        for j in range(count):
            below, above = max(j - 1, 0), min(j + 1, count - 1)
            per_j = span_s[i] / (energy_j[above] - energy_j[below])
            nearby = ports[below], ports[j], ports[above]
            drawn_w, start_slope_w[j] = _step(nearby, per_j, slope_w[j], demand_w[i], can_migrate)
            start_j[j], end_slope_w[j] = energy_j[j] + drawn_w * span_s[i], slope_w[j]
        low = 0
        for j in range(count):
            while low < count - 2 and start_j[low + 1] <= energy_j[j]:
                low += 1
            part = (energy_j[j] - start_j[low]) / max(start_j[low + 1] - start_j[low], 1e-300)
            within = min(max(part, 0.0), 1.0)
            slope = start_slope_w[low] + within * (start_slope_w[low + 1] - start_slope_w[low])
            level = end_slope_w[low] + within * (end_slope_w[low + 1] - end_slope_w[low])
            if part != within:
                # The step ends with the buffer empty or full, and the others give the rest.
                spent_j = energy_j[j] - (energy_j[0] if part < 0 else energy_j[-1])
                rest_w = demand_w[i] - (1 + ports[j].weight) * spent_j / span_s[i]
                level = max(level, rest_w) if part < 0 else min(level, rest_w)
                slope = max(slope, rest_w) if part < 0 else min(slope, rest_w)
            slope_w[j], level_w[j] = slope, level
        if i < len(out):
            for j in range(out.shape[1]):
                out[i, j] = level_w[j * finer]


@inner
def _step(
    nearby: tuple[Record, Record, Record],
    per_j: float,
    slope_w: float,
    demand_w: float,
    can_migrate: bool,
) -> tuple[float, float]:
    """The power drawn in a step that ends at this slope, and the slope at the step's start.

    `nearby` are the ports below, at and above the energy. `per_j` is the step over their distance.
    """
    below, port, above = nearby
    wanted_w = buffer_port.power_w(port, slope_w, demand_w, False)
    if not can_migrate:
        wanted_w = min(max(wanted_w, min(demand_w, 0.0)), max(demand_w, 0.0))
    power_w = min(max(wanted_w, port.least_w), port.most_w)
    # A fuller supercapacitor loses less, and may have more power. Both add to a joule's worth.
    saved = per_j * ((below.square_per_w - above.square_per_w) * power_w**2)
    start_w = slope_w + max(slope_w, 0.0) * min(max(saved, 0.0), 0.5)
    if power_w != wanted_w:
        rise_w = above.most_w - below.most_w if wanted_w > 0 else above.least_w - below.least_w
        gain = max(per_j * rise_w, -0.3)
        start_w += gain / (1 + gain) * (wanted_w - power_w) * (1 + port.weight)
    return power_w + buffer_port.loss_w(port, power_w) + port.leak_w, start_w
