"""A bank's bus power and cost against array current, approximated by a chain of parabolic arcs.

An arc is fitted only when a subproblem reaches it, so most never are.
"""

import math

import numpy as np

from controller.dispatch.exact.dtypes import CHARGE, DISCHARGE, OFF
from controller.dispatch.exact.limits import loosest, rated_end_a
from hees.kernel import inner
from hees.models import packs, ports
from hees.types import Record


@inner
def init_modes(bank: Record, sub: Record, dual: Record, discharge_w: float, charge_w: float) -> int:
    """Resets a bank's arcs for a new bus voltage, and returns the mask of its modes there.

    Arcs end at `discharge_w` and `charge_w`: no more is needed, and a short range tightens bounds.
    """
    modes, bus_v = 1 << OFF, dual.bus_v
    out_a = in_a = rated_w = np.inf
    if bank.converter.is_limited:
        out_a, in_a, rated_w = loosest(bank, sub.emf_v, dual.low_v, dual.high_v)
    for charging in range(2):
        direction, cap_w = sub.directions[charging], charge_w if charging else discharge_w
        if direction.count == 0 or cap_w <= 0:
            continue
        limit_a = min(direction.limit_a, in_a if charging else out_a)
        near_a = far_a = np.inf
        if bank.converter.changes_mode:
            drop_v = bus_v - sub.emf_v if charging else sub.emf_v - bus_v
            # The loss may jump between buck and boost, so modes stop just short of that point.
            near_a = (drop_v - 1e-13 * bus_v) / bank.series_ohm
            far_a = (drop_v + 1e-13 * bus_v) / bank.series_ohm
        for far in range(2):
            # Just off zero, so that the first charging sample is taken as charging.
            from_a = max(far_a if far else 0.0, 1e-12 * direction.segments[0].to_a)
            to_a = limit_a if far else min(near_a, limit_a)
            if from_a < to_a and rated_w < cap_w:
                bus_w = -rated_w if charging else rated_w
                to_a = rated_end_a(bank, sub.emf_v, bus_v, bus_w, from_a, to_a)
            if from_a < to_a:
                number = DISCHARGE + 2 * charging + far
                modes |= 1 << number
                first, last = 0, direction.count - 1
                while direction.segments[first].to_a <= from_a:
                    first += 1
                while direction.segments[last].from_a >= to_a:
                    last -= 1
                mode = sub.modes[number - 1]
                mode.from_a, mode.to_a, mode.cap_w = from_a, to_a, cap_w
                mode.first, mode.last, mode.low, mode.high = first, last, 1000, -1000
    return modes


@inner
def _parabola(start: float, middle: float, end: float) -> tuple[float, float, float]:
    bend = 2 * (start + end - 2 * middle)
    return start, end - start - bend, bend


@inner
def fit_arc(bank: Record, sub: Record, number: int, i: int, bus_v: float) -> None:
    """Fits arc `i` of a mode, next to those already fitted. The mode may turn out to end there."""
    mode, charging = sub.modes[number - 1], int(number >= CHARGE)
    segment, arc, sign = sub.directions[charging].segments[i], mode.arcs[i], 1.0 - 2 * charging
    start_a, end_a = max(segment.from_a, mode.from_a), min(segment.to_a, mode.to_a)
    if i == mode.high + 1:
        start_w = mode.arcs[i - 1].p0 + mode.arcs[i - 1].p1 + mode.arcs[i - 1].p2
    else:
        start_w = bus_v * ports.bus_a(bank, sub.emf_v, bus_v, sign * start_a)
    if i == mode.low - 1:
        end_w = mode.arcs[i + 1].p0
    else:
        end_w = bus_v * ports.bus_a(bank, sub.emf_v, bus_v, sign * end_a)
    middle_w = bus_v * ports.bus_a(bank, sub.emf_v, bus_v, sign * (start_a + end_a) / 2)
    if not segment.has_cost:
        segment.has_cost = True
        segment.c0, segment.c1, segment.c2 = _parabola(
            sub.price_v * packs.effective_a(bank, sign * segment.from_a),
            sub.price_v * packs.effective_a(bank, sign * (segment.from_a + segment.to_a) / 2),
            sub.price_v * packs.effective_a(bank, sign * segment.to_a),
        )
    mode.low, mode.high = min(mode.low, i), max(mode.high, i)

    p0, p1, p2 = _parabola(start_w, middle_w, end_w)
    arc.p0 = p0
    if sign * p0 >= mode.cap_w or (sign * p1 <= 0 and i > mode.first):
        mode.last = i - 1
        if sign * p1 <= 0:
            mode.to_a = start_a
        return
    kept = 1.0
    if sign * p1 > 0 > sign * (p1 + 2 * p2):  # Past its peak a bank gives less for more.
        kept, mode.last = -p1 / (2 * p2), i
        mode.to_a = start_a + kept * (end_a - start_a)
    if sign * (p0 + kept * (p1 + kept * p2)) > mode.cap_w:
        rest_w = sign * mode.cap_w - p0
        kept = 2 * rest_w / (p1 + sign * math.sqrt(max(p1**2 + 4 * p2 * rest_w, 0.0)))
        mode.last = i
    arc.from_a, arc.span_a = sign * start_a, sign * (end_a - start_a) * kept
    arc.p1, arc.p2 = p1 * kept, p2 * kept**2
    per_a = 1 / (segment.to_a - segment.from_a)
    start, length = (start_a - segment.from_a) * per_a, (end_a - start_a) * kept * per_a
    arc.c0 = segment.c0 + start * (segment.c1 + start * segment.c2)
    arc.c1, arc.c2 = (segment.c1 + 2 * start * segment.c2) * length, segment.c2 * length**2
