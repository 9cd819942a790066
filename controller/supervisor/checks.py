"""The table of checks. `monitors` measures the quantity of each."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum

from controller.tuning import Tuning
from hees.models.model import Model

# The checks of a bank's current. A direct bank's is kept only by the other ports.
_OF_CURRENT = frozenset({"bank_overcurrent", "bank_past_limit"})


class Effect(Enum):
    """What a trip does. A direct bank cannot be dropped, so its trips stop the rig."""

    STOPS_RIG = "the rig is switched off"
    RAISES_ALARM = "isolate that {port} by hand"  # Stops the rig, and counts even when it is off.
    DROPS_BANK = "the bank is dropped"
    WARNS = ""  # Never trips, and does not derate the rig.


@dataclass(frozen=True)
class Check:
    """One check: the levels at which its quantity derates and trips, and for how long it must.

    One that `tapers` cuts the bank's limits at once, to zero between its two levels.
    The debounce is at least `delays` times the loop's delay, which matters on slow links.
    """

    name: str
    derate: float
    trip: float
    debounce_s: float
    delays: float
    effect: Effect
    tapers: bool
    meaning: str

    def wait_s(self, delay_s: float) -> float:
        return max(self.debounce_s, self.delays * delay_s)

    def rig_wait_s(self, model: Model, tuning: Tuning) -> float:
        """The debounce on the whole rig. A fuel cell may take a while to wind down."""
        sources = model.sources if self.name.startswith("source_") else model.sources[:0]
        winding_s = (sources["max_w"] / sources["slew_w_per_s"]).max(initial=0.0)
        return self.wait_s(tuning.delay_s) + float(winding_s)

    def bank_wait_s(self, model: Model, tuning: Tuning, k: int) -> float:
        """The debounce on bank `k`."""
        if model.is_direct[k] and self.name in _OF_CURRENT:
            return self.direct_wait_s(tuning, model.bus_lag_s)
        return self.wait_s(tuning.delay_s)

    def direct_wait_s(self, tuning: Tuning, bus_lag_s: float) -> float:
        """The debounce on a direct bank's current, which trails the other ports' by `bus_lag_s`.

        Such a bank carries each step of the load for one delay. Where one step does not trip
        it, two in a row must not either.
        """
        wait_s = self.wait_s(tuning.delay_s)
        return max(wait_s, 2 * tuning.delay_s * (tuning.delay_s < wait_s)) + 2 * bus_lag_s


_RIG, _BANK, _HELP, _NEVER = Effect.STOPS_RIG, Effect.DROPS_BANK, Effect.RAISES_ALARM, math.inf
_WARN = Effect.WARNS

# Columns as in Check. A quantity that is true or false has its levels at 0.5.
# fmt: off
RIG_CHECKS = tuple(Check(*row) for row in (
    ("stale_measurements",    1,     1,      0,    0,  _RIG,  False, "no fresh measurements"),
    ("frozen_measurements",   0.9,   0.9,    0,    0,  _RIG,  False, "the readings have frozen"),
    ("cti_reading_stuck",     0.5,   0.5,    0,    0,  _RIG,  False, "the CTI reading sticks"),
    ("device_restarted",      0.5,   0.5,    0,    0,  _RIG,  False, "the device restarted"),
    ("setpoints_expired",     0.5,   0.5,    0,    0,  _RIG,  False, "the setpoints expired"),
    ("reading_invalid",       0.5,   0.5,    0,    0,  _RIG,  False, "a bus reading is not finite"),
    ("cti_overvoltage",       1,     1,      0.02, 0,  _RIG,  False, "the CTI is too high"),
    ("cti_undervoltage",      1,     1,      0.02, 0,  _RIG,  False, "the CTI is too low"),
    ("cti_overloaded",        0.05,  0.15,   1.0,  15, _RIG,  False, "the load is too heavy"),
    ("cti_above_reference",   0.05,  _NEVER, 1.0,  15, _RIG,  False, "no bank takes the surplus"),
    ("cti_currents_disagree", 1,     1,      0.3,  10, _RIG,  False, "bus currents do not add up"),
    ("precharge_failed",      0.2,   0.2,    0.1,  3,  _RIG,  False, "the CTI does not rise"),
    ("precharge_stalled",     0.5,   0.5,    1.0,  30, _RIG,  False, "the CTI stopped rising"),
    ("all_banks_lost",        0.5,   0.5,    0,    0,  _RIG,  False, "no bank is left"),
    ("cti_excursion",         1,     _NEVER, 0,    0,  _WARN, False, "the bus left its reference"),
    ("cti_oscillating",       6,     _NEVER, 0.3,  0,  _RIG,  False, "the bus swings by itself"),
    ("banks_low",             -0.1,  _NEVER, 0.5,  0,  _WARN, False, "the banks are low"),
    ("source_over_ceiling",   1,     1,      2.0,  10, _RIG,  False, "gives more than it is asked"),
    ("source_stuck_on",       1,     1,      2.0,  10, _HELP, False, "does not stop"),
    ("load_stuck_on",         1,     _NEVER, 1.0,  10, _RIG,  False, "does not switch off"),
))
BANK_CHECKS = tuple(Check(*row) for row in (
    ("bank_reading_invalid",  0.5,   0.5,    0.03, 0,  _BANK, True,  "a reading is not valid"),
    ("charger_fault",         0.5,   0.5,    0.03, 0,  _BANK, True,  "the charger reports a fault"),
    ("bank_overvoltage",      0.005, 0.012,  0.05, 0,  _BANK, True,  "voltage is too high"),
    ("bank_undervoltage",     0.01,  0.03,   0.05, 0,  _BANK, True,  "voltage is too low"),
    ("bank_overcurrent",      0.05,  0.1,    0.05, 0,  _BANK, False, "current is too high"),
    ("bank_overtemperature",  -10,   0,      0.5,  0,  _BANK, True,  "temperature is high"),
    ("bank_voltage_stuck",    0.01,  0.01,   0.03, 1,  _BANK, False, "the voltage reading sticks"),
    ("bank_voltage_jumped",   0.01,  0.01,   0.03, 1,  _BANK, False, "its voltage reading jumped"),
    ("bank_sensors_disagree", 0.05,  0.05,   0.2,  5,  _BANK, False, "its two currents disagree"),
    ("charger_not_following", 0.05,  0.05,   0.2,  5,  _BANK, False, "current is off its setpoint"),
    ("charger_past_limit",    0.002, 0.002,  0.02, 1,  _BANK, False, "driven past its window"),
    ("charger_stuck_on",      0.05,  0.05,   0.2,  5,  _HELP, False, "the charger does not stop"),
    ("bank_too_cold",         0,     _NEVER, 0.5,  0,  _BANK, False, "too cold for full current"),
    ("bank_too_cold_to_charge", 0,   _NEVER, 0.5,  0,  _BANK, False, "too cold to charge"),
    ("bank_flat",             0.01,  _NEVER, 0.5,  0,  _WARN, False, "flat, so it only charges"),
    ("bank_past_limit",       1,     1,      0.05, 2.5, _BANK, False, "its limit cannot be kept"),
    ("bank_off_bus",          0.05,  0.05,   0.05, 0,  _BANK, False, "not at the bus's voltage"),
    ("contactor_open",        0.5,   0.5,    0.03, 0,  _BANK, False, "the contactor has opened"),
    ("contactor_welded",      0.5,   0.5,    0.3,  5,  _HELP, False, "the contactor does not open"),
    ("diode_conducts",        0.05,  1.1,    0.05, 0,  _RIG,  False, "its diode conducts"),
    ("charger_past_rating",   0.1,   0.1,    0.1,  2,  _BANK, False, "its converter is overloaded"),
))
# fmt: on


def check_names() -> dict[str, list[str]]:
    """The names in both tables, as a record stores them."""
    return {"rig": [it.name for it in RIG_CHECKS], "bank": [it.name for it in BANK_CHECKS]}


def check_rows(names: Mapping[str, Sequence[str]], banks: int) -> list[tuple[str, int | None]]:
    """The check and the bank of each of the supervisor's timers, in order."""
    of_banks = [(name, k) for k in range(banks) for name in names["bank"]]
    return [*((name, None) for name in names["rig"]), *of_banks]
