"""The quantities of the checks on sources and load switches."""

import math

from controller.supervisor.conditions import FINE
from firmware_bridge.messages import ON
from hees.kernel import kernel
from hees.types import Records

# A source may give this share of its rating, and this of its setpoint, beyond the setpoint.
_OF_RATING, _OF_SETPOINT = 0.05, 0.1


@kernel
def read_sources(
    sources: Records, readings: Records, sent: Records, bus_v: float
) -> tuple[float, float, int]:
    """How far any source that is on, and any that is off, is over its setpoint; and the worst one.

    A reading that is not finite gives NaN.
    """
    over = stuck = FINE
    worst = 0
    for i in range(len(readings)):
        is_on = i < len(sent) and sent[i].mode == ON
        asked_w = sent[i].power_w if is_on else 0.0
        excess_w = readings[i].bus_a * bus_v - asked_w
        value = excess_w / (_OF_RATING * sources[i].max_w + _OF_SETPOINT * asked_w)
        if not math.isfinite(value):
            return math.nan, math.nan, i
        worst = i if value > max(over, stuck) else worst
        over, stuck = (max(over, value), stuck) if is_on else (over, max(stuck, value))
    return over, stuck, worst


@kernel
def read_switches(readings: Records, switches: int, noise_a: float) -> tuple[float, int]:
    """The most current, in units of `noise_a`, of any load that is switched off; and that load."""
    most, worst = FINE, 0
    for j in range(len(readings)):
        if not switches >> j & 1 and abs(readings[j].bus_a) / noise_a > most:
            most, worst = abs(readings[j].bus_a) / noise_a, j
    return most, worst
