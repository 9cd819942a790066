"""What the banks go through: their heat and ageing, and the batteries' RMS current.

Nothing here feeds back into control. So a tick only hands over its readings, and they are counted
later, many at once, by the models that `simulate` uses.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from firmware_bridge.link import Snapshot
from firmware_bridge.messages import BANK_READING, Capability
from hees.kernel import kernel
from hees.models import packs, ports, thermal, wear
from hees.models.converters import LEAST_V, current_for_w
from hees.models.dtypes import BANK_STATE, BATTERY, DIRECT_COUPLED
from hees.models.model import Model
from hees.models.port_results import BANK_TALLY, new_tallies, tally_bank
from hees.types import Floats, Record, Records


class Activity(IntEnum):
    """What the rig was doing. While it is unobserved or off, its converters pass no current."""

    UNOBSERVED = 0
    OFF = 1
    ENERGISED = 2
    SERVING = 3


_UNOBSERVED, _OFF, _ENERGISED, _SERVING = map(int, Activity)
RECENT_S = 300.0
_MOST_PENDING = 256

# `life` counts all of a bank's time, in earlier runs too, and `run` the time with the loads on.
# `state` is its heat and polarisation, and `alone` is that of a battery with no buffer beside it.
# `square_a2_s` is indexed by whether the past fades, and by whether the battery is alone.
USAGE = np.dtype(
    [
        ("life", BANK_TALLY),
        ("run", BANK_TALLY),
        ("state", BANK_STATE),
        ("alone", BANK_STATE),
        ("heat_j", "f8"),
        ("unobserved_s", "f8"),
        ("is_measured", "f8"),
        ("span_s", "f8", 2),
        ("square_a2_s", "f8", (2, 2)),
    ]
)


@dataclass(frozen=True)
class BankLife:
    """A bank's life so far, over every run with one state file.

    `age_s` includes `unobserved_s`, in which it is taken to have rested. `temperature_c` is
    measured, or else modelled, or else None.
    """

    age_s: float
    unobserved_s: float
    throughput_ah: float
    heat_j: float
    temperature_c: float | None
    temperature_is_modelled: bool
    max_temperature_c: float | None
    capacity_loss_fraction: float | None
    ageing_model: str | None


@dataclass(frozen=True)
class BatteryStress:
    """The batteries' RMS current, and what it would have been with no buffer beside them.

    Several batteries count as one that makes the same heat. The `recent` pair fades with a time
    constant of `RECENT_S`. All are None until the loads are on, and `alone` with no buffer.
    """

    rms_current_a: float | None
    alone_rms_current_a: float | None
    recent_rms_current_a: float | None
    recent_alone_rms_current_a: float | None
    has_buffer: bool


class UsageReport(NamedTuple):
    """`battery` is None on a rig with no battery, and `life` is by bank."""

    battery: BatteryStress | None
    life: dict[str, BankLife]


class Usage:
    """The running totals of one rig. `banks` is up to date after `count`.

    A sample stands for no longer than `ttl_s`, after which setpoints have expired.
    """

    def __init__(self, model: Model, ttl_s: float, earlier: Records | None = None) -> None:
        self._model, self.banks = model, (unused(model) if earlier is None else earlier.copy())
        self._ttl_s = ttl_s
        self._pending: list[tuple[float, float, int, bool]] = []
        self._readings: list[Records] = []
        self._now_s, self._states = math.nan, self.banks["state"]
        self._report: UsageReport | None = None
        self._reported_s = math.nan
        ohms, is_battery = model.banks["series_ohm"], model.banks["chemistry"] == BATTERY
        self._weights = is_battery * ohms * (is_battery / ohms).sum()
        # Alone, batteries would share the power so as to lose the least.
        strengths = (is_battery & ~model.in_buffer) * model.banks["max_voltage_v"] ** 2 / ohms
        self._has_buffer = bool(strengths.any() and not strengths.all())
        self._shares = strengths / (strengths.sum() or 1.0)

    def add(self, now_s: float, snapshot: Snapshot, activity: Activity, states: Records) -> None:
        """Takes a tick, with the estimated states of the banks."""
        span_s, measured = now_s - self._now_s, snapshot.measured
        self._now_s, self._states = now_s, states
        if span_s > 0:
            is_seen = span_s <= self._ttl_s >= now_s - snapshot.taken_s
            has_temperature = Capability.TEMPERATURE in snapshot.capabilities
            self._pending.append((span_s, measured.bus_v, activity * is_seen, has_temperature))
            self._readings.append(measured.banks)
            if len(self._pending) >= _MOST_PENDING:
                self.count()

    def count(self) -> None:
        if not self._pending:
            return
        ticks, count = np.array(self._pending), len(self.banks)
        data = bytearray().join([it.tobytes() for it in self._readings])
        self._pending, self._readings = [], []
        readings = np.frombuffer(data, BANK_READING).reshape(-1, count)
        model = self._model.at_temperatures(self.banks["state"]["temperature_c"])
        _count(model.banks, self.banks, self._states["soc"].copy(), self._shares, ticks, readings)

    def rest(self, span_s: float) -> None:
        """Adds time that went unobserved."""
        count = len(self.banks)
        ticks, readings = (
            np.array([[span_s, 0.0, _UNOBSERVED, 0.0]]),
            np.zeros((1, count), BANK_READING),
        )
        _count(self._model.banks, self.banks, np.zeros(count), self._shares, ticks, readings)

    def report(self, max_age_s: float = 0.0) -> UsageReport:
        """The totals, which may be those of an earlier call up to `max_age_s` ago."""
        if self._report is None or not self._now_s - self._reported_s < max_age_s:
            self.count()
            self._report = UsageReport(self._battery(), self._lives())
            self._reported_s = self._now_s
        return self._report

    def _lives(self) -> dict[str, BankLife]:
        rig, life = self._model.rig, self.banks["life"]
        columns = zip(
            life["time_s"].tolist(),
            self.banks["unobserved_s"].tolist(),
            (life["passed_c"] / 3600).tolist(),
            self.banks["heat_j"].tolist(),
            self.banks["state"]["temperature_c"].tolist(),
            self.banks["is_measured"].tolist(),
            life["hottest_c"].tolist(),
            strict=True,
        )
        lives = {}
        for k, (bank, row) in enumerate(zip(rig.banks, columns, strict=True)):
            age_s, unobserved_s, passed_ah, heat_j, now_c, is_measured, hottest_c = row
            law = rig.cells[bank.cell].ageing
            lives[bank.name] = BankLife(
                age_s,
                unobserved_s,
                passed_ah,
                heat_j,
                _known(now_c),
                not is_measured and math.isfinite(now_c),
                _known(hottest_c),
                None if law is None else wear.capacity_loss_fraction(life["wear"][k]),
                None if law is None else law.kind,
            )
        return lives

    def _battery(self) -> BatteryStress | None:
        if not self._weights.any():
            return None
        squares = (self._weights @ self.banks["square_a2_s"].reshape(-1, 4)).tolist()
        spans_s = self.banks["span_s"][0].tolist()

        def rms_a(fades: int, alone: int) -> float | None:
            is_known = spans_s[fades] > 0 and (self._has_buffer or not alone)
            return math.sqrt(squares[2 * fades + alone] / spans_s[fades]) if is_known else None

        return BatteryStress(rms_a(0, 0), rms_a(0, 1), rms_a(1, 0), rms_a(1, 1), self._has_buffer)


def unused(model: Model) -> Records:
    """The usage of new banks. Those with a thermal model start at the ambient temperature."""
    banks = np.zeros(len(model.banks), USAGE)
    banks["life"] = banks["run"] = new_tallies(model)[0]
    is_modelled = np.isfinite(model.banks["heat_capacity_j_per_k"])
    banks["state"]["temperature_c"] = np.where(is_modelled, model.banks["ambient_c"], np.nan)
    return banks


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None


@kernel
def _count(
    rig_banks: Records,
    banks: Records,
    soc: Floats,
    shares: Floats,
    ticks: Floats,
    readings: Records,
) -> None:
    for i in range(len(ticks)):
        span_s, bus_v, activity, has_temperature = (
            ticks[i, 0],
            ticks[i, 1],
            ticks[i, 2],
            ticks[i, 3],
        )
        given_a = 0.0
        for k in range(len(banks)):
            if math.isfinite(readings[i, k].bus_a):
                given_a += readings[i, k].bus_a
        for k in range(len(banks)):
            bank, usage, reading = rig_banks[k], banks[k], readings[i, k]
            array_a: float = np.float64(reading.array_a)
            measured_c = np.float64(reading.temperature_c)
            flows = activity >= (_OFF if bank.coupling == DIRECT_COUPLED else _ENERGISED)
            # A broken sensor must not spoil totals that are kept for years.
            if not (flows and abs(array_a) < 10 * max(bank.max_discharge_a, bank.max_charge_a)):
                array_a = 0.0
            usage.is_measured = (
                activity != _UNOBSERVED and has_temperature and -100 < measured_c < 200
            )
            if usage.is_measured:
                usage.state.temperature_c = measured_c
            elif bank.heat_capacity_j_per_k == math.inf:
                usage.state.temperature_c = math.nan
            if activity == _UNOBSERVED:
                # Over a long rest the bank is at the temperature that it ends on.
                usage.unobserved_s += span_s
                usage.state.rc_v[:] = 0.0
                thermal.warm(bank, usage.state, 0.0, span_s)
            at_c = usage.state.temperature_c
            usage.heat_j += thermal.joule_heat_w(bank, usage.state, array_a) * span_s
            tally_bank(usage.life, array_a, at_c, span_s)
            if activity != _UNOBSERVED:
                packs.advance(bank, usage.state, array_a, span_s, 0.0)
            if usage.is_measured:
                usage.state.temperature_c = measured_c
            alone_a = 0.0
            if activity == _SERVING:
                tally_bank(usage.run, array_a, at_c, span_s)
                usage.alone.soc = soc[k]
                alone_a = _alone_a(bank, usage.alone, bus_v, shares[k] * given_a)
                _add_squares(usage, array_a, alone_a, span_s)
            packs.advance(bank, usage.alone, alone_a, span_s, 0.0)


@kernel
def _alone_a(bank: Record, state: Record, bus_v: float, bus_a: float) -> float:
    """The array current that gives the power of this bus current, whatever the bank's limits."""
    emf_v = packs.emf_v(bank, state)
    if bus_a == 0 or (bus_a < 0 and not bank.chargeable) or not bus_v > LEAST_V:
        return 0.0
    if bank.coupling == DIRECT_COUPLED:
        ohms = bank.series_ohm + bank.converter.resistance_ohm
        array_a = current_for_w(-ohms, emf_v, bus_v * bus_a)
    else:
        array_a = ports.nearer_array_a(bank, emf_v, bus_v, bus_a, bus_a * bus_v / emf_v)
    # Past the current of its greatest power, a bank gives less.
    most_a = emf_v / (2 * bank.series_ohm)
    return min(max(array_a, -most_a), most_a) if math.isfinite(array_a) and emf_v > 0 else 0.0


@kernel
def _add_squares(usage: Record, array_a: float, alone_a: float, span_s: float) -> None:
    for fades in range(2):
        kept = math.exp(-fades * span_s / RECENT_S)
        usage.span_s[fades] = kept * usage.span_s[fades] + span_s
        usage.square_a2_s[fades, 0] = kept * usage.square_a2_s[fades, 0] + array_a**2 * span_s
        usage.square_a2_s[fades, 1] = kept * usage.square_a2_s[fades, 1] + alone_a**2 * span_s
