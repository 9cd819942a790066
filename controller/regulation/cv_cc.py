"""The regulator for CV/CC supplies, which answer far too slowly for the host to close a loop.

One supply is voltage-forming: it holds the bus by its own loop, and so takes every step of the
load. Others are current-controlled, and give what dispatch chose. The rest stand by as spares. The
host only moves current between them, so that the voltage-forming one has room in both directions.
"""

import math

import numpy as np

from controller.dispatch.allocation import Allocation
from controller.regulation.sharing import fill_shares
from controller.regulation.strategy import (
    RegulatorInputs,
    RegulatorState,
    SupplyRoles,
    setpoints_for,
)
from controller.tuning import Tuning
from firmware_bridge.messages import CONVERTER_SETPOINT, ON, STANDBY, Ramp, Setpoints
from hees.rig.devices import BAND_FRACTION
from hees.types import Bools, Floats, Records

# The forming supply carries this share of the load at least, and keeps as much of its limit free.
_FORMING_SHARE = 0.1
# Another bank takes over when it can give this many times more.
_HANDOVER_RATIO = 2.0
# Shares of a bank's rating at which its output is enabled, and at which it is given up.
_USABLE, _SPENT = 0.1, 0.02
# Precharge waits this many delays for the outputs to come on, and then ramps over this many.
_DWELL_DELAYS, _RAMP_DELAYS = 1.5, 5.0
_LEAST_RAMP_S = 1.0
# Into a short circuit a supply gives this share of its limit, and more as the bus rises.
_FOLDBACK = 0.25
# A device with droop gives a controlled current up by this many bands.
_YIELD_BANDS = 1.6
# A load that is inferred from supplies is uncertain by about this share of the largest step.
_NOISE_OF_STEP = 0.05


def regulate(
    tuning: Tuning, before: RegulatorState, allocation: Allocation, bus: RegulatorInputs
) -> tuple[RegulatorState, Setpoints]:
    """Gives each supply its role, and the current-controlled ones their currents."""
    roles = before.roles or SupplyRoles(None, np.zeros_like(before.on), np.zeros(len(before.on)))
    target_v, reference_v = allocation.target_v, before.reference.at(bus.span_s)
    error_v, band_v = reference_v - bus.bus_v, BAND_FRACTION * reference_v
    active = _usable(tuning, roles, bus.lowest_a, bus.highest_a)
    lowest_a, highest_a = bus.lowest_a * active, bus.highest_a * active
    step_a = tuning.step_w / target_v
    regenerating = bus.load_a < -_NOISE_OF_STEP * step_a and not bus.precharging
    forming_bank = _choose_forming_bank(roles.forming_bank, regenerating, lowest_a, highest_a)
    controlled_a, need_a = np.zeros(len(active)), bus.load_a
    ramp = Ramp(reference_v, target_v, target_v / tuning.delay_s)
    if bus.precharging:
        most_a = 0.0 if forming_bank is None else float(highest_a[forming_bank])
        ramp = _precharge_ramp(tuning, roles, reference_v, target_v, most_a)
        highest_a = highest_a * _foldback(bus.bus_v, target_v)
    elif forming_bank is not None:
        # A bus this far off means that the forming supply is at a limit, and needs help at once.
        urgent = abs(error_v) > band_v / 2
        need_a += tuning.kp_a_per_v * error_v * urgent
        others, planned_a = np.arange(len(active)) != forming_bank, allocation.bus_a * active
        room_a = highest_a if need_a > 0 else -lowest_a
        part_a = _controlled_need_a(need_a, planned_a, forming_bank, room_a, step_a)
        shared, ranges_a = (
            np.empty(len(active), CONVERTER_SETPOINT),
            (lowest_a * others, highest_a * others),
        )
        fill_shares(shared, before.on.copy(), part_a, planned_a * others, *ranges_a, 0.0)
        controlled_a = shared["current_a"].astype(float)
        # Nor should the others go on charging the forming bank once the load has gone.
        surplus_a = float(roles.controlled_a.sum()) - max(need_a, 0.0)
        if not urgent and surplus_a < _NOISE_OF_STEP * step_a:
            controlled_a = _eased(tuning, roles.controlled_a, controlled_a, bus.span_s)
        controlled_a = controlled_a.clip(lowest_a, highest_a) * others
    roles = SupplyRoles(forming_bank, active, controlled_a, roles.age_s + bus.span_s)
    converters = _converters_for(tuning, roles, need_a, lowest_a, highest_a, target_v)
    setpoints = setpoints_for(tuning, bus, ramp, band_v, converters)
    return RegulatorState(ramp, 0.0, controlled_a != 0, roles), setpoints


def _precharge_ramp(
    tuning: Tuning, state: SupplyRoles, start_v: float, target_v: float, most_a: float
) -> Ramp:
    """The reference in precharge. With no load switch, most of the current is left to the load."""
    if state.age_s < _DWELL_DELAYS * tuning.delay_s:
        return Ramp(start_v, start_v, 0.0)
    slope = tuning.slew_v_per_s or target_v / max(_RAMP_DELAYS * tuning.delay_s, _LEAST_RAMP_S)
    return Ramp(start_v, target_v, min(slope, 0.8 * _FOLDBACK * most_a / tuning.capacitance_f))


def _foldback(bus_v: float, target_v: float) -> float:
    return min(_FOLDBACK + max(bus_v, 0.0) / target_v, 1.0)


def _usable(tuning: Tuning, before: SupplyRoles, lowest_a: Floats, highest_a: Floats) -> Bools:
    """The banks worth using, with hysteresis: an empty one recovers a little when it is off."""
    assert tuning.supplies is not None
    least_a = np.where(before.active, _SPENT, _USABLE) * tuning.supplies.rated_a
    return np.asarray(np.maximum(highest_a, -lowest_a) > least_a)


def _choose_forming_bank(
    present: int | None, regenerating: bool, lowest_a: Floats, highest_a: Floats
) -> int | None:
    """The strongest bank. One that can also sink counts double: it holds the bus both ways."""
    scores = highest_a * np.where(lowest_a < 0, 2.0, 1.0)
    if (regenerating or not scores.any()) and lowest_a.any():
        scores = -lowest_a
    best = int(scores.argmax())
    if scores[best] <= 0:
        return None
    if present is not None and _HANDOVER_RATIO * scores[present] >= scores[best]:
        return present
    return best


def _controlled_need_a(
    need_a: float, planned_a: Floats, forming_bank: int, room_a: Floats, step_a: float
) -> float:
    """The current-controlled part of `need_a`. `room_a` is each bank's limit in that direction."""
    total_a, size_a = float(planned_a.sum()), abs(need_a)
    wanted_a = size_a * (1 - planned_a[forming_bank] / total_a) if total_a * need_a > 0 else 0.0
    # Spares wake by themselves on a dip, so only what they cannot give is kept free.
    spare_a = float(room_a[planned_a == 0].sum()) - room_a[forming_bank] * (
        planned_a[forming_bank] == 0
    )
    free_a = max(_FORMING_SHARE * room_a[forming_bank], step_a - spare_a if need_a > 0 else 0.0)
    wanted_a = max(wanted_a, size_a - max(room_a[forming_bank] - free_a, 0.0))
    return math.copysign(min(wanted_a, (1 - _FORMING_SHARE) * size_a), need_a)


def _eased(tuning: Tuning, before_a: Floats, wanted_a: Floats, span_s: float) -> Floats:
    """Filtered currents. Devices are read at different times, so a jump would look like a load."""
    assert tuning.supplies is not None
    after_a = before_a + (wanted_a - before_a) * min(span_s / tuning.delay_s, 1.0)
    return np.where((wanted_a == 0) & (abs(after_a) < _SPENT * tuning.supplies.rated_a), 0, after_a)


def _converters_for(
    tuning: Tuning,
    state: SupplyRoles,
    need_a: float,
    lowest_a: Floats,
    highest_a: Floats,
    at_v: float,
) -> Records:
    """The setpoints. The link reads the roles from the gains, which also suit a droop device."""
    assert tuning.supplies is not None
    stiff_a_per_v, yield_v = tuning.supplies.stiff_a_per_v, _YIELD_BANDS * BAND_FRACTION * at_v
    converters = np.zeros(len(lowest_a), CONVERTER_SETPOINT)
    spares = int((state.active & (state.controlled_a == 0)).sum()) - 1
    for k in np.flatnonzero(state.active).tolist():
        current_a, low_a, high_a = state.controlled_a[k], lowest_a[k], highest_a[k]
        if k == state.forming_bank:
            rest_a = min(max(need_a - state.controlled_a.sum(), low_a), high_a)
            converters[k] = ON, rest_a, low_a, high_a, stiff_a_per_v, stiff_a_per_v
        elif current_a > 0:
            converters[k] = ON, current_a, 0, high_a, 0, current_a / yield_v
        elif current_a < 0:
            converters[k] = ON, current_a, low_a, 0, -current_a / yield_v, 0
        elif high_a > 0:
            converters[k] = STANDBY, 0, 0, high_a, stiff_a_per_v / max(spares, 1), 0
    return converters
