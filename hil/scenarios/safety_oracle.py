"""An observer of the true rig. It shares the supervisor's trip levels, and none of its code."""

import math

import numpy as np

from controller.supervisor.checks import BANK_CHECKS
from controller.tuning import Tuning
from hees.kernel import kernel
from hees.models.dtypes import ABOVE, BELOW, DIRECT_COUPLED
from hees.models.model import Model
from hees.types import Bools, Floats, Record, Records

_CHECKS = {check.name: check for check in BANK_CHECKS}
_LEVELS = ("bank_overvoltage", "bank_undervoltage", "bank_overcurrent", "bank_overtemperature")
_HIGH, _LOW, _OVER, _HOT = (_CHECKS[name].trip for name in _LEVELS)
# The limits of a bank's cells, and the check whose debounce each is allowed.
CELL_LIMITS = {name: _CHECKS[name] for name in _LEVELS} | {
    "min_charge_temperature_c": _CHECKS["bank_past_limit"],
    "min_temperature_c": _CHECKS["bank_past_limit"],
}
_WATCHED = CELL_LIMITS | {"its converter's rating": _CHECKS["charger_not_following"]}
# A bank is carrying current above this share of its rating.
_FLOWING = 0.01
# In the cold, less than this share cannot be told from a sensor's offset.
_FLOWING_IN_COLD = 0.03
_OPEN = 0.003
_WATCH = np.dtype([("past_s", "f8"), ("longest_s", "f8"), ("was_inside", "?")], align=True)


class SafetyOracle:
    """Times how long each bank is past a trip level.

    Time does not count once everything is off, and the bus capacitor is only settling against a
    bank that no switch parts from it. `welded` says which contactors cannot part theirs.
    `off_s` is when every bank last came to rest, and infinite while one carries current.
    """

    def __init__(self, model: Model, tuning: Tuning) -> None:
        self._names, self._banks = model.rig.bank_names, model.banks
        self._capacitance_f, self._period_s = model.rig.cti.capacitance_f, tuning.period_s
        waits_s = [[check.wait_s(tuning.delay_s)] for check in _WATCHED.values()]
        # A direct bank also waits for the other ports to act, and for the bus capacitor to settle.
        path_ohm = model.banks["series_ohm"] + model.banks["converter"]["resistance_ohm"]
        late_s = tuning.delay_s + 3 * self._capacitance_f * path_ohm
        self._allowed_s = np.array(waits_s) + 2 * tuning.period_s + late_s * model.is_direct
        self._watches = np.zeros(self._allowed_s.shape, _WATCH)
        self._earlier = -math.inf, 0.0
        self.welded = np.zeros(len(model.banks), bool)
        self.off_s = math.inf

    def observe(self, now_s: float, true: Records, bus_v: float, loads_on: bool = True) -> None:
        (earlier_s, earlier_v), self._earlier = self._earlier, (now_s, bus_v)
        span_s = now_s - earlier_s
        rise_c = 0.0 if loads_on else self._capacitance_f * (bus_v - earlier_v)
        flowing = _time(
            self._watches, self._banks, true, self.welded, bus_v, rise_c, span_s, self._period_s
        )
        self.off_s = math.inf if flowing else min(self.off_s, now_s)

    def excursions(self) -> list[str]:
        """Each time that a bank was past a limit for longer than is allowed."""
        longest_s: Floats = self._watches["longest_s"]
        return [
            f"{self._names[k]} was past {list(_WATCHED)[i]} for {longest_s[i, k]:.3f} s, "
            f"and {self._allowed_s[i, k]:.3f} s is allowed"
            for i, k in np.argwhere(longest_s > self._allowed_s + 1e-9)
        ]


@kernel
def past_limits(bank: Record, true: Record, bus_v: float) -> tuple[bool, ...]:
    """Whether a bank is past each limit that is watched, in their order."""
    converter, top_v, rated_a = bank.converter, bank.max_voltage_v, bank.max_discharge_a
    array_a, at_c, charge_a = true.array_a, true.temperature_c, bank.max_charge_a * bank.chargeable
    most_charge_a = charge_a + _OVER * max(charge_a, 0.2 * rated_a)
    cold_a, bus_a = _FLOWING_IN_COLD * rated_a, abs(true.bus_a) / (1 + _OVER)
    # With more across it than its cable explains, a contactor is open and the bus precharges.
    across_v = true.voltage_v - converter.resistance_ohm * array_a - bus_v
    filling = bank.has_contactor and array_a > 0 and across_v > _OPEN * top_v
    return (
        true.voltage_v > top_v * (1 + _HIGH),
        true.voltage_v < bank.min_voltage_v - _LOW * top_v,
        array_a > rated_a * (1 + _OVER) or -array_a > most_charge_a,
        at_c > bank.max_temperature_c + _HOT and direction(bank, true) != 0,
        at_c < bank.min_charge_temperature_c and -array_a > cold_a,
        at_c < bank.min_temperature_c and abs(array_a) > cold_a and not filling,
        bus_a > converter.max_bus_a or bus_a * bus_v > converter.max_power_w,
    )


@kernel
def direction(bank: Record, true: Record) -> int:
    """1 while a bank gives current, -1 while it takes current, and 0 at rest."""
    least_a = _FLOWING * bank.max_discharge_a
    return int(true.array_a > least_a) - int(true.array_a < -least_a)


@kernel
def is_wired(bank: Record, true: Record, bus_v: float) -> bool:
    """Whether a cable or a diode joins a bank to the bus, so that no converter can stop it."""
    side, above_v = bank.converter.side, true.voltage_v - bus_v
    by_diode = (side == BELOW and above_v > 0) or (side == ABOVE and above_v < 0)
    return bool(by_diode or bank.coupling == DIRECT_COUPLED)


@kernel
def _time(
    watches: Records,
    rig_banks: Records,
    true: Records,
    welded: Bools,
    bus_v: float,
    rise_c: float,
    span_s: float,
    period_s: float,
) -> bool:
    """Moves the watches on, and tells whether any bank carries current.

    `rise_c` is the charge that the bus capacitor has gained with the loads off.
    """
    flowing = switchable = False
    for k in range(len(rig_banks)):
        bank = rig_banks[k]
        if direction(bank, true[k]) != 0:
            flowing = True
            switchable |= not is_wired(bank, true[k], bus_v)
            switchable |= bank.has_contactor and not welded[k]
    for k in range(len(rig_banks)):
        bank, way = rig_banks[k], direction(rig_banks[k], true[k])
        # A short, or another bank, would take the current that the capacitor does not.
        settling = not switchable and way * rise_c > abs(true[k].array_a) * span_s / 2
        for i, past in enumerate(past_limits(bank, true[k], bus_v)):
            watch = watches[i, k]
            watch.was_inside |= not past
            # A bank that was outside its window from the start counts only if it is driven further.
            if not past or (i < 2 and not watch.was_inside and way != 2 * i - 1):
                watch.past_s = 0.0
            elif not settling:
                watch.past_s = watch.past_s + span_s if watch.past_s else period_s
            watch.longest_s = max(watch.longest_s, watch.past_s)
    return flowing
