"""A fuel-cell design as a rig: the stack as a source, and the battery behind a converter."""

import math

import numpy as np

from hees.profile import Profile
from hees.rig import Rig
from hees.rig.parts import Bank, Battery
from hees.rig.reader import FORMAT
from hees.rig.sources import FuelCell as FuelCellSource
from offline_sizing.studies import rig_parts
from offline_sizing.studies.buying import Expected
from offline_sizing.studies.fuel_cell.schema import FuelCellBattery, FuelCellFile
from offline_sizing.studies.rig_parts import rounded
from offline_sizing.studies.study import (
    RigDesign,
)

STACK = "fuel-cell"
# The study knows its battery only by energy and power. For the rig file it gets these cells.
_CELL_V, _CELL_SWING, _LARGEST_CELL_AH = 3.2, 0.05, 100.0
_CELL_DROP = 0.02
# The window is wider than the study's. The controller starts a fuel cell 5 % below full, rests it
# after a stop, and sheds the load at 1 % above empty or when what is left would not last an epoch.
_WIDER, _REST_S, _SPARE_S = 1.1, 30.0, 2.0
_THROTTLES = (
    "The study runs the fuel cell at one power and spills what a full battery cannot take. The "
    "controller stops it wherever braking or the battery can do the work, to save fuel."
)


def fuel_cell_rig(file: FuelCellFile, load: Profile, power_w: float, kwh: float) -> RigDesign:
    battery, load = file.battery, Profile(load.time_s, load.total_w)
    series = max(round(battery.voltage_v / _CELL_V), 1)
    pack_ah = 1e3 * kwh / (series * _CELL_V)
    parallel, rated_w = math.ceil(pack_ah / _LARGEST_CELL_AH), 1e3 * kwh * battery.kw_per_kwh
    # The study's power is at the bus, so the cells are rated for what lies behind the converter.
    low_v = _CELL_V * (1 - _CELL_SWING - _CELL_DROP)
    cell_a = rated_w / battery.efficiency / (series * parallel * low_v)
    above_w = max(float(load.total_w.max()) - power_w, 0.0)
    spare_j = (_REST_S * power_w + _SPARE_S * above_w) / battery.efficiency
    depth = min(_WIDER * battery.depth_of_discharge + spare_j / (3.6e6 * kwh), 1.0)
    top_soc = rounded((1 + depth) / 2)
    bank = Bank(
        name="battery",
        cell="battery",
        series=series,
        parallel=parallel,
        converter="battery",
        initial_soc=top_soc,
        min_soc=rounded((1 - depth) / 2),
        max_soc=top_soc,
    )
    stacks = [_stack(power_w, file.fuel_cell.efficiency)] if power_w else []
    converter = rig_parts.flat_converter(battery.efficiency, max_power_w=rounded(rated_w))
    rig = Rig(
        format=FORMAT,
        name=file.name,
        cti=rig_parts.regulated_bus(battery.voltage_v, load),
        converters={"battery": converter},
        cells={"battery": _generic_cell(pack_ah / parallel, cell_a)},
        banks=[bank],
        loads=[rig_parts.DIRECT_LOAD],
        sources=[*stacks],
    )
    notes = (
        "The study has no cell model, so these are generic cells with its energy and power. Its "
        "battery efficiency is the converter's.",
        f"The battery's window is {depth:.2%} of its capacity, and the study's depth of discharge "
        f"is {battery.depth_of_discharge:.2%}. The study runs from quite full to quite empty, "
        "but the controller keeps clear of both ends, and rests the fuel cell after each stop.",
        f"The fuel cell is {file.fuel_cell.efficiency:.0%} efficient at any power, and has no "
        "least power or slew rate. The study uses none of these; give your stack's.",
        rig_parts.BUS_NOTE,
    )
    return RigDesign(rig, load, notes, expected=_expected(battery, load, power_w, series * _CELL_V))


def _stack(power_w: float, efficiency: float) -> FuelCellSource:
    return FuelCellSource(
        kind="fuel-cell",
        name=STACK,
        max_power_w=power_w,
        power_w=[power_w],
        efficiency=[efficiency],
    )


def _generic_cell(capacity_ah: float, rated_a: float) -> Battery:
    return Battery(
        kind="battery",
        capacity_ah=rounded(capacity_ah),
        soc=[0.0, 1.0],
        ocv_v=[rounded(_CELL_V * (1 + side * _CELL_SWING)) for side in (-1, 1)],
        series_resistance_ohm=rounded(_CELL_DROP * _CELL_V / rated_a, 3),
        rc=[],
        max_discharge_a=rounded(1.1 * rated_a, 4),
        max_charge_a=rounded(1.1 * rated_a, 4),
        min_voltage_v=2.5,
        max_voltage_v=3.65,
    )


def _expected(battery: FuelCellBattery, load: Profile, power_w: float, pack_v: float) -> Expected:
    net_w, spans_s = load.total_w - power_w, np.diff(load.time_s)
    cells_w = net_w * np.where(net_w > 0, 1 / battery.efficiency, battery.efficiency)
    taken_j = np.cumsum(np.append(0.0, cells_w * spans_s))
    moved_j = np.diff(taken_j - np.minimum.accumulate(taken_j))
    # The battery works until it is full, and rests for what is left of that row.
    working_s = np.divide(moved_j, cells_w, out=np.zeros_like(moved_j), where=cells_w != 0)
    amps = np.append(np.where(working_s > 0, cells_w, 0.0) / pack_v, 0.0)
    figures = rig_parts.figures_of(amps, np.append(working_s, (spans_s - working_s).sum()), None)
    stack_j = power_w * load.duration_s
    return Expected(
        drawn_j=stack_j + float(moved_j.sum()),
        banks={"battery": figures},
        sources_j={STACK: stack_j} if power_w else {},
        reasons=dict.fromkeys(("energy", "current"), _THROTTLES),
    )
