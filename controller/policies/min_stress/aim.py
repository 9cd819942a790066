"""What `min-stress` asks of the buffer in one epoch, and how each group's banks share a power."""

import numpy as np

from controller.dispatch.buffer import steerable, usable_ends_j
from controller.planning import buffer_port
from controller.planning.buffer_port import BUFFER_PORT
from controller.policies.min_stress import learned
from hees.kernel import inner, kernel
from hees.models import direct, loads, packs
from hees.models.converters import rated_w
from hees.types import Bools, Floats, Record, Records

# The buffer's bus power, which banks it is, and each bank's share within its group. The shares
# have a row for giving power and one for taking it.
Aim = tuple[float, Bools, Floats]
GIVING, TAKING = 0, 1


@kernel
def aim(
    banks: Records,
    rig_loads: Records,
    terminals: Records,
    soc: Floats,
    may_buffer: Bools,
    reserve_j: Floats,
    load_w: Floats,
    voltages_v: tuple[float, float, float],
    times_s: tuple[float, float, float, float],
    fill: Floats,
    level_w: Floats,
    memory: Records,
) -> Aim:
    """The aim at the planned `level_w` for each `fill`, or without any at the learned level.

    `reserve_j` is the problem's `free_j`, or empty. `voltages_v` are the bus's lowest, highest and
    present. `times_s` are the time since the last decision, until the next, until the mission's
    end, and from its start to its end. `memory` holds one record, which is brought up to date.
    """
    in_buffer, bus_v = steerable(banks, may_buffer), voltages_v[2]
    empty_j, full_j = usable_ends_j(banks, soc, voltages_v[0], voltages_v[1])
    free_j, shares = np.empty((2, len(banks))), np.empty((2, len(banks)))
    has_direct = False
    for k in range(len(banks)):
        free_j[0, k] = reserve_j[0, k] if len(reserve_j) else empty_j[k]
        free_j[1, k] = reserve_j[1, k] if len(reserve_j) else full_j[k]
        has_direct |= direct.siemens(banks[k]) > 0
    if has_direct:
        bus_v = max(direct.equivalent(banks, terminals)[0], voltages_v[0] / 2)
    _fill_shares(banks, terminals, soc, in_buffer, free_j, bus_v, shares)
    demand_w = loads.demand_w(rig_loads, load_w, bus_v, 1.0)
    wanted_w, ports, ahead = 0.0, np.zeros(1, BUFFER_PORT), np.zeros(1, learned.MEMORY)
    for i in range(1):
        port = ports[i]
        buffer_port.describe(banks, terminals, soc, in_buffer, free_j, bus_v, port)
        if port.whole_j > 0 and np.isfinite(port.held_j + demand_w):
            wanted_w = _decided_w(port, demand_w, times_s, fill, level_w, memory, ahead)
    return wanted_w, in_buffer, shares


@inner
def _fill_shares(
    banks: Records,
    terminals: Records,
    soc: Floats,
    in_buffer: Bools,
    free_j: Floats,
    bus_v: float,
    out: Floats,
) -> None:
    has_battery = False
    for k in range(len(banks)):
        has_battery |= packs.is_battery(banks[k])
    for k in range(len(banks)):
        bank = banks[k]
        if in_buffer[k]:
            # A bank that is strong for its size is kept fuller, since peaks will need its power.
            most_a = min(bank.max_discharge_a, bank.converter.max_bank_a)
            most_w = min(most_a * bank.max_voltage_v, rated_w(bank.converter, bus_v))
            lasts_s, stored_j = (bank.full_j - bank.empty_j) / most_w, packs.stored_j(bank, soc[k])
            giving = (stored_j - free_j[0, k]) * lasts_s
            taking = (free_j[1, k] - stored_j) / max(lasts_s, 1e-9)
        else:
            counts = packs.is_battery(bank) or not has_battery
            giving = taking = buffer_port.strength_w(bank, terminals[k]) * counts
        # A bank with no share of its own still gives what the others cannot.
        out[GIVING, k] = giving if giving > 1e-9 else 1e-9
        out[TAKING, k] = taking if taking > 1e-9 else 1e-9


@inner
def _decided_w(
    port: Record,
    demand_w: float,
    times_s: tuple[float, float, float, float],
    fill: Floats,
    level_w: Floats,
    memory: Records,
    ahead: Records,
) -> float:
    """The buffer's power. The load is learned under a plan too, in case that runs out."""
    elapsed_s, hold_s, left_s, mission_s = times_s
    kept = memory[0]
    if kept.covered_s > 0 and elapsed_s > 0:
        learned.learn(kept, port, kept.demand_w, elapsed_s, mission_s)
        kept.owed_j += kept.held_back_w * elapsed_s
    if len(level_w):
        planned_w = _interpolated(fill, level_w, port.held_j / port.whole_j)
        wanted_w = buffer_port.power_w(port, planned_w, demand_w, kept.buffer_w != 0)
        kept.held_back_w = 0.0
    else:
        # The present demand counts for this decision, and is kept once its length is known.
        ahead[0] = kept
        learned.learn(ahead[0], port, demand_w, hold_s, mission_s)
        left_s = max(left_s, hold_s)
        wanted_w, kept.held_back_w = learned.power_w(ahead[0], port, demand_w, hold_s, left_s)
    wanted_w = min(max(wanted_w, (port.held_j - port.whole_j) / hold_s), port.held_j / hold_s)
    kept.demand_w = demand_w + buffer_port.loss_w(port, wanted_w) + port.leak_w
    kept.buffer_w, kept.covered_s = wanted_w, max(kept.covered_s, 1e-12)
    return float(wanted_w)


@inner
def _interpolated(axis: Floats, values: Floats, at: float) -> float:
    for j in range(len(axis)):
        if at < axis[j]:
            if j == 0:
                return float(values[0])
            part = (at - axis[j - 1]) / (axis[j] - axis[j - 1])
            return float(values[j - 1] + part * (values[j] - values[j - 1]))
    return float(values[-1])
