"""Moves a split from the arcs onto the true curves, so that the bus balances exactly."""

import numpy as np

from controller.dispatch.exact.arcs import OFF
from controller.dispatch.exact.price import ALL, BATTERIES, SUPERCAPACITORS
from hees.kernel import kernel
from hees.models import banks
from hees.types import Floats, Records


@kernel
def _supply_w(
    rig_banks: Records, terminals: Records, cti_v: float, group: int, array_a: Floats
) -> float:
    total_a = 0.0
    for k in range(len(rig_banks)):
        if array_a[k] != 0 and (group == ALL or rig_banks[k].is_battery == group):
            total_a += banks.bus_a(rig_banks[k], terminals[k].emf_v, cti_v, array_a[k])
    return cti_v * total_a


@kernel
def _trim(
    rig_banks: Records,
    terminals: Records,
    curves: Records,
    split: Records,
    cti_v: float,
    group: int,
    need_w: float,
    array_a: Floats,
) -> None:
    """Slides a group's currents towards the ends of their modes until it gives `need_w`."""
    count = len(rig_banks)
    near_w = _supply_w(rig_banks, terminals, cti_v, group, array_a) - need_w
    start_a, reach_a = array_a.copy(), np.zeros(count)
    for k in range(count):
        if split[k].mode != OFF and (group == ALL or curves[k].is_battery == group):
            ends_a = curves[k].high_a if near_w < 0 else curves[k].low_a
            reach_a[k] = ends_a[split[k].mode] - array_a[k]
    near, far = 0.0, 1e-3
    for _ in range(30):
        if abs(near_w) <= 1e-11 * abs(need_w):
            break
        for k in range(count):
            array_a[k] = start_a[k] + far * reach_a[k]
        far_w = _supply_w(rig_banks, terminals, cti_v, group, array_a) - need_w
        if far_w == near_w:
            break
        secant = far - far_w * (far - near) / (far_w - near_w)
        near, near_w, far = far, far_w, min(max(secant, 0.0), 1.0)


@kernel
def balance(
    rig_banks: Records,
    terminals: Records,
    curves: Records,
    split: Records,
    cti_v: float,
    need_w: float,
    floor_w: float,
) -> Floats:
    """Array currents that give `need_w`, of which batteries give at least `floor_w`."""
    array_a = np.empty(len(rig_banks))
    for k in range(len(rig_banks)):
        array_a[k] = split[k].array_a
    # An answer that dumps power has its chargers at their limits, where trimming moves nothing.
    _trim(rig_banks, terminals, curves, split, cti_v, ALL, need_w, array_a)
    if floor_w > 0 and _supply_w(rig_banks, terminals, cti_v, BATTERIES, array_a) < floor_w:
        _trim(rig_banks, terminals, curves, split, cti_v, BATTERIES, floor_w, array_a)
        rest_w = need_w - _supply_w(rig_banks, terminals, cti_v, BATTERIES, array_a)
        _trim(rig_banks, terminals, curves, split, cti_v, SUPERCAPACITORS, rest_w, array_a)
        _trim(rig_banks, terminals, curves, split, cti_v, ALL, need_w, array_a)
    for k in range(len(rig_banks)):
        array_a[k] = min(max(array_a[k], -terminals[k].charge_a), terminals[k].discharge_a)
    return array_a
