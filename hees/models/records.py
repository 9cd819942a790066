"""Turns a rig file into the records of `dtypes`."""

import math
from collections.abc import Sequence

import numpy as np

from hees.models import packs
from hees.models.dtypes import (
    ABOVE,
    ANY_SIDE,
    BANK,
    BASE,
    BATTERY,
    BELOW,
    DIRECT_COUPLED,
    LOAD,
    PEAK,
    SUPERCAPACITOR,
    SUPPLY_COUPLED,
)
from hees.rig.converters import BuckBoost, Converter, Quadratic, Table
from hees.rig.devices import Device
from hees.rig.parts import Bank, Battery, Cell, Load
from hees.rig.schema import Rig
from hees.types import Bools, Record, Records

# An ideal cell is allowed, but limits divide by the resistance.
_LEAST_OHM = 1e-7
_SIDES = {"any": ANY_SIDE, "below": BELOW, "above": ABOVE}


def bank_records(rig: Rig) -> Records:
    banks = np.zeros(len(rig.banks), BANK)
    banks["bus_min_v"], banks["bus_max_v"] = rig.cti.min_voltage_v, rig.cti.max_voltage_v
    banks["ambient_c"] = rig.virtual.temperature_c
    for record, bank in zip(banks, rig.banks, strict=True):
        _fill_array(record, bank, rig.cells[bank.cell])
        _fill_thermal(record, bank, rig.cells[bank.cell])
        _fill_coupling(record, bank, rig)
    banks["is_buffer"] = _choose_buffer(banks)
    number_designs(banks)
    return banks


def load_records(rig: Rig, rig_loads: Sequence[Load]) -> Records:
    loads = np.zeros(len(rig_loads), LOAD)
    for record, load in zip(loads, rig_loads, strict=True):
        # Behind a lossless converter, any voltage gives the same power.
        record["voltage_v"] = load.voltage_v or rig.fixed_voltage_v
        converter = _cable(0.0) if load.converter is None else rig.converters[load.converter]
        _fill_converter(record["converter"], converter, feeds_load=True)
    return loads


def number_designs(banks: Records) -> None:
    """Gives banks that are alike in every way the same `design`."""
    designs: dict[bytes, int] = {}
    banks["design"] = 0
    banks["design"] = [designs.setdefault(bank.tobytes(), len(designs)) for bank in banks]


def _cable(resistance_ohm: float) -> Converter:
    return Quadratic(kind="quadratic", resistance_ohm=resistance_ohm)


def _fill_coupling(record: Record, bank: Bank, rig: Rig) -> None:
    if bank.converter is None:
        record["coupling"], record["has_contactor"] = DIRECT_COUPLED, bank.contactor
        _fill_converter(record["converter"], _cable(bank.wiring_resistance_ohm))
        return
    # The converter's terminals are where such a bank is measured and limited.
    record["series_ohm"] += bank.wiring_resistance_ohm
    _fill_converter(record["converter"], rig.converters[bank.converter])
    for limit in ("max_discharge_a", "max_charge_a"):
        record[limit] = min(record[limit], record["converter"]["max_bank_a"])
    if bank.device is not None:
        _fill_device(record, bank.device, rig.fixed_voltage_v)


def _fill_thermal(record: Record, bank: Bank, cell: Cell) -> None:
    cells = bank.series * bank.parallel
    for limit in ("min_temperature_c", "min_charge_temperature_c"):
        record[limit] = -math.inf if (level_c := getattr(cell, limit)) is None else level_c
    record["max_temperature_c"] = cell.max_temperature_c
    record["heat_capacity_j_per_k"] = cells * (cell.heat_capacity_j_per_k or math.inf)
    record["cooling_w_per_k"] = cells / (cell.thermal_resistance_k_per_w or math.inf)


def _choose_buffer(banks: Records) -> Bools:
    """The supercapacitors; or, with one chemistry, the banks that are strong for their size."""
    if len(set(banks["chemistry"])) > 1:
        return np.array(banks["chemistry"] == SUPERCAPACITOR)
    power_w = banks["max_discharge_a"] * banks["max_voltage_v"]
    whole_j = banks["full_j"] - banks["empty_j"]
    return np.array(power_w * whole_j.sum() > 1.05 * whole_j * power_w.sum())


def _fill_array(record: Record, bank: Bank, cell: Cell) -> None:
    series, parallel = bank.series, bank.parallel
    aged, kept = bank.resistance_factor, bank.capacity_fraction
    record["chargeable"] = bank.chargeable
    record["series_ohm"] = max(cell.series_resistance_ohm * series / parallel * aged, _LEAST_OHM)
    record["max_discharge_a"] = cell.max_discharge_a * parallel
    record["max_charge_a"] = cell.max_charge_a * parallel
    record["min_voltage_v"] = cell.min_voltage_v * series
    record["max_voltage_v"] = cell.max_voltage_v * series
    record["min_soc"], record["max_soc"] = bank.min_soc, bank.max_soc
    record["peukert_exponent"] = record["peukert_reference_a"] = 1.0
    if isinstance(cell, Battery):
        soc, cell_v = cell.soc, cell.ocv_v
        record["chemistry"], record["group"] = BATTERY, BASE
        record["capacity_c"] = 3600 * cell.capacity_ah * parallel * kept
        record["peukert_exponent"] = cell.peukert_exponent
        record["peukert_reference_a"] = (cell.peukert_reference_a or 1.0) * parallel
        record["recoverable_v"] = cell.recoverable_v * series
        record["branches"] = len(cell.rc)
        for j, branch in enumerate(cell.rc):
            record["rc_ohm"][j] = branch.resistance_ohm * series / parallel * aged
            record["rc_time_s"][j] = branch.resistance_ohm * branch.capacitance_f
    else:
        soc, cell_v = [0.0, 1.0], [0.0, cell.max_voltage_v]
        record["chemistry"], record["group"] = SUPERCAPACITOR, PEAK
        capacitance_f = cell.capacitance_f * parallel / series * kept
        record["capacity_c"] = capacitance_f * record["max_voltage_v"]
        if cell.self_discharge_s is not None:
            record["leak_a_per_v"] = capacitance_f / cell.self_discharge_s
    points = record["points"] = len(soc)
    ocv_v = np.array(cell_v) * series
    record["table_soc"][:points] = soc
    record["table_ocv_v"][:points] = ocv_v
    slices_j = record["capacity_c"] * np.diff(soc) * (ocv_v[1:] + ocv_v[:-1]) / 2
    record["table_energy_j"][1:points] = np.cumsum(slices_j)
    for end, limit in (("empty_j", "min_voltage_v"), ("full_j", "max_voltage_v")):
        end_soc = min(max(packs.soc_at_ocv(record, record[limit]), bank.min_soc), bank.max_soc)
        record[end] = packs.stored_j(record, end_soc)


def _fill_device(record: Record, device: Device, held_v: float) -> None:
    record["coupling"], record["held_v"] = SUPPLY_COUPLED, held_v
    record["floor_v"] = max(record["min_voltage_v"], device.least_input_v(held_v))
    record["max_source_a"], record["max_sink_a"] = device.max_current_a, device.max_sink_a
    record["chargeable"] &= device.max_sink_a > 0
    floor_soc = min(max(packs.soc_at_ocv(record, record["floor_v"]), record["min_soc"]), 1.0)
    record["empty_j"] = min(packs.stored_j(record, floor_soc), record["full_j"])


def _fill_converter(record: Record, converter: Converter, feeds_load: bool = False) -> None:
    record["max_bank_a"] = converter.max_bank_current_a or math.inf
    record["max_bus_a"] = converter.max_bus_current_a or math.inf
    record["max_power_w"] = converter.max_power_w or math.inf
    record["side"], record["headroom_v"] = _SIDES[converter.bank_side], converter.headroom_v
    least = min(record["max_bank_a"], record["max_bus_a"], record["max_power_w"])
    record["is_limited"] = least < math.inf or record["side"] != ANY_SIDE
    if isinstance(converter, Table):
        for name, value in (
            converter.load_fit if feeds_load else converter.fit
        ).coefficients.items():
            record[name] = value
        by_side = ("low_side_ohm", "high_side_ohm", "switching", "high_side_a")
        record["changes_mode"] = any(record[name] for name in by_side)
    elif isinstance(converter, BuckBoost):
        frequency_hz, gate_c = converter.switching_frequency_hz, converter.gate_charge_c
        record["switched"] = record["changes_mode"] = True
        record["inductance_frequency_ohm"] = converter.inductance_h * frequency_hz
        record["inductor_ohm"] = converter.inductor_resistance_ohm
        record["capacitor_ohm"] = converter.capacitor_resistance_ohm
        record["switch_ohm"] = converter.switch_resistance_ohm
        record["buck_gate_a"] = frequency_hz * (gate_c[0] + gate_c[1])
        record["boost_gate_a"] = frequency_hz * (gate_c[2] + gate_c[3])
        record["controller_a"] = converter.controller_current_a
    else:
        record["fixed_w"] = converter.fixed_w
        record["proportional"] = converter.proportional
        record["resistance_ohm"] = converter.resistance_ohm
