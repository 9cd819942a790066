"""A loader design as a rig: the battery on the bus, and the ultracapacitor behind its converter."""

from typing import Any

import numpy as np

from hees.models.ageing import ThroughputLaw
from hees.rig import Rig
from hees.rig.ageing import Throughput
from hees.rig.converters import Converter
from hees.rig.parts import Bank, Battery, Cell
from hees.rig.reader import FORMAT
from hees.rig.settings import ControlSettings, VirtualSettings
from hees.types import Floats
from offline_sizing.studies import rig_parts
from offline_sizing.studies.buying import Expected
from offline_sizing.studies.loader.hybrid import Hybrid, PackSizes
from offline_sizing.studies.loader.schema import LoaderFile
from offline_sizing.studies.loads import EvenSteps
from offline_sizing.studies.rig_parts import rounded
from offline_sizing.studies.study import RigDesign

_POLICY = "gcr"
_FLAT_VOLTAGE = (
    "The study takes the battery at its nominal voltage, with no loss inside it; the rig has the "
    "cell's voltage curve and resistance."
)
_OTHER_SPLIT = (
    "The study plans one split for the whole cycle, which refills the ultracapacitor by its end. "
    f"The controller's {_POLICY} policy makes its own split, and need not refill it."
)
_PUBLISHED_RULE = (
    "The published ageing rule is not physical, so the rig ages by the consistent one."
)


def loader_rig(
    file: LoaderFile, load: EvenSteps, sizes: PackSizes, depth: float, life_years: float
) -> RigDesign:
    battery, series, profile = file.battery, sizes.battery_series, load.profile()
    notes = ["The load is one work cycle, from a charged battery."]
    cell = _battery_cell(file, sizes, notes)
    top_soc = min(max(0.9, depth + 0.1), 1.0)
    window = {"min_soc": rounded(round(top_soc - depth, 9)), "max_soc": rounded(top_soc)}
    notes.append(
        f"The battery's window of {window['min_soc']:g} to {top_soc:g} is the study's depth of "
        f"discharge, {depth:.4g}."
    )
    wiring: dict[str, Any] = {"direct": True, "contactor": True, **window}
    wiring["chargeable"] = cell.max_charge_a > 0
    banks = [_bank("battery", series, sizes.battery_parallel, rounded(top_soc), **wiring)]
    cells: dict[str, Cell] = {"battery": cell}
    converters: dict[str, Converter] = {}
    if sizes.ultracapacitor_series:
        counts = sizes.ultracapacitor_series, sizes.ultracapacitor_parallel
        banks.append(_bank("ultracapacitor", *counts, 1.0, converter="ultracapacitor"))
        cells["ultracapacitor"] = file.ultracapacitor.cell
        converters["ultracapacitor"] = _converter(file, sizes)
    if file.accessories.power_kw:
        notes.append("The accessories and their converter are part of the one load.")
    if file.ageing.rule == "published":
        notes.append(_PUBLISHED_RULE)
    min_v = max(series * cell.min_voltage_v, battery.min_pack_v) or series * battery.cell_v / 2
    max_v = min(series * cell.max_voltage_v, battery.max_pack_v or np.inf)
    # The study holds only the nominal voltage to its range, so the pack may work beyond it.
    rest_v = series * np.interp(list(window.values()), cell.soc, cell.ocv_v)
    sag_v = series * cell.series_resistance_ohm * np.array([-cell.max_discharge_a, 0.0])
    low_v, high_v = (rest_v + sag_v).clip(series * cell.min_voltage_v, series * cell.max_voltage_v)
    if 0 < low_v < min_v or high_v > max_v:
        min_v, max_v = min(min_v, 0.99 * low_v or min_v), max(max_v, 1.01 * high_v)
        notes.append(
            f"The bus's window is {min_v:.4g} to {max_v:.4g} V, wider than the study's range. That "
            "range holds for the nominal voltage, and the pack goes beyond it."
        )
    rig = Rig(
        format=FORMAT,
        name=file.name,
        cti=rig_parts.direct_bus(min_v, max_v, profile),
        converters=converters,
        cells=cells,
        banks=banks,
        loads=[rig_parts.DIRECT_LOAD],
        control=ControlSettings(policy=_POLICY),
        virtual=VirtualSettings(temperature_c=file.ageing.temperature_c),
    )
    expected = _expected(file, load, sizes, life_years)
    notes += [rig_parts.CONTACTOR_NOTE, rig_parts.BUS_NOTE]
    return RigDesign(rig, profile, tuple(notes), _POLICY, expected)


def _bank(name: str, series: int, parallel: int, soc: float, **keys: Any) -> Bank:
    return Bank(name=name, cell=name, series=series, parallel=parallel, initial_soc=soc, **keys)


def _battery_cell(file: LoaderFile, sizes: PackSizes, notes: list[str]) -> Battery:
    battery, law = file.battery, file.ageing.model_dump(include=set(ThroughputLaw.model_fields))
    keys: dict[str, Any] = {"ageing": Throughput(kind="throughput", **law)}
    if sizes.ultracapacitor_series:
        keys["max_discharge_a"] = rounded(battery.max_c_rate * battery.cell.capacity_ah)
        keys["max_charge_a"] = rounded(battery.max_charge_c_rate * battery.cell.capacity_ah)
    else:
        notes.append(
            "A battery alone is held to its cell's ratings, as in the study, and not to the "
            f"hybrid's {battery.max_c_rate:g}C and {battery.max_charge_c_rate:g}C on charge."
        )
    return rig_parts.as_sized(battery.cell, "the battery", notes, **keys)


def _converter(file: LoaderFile, sizes: PackSizes) -> Converter:
    converter, cell = file.converter, file.ultracapacitor.cell
    rated_w, bus_v = 1e3 * converter.power_kw, sizes.battery_series * file.battery.cell_v
    if converter.map is None and converter.losses is None:
        return rig_parts.flat_converter(converter.efficiency, max_power_w=rated_w)

    def far_w(bank_w: Floats, volts: float) -> Floats:
        return converter.bus_w(bank_w, np.full_like(bank_w, volts), bus_v)

    cell_v = np.linspace(max(cell.min_voltage_v, cell.max_voltage_v / 4), cell.max_voltage_v, 3)
    bank_v = (sizes.ultracapacitor_series * cell_v).tolist()
    return rig_parts.mapped_converter(far_w, bank_v, bus_v, rated_w, max_power_w=rated_w)


def _expected(file: LoaderFile, load: EvenSteps, sizes: PackSizes, life_years: float) -> Expected:
    pack_v, step_s, banks = sizes.battery_series * file.battery.cell_v, load.step_s, {}
    battery_w = load.mean_w.clip(-file.battery.cell.max_charge_a * sizes.battery_parallel * pack_v)
    reason = _FLAT_VOLTAGE
    if sizes.ultracapacitor_series:
        split = Hybrid(file, load, sizes).split()
        assert split.volts is not None
        farads = file.ultracapacitor.cell.capacitance_f * sizes.ultracapacitor_parallel
        amps = -farads / sizes.ultracapacitor_series * np.diff(split.volts) / step_s
        banks["ultracapacitor"] = rig_parts.figures_of(amps, step_s, None)
        battery_w, reason = split.battery_w, _OTHER_SPLIT
    return Expected(
        drawn_j=float(battery_w.sum()) * step_s,
        banks={"battery": rig_parts.figures_of(battery_w / pack_v, step_s, life_years), **banks},
        runs_per_year=file.duty.running_s_per_year / load.duration_s,
        reasons={
            "energy": _FLAT_VOLTAGE,
            "current": reason,
            "life": _PUBLISHED_RULE if file.ageing.rule == "published" else reason,
        },
    )
