"""Where the cost has corners in the CTI voltage, and how far it can sag between two voltages.

The cost of one set of chargers is smooth except where the bus crosses a load's voltage or a
bank's terminal voltage. Between such corners it can fall below its ends by a second-order amount
only. Where a terminal voltage may lie, which depends on the current, the amount is first-order.
Both amounts scale with the converters' losses, as nothing else depends on the voltage.
"""

import numpy as np

from hees.kernel import kernel
from hees.types import Floats, Record, Records

# Conduction loss goes as 1/V^2, which gives 6 and 2; the rest is room for other sets' losses.
_CURVATURE = 8.0
_SLOPE = 2.0
_WIDEST = 0.3


@kernel
def _jumps(converter: Record) -> bool:
    return bool(converter.buck_gate_a != converter.boost_gate_a)


@kernel
def corners(
    rig_banks: Records, rig_loads: Records, terminals: Records, min_v: float, max_v: float
) -> Floats:
    """The voltages to try first, in rising order."""
    found = np.empty(2 + len(rig_banks) + 3 * len(rig_loads))
    found[0] = min_v
    count = _insert(found, 1, max_v)
    for k in range(len(rig_banks)):
        if rig_banks[k].charger.switched and min_v < terminals[k].emf_v < max_v:
            count = _insert(found, count, terminals[k].emf_v)
    for j in range(len(rig_loads)):
        load = rig_loads[j]
        for side in (-1e-9, 0.0, 1e-9):
            corner_v = load.voltage_v * (1 + side * _jumps(load.converter))
            if load.converter.switched and min_v < corner_v < max_v:
                count = _insert(found, count, corner_v)
    return found[:count]


@kernel
def _insert(ordered: Floats, count: int, value: float) -> int:
    place = 0
    while place < count and ordered[place] < value:
        place += 1
    if place < count and ordered[place] == value:
        return count
    for i in range(count, place, -1):
        ordered[i] = ordered[i - 1]
    ordered[place] = value
    return count + 1


@kernel
def _ripple_w(converter: Record, cti_v: float) -> float:
    """The scale of a converter's ripple loss, which can be far above its loss at a corner."""
    if not converter.switched:
        return 0.0
    ohms = converter.inductor_ohm + converter.capacitor_ohm + 2 * converter.switch_ohm[3]
    return float((cti_v / converter.inductance_frequency_ohm) ** 2 * ohms / 12)


@kernel
def sag_w(
    rig_banks: Records,
    rig_loads: Records,
    terminals: Records,
    give_w: float,
    take_w: float,
    loss_w: float,
    low_v: float,
    high_v: float,
) -> float:
    """The most power that a voltage between two others could save over the better of them.

    No bank gives more than `give_w` or takes more than `take_w`; converters lose about `loss_w`.
    """
    width = (high_v - low_v) / low_v
    if width > _WIDEST:
        return np.inf
    ripple_w = overlap_v = 0.0
    for j in range(len(rig_loads)):
        ripple_w = max(ripple_w, _ripple_w(rig_loads[j].converter, high_v))
    for k in range(len(rig_banks)):
        bank, terminal = rig_banks[k], terminals[k]
        if bank.charger.switched:
            ripple_w = max(ripple_w, _ripple_w(bank.charger, high_v))
            lowest_v = terminal.emf_v - bank.series_ohm * min(terminal.discharge_a, give_w / low_v)
            highest_v = terminal.emf_v + bank.series_ohm * min(terminal.charge_a, take_w / low_v)
            shared_v = min(highest_v, high_v) - max(lowest_v, low_v)
            overlap_v = max(overlap_v, min(shared_v, (high_v - low_v) / 2))
            if shared_v > 0 and _jumps(bank.charger):
                # Only one end lies on the cheap side of a jump, and it may be the far one.
                overlap_v = high_v - low_v
    bend_w = _CURVATURE * loss_w + 4 * ripple_w
    return bend_w * width**2 / 8 + _SLOPE * loss_w * overlap_v / low_v
