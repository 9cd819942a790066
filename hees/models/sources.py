"""A source as a port on the bus: the power that it can give, and the fuel that this burns."""

import math

import numpy as np

from hees.kernel import kernel
from hees.profile import Profile
from hees.rig.schema import Rig
from hees.rig.sources import MAX_FUEL_POINTS, FuelCell, Mains
from hees.types import Floats, Record, Records

SOLAR, MAINS, FUEL_CELL = 0, 1, 2

# `best_w` is where a fuel cell is most efficient. Each kind is used in the order of `cost`.
SOURCE = np.dtype(
    [
        ("kind", "i8"),
        *((name, "f8") for name in ("min_w", "best_w", "max_w", "slew_w_per_s")),
        *((name, "f8") for name in ("start_j", "start_s", "cost")),
        ("points", "i8"),
        ("table_w", "f8", MAX_FUEL_POINTS + 1),
        ("table_fuel_w", "f8", MAX_FUEL_POINTS + 1),
    ]
)


def source_records(rig: Rig) -> Records:
    records = np.zeros(len(rig.sources), SOURCE)
    records["slew_w_per_s"] = math.inf
    for record, source in zip(records, rig.sources, strict=True):
        record["best_w"] = record["max_w"] = source.max_power_w
        if isinstance(source, Mains):
            record["kind"], record["cost"] = MAINS, source.price_per_kwh or 0.0
        elif isinstance(source, FuelCell):
            _fill_fuel_cell(record, source)
    return records


def _fill_fuel_cell(record: Record, source: FuelCell) -> None:
    record["kind"], record["min_w"] = FUEL_CELL, source.min_power_w
    record["slew_w_per_s"] = source.slew_w_per_s or math.inf
    record["start_j"], record["start_s"] = source.start_j, source.start_s
    power_w, burned_w = source.fuel_curve
    points = record["points"] = len(power_w) + 1
    record["table_w"][1:points], record["table_fuel_w"][1:points] = power_w, burned_w
    # Fuel is linear between the points, so the best efficiency is at one of them or at an end.
    tried_w = np.clip([*power_w, source.max_power_w], source.min_power_w, source.max_power_w)
    costs = [round(fuel_w(record, each_w) / each_w, 9) for each_w in tried_w.tolist()]
    record["cost"], record["best_w"] = min(zip(costs, tried_w, strict=True))


def available_rows(rig: Rig, profile: Profile) -> Floats:
    """What each source could give in each row of a profile. With no column, that is its most."""
    rows = np.empty((len(profile.power_w), len(rig.sources)))
    for i, source in enumerate(rig.sources):
        rows[:, i] = np.minimum(profile.available_w.get(source.name, np.inf), source.max_power_w)
    return rows


@kernel
def fuel_w(source: Record, power_w: float) -> float:
    """The fuel's power. Below the curve's first point, the efficiency is that point's."""
    if source.kind != FUEL_CELL or power_w <= 0:
        return 0.0
    i = 1
    while i < source.points - 1 and source.table_w[i] < power_w:
        i += 1
    rise_w = source.table_fuel_w[i] - source.table_fuel_w[i - 1]
    slope = rise_w / (source.table_w[i] - source.table_w[i - 1])
    return float(source.table_fuel_w[i] + slope * (power_w - source.table_w[i]))


@kernel
def given_w(source: Record, setpoint_w: float, available_w: float) -> float:
    """What a source settles at. A fuel cell that cannot reach its least power gives nothing."""
    return 0.0 if available_w < source.min_w else min(setpoint_w, available_w)
