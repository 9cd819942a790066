"""The table of checks. `quantities` says what each one measures."""

import math
from dataclasses import dataclass
from enum import Enum


class Effect(Enum):
    """What a trip does."""

    STOPS_RIG = "the rig is switched off"
    DROPS_BANK = "the bank is dropped"


@dataclass(frozen=True)
class Check:
    """A check that `tapers` cuts the bank's limits at once, to zero between its two levels."""

    name: str
    derate: float
    trip: float
    debounce_s: float
    effect: Effect
    tapers: bool
    meaning: str


_RIG, _BANK, _NEVER = Effect.STOPS_RIG, Effect.DROPS_BANK, math.inf

# fmt: off
RIG_CHECKS = tuple(Check(*row) for row in (
    # name                    derate trip    debounce      tapers
    ("stale_measurements",    1,     1,      0,    _RIG,  False, "no fresh measurements"),
    ("device_restarted",      0.5,   0.5,    0,    _RIG,  False, "the device restarted"),
    ("setpoints_expired",     0.5,   0.5,    0,    _RIG,  False, "the device's setpoints expired"),
    ("reading_invalid",       0.5,   0.5,    0,    _RIG,  False, "a CTI or load reading is bad"),
    ("cti_overvoltage",       1,     1,      0.02, _RIG,  False, "the CTI is above its trip level"),
    ("cti_undervoltage",      1,     1,      0.02, _RIG,  False, "the CTI is below its trip level"),
    ("cti_overloaded",        0.05,  0.15,   1.0,  _RIG,  False, "the banks cannot carry the load"),
    ("cti_above_reference",   0.05,  _NEVER, 1.0,  _RIG,  False, "no bank takes the surplus"),
    ("precharge_failed",      0.2,   0.2,    0.1,  _RIG,  False, "the CTI does not rise"),
    ("all_banks_lost",        0.5,   0.5,    0,    _RIG,  False, "no bank is left"),
))
BANK_CHECKS = tuple(Check(*row) for row in (
    ("charger_stuck_on",      0.05,  0.05,   0.2,  _RIG,  False, "the charger does not stop"),
    ("bank_reading_invalid",  0.5,   0.5,    0.03, _BANK, True,  "a reading is not finite"),
    ("bank_overvoltage",      0.005, 0.012,  0.05, _BANK, True,  "voltage is above the window"),
    ("bank_undervoltage",     0.01,  0.03,   0.05, _BANK, True,  "voltage is below the window"),
    ("bank_overcurrent",      0.05,  0.1,    0.05, _BANK, False, "current is above the limit"),
    ("bank_overtemperature",  -10,   0,      0.5,  _BANK, True,  "temperature is high"),
    ("charger_fault",         0.5,   0.5,    0.03, _BANK, True,  "the charger reports a fault"),
    ("charger_not_following", 0.05,  0.05,   0.2,  _BANK, False, "current is off its setpoint"),
))
# fmt: on
