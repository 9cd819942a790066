"""The tables of a rig file, made from what a study sized."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, TypeVar

import numpy as np

from hees.profile import Profile
from hees.rig.converters import Point, Quadratic, Table
from hees.rig.parts import Battery, Bus, Load, Supercapacitor
from hees.types import Floats
from offline_sizing.studies.buying import BankFigures

DIRECT_LOAD = Load(name="load", direct=True)
BUS_NOTE = "The study does not size the bus capacitor; this one suits the load's largest step."
CONTACTOR_NOTE = (
    "The direct bank has a contactor, which the study does not price, and no wiring loss."
)

# The capacitor alone carries the largest step for this long, within this dip.
_BESIDE_A_BANK_S, _UNAIDED_S, _DIP = 0.001, 0.021, 0.04
_LOADINGS = np.array([0.1, 0.25, 0.5, 0.75, 1.0])

_Cell = TypeVar("_Cell", Battery, Supercapacitor)


def rounded(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}")


def direct_bus(min_v: float, max_v: float, load: Profile) -> Bus:
    """A bus that a direct bank holds within a window."""
    return _bus(min_v, max_v, load.largest_step_w * _BESIDE_A_BANK_S)


def regulated_bus(bus_v: float, load: Profile) -> Bus:
    """A bus that converters hold at one voltage, even when none has room to spare for droop."""
    return _bus(bus_v, bus_v, load.largest_step_w * _UNAIDED_S)


def _bus(min_v: float, max_v: float, missing_j: float) -> Bus:
    farads = rounded(max(missing_j / (_DIP * max_v**2), 1e-6), 2)
    return Bus(capacitance_f=farads, min_voltage_v=rounded(min_v), max_voltage_v=rounded(max_v))


def as_sized(cell: _Cell, bank: str, notes: list[str], **keys: Any) -> _Cell:
    """The cell with the keys that the study used. A note tells of each value that this replaces."""
    for key, value in keys.items():
        if key in cell.model_fields_set and (given := getattr(cell, key)) != value:
            is_number = isinstance(value, float)
            change = f"is {value:g}, in place of the cell's {given:g}" if is_number else "differs"
            notes.append(f"For {bank}, {key} {change}, because the study sized it so.")
    return cell.model_copy(update=keys)


def flat_converter(efficiency: float, **ratings: Any) -> Quadratic:
    """A converter with one efficiency, either way and at any power."""
    return Quadratic(kind="quadratic", proportional=rounded(min(1 / efficiency - 1, 1)), **ratings)


def mapped_converter(
    far_w: Callable[[Floats, float], Floats],
    bank_v: Sequence[float],
    bus_v: float,
    rated_w: float,
    **ratings: Any,
) -> Table:
    """A converter by its efficiencies. `far_w` is the bus's power, by the bank's and its volts."""
    points = []
    for volts, sign in product(sorted(set(bank_v)), (1, -1)):
        bank_w = sign * rated_w * _LOADINGS
        bus_w = far_w(bank_w, volts)
        out_w, in_w = (bus_w, bank_w) if sign > 0 else (bank_w, bus_w)
        points += [
            Point(
                bank_v=rounded(volts),
                bus_v=rounded(bus_v),
                power_w=rounded(taken_w * max(given_w / taken_w, 0.01)),
                efficiency=rounded(min(max(given_w / taken_w, 0.01), 1.0)),
            )
            for given_w, taken_w in zip(out_w.tolist(), in_w.tolist(), strict=True)
        ]
    return Table(kind="table", points=points, **ratings)


def figures_of(array_a: Floats, spans_s: Floats | float, life_years: float | None) -> BankFigures:
    """A bank's figures, from its current in each span of time."""
    spans = np.broadcast_to(spans_s, array_a.shape)
    return BankFigures(
        rms_current_a=float(np.sqrt(array_a**2 @ spans / spans.sum())),
        peak_current_a=float(np.abs(array_a).max()),
        throughput_ah=float(np.abs(array_a) @ spans) / 3600,
        life_years=life_years,
    )
