"""Shares a bus current among the converters, by dispatch's plan and then by headroom."""

import numpy as np

from firmware_bridge.messages import OFF, ON, STANDBY
from hees.kernel import kernel
from hees.types import Bools, Floats, Records


@kernel
def migrates(current_a: Floats) -> bool:
    """Whether one bank charges while another discharges."""
    gives = takes = False
    for each_a in current_a:
        gives, takes = gives or each_a > 0, takes or each_a < 0
    return gives and takes


@kernel
def fill_shares(
    converters: Records,
    on: Bools,
    need_a: float,
    planned_a: Floats,
    lowest_a: Floats,
    highest_a: Floats,
    droop_a_per_v: float,
) -> None:
    """Fills in rows that give `need_a`, switching more converters on than planned if it must.

    `on` comes with the converters that were on, and leaves with those that are.
    """
    count = len(planned_a)
    current_a, room_a, was_on = np.empty(count), np.empty(count), on.copy()
    total_a = 0.0
    for k in range(count):
        current_a[k] = min(max(planned_a[k], lowest_a[k]), highest_a[k])
        on[k] = planned_a[k] != 0
        total_a += current_a[k]
    # Less than planned scales every bank down, so that none is turned round. While charge
    # migrates, the total is a small difference, and says nothing of the scale.
    kept = 1.0 if total_a == 0 or migrates(current_a) else min(max(need_a / total_a, 0.0), 1.0)
    rest_a = need_a - kept * total_a if kept in (0.0, 1.0) else 0.0
    spare_a = 0.0
    for k in range(count):
        current_a[k] *= kept
        room_a[k] = highest_a[k] - current_a[k] if rest_a > 0 else current_a[k] - lowest_a[k]
        spare_a += room_a[k] * on[k]
    while spare_a < abs(rest_a):
        best = -1
        for k in range(count):
            candidate = not on[k] and room_a[k] > 0
            if candidate and (best < 0 or (was_on[k], room_a[k]) > (was_on[best], room_a[best])):
                best = k
        if best < 0:
            break
        on[best] = True
        spare_a += room_a[best]

    up_a = down_a = 1e-12
    for k in range(count):
        if on[k] and spare_a > 0:
            current_a[k] += room_a[k] * min(max(rest_a / spare_a, -1.0), 1.0)
        up_a += highest_a[k] - current_a[k]
        down_a += current_a[k] - lowest_a[k]
    for k in range(count):
        out = converters[k]
        out.mode = ON if on[k] else STANDBY if droop_a_per_v > 0 else OFF
        out.current_a, out.min_a, out.max_a = current_a[k], lowest_a[k], highest_a[k]
        # Shared by headroom, droop brings all banks to their limits together.
        out.up_a_per_v = droop_a_per_v * (highest_a[k] - current_a[k]) / up_a
        out.down_a_per_v = droop_a_per_v * (current_a[k] - lowest_a[k]) / down_a
