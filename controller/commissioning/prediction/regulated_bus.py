"""How a bus that converters hold answers a constant-power load.

The converters count as one, with a lag and a range of current. The model has the device's droop and
feed-forward, and the host's PI loop at its worst timing: each sample is a whole tick old when it is
answered, and a step just misses one.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.regulation.pi import INTEGRATED_FRACTION
from controller.tuning import DEAD_BAND_FRACTION, Tuning
from hees.kernel import kernel
from hees.types import Floats

# Steps come at least this many loop delays apart.
SETTLING_DELAYS = 8
# The model's excursions are widened by this factor, and by what the bus may be off before a step:
# it trails a moving reference, and drifts while the converters rest. Droop's dead band covers most.
_WIDER, _OFFSET, _OFFSET_WITH_DROOP = 1.02, 0.005, 0.001
# Noise and the converters' switching on and off move even the stiffest bus by less than this.
_LEAST = 0.01
# Converters in standby leave the bus to wander a little beyond their dead band. It counts as calm
# within this fraction, and within this share of the dip that is allowed.
_CALM, _CALM_OF_DIP = 0.016, 0.32
# A load is stable if a kick of twice that dies down in this many loop delays.
_CALMING_DELAYS = 40
# The load counts as this much heavier there, so that a stable one is not on the edge.
_STABILITY_MARGIN = 1.1
_STEPS_A_LAG = 12


class CurrentRange(NamedTuple):
    """The converters' lowest and highest total current, at each of some rising bus voltages."""

    bus_v: Floats
    lowest_a: Floats
    highest_a: Floats


UNLIMITED = CurrentRange(np.array([0.0, 1.0]), np.full(2, -1e30), np.full(2, 1e30))


class _Loop(NamedTuple):
    capacitance_f: float
    lag_s: float
    period_s: float
    droop_a_per_v: float
    kp_a_per_v: float
    ki_a_per_v_s: float
    feeds_forward: bool


class RegulatedBus:
    """The bus of one rig, held at `reference_v`. Powers are on the bus side."""

    def __init__(self, tuning: Tuning, lag_s: float, reference_v: float) -> None:
        gains = tuning.droop_a_per_v, tuning.kp_a_per_v, tuning.ki_a_per_v_s
        sizes = map(float, (tuning.capacitance_f, lag_s, tuning.period_s, *gains))
        self._loop = _Loop._make((*sizes, tuning.feeds_forward))
        self._reference_v = float(reference_v)
        self._calm = min(_CALM, _CALM_OF_DIP * tuning.max_dip_fraction)
        self._ticks_a_delay = tuning.delay_s / tuning.period_s

    def excursions(self, levels_w: list[float], currents: CurrentRange) -> tuple[float, float]:
        """The deepest dip and highest rise, as fractions, from a steady first level on."""
        ticks = math.ceil(SETTLING_DELAYS * self._ticks_a_delay)
        errors = _run(self._loop, currents, self._reference_v, np.array(levels_w), ticks, 0.0)
        if errors[-1, 0] == 1:  # The bus is lost, so the fall of the load is run by itself.
            fall_w = np.array([max(levels_w), levels_w[-2]])
            errors[:, 1] = _run(self._loop, currents, self._reference_v, fall_w, 3, 0.0)[0, 1]
        offset = _OFFSET_WITH_DROOP if self._loop.droop_a_per_v else _OFFSET
        dip, rise = (
            min(max(_WIDER * float(it) + offset, _LEAST), 1.0) for it in errors.max(axis=0)
        )
        return dip, rise

    def is_stable(self, bus_w: float) -> bool:
        """Whether the bus comes to rest under this steady load."""
        levels_w = np.full(5, _STABILITY_MARGIN * bus_w)
        ticks = math.ceil(_CALMING_DELAYS / 4 * self._ticks_a_delay)
        errors = _run(self._loop, UNLIMITED, self._reference_v, levels_w, ticks, 2 * self._calm)
        return bool(errors[-1].max() < self._calm)


@kernel
def _run(
    loop: _Loop,
    currents: CurrentRange,
    reference_v: float,
    levels_w: Floats,
    ticks: int,
    kick: float,
) -> Floats:
    """For each level but the first, how far the bus goes below and above its reference."""
    errors = np.ones((len(levels_w) - 1, 2))
    droop, band_v = loop.droop_a_per_v, DEAD_BAND_FRACTION * reference_v
    step_s = loop.period_s / 100
    if droop > 0:
        ringing_s = math.sqrt(loop.lag_s * loop.capacitance_f / droop)
        step_s = min(loop.lag_s, max(ringing_s, loop.lag_s / 10)) / _STEPS_A_LAG
    steps = math.ceil(loop.period_s / step_s)
    step_s = loop.period_s / steps
    follow = -math.expm1(-step_s / loop.lag_s)
    bus_v, integral_a = reference_v * (1 - kick), 0.0
    given_a = load_a = levels_w[0] / reference_v
    sampled_v, sampled_a = reference_v, load_a
    for i in range(len(errors)):
        low_v = high_v = bus_v
        for _ in range(ticks):
            # The host answers the sample before, as the next one is taken.
            limit_v, error_v = max(sampled_v, reference_v), reference_v - sampled_v
            least_a, most_a = _range_a(currents, sampled_v, limit_v)
            set_a, sent_a = sampled_a + loop.kp_a_per_v * error_v + integral_a, sampled_a
            if not loop.feeds_forward:
                set_a -= min(max(sampled_a / reference_v, -droop), droop) * error_v
            if least_a < set_a < most_a:
                seen_v = INTEGRATED_FRACTION * reference_v
                integral_a += loop.ki_a_per_v_s * min(max(error_v, -seen_v), seen_v) * loop.period_s
            set_a = min(max(set_a, least_a), most_a)
            sampled_v, sampled_a = bus_v, load_a
            for _ in range(steps):
                load_a = levels_w[i + 1] / bus_v
                error_v = reference_v - bus_v
                if loop.feeds_forward:
                    error_v += (load_a - sent_a) / droop
                error_v -= min(max(error_v, -band_v), band_v)
                wanted_a = min(max(set_a + droop * error_v, least_a), most_a)
                moved_a = follow * (wanted_a - given_a)
                moved_v = (given_a + moved_a / 2 - load_a) * step_s / loop.capacitance_f
                given_a, bus_v = given_a + moved_a, bus_v + moved_v
                low_v, high_v = min(low_v, bus_v), max(high_v, bus_v)
                if not 0.1 * reference_v < bus_v < 2 * reference_v:
                    return errors
                if abs(moved_v) + abs(moved_a) * step_s / loop.capacitance_f < 1e-12 * bus_v:
                    break
        errors[i, 0], errors[i, 1] = 1 - low_v / reference_v, high_v / reference_v - 1
    return errors


@kernel
def _range_a(currents: CurrentRange, sampled_v: float, limit_v: float) -> tuple[float, float]:
    """The regulator sets the range at `limit_v`, and the clamp at the voltage that was sampled."""
    least_a, most_a = -math.inf, math.inf
    for bus_v in (sampled_v, limit_v):
        # np.interp would take longer to compile than the rest of this module.
        known_v, i = currents.bus_v, 1
        while i < len(known_v) - 1 and known_v[i] < bus_v:
            i += 1
        share = min(max((bus_v - known_v[i - 1]) / (known_v[i] - known_v[i - 1]), 0.0), 1.0)
        lowest_a, highest_a = currents.lowest_a, currents.highest_a
        least_a = max(least_a, (1 - share) * lowest_a[i - 1] + share * lowest_a[i])
        most_a = min(most_a, (1 - share) * highest_a[i - 1] + share * highest_a[i])
    return least_a, most_a
