"""What the supervisor keeps of the bus's course: excursions, swings, and the wait in precharge."""

import math

from controller.supervisor.conditions import OFFSET_SHARE, Conditions, RigLimits
from hees.kernel import kernel
from hees.models.dtypes import DIRECT_COUPLED
from hees.types import Record, Records

# An excursion is remembered for about this long, so that a burst of them is told once.
_EXCURSION_S = 2.0
# Swings are counted over about this long, about the error's mean over the second time.
_SWINGS_S, _MEAN_S = 1.0, 0.3
# A swing reaches this share of the largest dip allowed, on each side.
_SWING_SHARE = 0.4
# The bus may turn round for this long after the load has changed by this share.
_ANSWER_S, _LOAD_CHANGE = 0.1, 0.2
# Precharge is making way if the bus has come this share of their voltage nearer the direct banks.
_NARROWED = 2e-4


@kernel
def add_error(history: Record, limits: RigLimits, now: Conditions) -> None:
    """Takes the bus's error, as a fraction. Counts each time it turns round under a steady load."""
    error = now.bus_v / now.reference_v - 1 if now.serving and now.reference_v != 0 else 0.0
    load_w, span_s = now.load_w, now.span_s
    if not math.isfinite(error + load_w):
        return
    history.excursion = max(abs(error), history.excursion * math.exp(-span_s / _EXCURSION_S))
    history.mean_error -= math.expm1(-span_s / _MEAN_S) * (error - history.mean_error)
    history.swings *= math.exp(-span_s / _SWINGS_S)
    history.quiet_s += span_s
    # Below its window a load fails with the bus, which is no change of its own.
    if now.bus_v >= limits.min_v:
        if abs(load_w - history.load_w) > _LOAD_CHANGE * max(abs(load_w), abs(history.load_w)):
            history.quiet_s = 0.0
        history.load_w = load_w
    swing = error - history.mean_error
    if abs(swing) > _SWING_SHARE * limits.max_dip_fraction:
        history.swings += swing * history.side < 0 and history.quiet_s > _ANSWER_S
        history.side = swing


@kernel
def add_wait(history: Record, now: Conditions, rig_banks: Records, readings: Records) -> None:
    """Counts how long precharge has neither charged a direct bank nor brought the bus to one."""
    span_s, precharging, gap = now.span_s, now.precharging, 0.0
    history.waited_s += span_s
    for k in range(len(rig_banks)):
        bank, reading = rig_banks[k], readings[k]
        if bank.coupling == DIRECT_COUPLED:
            gap += abs(reading.voltage_v - now.bus_v) / bank.max_voltage_v
            if -reading.array_a > OFFSET_SHARE * bank.max_discharge_a:
                history.waited_s = 0.0
    if math.isfinite(gap):
        history.gap += (gap - history.gap) * (-math.expm1(-span_s / _MEAN_S) if precharging else 1)
    if not precharging or history.gap < history.gap_before - _NARROWED:
        history.waited_s = 0.0
    if history.waited_s == 0 or history.gap > history.gap_before:
        history.gap_before = history.gap
