"""The quantity of each check of the whole rig. Each is scaled so that more is worse."""

import math

from controller.supervisor.checks import RIG_CHECKS
from controller.supervisor.conditions import FINE, LIMIT_SHARE, OFFSET_SHARE, Conditions, RigLimits
from controller.supervisor.plausibility import bus_is_stuck, frozen_s
from hees.kernel import kernel
from hees.models import packs
from hees.models.dtypes import DIRECT_COUPLED
from hees.types import Bools, Floats, Records

_OVERLOAD_TRIP = next(check.trip for check in RIG_CHECKS if check.name == "cti_overloaded")
# Precharge fails after this long without progress.
_LONGEST_WAIT_S = 10.0


@kernel
def read_rig(
    values: Records,
    limits: RigLimits,
    now: Conditions,
    histories: Records,
    loads: Records,
    banks: tuple[Records, Records, Records, Records],
    supervision: tuple[Bools, Floats],
) -> None:
    """Fills in the quantities. `banks` has their records, readings, states and terminals."""
    out, history = values[0], histories[0]
    (rig_banks, readings, states, terminals), (lost, allowed) = banks, supervision
    min_v, max_v, stale_s = limits.min_v, limits.max_v, limits.stale_s
    bus_v, reference_v, serving = now.bus_v, now.reference_v, now.serving
    # A supply that holds the bus by itself reads too coarsely to be told from frozen.
    can_freeze = now.forming_bank < 0
    everything, any_left, any_gives = bus_v, False, False
    for j in range(len(loads)):
        everything += loads[j].bus_a + loads[j].power_w
    for k in range(len(lost)):
        any_left |= not lost[k]
        any_gives |= not lost[k] and terminals[k].discharge_a > 0
    short_of = (reference_v - bus_v) / max(reference_v, min_v)
    out.stale_measurements = now.age_s / stale_s
    out.frozen_measurements = frozen_s(history) / stale_s if can_freeze else 0.0
    out.cti_reading_stuck = serving and can_freeze and bus_is_stuck(history)
    out.device_restarted = now.rebooted
    out.setpoints_expired = not now.following
    out.reading_invalid = not math.isfinite(everything)
    out.cti_overvoltage = (bus_v - max_v) / (limits.highest_v - max_v)
    out.cti_undervoltage = (min_v - bus_v) / (min_v - limits.lowest_v) if serving else FINE
    out.cti_overloaded = short_of if serving else FINE
    out.cti_above_reference = -short_of if serving else FINE
    # Above the window a brake chopper may be taking current that nothing measures.
    disagreement = abs(history.surplus_a) / (limits.stray_a + 0.25 * history.flow_a)
    out.cti_currents_disagree = disagreement if serving and bus_v <= 1.01 * max_v else FINE
    behind = (reference_v - bus_v) / now.target_v if any_gives else 1.0
    out.precharge_failed = behind if now.precharging else FINE
    out.precharge_stalled = now.precharging and now.ramp_has_stopped
    out.all_banks_lost = not any_left
    out.cti_excursion = history.excursion / limits.max_dip_fraction if serving else FINE
    out.cti_oscillating = history.swings if serving else FINE
    out.banks_low = -energy_left_fraction(rig_banks, states, lost) if serving else FINE
    out.source_over_ceiling = out.source_stuck_on = out.load_stuck_on = FINE
    if now.has_direct_bank:
        # The bus has no reference, so these watch the direct banks' currents instead.
        over, under = _past_limits(rig_banks, readings, terminals, allowed)
        out.cti_overloaded = _OVERLOAD_TRIP * over if serving else FINE
        out.cti_above_reference = _OVERLOAD_TRIP * under if serving else FINE
        out.precharge_failed = history.waited_s >= _LONGEST_WAIT_S and now.precharging
        out.precharge_stalled = FINE


@kernel
def energy_left_fraction(rig_banks: Records, states: Records, lost: Bools) -> float:
    """The share of their usable energy that the banks in use still hold."""
    left_j = whole_j = 0.0
    for k in range(len(rig_banks)):
        bank = rig_banks[k]
        if not lost[k] and math.isfinite(states[k].soc):
            left_j += max(packs.stored_j(bank, states[k].soc) - bank.empty_j, 0.0)
            whole_j += bank.full_j - bank.empty_j
    return left_j / whole_j if whole_j > 0 else 1.0


@kernel
def _past_limits(
    rig_banks: Records, readings: Records, terminals: Records, allowed: Floats
) -> tuple[float, float]:
    """How far any direct bank is past its discharge and its charge limit, in tolerances."""
    over = under = FINE
    for k in range(len(rig_banks)):
        if rig_banks[k].coupling == DIRECT_COUPLED and math.isfinite(readings[k].array_a):
            offset_a, array_a = OFFSET_SHARE * rig_banks[k].max_discharge_a, readings[k].array_a
            high_a, low_a = (
                allowed[k] * terminals[k].discharge_a,
                allowed[k] * terminals[k].charge_a,
            )
            over = max(over, (array_a - high_a) / (LIMIT_SHARE * high_a + offset_a))
            under = max(under, (-array_a - low_a) / (LIMIT_SHARE * low_a + offset_a))
    return over, under
