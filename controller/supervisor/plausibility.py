"""Cross-checks between readings and over time, which find faulty sensors.

The limits of a bank are only as good as its sensors. Each tolerance here is wide enough for a
model that is well off, and narrow enough that a fault is caught before a bank reaches a trip level.
"""

import math

import numpy as np

from controller.supervisor.conditions import Conditions, RigLimits
from hees.frozen import frozen
from hees.kernel import kernel
from hees.models import packs, ports
from hees.models.dtypes import ABOVE, BELOW, DIRECT_COUPLED
from hees.types import Floats, Record, Records

_BANK = np.dtype(
    [
        (name, "f8")
        for name in (
            *("voltage_v", "held_a", "unseen_v", "emf_v", "slow_a", "jump"),
            *("set_a", "unsure_a", "floor_v"),
        )
    ]
)
_RIG = np.dtype(
    [
        (name, "f8")
        for name in (
            *("bus_v", "surplus_a", "flow_a", "noisiness", "repeats", "frozen_s"),
            *("v_per_s", "unsure_v", "bus_noisiness", "bus_repeats", "unlearned"),
            # Those of `bus_history`.
            *("excursion", "mean_error", "side", "swings", "load_w", "quiet_s"),
            *("waited_s", "gap", "gap_before"),
        )
    ]
)
# Readings count as noisy when this share of them turns round at each sample. White noise
# gives two thirds.
_NOISY = 0.4
_NOISE_SAMPLES = 50
# The running mean starts from zero. `unlearned` is the weight of that start, and this is its value
# after the ten samples that it takes to tell noise.
_LEARNED = (1 - 1 / _NOISE_SAMPLES) ** 9.5
_LEAST_REPEATS = 7
_LEAST_BUS_REPEATS = 40


@frozen
class ReadingHistory:
    """What the cross-checks keep of past readings. `channels` has each one and its last change."""

    banks: Records
    rig: Records
    channels: Floats

    @classmethod
    def blank(cls, count: int) -> "ReadingHistory":
        of_banks = np.zeros(count, _BANK)
        of_banks["voltage_v"] = np.nan
        of_rig = np.zeros(1, _RIG)
        of_rig["bus_v"], of_rig["unlearned"] = np.nan, 1.0
        return cls(of_banks, of_rig, np.zeros((3 * count + 1, 2)))

    def knows_noise(self) -> bool:
        """Whether there have been enough samples to tell readings that freeze from quiet ones."""
        return bool(self.rig["unlearned"][0] <= _LEARNED)


@kernel
def add_sample(
    history: tuple[Records, Records, Floats],
    limits: RigLimits,
    now: Conditions,
    banks: tuple[Records, Records, Records, Records],
    loads: Records,
) -> None:
    """Moves the history on by a new sample. `banks` has their records, readings and states."""
    (of_banks, of_rig, channels), (rig_banks, readings, states, _) = history, banks
    rig, bus_v, span_s, filter_s = of_rig[0], now.bus_v, now.span_s, limits.filter_s
    weight = -math.expm1(-span_s / filter_s)
    surplus_a, flow_a = now.source_a, abs(now.source_a)
    changed, turned = _note_change(channels[-1], bus_v)
    rig.bus_noisiness, rig.bus_repeats = _tally(rig.bus_noisiness, rig.bus_repeats, changed, turned)
    for k in range(len(rig_banks)):
        reading = readings[k]
        _follow_voltage(of_banks[k], rig_banks[k], states[k].soc, reading, span_s, filter_s)
        _follow_floor(
            of_banks[k], rig_banks[k], now.serving or now.precharging, limits.leak_per_s * span_s
        )
        for i, value in enumerate((reading.voltage_v, reading.array_a, reading.bus_a)):
            one_changed, one_turned = _note_change(channels[3 * k + i], np.float64(value))
            changed, turned = changed + one_changed, turned + one_turned
        surplus_a += reading.bus_a
        flow_a += abs(reading.bus_a)
    for j in range(len(loads)):
        surplus_a -= loads[j].bus_a

    surplus_a -= limits.capacitance_f * (bus_v - rig.bus_v) / span_s
    rig.bus_v = bus_v
    if math.isfinite(surplus_a):
        rig.surplus_a += weight * (surplus_a - rig.surplus_a)
        rig.flow_a += weight * (flow_a - rig.flow_a)
    if changed or rig.unlearned > _LEARNED:
        rig.unlearned *= (1 - 1 / _NOISE_SAMPLES) ** (1 + rig.repeats * (changed > 0))
    rig.noisiness, rig.repeats = _tally(rig.noisiness, rig.repeats, changed, turned / len(channels))
    rig.frozen_s = 0.0 if changed else rig.frozen_s + span_s


@kernel
def _tally(noisiness: float, repeats: float, changed: int, turned: float) -> tuple[float, float]:
    if not changed:
        return noisiness, repeats + 1
    # Samples that repeated count as quiet ones, once it is clear that they were not frozen.
    return noisiness * (1 - 1 / _NOISE_SAMPLES) ** (repeats + 1) + turned / _NOISE_SAMPLES, 0.0


@kernel
def add_setpoints(
    of_banks: Records, rig: Record, limits: RigLimits, now: Conditions, converters: Records
) -> None:
    """Tracks how far the setpoints in force may be from the last ones sent, over a slow link."""
    kept, v_per_s = math.exp(-now.span_s / limits.latency_s), now.reference_v_per_s
    rig.unsure_v = kept * rig.unsure_v + abs(v_per_s - rig.v_per_s) * limits.latency_s
    rig.v_per_s = v_per_s
    for k in range(len(converters)):
        history = of_banks[k]
        history.unsure_a = kept * history.unsure_a + abs(converters[k].current_a - history.set_a)
        history.set_a = converters[k].current_a


@kernel
def _note_change(channel: Floats, value: float) -> tuple[int, int]:
    """Whether a reading changed, and whether it turned round."""
    change = value - channel[0]
    changed, turned = abs(change) > 0, change * channel[1] < 0
    channel[0] = value
    if changed:
        channel[1] = change
    return int(changed), int(turned)


@kernel
def _follow_voltage(
    history: Record, bank: Record, soc: float, reading: Record, span_s: float, filter_s: float
) -> None:
    array_a = np.float64(reading.array_a)
    emf_v = reading.voltage_v + bank.series_ohm * array_a
    if not math.isfinite(emf_v + soc):
        return
    if math.isnan(history.voltage_v):
        history.emf_v, history.slow_a = emf_v, array_a
    falling_v_per_s = packs.ocv_slope_v(bank, soc) * array_a / bank.capacity_c
    # Stuck: how far the voltage should have moved since the reading last changed at all.
    history.unseen_v += falling_v_per_s * span_s + bank.series_ohm * (array_a - history.held_a)
    if reading.voltage_v != history.voltage_v:
        history.unseen_v = 0.0
    history.voltage_v, history.held_a = reading.voltage_v, array_a

    # Jumped: the EMF has left its recent course by more than a wrong resistance explains.
    history.emf_v -= falling_v_per_s * span_s
    quick_ohm, polarising_v = bank.series_ohm, 0.0
    for j in range(bank.branches):
        branch_ohm = bank.rc_ohm[j] * min(filter_s / bank.rc_time_s[j], 1.0)
        quick_ohm += branch_ohm
        polarising_v += branch_ohm * abs(array_a)
    allowed_v = 2 * quick_ohm * abs(array_a - history.slow_a) + polarising_v
    allowed_v += 0.5 * abs(falling_v_per_s) * filter_s
    history.jump = (abs(emf_v - history.emf_v) - allowed_v) / bank.max_voltage_v
    weight = -math.expm1(-span_s / filter_s)
    history.emf_v += weight * (emf_v - history.emf_v)
    history.slow_a += weight * (array_a - history.slow_a)


@kernel
def _follow_floor(history: Record, bank: Record, energised: bool, leaked: float) -> None:
    """A supercapacitor that is found empty is sound and may be charged, but never drained more.

    Its floor may fall by the share `leaked`, so that self-discharge is no fault.
    """
    if math.isfinite(history.voltage_v):
        history.floor_v *= 1 - leaked * (not packs.is_battery(bank))
        history.floor_v = min(max(history.floor_v * energised, history.emf_v), bank.min_voltage_v)


@kernel
def frozen_s(rig: Record) -> float:
    """How long readings that used to be noisy have all stood still."""
    noisy = rig.unlearned <= _LEARNED and rig.noisiness > _NOISY * (1 - rig.unlearned)
    return float(rig.frozen_s) if noisy and rig.repeats >= _LEAST_REPEATS else 0.0


@kernel
def bus_is_stuck(rig: Record) -> bool:
    """Whether the bus reading alone stands still. One repeats by chance, so this waits longer."""
    others_move = rig.repeats == 0 and rig.noisiness > _NOISY / 2
    return bool(
        others_move and rig.bus_noisiness > _NOISY and rig.bus_repeats >= _LEAST_BUS_REPEATS
    )


@kernel
def diode_may_conduct(bank: Record, reading: Record, bus_v: float) -> bool:
    """Whether a bank is on the wrong side of the bus for its half bridge."""
    side, above_v = bank.converter.side, reading.voltage_v - bus_v
    return bool((side == BELOW and above_v > 0) or (side == ABOVE and above_v < 0))


@kernel
def implied_array_a(bank: Record, reading: Record, bus_v: float) -> tuple[float, float]:
    """The array current that the bus current implies: with no losses, and with the modelled."""
    bus_a, closed_v = np.float64(reading.bus_a), max(reading.voltage_v, 1e-3 * bank.max_voltage_v)
    if bank.coupling == DIRECT_COUPLED or diode_may_conduct(bank, reading, bus_v):
        return bus_a, bus_a
    ideal_a = bus_v * bus_a / closed_v
    modelled_a = ports.array_a(bank, closed_v + bank.series_ohm * reading.array_a, bus_v, bus_a)
    return ideal_a, max(modelled_a, ideal_a)
