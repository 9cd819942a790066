"""What `min-stress` asks of the buffer in one epoch, and how each group's banks share a power."""

import numpy as np

from controller.dispatch.buffer import steerable, usable_ends_j
from controller.planning import buffer_port
from controller.planning.buffer_port import BUFFER_PORT
from controller.policies.min_stress import learned
from hees.kernel import inner, kernel
from hees.models import direct, loads, packs
from hees.types import Bools, Floats, Records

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
    memory: Floats,
) -> Aim:
    """The aim at the planned `level_w` for each `fill`, or without any at the learned level.

    `reserve_j` is the problem's `free_j`, or empty. `voltages_v` are the bus's lowest, highest and
    present. `times_s` are the time since the last decision, until the next, until the mission's
    end, and from its start to its end. `memory` is brought up to date in place.
    """
    in_buffer, bus_v = steerable(banks, may_buffer), voltages_v[2]
    empty_j, full_j = usable_ends_j(banks, soc, voltages_v[0], voltages_v[1])
    free_j, shares = np.empty((2, len(banks))), np.empty((2, len(banks)))
    has_battery = has_direct = False
    for k in range(len(banks)):
        free_j[0, k] = reserve_j[0, k] if len(reserve_j) else empty_j[k]
        free_j[1, k] = reserve_j[1, k] if len(reserve_j) else full_j[k]
        has_battery |= packs.is_battery(banks[k])
        has_direct |= direct.siemens(banks[k]) > 0
    if has_direct:
        bus_v = max(direct.equivalent(banks, terminals)[0], voltages_v[0] / 2)
    for k in range(len(banks)):
        bank = banks[k]
        if in_buffer[k]:
            stored_j = packs.stored_j(bank, soc[k])
            giving, taking = stored_j - free_j[0, k], free_j[1, k] - stored_j
        else:
            counts = packs.is_battery(bank) or not has_battery
            giving = taking = buffer_port.strength_w(bank, terminals[k]) * counts
        # A bank with no share of its own still gives what the others cannot.
        shares[GIVING, k] = giving if giving > 1e-9 else 1e-9
        shares[TAKING, k] = taking if taking > 1e-9 else 1e-9
    demand_w = loads.demand_w(rig_loads, load_w, bus_v, 1.0)
    wanted_w, ports = 0.0, np.zeros(1, BUFFER_PORT)
    for i in range(len(ports)):
        port = ports[i]
        buffer_port.describe(banks, terminals, soc, in_buffer, free_j, bus_v, port)
        if port.whole_j > 0 and np.isfinite(port.held_j + demand_w):
            learned.learn(memory, port, times_s[0], times_s[3])
            if len(level_w):
                planned_w = _interpolated(fill, level_w, port.held_j / port.whole_j)
                wanted_w = buffer_port.power_w(port, planned_w, demand_w, learned.is_on(memory))
            else:
                wanted_w = learned.power_w(memory, port, demand_w, times_s)
            room_j = port.whole_j - port.held_j
            wanted_w = min(max(wanted_w, -room_j / times_s[1]), port.held_j / times_s[1])
            learned.remember(memory, port, demand_w, wanted_w)
    return wanted_w, in_buffer, shares


@inner
def _interpolated(axis: Floats, values: Floats, at: float) -> float:
    for j in range(len(axis)):
        if at < axis[j]:
            if j == 0:
                return float(values[0])
            part = (at - axis[j - 1]) / (axis[j] - axis[j - 1])
            return float(values[j - 1] + part * (values[j] - values[j - 1]))
    return float(values[-1])
