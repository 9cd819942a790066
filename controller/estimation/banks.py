"""Each bank's state, from its measured voltage and current alone.

Every sample moves the count of charge and the limits, and about once a second a Kalman filter
corrects the count. Limits rest on the measured voltage, so they hold when the SoC is wrong.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.estimation import error_states, kalman
from controller.estimation.error_states import CAPACITY, OFFSET, SOC, STATES, TRACK, UNSETTLED
from controller.estimation.start import WAITING, start
from hees.frozen import copied
from hees.kernel import kernel
from hees.models import packs
from hees.models.dtypes import TERMINAL
from hees.models.model import Model
from hees.types import Floats, Ints, Record, Records

# A thermistor that has come loose reads colder than this.
COLDEST_C = -50.0

_NOISE_FILTER_S = 0.05
# The filter runs on a window of samples, which ends after this long or this much SoC.
_WINDOW_S = 0.999
_WINDOW_SOC = 0.005
# A current above this many times the rating, and 1C, is a fault of the sensor.
_OUT_OF_RANGE = 10.0
# The cell is most of the way across its hysteresis after this much SoC one way.
_TURNING = 0.06
# With no history, the polarisation's sigma is that at this share of the rating, or of 2C.
_UNSETTLED = 0.15
_FLOWED_S = 1000.0
# A cell that is left alone may lose 3 % a month, or twice that, or nothing.
_SHELF_LOSS_PER_S = 0.03 / (30 * 86400)
# Limits leave this share of a bank's voltage window unused at each end, and can be held this long.
VOLTAGE_MARGIN = 0.005
LIMIT_SPAN_S = 1.0
_AGREES = 0.02


class Estimate(NamedTuple):
    """What is known of each bank. Its SoC is NaN until it has been measured.

    `soc_sigma` is one standard deviation of the SoC, and `residual_v` the measured EMF less the
    model's. `origin` is one of those in `start`. `errors` and `covariance` are the filter's.
    """

    states: Records
    soc_sigma: Floats
    residual_v: Floats
    terminals: Records
    origin: Ints
    tracks: Records
    errors: Floats
    covariance: Floats

    @classmethod
    def unknown(cls, model: Model) -> "Estimate":
        count = len(model.banks)
        return cls(
            packs.rested_states(np.full(count, np.nan)),
            np.full(count, np.nan),
            np.zeros(count),
            np.zeros(count, TERMINAL),
            np.full(count, WAITING, np.int64),
            np.zeros(count, TRACK),
            np.zeros((count, STATES)),
            np.zeros((count, STATES, STATES)),
        )

    @property
    def soc(self) -> Floats:
        """A copy, as kernels are compiled for contiguous arrays."""
        soc: Floats = self.states["soc"].copy()
        return soc


def estimate(
    model: Model,
    before: Estimate,
    readings: Records,
    span_s: float,
    pause_s: float = 0.0,
    has_temperature: bool = False,
) -> Estimate:
    """The estimate after one more sample, which was taken `span_s` later.

    `pause_s` is time that went unobserved, with the converters off, before this sample.
    """
    count = len(before.states)
    after = (
        copied(before.states),
        np.empty(count),
        before.residual_v.copy(),
        np.zeros(count, TERMINAL),
        before.origin.copy(),
        copied(before.tracks),
        before.errors.copy(),
        before.covariance.copy(),
    )
    _update(after, model.banks, readings, float(span_s), float(pause_s), has_temperature)
    return Estimate(*after)


@kernel
def _update(
    arrays: tuple[Records, Floats, Floats, Records, Ints, Records, Floats, Floats],
    rig_banks: Records,
    readings: Records,
    span_s: float,
    pause_s: float,
    has_temperature: bool,
) -> None:
    """Moves the arrays of an `Estimate` on, in place."""
    states, sigma, residual_v, terminals, origin, tracks, errors, covariance = arrays
    for k in range(len(states)):
        bank, state, track = rig_banks[k], states[k], tracks[k]
        array_a = np.float64(readings[k].array_a)
        emf_v = readings[k].voltage_v + bank.series_ohm * array_a
        # A reading out of range must not linger in the state. The supervisor checks it.
        counted = abs(array_a) < _OUT_OF_RANGE * max(
            bank.max_discharge_a, bank.max_charge_a, bank.capacity_c / 3600
        )
        seen = counted and abs(emf_v) < 2 * bank.max_voltage_v
        if pause_s > 0 and not math.isnan(state.soc):
            _pause(bank, state, track, errors[k], covariance[k], pause_s)
        if origin[k] != WAITING:
            if counted:
                _count(bank, state, track, errors[k], array_a, span_s)
            else:
                _miss(bank, state, track, covariance[k], span_s)
        elif seen:
            track.array_a = track.slow_a = track.calm_a = array_a
            if math.isnan(state.soc) or not error_states.is_resting(bank, array_a):
                _guess_polarisation(bank, state, covariance[k], array_a)
            polarised_v = packs.polarisation_v(bank, state)
            state.soc, origin[k] = start(
                bank,
                track,
                errors[k],
                covariance[k],
                state.soc,
                emf_v + polarised_v,
                array_a,
                polarised_v,
            )
            residual_v[k] = emf_v + polarised_v - packs.ocv_v(bank, state.soc)

        polarised_v = packs.polarisation_v(bank, state)
        if seen:
            error_v = emf_v + polarised_v - packs.ocv_v(bank, state.soc)
            residual_v[k] -= math.expm1(-span_s / _NOISE_FILTER_S) * (error_v - residual_v[k])
            track.seen_s += span_s
            track.error_vs += error_v * span_s
            track.array_as += array_a * span_s
            track.polarised_vs += polarised_v * span_s
        if track.span_s >= _WINDOW_S or abs(track.moved) >= _WINDOW_SOC:
            residual_v[k] += packs.ocv_v(bank, state.soc)
            state.soc = _run_filter(bank, track, errors[k], covariance[k], state.soc)
            residual_v[k] -= packs.ocv_v(bank, state.soc)
        is_known = has_temperature and COLDEST_C <= readings[k].temperature_c < math.inf
        state.temperature_c = readings[k].temperature_c if is_known else math.nan
        if seen:
            _fill_terminal(bank, state.soc, polarised_v, residual_v[k], terminals[k])
            packs.limit_by_cold(bank, state.temperature_c, terminals[k])
        sigma[k] = math.nan if math.isnan(state.soc) else math.sqrt(covariance[k, SOC, SOC])


@kernel
def _guess_polarisation(bank: Record, state: Record, covariance: Floats, array_a: float) -> None:
    """Starts the RC branches. A current has probably flowed for a while, or may just have ended."""
    sigma_a = max(
        0.3 * abs(array_a), _UNSETTLED * min(bank.max_discharge_a, bank.capacity_c / 1800)
    )
    sigma_v = 0.0
    for j in range(bank.branches):
        sigma_v += bank.rc_ohm[j] * sigma_a
    covariance[UNSETTLED, UNSETTLED] = sigma_v**2
    packs.advance(bank, state, array_a, _FLOWED_S, 0.0)


@kernel
def _count(
    bank: Record, state: Record, track: Record, errors: Floats, array_a: float, span_s: float
) -> None:
    """Counts one sample's charge, less the sensor's offset."""
    soc = state.soc
    drawn_c = packs.drawn_c(bank, soc, array_a - errors[OFFSET], span_s)
    packs.advance(bank, state, array_a, span_s, drawn_c)
    moved = state.soc - soc
    # The current changed at some unknown time between the samples.
    track.count_variance += ((array_a - track.array_a) * span_s / bank.capacity_c) ** 2 / 12
    track.direction = min(max(track.direction + moved / _TURNING, -1.0), 1.0)
    track.span_s += span_s
    track.moved += moved
    track.array_a = array_a
    state.soc = soc + moved * (1 + errors[CAPACITY])


@kernel
def _miss(bank: Record, state: Record, track: Record, covariance: Floats, span_s: float) -> None:
    """A sample with no reading. The supervisor cuts the current, but it may have flowed on."""
    packs.advance(bank, state, 0.0, span_s, 0.0)
    sigma = math.sqrt(covariance[SOC, SOC]) + abs(track.array_a) * span_s / bank.capacity_c / 2
    covariance[SOC, SOC] = sigma**2
    track.span_s += span_s


@kernel
def _pause(
    bank: Record, state: Record, track: Record, errors: Floats, covariance: Floats, pause_s: float
) -> None:
    """A time at rest that was not observed."""
    error_states.decay(bank, errors, covariance, pause_s, 0.0)
    # Real cells relax for far longer than the branches of a short test say.
    sigma_v = 0.0
    for j in range(bank.branches):
        sigma_v += 0.5 * abs(state.rc_v[j]) * math.exp(-pause_s / max(5 * bank.rc_time_s[j], 600.0))
    covariance[UNSETTLED, UNSETTLED] += sigma_v**2
    packs.advance(bank, state, 0.0, pause_s, 0.0)
    per_s = _SHELF_LOSS_PER_S
    if not packs.is_battery(bank):
        per_s = max(per_s, bank.leak_a_per_v * bank.max_voltage_v / bank.capacity_c)
    lost = -state.soc * math.expm1(-per_s * pause_s)
    covariance[SOC, SOC] = (math.sqrt(covariance[SOC, SOC]) + abs(lost) / 2) ** 2
    error_states.follow_current(track, 0.0, pause_s)
    track.array_a = 0.0
    state.soc -= lost


@kernel
def _run_filter(
    bank: Record, track: Record, errors: Floats, covariance: Floats, soc: float
) -> float:
    kalman.predict(bank, track, errors, covariance)
    if track.seen_s > 0:
        soc = kalman.correct(bank, track, errors, covariance, soc)
    track.span_s = track.seen_s = track.moved = track.count_variance = 0.0
    track.error_vs = track.array_as = track.polarised_vs = 0.0
    return soc


@kernel
def _fill_terminal(
    bank: Record, soc: float, polarised_v: float, residual_v: float, terminal: Record
) -> None:
    terminal.ocv_v = packs.ocv_v(bank, soc)
    terminal.emf_v = terminal.ocv_v - polarised_v + residual_v
    margin_v = VOLTAGE_MARGIN * (bank.max_voltage_v - bank.min_voltage_v)
    # A bank is empty or full only when its voltage agrees; on a flat curve the count can be
    # far off.
    by_voltage = packs.soc_at_ocv(bank, terminal.ocv_v + residual_v)
    # A window of SoC that the user has set lies on the flat, so it goes by the count alone.
    charging_soc = soc if bank.max_soc < 1 else min(soc, by_voltage + _AGREES)
    packs.fill_limits(bank, charging_soc, LIMIT_SPAN_S, margin_v, terminal)
    charge_a = terminal.charge_a
    discharging_soc = soc if bank.min_soc > 0 else max(soc, by_voltage - _AGREES)
    packs.fill_limits(bank, discharging_soc, LIMIT_SPAN_S, margin_v, terminal)
    terminal.charge_a = charge_a
