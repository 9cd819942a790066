"""Each bank's bus power and cost against array current, as a chain of parabolic arcs.

A bank is in one of five modes: off, or discharging or charging on either side of the current at
which its charger changes between buck and boost. Within a mode cost is convex in power, so a
price picks one point. All that is not convex lies between modes.
"""

import math

import numpy as np

from hees.kernel import kernel
from hees.models import arrays, banks
from hees.models.converters import loss_terms
from hees.types import Floats, Record, Records

OFF, DISCHARGE, CHARGE, MODES = 0, 1, 3, 5
_MAX_CUTS = 40

# Along an arc x runs from 0 to 1: current = from_a + x span_a, power = p0 + x (p1 + x p2),
# and cost likewise.
ARC = np.dtype(
    [(name, "f8") for name in ("from_a", "span_a", "p0", "p1", "p2", "c0", "c1", "c2")]
    + [("mode", "i8")]
)
# `cuts` are the arcs of cost alone, for discharge and charge, which hold at every voltage.
# Mode m owns arcs[first[m]:first[m + 1]], and spans the currents low_a[m] to high_a[m].
CURVE = np.dtype(
    [
        ("first", "i8", MODES + 1),
        ("cuts", "i8", 2),
        ("twin", "i8"),  # Equal for banks that are interchangeable.
        ("is_battery", "i8"),
        ("most_w", "f8", MODES),
        ("low_a", "f8", MODES),
        ("high_a", "f8", MODES),
    ]
)


@kernel
def _parabola(start: float, middle: float, end: float) -> tuple[float, float, float]:
    bend = 2 * (start + end - 2 * middle)
    return start, end - start - bend, bend


@kernel
def _part(
    y0: float, y1: float, y2: float, start: float, length: float
) -> tuple[float, float, float]:
    """The parabola over a part of its range, with x again from 0 to 1."""
    return y0 + start * (y1 + start * y2), (y1 + 2 * start * y2) * length, y2 * length**2


@kernel
def prepare(
    rig_banks: Records,
    terminals: Records,
    weights: Floats,
    min_v: float,
    max_v: float,
    scale_w: float,
    discharge: bool,
    charge: bool,
) -> tuple[Records, Records, Records]:
    """Curves, cuts and room for arcs, for loads of about `scale_w`."""
    count = len(rig_banks)
    curves = np.empty(count, CURVE)
    cuts = np.empty((count, 2, _MAX_CUTS), ARC)
    for k in range(count):
        bank, terminal, curve = rig_banks[k], terminals[k], curves[k]
        curve.is_battery = bank.is_battery
        curve.twin = k
        for j in range(k):
            other = terminals[j]
            if (
                rig_banks[j].design == bank.design
                and weights[j] == weights[k]
                and (other.ocv_v, other.emf_v) == (terminal.ocv_v, terminal.emf_v)
                and (other.discharge_a, other.charge_a) == (terminal.discharge_a, terminal.charge_a)
            ):
                curve.twin = curves[j].twin
        for side in range(2):
            limit_a = terminal.discharge_a * discharge if side == 0 else -terminal.charge_a * charge
            curve.cuts[side] = _cut(
                bank, terminal, weights[k], limit_a, min_v, max_v, scale_w, cuts[k, side]
            )
    return curves, cuts, np.empty((count, 2 * _MAX_CUTS + 3), ARC)


@kernel
def _cut(
    bank: Record,
    terminal: Record,
    weight: float,
    limit_a: float,
    min_v: float,
    max_v: float,
    scale_w: float,
    cuts: Records,
) -> int:
    """Divides the current range so that parabolas fit to about one part in ten thousand."""
    if limit_a == 0 or terminal.emf_v <= 0:
        return 0
    sign, emf_v = math.copysign(1.0, limit_a), terminal.emf_v
    # The share of power lost, for each ampere, sets how soon the curve leaves a parabola.
    loss_per_a = 0.0
    for cti_v in (min_v, min(max(emf_v * 2, min_v), max_v), max_v):
        loss_per_a = max(loss_per_a, loss_terms(bank.charger, emf_v, cti_v)[0] * emf_v / cti_v**2)
    loss_per_a += 2 * bank.series_ohm / emf_v
    price_v = weight * terminal.ocv_v
    least_a = 0.02 * min(scale_w / emf_v, abs(limit_a))
    from_a = cost = 0.0
    count = 0
    while from_a < abs(limit_a):
        span_a = 0.025 / loss_per_a + 0.25 * from_a
        if bank.peukert_exponent > 1:
            to_knee_a = bank.peukert_reference_a - from_a
            span_a = min(span_a, to_knee_a if to_knee_a > 1e-9 * from_a else 0.5 * from_a)
            if from_a < least_a:
                span_a = max(span_a, min(least_a, 0.025 / loss_per_a))
        to_a = abs(limit_a) if count == len(cuts) - 1 else min(from_a + span_a, abs(limit_a))
        middle = price_v * arrays.effective_a(bank, sign * (from_a + to_a) / 2)
        end = price_v * arrays.effective_a(bank, sign * to_a)
        cut = cuts[count]
        cut.from_a, cut.span_a = sign * from_a, sign * (to_a - from_a)
        cut.c0, cut.c1, cut.c2 = _parabola(cost, middle, end)
        from_a, cost = to_a, end
        count += 1
    return count


@kernel
def trace(
    bank: Record,
    emf_v: float,
    cti_v: float,
    give_w: float,
    take_w: float,
    cuts: Records,
    curve: Record,
    arcs: Records,
) -> float:
    """Fills a bank's arcs at one voltage, and returns the most it can give.

    Arcs end at `give_w` and `take_w`: no more can be needed, and a short range gives tight bounds.
    """
    off = arcs[0]
    off.from_a = off.span_a = off.p0 = off.p1 = off.p2 = off.c0 = off.c1 = off.c2 = 0.0
    off.mode = OFF
    curve.first[OFF], curve.first[OFF + 1] = 0, 1
    curve.most_w[OFF] = curve.low_a[OFF] = curve.high_a[OFF] = 0.0
    for side in range(2):
        sign, mode, cap_w = (1.0, DISCHARGE, give_w) if side == 0 else (-1.0, CHARGE, take_w)
        count = curve.cuts[side] if cap_w > 0 else 0
        knee_a = sign * (emf_v - cti_v) / bank.series_ohm if bank.charger.switched else np.inf
        # The loss may jump at the knee, so each mode keeps clear of it by more than rounding.
        clear_a = 1e-13 * cti_v / bank.series_ohm
        for part in range(2):
            from_a, to_a = (0.0, knee_a - clear_a) if part == 0 else (knee_a + clear_a, np.inf)
            capped = _trace_mode(
                bank, emf_v, cti_v, cuts, side, count, from_a, to_a, cap_w, mode + part, curve, arcs
            )
            if capped and bank.charger.buck_gate_a == bank.charger.boost_gate_a:
                count = 0
    return float(max(0.0, curve.most_w[DISCHARGE], curve.most_w[DISCHARGE + 1]))


@kernel
def _trace_mode(
    bank: Record,
    emf_v: float,
    cti_v: float,
    cuts: Records,
    side: int,
    count: int,
    from_a: float,
    to_a: float,
    cap_w: float,
    mode: int,
    curve: Record,
    arcs: Records,
) -> bool:
    """Adds the arcs between two current magnitudes. Returns whether they reached `cap_w`."""
    sign = 1.0 - 2 * side
    first = used = curve.first[mode]
    capped = False
    end_w = 0.0
    for i in range(count):
        cut = cuts[side, i]
        # Just off zero, so that the first charging sample is taken as charging.
        start_a = max(abs(cut.from_a), from_a, 1e-12 * abs(cut.span_a))
        end_a = min(abs(cut.from_a + cut.span_a), to_a)
        if end_a <= start_a:
            continue
        start_w = end_w if used > first else cti_v * banks.bus_a(bank, emf_v, cti_v, sign * start_a)
        middle_w = cti_v * banks.bus_a(bank, emf_v, cti_v, sign * (start_a + end_a) / 2)
        end_w = cti_v * banks.bus_a(bank, emf_v, cti_v, sign * end_a)
        p0, p1, p2 = _parabola(start_w, middle_w, end_w)
        if sign * p0 >= cap_w or (sign * p1 <= 0 and used > first):
            break
        kept = 1.0
        if sign * p2 < 0 < sign * p1:  # Past its peak a bank gives less for more.
            kept = min(kept, -p1 / (2 * p2))
        if sign * (p0 + kept * (p1 + kept * p2)) > cap_w:
            rest_w = sign * cap_w - p0
            kept = 2 * rest_w / (p1 + sign * math.sqrt(max(p1**2 + 4 * p2 * rest_w, 0.0)))
            capped = True
        arc = arcs[used]
        used += 1
        arc.mode = mode
        arc.from_a, arc.span_a = sign * start_a, sign * (end_a - start_a) * kept
        arc.p0, arc.p1, arc.p2 = _part(p0, p1, p2, 0.0, kept)
        arc.c0, arc.c1, arc.c2 = _part(
            cut.c0, cut.c1, cut.c2, (arc.from_a - cut.from_a) / cut.span_a, arc.span_a / cut.span_a
        )
        if kept < 1:
            break
    curve.first[mode + 1] = used
    curve.most_w[mode] = -np.inf
    if used > first:
        head, tail = arcs[first], arcs[used - 1]
        curve.most_w[mode] = max(head.p0, tail.p0 + tail.p1 + tail.p2)
        curve.low_a[mode] = min(head.from_a, tail.from_a + tail.span_a)
        curve.high_a[mode] = max(head.from_a, tail.from_a + tail.span_a)
    return capped
