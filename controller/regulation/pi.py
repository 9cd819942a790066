"""The regulator for current-controlled converters: load feed-forward and a PI term on the bus."""

from typing import Any, NamedTuple

import numpy as np

from controller.dispatch.allocation import Allocation
from controller.regulation.sharing import fill_shares, migrates
from controller.regulation.strategy import RegulatorInputs, RegulatorState, setpoints_for
from controller.tuning import DEAD_BAND_FRACTION, Tuning
from firmware_bridge.messages import CONVERTER_SETPOINT, Ramp, Setpoints
from hees.frozen import changed
from hees.kernel import kernel
from hees.types import Bools, Floats, Records

_PRECHARGE_S = 1.0
_UNHURRIED_S = 30.0
# The reference eases into its target over this many delays, so that the bus does not overshoot.
_EASING_DELAYS = 5
# A load step is the feed-forward's work; the integral sees no more than this fraction of it.
INTEGRATED_FRACTION = 0.005


class _Loop(NamedTuple):
    """The gains and one tick's scalars, as the kernels take them."""

    capacitance_f: float
    delay_s: float
    kp_a_per_v: float
    ki_a_per_v_s: float
    droop_a_per_v: float
    refers_load: bool
    most_v_per_s: float
    most_change_v_per_s: float
    span_s: float
    bus_v: float
    load_a: float
    reference_v: float
    reference_v_per_s: float
    target_v: float
    floor_v: float
    integral_a: float
    precharging: bool


def regulate(
    tuning: Tuning, before: RegulatorState, allocation: Allocation, bus: RegulatorInputs
) -> tuple[RegulatorState, Setpoints]:
    """Moves the reference towards dispatch's voltage, and corrects its currents to hold that."""
    reference_v = before.reference.at(bus.span_s)
    # Droop would feed a short circuit, which precharge is there to find.
    droop_a_per_v = 0.0 if bus.precharging else tuning.droop_a_per_v
    loop = _Loop(
        tuning.capacitance_f,
        tuning.delay_s,
        tuning.kp_a_per_v,
        tuning.ki_a_per_v_s,
        droop_a_per_v,
        tuning.refers_load and not tuning.feeds_forward,
        tuning.slew_at(reference_v),
        tuning.slew_change_at(reference_v),
        bus.span_s,
        bus.bus_v,
        bus.load_a,
        reference_v,
        before.reference.signed_v_per_s,
        allocation.target_v,
        bus.floor_v,
        before.integral_a,
        bus.precharging,
    )
    converters, on = np.empty(len(before.on), CONVERTER_SETPOINT), before.on.copy()
    end_v, v_per_s, integral_a = _hold(
        converters, on, loop[:], allocation.bus_a, bus.lowest_a, bus.highest_a
    )
    ramp = Ramp(reference_v, end_v, v_per_s)
    setpoints = setpoints_for(tuning, bus, ramp, DEAD_BAND_FRACTION * reference_v, converters)
    if tuning.feeds_forward and droop_a_per_v > 0:
        # Through droop's gains, this gives an ampere for each ampere that the loads add.
        setpoints = changed(setpoints, load_a=bus.load_a, feed_forward_ohm=1 / droop_a_per_v)
    return RegulatorState(ramp, integral_a, on), setpoints


@kernel
def _hold(
    converters: Records,
    on: Bools,
    plain_loop: tuple[Any, ...],
    planned_a: Floats,
    lowest_a: Floats,
    highest_a: Floats,
) -> tuple[float, float, float]:
    """Fills in the converters' rows. Gives the reference's end and rate, and the next integral."""
    loop, least_a, most_a, is_planned, is_on = _Loop(*plain_loop), 0.0, 0.0, False, False
    for k in range(len(on)):
        least_a, most_a = least_a + lowest_a[k], most_a + highest_a[k]
        is_planned, is_on = is_planned or planned_a[k] != 0, is_on or on[k]
    reference_v = loop.reference_v
    error_v, band_v = reference_v - loop.bus_v, DEAD_BAND_FRACTION * reference_v
    # With no load every converter rests, until the bus has drifted most of the way to the band.
    resting = (
        not (is_planned or loop.precharging)
        and loop.target_v - reference_v < band_v
        and abs(error_v) < band_v * (0.2 if is_on else 0.8)
    )
    slope = need_a = integral_a = 0.0
    if not resting:
        integral_a = loop.integral_a
        holding_a = _load_a(loop) + loop.kp_a_per_v * error_v + integral_a
        slope = _reference_slope(loop, least_a, most_a)
        need_a = holding_a + loop.capacitance_f * slope
        saturated = need_a >= most_a if error_v > 0 else need_a <= least_a
        falling = need_a < 0 < holding_a and loop.load_a > 0 and abs(error_v) < band_v
        if falling and not migrates(planned_a):
            # The way down is to coast: the bus capacitor carries the load, and converters rest.
            slope, need_a = -holding_a / loop.capacitance_f, 0.0
            planned_a = np.zeros(len(planned_a))
        elif not (saturated or loop.precharging):
            most_v = INTEGRATED_FRACTION * reference_v
            integral_a += loop.ki_a_per_v_s * min(max(error_v, -most_v), most_v) * loop.span_s
    fill_shares(converters, on, need_a, planned_a, lowest_a, highest_a, loop.droop_a_per_v)
    # Should the next setpoints be late, the reference must not run on past its target.
    end_v = loop.target_v
    if (end_v - reference_v) * slope <= 0:
        end_v = max(reference_v + slope * loop.delay_s, 0.0)
    return end_v, abs(slope), integral_a


@kernel
def _load_a(loop: _Loop) -> float:
    """The loads' current at the reference, as far as droop makes up the difference.

    A constant-power load takes more in a dip. Sent back a tick late, that part makes the bus swing.
    """
    if not loop.refers_load or loop.reference_v <= 0:
        return loop.load_a
    load_a_per_v = min(max(loop.load_a / loop.reference_v, -loop.droop_a_per_v), loop.droop_a_per_v)
    return loop.load_a - load_a_per_v * (loop.reference_v - loop.bus_v)


@kernel
def _reference_slope(loop: _Loop, least_a: float, most_a: float) -> float:
    """Towards the target, using no more current than the banks can spare."""
    load_a, reference_v = loop.load_a, loop.reference_v
    rise_a = (most_a - load_a) / 2
    # Moving the bus should not turn discharging into charging, or the reverse. A little more
    # than the load is allowed here so that the caller coasts.
    fall_a = load_a + loop.kp_a_per_v * DEAD_BAND_FRACTION * reference_v + abs(loop.integral_a)
    if load_a < 0:
        fall_a = min(-load_a, load_a - least_a) / 2
    if reference_v >= loop.floor_v and not loop.precharging:
        # A light load gains little from a better voltage, so it is not worth a burst of current.
        unhurried_a = loop.capacitance_f * reference_v / _UNHURRIED_S
        rise_a = min(rise_a, max(0.7 * abs(load_a), unhurried_a))
    slew = loop.most_v_per_s
    if loop.precharging:
        slew = loop.target_v / max(_PRECHARGE_S, 40 * loop.delay_s)
    wanted = (loop.target_v - reference_v) / (_EASING_DELAYS * loop.delay_s)
    highest = min(slew, max(rise_a, 0.0) / loop.capacitance_f)
    lowest = -min(slew, max(fall_a, 0.0) / loop.capacitance_f)
    slope = min(max(wanted, lowest), highest)
    if loop.precharging:
        return slope
    change, earlier = loop.most_change_v_per_s * (loop.span_s > 0), loop.reference_v_per_s
    return earlier + min(max(slope - earlier, -change), change)
