"""The regulator for a bus that direct banks hold. It keeps their current inside their limits.

The bus needs no voltage loop, since those banks take whatever the converters leave. The converters
give what dispatch chose, and also whatever would take a direct bank past a limit. That part is fed
forward from the load, and an integral of the measured current corrects it.
"""

import math

import numpy as np

from controller.dispatch.allocation import Allocation
from controller.regulation.sharing import fill_shares
from controller.regulation.strategy import RegulatorInputs, RegulatorState, setpoints_for
from controller.tuning import Tuning
from firmware_bridge.messages import CONVERTER_SETPOINT, ON, Ramp, Setpoints
from hees.kernel import kernel
from hees.models import direct
from hees.models.dtypes import PEAK
from hees.models.model import Model
from hees.types import Bools, Floats, Records

_NO_REFERENCE = Ramp(0.0, 0.0, 0.0)
# The integral's time constant, in loop delays. A load step is the feed-forward's work, so the
# integral sees no more than this share of the direct banks' rating.
_INTEGRAL_DELAYS, _INTEGRATED_SHARE = 3.0, 0.1
# A large bus capacitor goes on feeding the direct banks after the converters have answered. So they
# also take the measured excess, times this share of its time constant in delays, up to a most.
_PROPORTIONAL, _MOST_PROPORTIONAL = 0.4, 3.0
# Less than this share of that rating is noise, and starts no converter.
_NOISE_SHARE = 0.003
# A direct bank that is found below the bus's window is charged at this share of what it may take.
_PRECHARGE_SHARE = 0.5


class DirectRegulator:
    """A `Regulator` for one rig."""

    def __init__(self, model: Model) -> None:
        self._banks, self._is_direct = model.banks, model.is_direct
        self._min_v, self._bus_lag_s = model.rig.cti.min_voltage_v, model.bus_lag_s

    def __call__(
        self, tuning: Tuning, before: RegulatorState, allocation: Allocation, bus: RegulatorInputs
    ) -> tuple[RegulatorState, Setpoints]:
        ranges_a, is_direct = (bus.lowest_a, bus.highest_a), self._is_direct
        if bus.precharging:
            room_a = min(bus.highest_a[~is_direct].sum(), -bus.lowest_a[is_direct].max())
            wanted = bus.connected and bus.bus_v < self._min_v
            need_a, integral_a = _PRECHARGE_SHARE * float(room_a) * wanted, 0.0
        else:
            need_a, integral_a = _converters_need_a(
                self._banks,
                allocation.bus_a,
                ranges_a,
                bus.readings,
                bus.load_a,
                before.integral_a,
                bus.span_s / (_INTEGRAL_DELAYS * (tuning.delay_s + self._bus_lag_s)),
                min(_PROPORTIONAL * self._bus_lag_s / tuning.delay_s, _MOST_PROPORTIONAL),
            )
        converters, on = np.empty(len(is_direct), CONVERTER_SETPOINT), before.on.copy()
        _fill_rows(converters, on, is_direct, need_a, allocation.bus_a, ranges_a)
        setpoints = setpoints_for(tuning, bus, _NO_REFERENCE, 0.0, converters)
        return RegulatorState(_NO_REFERENCE, integral_a, on), setpoints


@kernel
def _fill_rows(
    rows: Records,
    on: Bools,
    is_direct: Bools,
    need_a: float,
    planned_a: Floats,
    ranges_a: tuple[Floats, Floats],
) -> None:
    """Shares `need_a` among the converters. A direct bank's row has its plan and its limits."""
    given_a, lowest_a, highest_a = planned_a.copy(), ranges_a[0].copy(), ranges_a[1].copy()
    for k in range(len(rows)):
        if is_direct[k]:
            given_a[k] = lowest_a[k] = highest_a[k] = 0.0
    fill_shares(rows, on, need_a, given_a, lowest_a, highest_a, 0.0)
    for k in range(len(rows)):
        if is_direct[k]:
            rows[k].mode, rows[k].current_a = ON, planned_a[k]
            rows[k].min_a, rows[k].max_a = ranges_a[0][k], ranges_a[1][k]


@kernel
def _converters_need_a(
    rig_banks: Records,
    planned_a: Floats,
    ranges_a: tuple[Floats, Floats],
    readings: Records,
    load_a: float,
    integral_a: float,
    gain: float,
    proportional: float,
) -> tuple[float, float]:
    """The current that the converters together must give, and the next integral."""
    lowest_a, highest_a = ranges_a
    total_s = direct_a = rated_a = need_a = down_a = up_a = least_a = most_a = 0.0
    direct_takes_peaks = running = False
    for k in range(len(rig_banks)):
        bank = rig_banks[k]
        if direct.siemens(bank) > 0:
            total_s += direct.siemens(bank)
            direct_a, rated_a = direct_a + readings[k].bus_a, rated_a + bank.max_discharge_a
            direct_takes_peaks |= bank.group == PEAK
            continue
        need_a, running = need_a + planned_a[k], running or planned_a[k] != 0
        least_a, most_a = least_a + lowest_a[k], most_a + highest_a[k]
        if planned_a[k] != 0 and bank.group == PEAK:
            down_a += min(lowest_a[k] - planned_a[k], 0.0)
            up_a += max(highest_a[k] - planned_a[k], 0.0)
    # What the load has moved since dispatch chose is the supercapacitors' work.
    if not direct_takes_peaks:
        need_a += min(max(load_a - planned_a.sum(), down_a), up_a)

    # A change divides among the direct banks by conductance, from where each is measured to be.
    low_a, high_a = -math.inf, math.inf
    for k in range(len(rig_banks)):
        part = direct.siemens(rig_banks[k]) / total_s
        if part > 0:
            apart_a = readings[k].bus_a - part * direct_a if math.isfinite(direct_a) else 0.0
            low_a = max(low_a, (lowest_a[k] - apart_a) / part)
            high_a = min(high_a, (highest_a[k] - apart_a) / part)
    if low_a > high_a:
        low_a = high_a = (low_a + high_a) / 2
    excess_a = 0.0
    if math.isfinite(direct_a):
        excess_a = proportional * (direct_a - min(max(direct_a, low_a), high_a))
        over = integral_a > 0 or (integral_a == 0 and direct_a > high_a)
        seen_a = _INTEGRATED_SHARE * rated_a
        integral_a += gain * min(max(direct_a - (high_a if over else low_a), -seen_a), seen_a)
        integral_a = (
            min(max(integral_a, 0.0), most_a) if over else max(min(integral_a, 0.0), least_a)
        )
    if integral_a + excess_a > 0:
        high_a -= integral_a + excess_a
        low_a = min(low_a, high_a)
    else:
        low_a -= integral_a + excess_a
        high_a = max(low_a, high_a)
    need_a = min(max(need_a, load_a - high_a), load_a - low_a)
    return need_a * (running or abs(need_a) > _NOISE_SHARE * rated_a), integral_a
