"""What is known of a load's peaks: how much energy they need from the buffer.

That depends on what the other banks can give, which changes with their charge and temperature. So
it is kept for a range of such powers. At each, a debt grows while the load is above that power and
is paid off while it is below; the largest debt so far is the energy needed. Regeneration is kept
in the same way, in a second record. There is one such pair for the load so far, and one for the
forecast.
"""

import numpy as np

from controller.dispatch.buffer import steerable
from hees.frozen import copied
from hees.kernel import kernel
from hees.models import loads
from hees.models.model import Model
from hees.profile import Profile
from hees.types import Floats, Record, Records

SEEN, FORECAST = 0, 1
DEMAND, REGENERATION = 0, 1
_LEVELS = 32
# The share of the spare power that reaches the buffer's store.
_REFILL_EFFICIENCY = 0.7

# Powers are on the bus, and positive in the record's own direction.
PEAKS = np.dtype(
    [
        ("rated_w", "f8"),  # The most that the other banks could ever carry.
        ("recovery_w", "f8"),  # The fastest that the buffer can be brought back.
        ("peak_w", "f8"),
        ("span_s", "f8"),
        ("energy_j", "f8"),
        ("debt_j", "f8", _LEVELS),
        ("needed_j", "f8", _LEVELS),
    ]
)


def expected_peaks(model: Model, forecast: Profile | None) -> Records | None:
    """The peaks known before a run, or None for a rig that keeps no reserve."""
    banks, in_buffer = model.banks, steerable(model.banks, model.in_buffer)
    if not (model.rig.control.keep_reserve and in_buffer.any()):
        return None
    peaks, most_w = np.zeros((2, 2), PEAKS), banks["converter"]["max_power_w"]
    mean_v = (banks["min_voltage_v"] + banks["max_voltage_v"]) / 2
    limits_a = np.array([banks["max_discharge_a"], banks["max_charge_a"] * banks["chargeable"]])
    peaks["rated_w"] = np.minimum(limits_a * banks["max_voltage_v"], most_w) @ ~in_buffer
    peaks["recovery_w"] = np.minimum(limits_a[::-1] * mean_v, most_w) @ in_buffer
    peaks["recovery_w"][:, DEMAND] *= model.can_migrate
    if forecast is not None:
        bus_v = model.rig.fixed_voltage_v
        _add_forecast(peaks[FORECAST], model.loads, forecast.power_w, forecast.time_s, bus_v)
    return peaks


def with_load(
    peaks: Records | None, model: Model, load_w: Floats, until_s: float
) -> Records | None:
    """The peaks, with this load having lasted from where they end until the given time."""
    if peaks is None:
        return None
    after = copied(peaks).reshape(peaks.shape)
    _add_load(after, model.loads, load_w, until_s, model.rig.fixed_voltage_v)
    return after


@kernel
def is_foreseen(peaks: Records) -> bool:
    """Whether there is a forecast, and it has not ended."""
    end_s = peaks[FORECAST, DEMAND].span_s
    return bool(end_s > 0 and peaks[SEEN, DEMAND].span_s <= end_s * (1 + 1e-9))


@kernel
def in_force(peaks: Records) -> Records:
    """The pair of records to act on: the load so far, and the forecast until that has ended."""
    pair = peaks[SEEN].copy()
    if is_foreseen(peaks):
        for way in (DEMAND, REGENERATION):
            out, expected = pair[way], peaks[FORECAST, way]
            out.peak_w = max(out.peak_w, expected.peak_w)
            for i in range(_LEVELS):
                out.needed_j[i] = max(out.needed_j[i], expected.needed_j[i])
    return pair


@kernel
def _add_load(
    peaks: Records, rig_loads: Records, load_w: Floats, until_s: float, bus_v: float
) -> None:
    demand_w = loads.demand_w(rig_loads, load_w, bus_v, 1.0)
    span_s = max(until_s - peaks[SEEN, DEMAND].span_s, 0.0)
    if np.isfinite(demand_w):
        _add(peaks[SEEN, DEMAND], demand_w, span_s)
        _add(peaks[SEEN, REGENERATION], -demand_w, span_s)


@kernel
def _add_forecast(
    pair: Records, rig_loads: Records, load_w: Floats, time_s: Floats, bus_v: float
) -> None:
    for row in range(len(load_w)):
        demand_w = loads.demand_w(rig_loads, load_w[row], bus_v, 1.0)
        _add(pair[DEMAND], demand_w, time_s[row + 1] - time_s[row])
        _add(pair[REGENERATION], -demand_w, time_s[row + 1] - time_s[row])


@kernel
def _add(peaks: Record, power_w: float, span_s: float) -> None:
    peaks.peak_w = max(peaks.peak_w, power_w)
    peaks.span_s += span_s
    peaks.energy_j += power_w * span_s
    for i in range(_LEVELS):
        excess_w = power_w - _level_w(peaks, i)
        if excess_w < 0:
            excess_w = _REFILL_EFFICIENCY * max(excess_w, -peaks.recovery_w)
        peaks.debt_j[i] = max(peaks.debt_j[i] + excess_w * span_s, 0.0)
        peaks.needed_j[i] = max(peaks.needed_j[i], peaks.debt_j[i])


@kernel
def _level_w(peaks: Record, i: int) -> float:
    """Levels are closer at low powers, where cold or nearly empty banks are."""
    return float(peaks.rated_w * (i / (_LEVELS - 1)) ** 2)


@kernel
def needed_j(peaks: Record, carried_w: float) -> float:
    """The energy that the buffer needs, if the other banks can carry this power."""
    if carried_w >= peaks.peak_w:
        return 0.0
    i = 0
    while i < _LEVELS - 1 and _level_w(peaks, i + 1) <= carried_w:
        i += 1
    low_w, high_w, high_j = _level_w(peaks, i), peaks.peak_w, 0.0
    if i < _LEVELS - 1 and _level_w(peaks, i + 1) < high_w:
        high_w, high_j = _level_w(peaks, i + 1), peaks.needed_j[i + 1]
    # The need is convex in the power, so the chord errs on the safe side.
    low_j = peaks.needed_j[i]
    return float((high_j - low_j) / (high_w - low_w) * max(carried_w - low_w, 0.0) + low_j)
