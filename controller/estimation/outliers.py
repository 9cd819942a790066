"""Readings that cannot be true, as they are too far from the last ones for any real cause.

Such a reading is replaced by the last one, for one sample. If the next is no better, it is
believed. So a glitch moves nothing, and a real change is at worst one sample late.
"""

from dataclasses import replace

import numpy as np

from firmware_bridge.messages import Measurements
from hees.kernel import kernel
from hees.types import Record, Records

# The bits of `screen`'s answer.
BUS, BANKS, LOADS = 1, 2, 4

# A voltage may jump by this share of its top, beyond what the currents explain.
_JUMP = 0.1
_JUMP_K = 15.0
# No sensor that is sound reads this many times a rating.
_OF_RATING = 3.0


def screen(
    rig_banks: Records, capacitance_f: float, span_s: float, was: Measurements, now: Measurements
) -> tuple[int, Measurements]:
    """Which kinds of reading held an outlier, and the sample without any.

    A reading that is not finite is left as it is: the device says that its sensor has failed.
    """
    readings = was.bus_v, was.banks, was.loads, now.bus_v, now.banks, now.loads
    of_bus, of_banks, of_loads = _find(rig_banks, capacitance_f, span_s, *readings)
    if not (of_bus or of_banks or of_loads):
        return 0, now
    banks, loads = _held(was.banks, now.banks, of_banks), _held(was.loads, now.loads, of_loads)
    banks["fault"] = now.banks["fault"]
    kinds = BUS * of_bus | BANKS * (of_banks != 0) | LOADS * (of_loads != 0)
    return kinds, replace(now, bus_v=was.bus_v if of_bus else now.bus_v, banks=banks, loads=loads)


def _held(was: Records, now: Records, mask: int) -> Records:
    return np.where([mask >> i & 1 for i in range(len(now))], was, now)


@kernel
def _find(
    rig_banks: Records,
    capacitance_f: float,
    span_s: float,
    was_v: float,
    was_banks: Records,
    was_loads: Records,
    bus_v: float,
    banks: Records,
    loads: Records,
) -> tuple[bool, int, int]:
    """Whether the bus voltage is an outlier, and a bit for each bank and each load that has one."""
    top_v, least_v = rig_banks[0].bus_max_v, rig_banks[0].bus_min_v
    rated_w = flow_a = 0.0
    of_banks = of_loads = 0
    for k in range(len(banks)):
        bank, reading, was = rig_banks[k], banks[k], was_banks[k]
        bank_w = max(bank.max_discharge_a, bank.max_charge_a) * bank.max_voltage_v
        rated_w += bank_w
        if _is_bank_outlier(bank, was, reading, _OF_RATING * bank_w / least_v):
            reading, of_banks = was, of_banks | 1 << k
        flow_a += abs(reading.bus_a) + abs(was.bus_a)
    most_w = _OF_RATING * rated_w
    for j in range(len(loads)):
        load, earlier = loads[j], was_loads[j]
        if _leaves(np.float64(earlier.power_w), np.float64(load.power_w), most_w) or _leaves(
            np.float64(earlier.bus_a), np.float64(load.bus_a), most_w / least_v
        ):
            load, of_loads = earlier, of_loads | 1 << j
        flow_a += abs(load.bus_a) + abs(earlier.bus_a)
    jumps = _exceeds(bus_v - was_v, _JUMP * top_v + 2 * flow_a * span_s / capacitance_f)
    return jumps or _leaves(was_v - top_v / 2, bus_v - top_v / 2, top_v), of_banks, of_loads


@kernel
def _exceeds(value: float, most: float) -> bool:
    return bool(most < abs(value) < np.inf)


@kernel
def _leaves(was: float, value: float, most: float) -> bool:
    return abs(was) <= most and _exceeds(value, most)


@kernel
def _is_bank_outlier(bank: Record, was: Record, now: Record, most_bus_a: float) -> bool:
    explained_v = _JUMP * bank.max_voltage_v + 3 * bank.series_ohm * abs(now.array_a - was.array_a)
    most_a = _OF_RATING * max(bank.max_discharge_a, bank.max_charge_a)
    return (
        _exceeds(np.float64(now.voltage_v - was.voltage_v), explained_v)
        or _exceeds(np.float64(now.temperature_c - was.temperature_c), _JUMP_K)
        or _leaves(np.float64(was.array_a), np.float64(now.array_a), most_a)
        or _leaves(np.float64(was.bus_a), np.float64(now.bus_a), most_bus_a)
    )
