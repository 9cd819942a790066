"""The range of bus current that the regulator may ask of each bank.

A converter's range comes from its loss model. One that is lossier than its rig file would take more
from its cells than they may give, so the range is trimmed from the measured array current.
"""

import numpy as np

from hees.kernel import kernel
from hees.models import packs, ports
from hees.models.dtypes import DIRECT_COUPLED
from hees.types import Floats, Records

# Setpoints stay this far inside the banks' current limits, for noise and errors of the model.
_LIMIT_SHARE = 0.98
# A limit below this share of the rating is too near the sensors' noise to trim by.
_LEAST_OF_RATING = 0.1
_LEAST_TRIM = 0.3
# A trim is given up at this share of the range a second, while the array has room.
_RECOVERY_PER_S = 0.1


def untrimmed(banks: int) -> Floats:
    """By [bank, charging or discharging], the share of its modelled range that a bank may use."""
    return np.ones((banks, 2))


def port_ranges(
    rig_banks: Records,
    whole: Records,
    allowed: Floats,
    readings: Records,
    bus_v: float,
    before: Floats,
    span_s: float,
) -> tuple[Floats, Floats, Floats]:
    """Each bank's lowest and highest bus current, and the trims after `span_s` more."""
    ranges = np.empty(len(allowed)), np.empty(len(allowed)), before.copy()
    _fill_ranges(ranges, rig_banks, whole, allowed, readings, bus_v, span_s)
    return ranges


@kernel
def _fill_ranges(
    ranges: tuple[Floats, Floats, Floats],
    rig_banks: Records,
    whole: Records,
    allowed: Floats,
    readings: Records,
    bus_v: float,
    span_s: float,
) -> None:
    (lowest_a, highest_a, trims), terminals = ranges, packs.scaled(whole, allowed, _LIMIT_SHARE)
    for k in range(len(rig_banks)):
        bank, terminal, reading = rig_banks[k], terminals[k], readings[k]
        if bank.coupling == DIRECT_COUPLED:
            lowest_a[k], highest_a[k] = -terminal.charge_a, terminal.discharge_a
            continue
        lowest_a[k], highest_a[k] = ports.working_range(bank, terminal, bus_v)
        for way in range(2 if span_s > 0 else 0):
            sign, limit_a = (1.0, terminal.discharge_a) if way else (-1.0, terminal.charge_a)
            array_a, bus_a = sign * reading.array_a, sign * reading.bus_a
            modelled_a = highest_a[k] if way else -lowest_a[k]
            is_sure = limit_a > _LEAST_OF_RATING * bank.max_discharge_a and modelled_a > 0
            if is_sure and array_a > limit_a / _LIMIT_SHARE and bus_a > 0:
                # Both currents are of one instant, so a late answer cannot trim twice.
                found = bus_a * limit_a / array_a / modelled_a
                trims[k, way] = max(min(trims[k, way], found), _LEAST_TRIM)
            elif not array_a > _LIMIT_SHARE * limit_a:
                trims[k, way] = min(trims[k, way] + _RECOVERY_PER_S * span_s, 1.0)
        lowest_a[k] *= trims[k, 0]
        highest_a[k] *= trims[k, 1]
