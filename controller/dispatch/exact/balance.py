"""Corrects an answer from the fitted arcs to the true curves, so that the bus balances exactly."""

from controller.dispatch.exact.dtypes import (
    ALL,
    BATTERIES,
    BEST,
    CHARGE,
    OFF,
    SUPERCAPACITORS,
)
from hees.kernel import inner
from hees.models import ports
from hees.types import Floats, Record, Records


@inner
def _supply_w(
    rig_banks: Records, subs: Records, bus_v: float, group: int, array_a: Floats
) -> float:
    total_a = 0.0
    for k in range(len(subs)):
        if array_a[k] != 0 and (group == ALL or subs[k].group == group):
            total_a += ports.bus_a(rig_banks[k], subs[k].emf_v, bus_v, array_a[k])
    return bus_v * total_a


@inner
def _adjust(
    rig_banks: Records, subs: Records, bus_v: float, group: int, need_w: float, array_a: Floats
) -> None:
    """Moves a group's currents within their modes, by the secant method, to supply `need_w`."""
    excess_w = near_w = _supply_w(rig_banks, subs, bus_v, group, array_a) - need_w
    moved_w = 0.0
    for k in range(len(subs)):
        subs[k].points[BEST].array_a = array_a[k]
        moved_w += abs(subs[k].points[BEST].bus_w)
    near, far = 0.0, 1e-5
    for _ in range(30):
        if abs(near_w) <= 1e-11 * moved_w:
            break
        for k in range(len(subs)):
            point = subs[k].points[BEST]
            if point.mode != OFF and (group == ALL or subs[k].group == group):
                mode, sign = subs[k].modes[point.mode - 1], -1 if point.mode >= CHARGE else 1
                end_a = sign * (mode.to_a if sign * excess_w < 0 else mode.from_a)
                array_a[k] = point.array_a + far * (end_a - point.array_a)
        far_w = _supply_w(rig_banks, subs, bus_v, group, array_a) - need_w
        if far_w == near_w:
            break
        secant = far - far_w * (far - near) / (far_w - near_w)
        near, near_w, far = far, far_w, min(max(secant, 0.0), 1.0)


@inner
def balance(
    rig_banks: Records, terminals: Records, subs: Records, dual: Record, array_a: Floats
) -> None:
    """Fills `array_a` with currents near the BEST points that meet the need and the floor."""
    bus_v, need_w, floor_w = dual.bus_v, dual.need_w, dual.floor_w
    for k in range(len(subs)):
        array_a[k] = subs[k].points[BEST].array_a
    # An answer that dumps power has its converters at their limits, so adjusting moves nothing.
    for stage, group in enumerate((ALL, BATTERIES, SUPERCAPACITORS, ALL)):
        wanted_w = need_w
        if group != ALL:
            battery_w = _supply_w(rig_banks, subs, bus_v, BATTERIES, array_a)
            if stage == 1 and (floor_w <= 0 or battery_w >= floor_w):
                break
            wanted_w = floor_w if group == BATTERIES else need_w - battery_w
        _adjust(rig_banks, subs, bus_v, group, wanted_w, array_a)
    for k in range(len(subs)):
        array_a[k] = min(max(array_a[k], -terminals[k].charge_a), terminals[k].discharge_a)
