"""How a bus that direct banks hold answers a load step.

Those banks take the whole step until the converters answer, two ticks later. The bus sags through
their resistance, and for that time they may be past their limit.
"""

import math
from dataclasses import dataclass

import numpy as np

from controller.commissioning.prediction.banks import Banks
from controller.supervisor.checks import BANK_CHECKS
from controller.tuning import Tuning
from hees.models import direct, packs
from hees.models.converters import current_for_w
from hees.types import Records

_OVERCURRENT = next(check for check in BANK_CHECKS if check.name == "bank_overcurrent")
# The sag is widened by this factor and this fraction, for noise and the converters' own changes.
_WIDER, _OFFSET = 1.05, 0.003


@dataclass(frozen=True)
class DirectStep:
    """What a step, up and down again, does to the direct banks together.

    They carry up to `discharge_a` and `charge_a`, and trip above `trip_discharge_a` and
    `trip_charge_a` after `trip_after_s`. They are seen to be past one of those for `over_s`.
    """

    resistance_ohm: float
    sag_fraction: float
    lowest_v: float
    highest_v: float
    discharge_a: float
    charge_a: float
    trip_discharge_a: float
    trip_charge_a: float
    over_s: float
    trip_after_s: float

    @property
    def trips(self) -> bool:
        return self.over_s >= self.trip_after_s * (1 - 1e-9)


def direct_step(
    banks: Banks, tuning: Tuning, lag_s: float, low_w: float, high_w: float
) -> DirectStep:
    """For a step between two powers on the bus, however the policy shares the load before it."""
    records, terminals = banks.records, banks.terminals
    emf_v, ohms = direct.equivalent(records, terminals)
    least_a, most_a = banks.direct_range(terminals)
    giving_a = float(banks.converter_ranges(emf_v)[1].sum())

    def direct_a(power_w: float) -> float:
        return current_for_w(-ohms, emf_v, min(power_w, emf_v**2 / (4 * ohms)))

    # Before the rise they carry all that they may, and before the fall as little as they can.
    step_w, bus_lag_s = high_w - low_w, ohms * tuning.capacitance_f
    before_a = min(max(direct_a(low_w), least_a), most_a)
    up_a = direct_a(before_a * (emf_v - ohms * before_a) + step_w)
    down_a = min(direct_a(max(high_w - giving_a * emf_v, 0.0) - step_w), 0.0)
    reached = -math.expm1(-tuning.delay_s / bus_lag_s)
    peak_a = most_a + reached * (up_a - most_a) if up_a > most_a else up_a
    trough_a = least_a + reached * (down_a - least_a) if down_a < least_a else down_a
    tripping = _at_trip_levels(banks)
    trip_low_a, trip_high_a = banks.direct_range(tripping)
    held_low_a, held_high_a = banks.direct_range(tripping, banks.peak_s())

    def over_s(current_a: float, limit_a: float, trip_a: float) -> float:
        if abs(current_a) <= abs(trip_a) or trip_a == limit_a:
            return 0.0
        excess = (current_a - limit_a) / (trip_a - limit_a)
        falling_s = math.hypot(lag_s, bus_lag_s) * math.log(excess)
        return (2 + falling_s // tuning.period_s) * tuning.period_s

    # A supercapacitor also falls while it waits for the converters.
    slopes_v = [packs.ocv_slope_v(*pair) for pair in zip(records, banks.states["soc"], strict=True)]
    per_f = (slopes_v / records["capacity_c"])[banks.model.is_direct].min()
    # Taken from the direct banks' limit, since the same power is more current on a lower bus.
    step_a = max(up_a - before_a, step_w / (emf_v - ohms * most_a))
    sag_v = step_a * (ohms + float(per_f) * tuning.delay_s)
    return DirectStep(
        ohms,
        min(_WIDER * sag_v / (emf_v - ohms * before_a) + _OFFSET, 1.0),
        emf_v - ohms * peak_a,
        emf_v - ohms * trough_a,
        peak_a,
        abs(trough_a),
        min(trip_high_a, held_high_a),
        -max(trip_low_a, held_low_a),
        max(over_s(peak_a, most_a, trip_high_a), over_s(trough_a, least_a, trip_low_a)),
        _OVERCURRENT.direct_wait_s(tuning, bus_lag_s),
    )


def _at_trip_levels(banks: Banks) -> Records:
    """The terminals, with each bank's trip levels in place of its limits."""
    records, tripping = banks.records, banks.terminals.copy()
    rated_a, charge_a = records["max_discharge_a"], records["max_charge_a"] * records["chargeable"]
    tripping["discharge_a"] = (1 + _OVERCURRENT.trip) * rated_a
    tripping["charge_a"] = charge_a + _OVERCURRENT.trip * np.maximum(charge_a, 0.2 * rated_a)
    return tripping
