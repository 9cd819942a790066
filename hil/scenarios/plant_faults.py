"""Faults of the hardware, which only the virtual rig can act out."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from firmware_bridge.messages import OFF, ON, SOURCE_SETPOINT, Setpoints
from hees.models.model import Model
from hees.toml_file import Section
from hil.emulators.native import VirtualDevice
from hil.plants.plant import NO_FAULT
from hil.scenarios.faults import Fault, Schedule

Factor = Annotated[float, Field(ge=0.01, le=100)]

_LOSS_FIELDS = (
    *("inductor_ohm", "capacitor_ohm", "switch_ohm", "buck_gate_a", "boost_gate_a"),
    *("controller_a", "fixed_w", "proportional", "resistance_ohm"),
    *("low_side_ohm", "high_side_ohm", "switching", "high_side_a"),
)


class PlantMismatch(Section):
    """The hardware's values, as multiples of those in the rig file."""

    cti_capacitance: Factor = 1.0
    charger_lag: Factor = 1.0
    capacity: Factor = 1.0
    resistance: Factor = 1.0
    converter_loss: Factor = 1.0

    def applied_to(self, model: Model) -> Model:
        rig, banks, loads = model.rig, model.banks.copy(), model.loads.copy()
        for name in ("capacity_c", "table_energy_j", "empty_j", "full_j"):
            banks[name] *= self.capacity
        for name in ("series_ohm", "rc_ohm"):
            banks[name] *= self.resistance
        for converters in (banks["converter"], loads["converter"]):
            for name in _LOSS_FIELDS:
                converters[name] *= self.converter_loss
        cti = {"capacitance_f": rig.cti.capacitance_f * self.cti_capacitance}
        control = {"charger_lag_s": rig.control.charger_lag_s * self.charger_lag}
        tables = {
            "cti": rig.cti.model_copy(update=cti),
            "control": rig.control.model_copy(update=control),
        }
        return replace(model, rig=rig.model_copy(update=tables), banks=banks, loads=loads)


class PlantFaults:
    """Acts the faults in force out on a virtual device."""

    def __init__(self, device: VirtualDevice, schedule: Schedule) -> None:
        self._device, self._schedule = device, schedule
        self._rig = device.plant.model.rig
        self._onset_a: dict[int, list[float]] = {}
        self._swapped = False
        device.distort = self._distort

    def apply(self) -> None:
        device, schedule = self._device, self._schedule
        device.plant.faults[:], device.plant.source_faults[:] = NO_FAULT, False
        device.extra_load_w = device.short_a_per_v = 0.0
        for i, fault in schedule.active.items():
            if i not in self._onset_a:
                self._onset_a[i] = device.plant.banks["bus_a"].tolist()
                if fault.kind == "device_reboot":
                    device.reboot()
            if fault.kind in ("hot_bank", "cold_bank"):
                device.plant.faults["temperature_c"][schedule.bank(fault)] = fault.temperature_c
            elif fault.kind == "contactor_open":
                device.plant.faults["cut"][schedule.bank(fault)] = True
            elif fault.kind == "contactor_welded":
                device.plant.faults["welded"][schedule.bank(fault)] = True
            elif fault.kind == "source_lost":
                device.plant.source_faults["lost"][self._source(fault)] = True
            elif fault.kind == "source_does_not_start":
                device.plant.source_faults["stalled"][self._source(fault)] = True
            elif fault.kind == "overload":
                device.extra_load_w += fault.power_w
            elif fault.kind == "bus_short":
                device.short_a_per_v += 1 / fault.resistance_ohm
        if self._swapped != schedule.has("device_swap"):
            self._swapped = not self._swapped
            device.reboot("another " * self._swapped + self._rig.device_id)

    def _source(self, fault: Fault) -> int:
        return self._rig.source_names.index(str(fault.source))

    def _distort(self, held: Setpoints) -> Setpoints:
        for i, fault in self._schedule.active.items():
            if fault.kind.startswith("charger_"):
                held = self._with_charger(held, fault, self._onset_a[i])
            elif fault.kind in ("source_stuck", "source_welded"):
                held = self._with_source(held, fault)
            elif fault.kind == "load_welded":
                bit = 1 << self._rig.load_names.index(str(fault.load))
                held = replace(held, load_switches=held.load_switches | bit)
        return held

    def _with_charger(self, held: Setpoints, fault: Fault, onset_a: list[float]) -> Setpoints:
        converters, k = held.converters.copy(), self._schedule.bank(fault)
        current_a = onset_a[k] if fault.current_a is None else fault.current_a
        if fault.kind == "charger_dead":
            converters["mode"][k] = OFF
        elif fault.kind == "charger_welded" or converters["mode"][k] != OFF:
            converters[k] = (ON, current_a, current_a, current_a, 0, 0)
        return replace(held, converters=converters)

    def _with_source(self, held: Setpoints, fault: Fault) -> Setpoints:
        sources, i = np.zeros(len(self._rig.sources), SOURCE_SETPOINT), self._source(fault)
        sources[: len(held.sources)] = held.sources
        if fault.kind == "source_welded" or sources["mode"][i] != OFF:
            sources[i] = (ON, fault.power_w or self._rig.sources[i].max_power_w, 0, 0)
        return replace(held, sources=sources)
