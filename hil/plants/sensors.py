"""The virtual rig's sensors: seeded noise, then an ADC of limited range and resolution."""

import numpy as np

from firmware_bridge.messages import BANK_READING, LOAD_READING, SOURCE_READING, Measurements
from hees.models import loads
from hees.models.sources import SOLAR
from hees.types import Floats
from hil.plants.plant import Plant


class Sensors:
    """A channel for each reading. Each spans plus and minus a range that suits its port."""

    def __init__(self, plant: Plant, peak_load_w: Floats, seed: int) -> None:
        model, self._plant, self._virtual = plant.model, plant, plant.model.rig.virtual
        self.fault = np.zeros(len(model.banks), bool)
        self._contactors = np.flatnonzero(model.banks["has_contactor"]).tolist()
        self._unmeasured = [j for j, it in enumerate(model.rig.loads) if not it.current_sensor]
        self._unseen_w = np.where(model.sources["kind"] == SOLAR, np.nan, 0.0)
        self._random = np.random.default_rng(seed)
        self.span_loads(peak_load_w)

    def span_loads(self, peak_load_w: Floats) -> None:
        """Sets the ranges, so that the loads' sensors reach this far."""
        model, cti = self._plant.model, self._plant.model.rig.cti
        rated_a = np.maximum(model.banks["max_discharge_a"], model.banks["max_charge_a"])
        rated_w = rated_a * model.banks["max_voltage_v"]
        load_w = np.maximum(peak_load_w, 1e-3 * rated_w.max())
        bus_w = [
            loads.bus_w(load, power_w, cti.min_voltage_v)
            for load, power_w in zip(model.loads, load_w, strict=True)
        ]
        self._ranges = 1.25 * np.concatenate(
            [
                [cti.highest_v],
                model.banks["max_voltage_v"],
                rated_a,
                rated_w / cti.min_voltage_v,
                np.array(bus_w) / (0.8 * cti.min_voltage_v),
                load_w,
                model.sources["max_w"] / (0.8 * cti.min_voltage_v),
            ]
        )

    def read(self, following: bool) -> Measurements:
        plant = self._plant
        true = np.concatenate(
            [
                [plant.bus_v],
                *(plant.banks[name] for name in ("voltage_v", "array_a", "bus_a")),
                *(plant.loads[name] for name in ("bus_a", "power_w")),
                plant.sources["bus_a"],
            ]
        )
        counts = 2 ** (self._virtual.adc_bits - 1)
        noise = self._random.normal(0, self._virtual.noise_fraction, len(true))
        read = np.rint((true / self._ranges + noise).clip(-1, 1) * counts) / counts * self._ranges
        bank_rows = np.zeros(len(plant.banks), BANK_READING)
        load_rows = np.zeros(len(plant.loads), LOAD_READING)
        loads_at, sources_at = 1 + 3 * len(bank_rows), len(read) - len(plant.sources)
        of_banks, of_loads = read[1:loads_at], read[loads_at:sources_at]
        bank_rows["voltage_v"], bank_rows["array_a"], bank_rows["bus_a"] = of_banks.reshape(3, -1)
        bank_rows["temperature_c"], bank_rows["fault"] = plant.banks["temperature_c"], self.fault
        load_rows["bus_a"], load_rows["power_w"] = of_loads.reshape(2, -1)
        load_rows[self._unmeasured] = np.nan
        closed = sum(1 << k for k in self._contactors if plant.banks["closed"][k])
        sources = np.zeros(len(plant.sources), SOURCE_READING)
        if len(sources):
            sources["bus_a"], sources["state"] = read[sources_at:], plant.sources["state"]
            sources["available_w"] = plant.sources["available_w"] + self._unseen_w
        bus_v = float(read[0])
        return Measurements(following, bus_v, bank_rows, load_rows, closed, sources=sources)
