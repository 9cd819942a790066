"""The model of a rig: its file, and the records that kernels take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from hees.models import direct, loads, packs
from hees.models.dtypes import BASE, DIRECT_COUPLED, SUPPLY_COUPLED
from hees.models.records import bank_records, load_records, number_designs
from hees.models.sources import source_records
from hees.rig.parts import Load
from hees.rig.schema import Rig
from hees.types import Bools, Floats, Records

# Resistance follows temperature in steps of this ratio, so that few models are ever built.
_RESISTANCE_STEP = 1.01


@dataclass(frozen=True, eq=False)
class Model:
    """A rig, with a record for each bank and each load."""

    rig: Rig
    banks: Records
    loads: Records
    initial_soc: Floats
    # The banks' temperature in `rested`. It is NaN, and limits nothing, but in `at_ambient`.
    temperature_c: float = math.nan

    @classmethod
    def of(cls, rig: Rig) -> "Model":
        """The rig with the resistances that its file gives."""
        if rig.devices:
            # Supplies that take a tenth of a second to answer, and cannot pull the bus down,
            # hold it at one voltage.
            rig = rig.held()
        banks, loads = bank_records(rig), load_records(rig, rig.loads)
        soc = [
            bank.initial_soc
            if bank.initial_ocv_v is None
            else packs.soc_at_ocv(record, bank.initial_ocv_v)
            for record, bank in zip(banks, rig.banks, strict=True)
        ]
        return cls(rig, banks, loads, np.array(soc, dtype=float))

    def at_temperatures(self, temperature_c: Floats) -> "Model":
        """The model with each bank's resistances at its temperature, to within half a percent."""
        if not any(self._resistance_tables):
            return self
        steps = (
            round(math.log(np.interp(at_c, table[0], table[1]), _RESISTANCE_STEP))
            if table and not math.isnan(at_c)
            else 0
            for table, at_c in zip(self._resistance_tables, temperature_c.tolist(), strict=True)
        )
        return _with_resistances(self, tuple(steps))

    def at_ambient(self) -> "Model":
        """The model of a rig that has rested at `virtual.temperature_c`, with its limits there."""
        ambient_c = self.rig.virtual.temperature_c
        warmed = self.at_temperatures(np.full(len(self.banks), ambient_c))
        return replace(warmed, temperature_c=ambient_c)

    @cached_property
    def _resistance_tables(self) -> list[list[list[float]]]:
        """For each bank, its temperatures and their factors, or nothing."""
        cells = (self.rig.cells[bank.cell] for bank in self.rig.banks)
        return [np.transpose(cell.resistance_by_temperature or []).tolist() for cell in cells]

    @cached_property
    def sources(self) -> Records:
        return source_records(self.rig)

    @cached_property
    def for_dispatch(self) -> "Model":
        """The model as policies see it. The sources are one more load, whose power is negative."""
        if not self.rig.sources:
            return self
        loads = [*self.rig.loads, Load(name="sources", direct=True)]
        return replace(self, loads=load_records(self.rig, loads))

    @cached_property
    def bus_window_v(self) -> tuple[float, float]:
        """The bus's range, narrowed to where every load's converter can work."""
        cti = self.rig.cti
        return loads.working_window_v(self.loads, cti.min_voltage_v, cti.max_voltage_v)

    @cached_property
    def resting_v(self) -> float:
        """The rig's fixed voltage, or the nearest to it in `bus_window_v`."""
        return min(max(self.rig.fixed_voltage_v, self.bus_window_v[0]), self.bus_window_v[1])

    @cached_property
    def is_direct(self) -> Bools:
        return np.array(self.banks["coupling"] == DIRECT_COUPLED)

    @cached_property
    def has_only_direct_loads(self) -> bool:
        return all(load.direct for load in self.rig.loads)

    @cached_property
    def unmeasured_load(self) -> int | None:
        """The load that has no current sensor, if there is one."""
        return next((j for j, it in enumerate(self.rig.loads) if not it.current_sensor), None)

    @cached_property
    def bus_lag_s(self) -> float:
        """The time constant of the bus capacitor with the direct banks' resistance."""
        siemens = sum(direct.siemens(bank) for bank in self.banks[self.is_direct])
        return self.rig.cti.capacitance_f / siemens if siemens else 0.0

    @cached_property
    def contactors(self) -> int:
        """Bit k is set if bank k has a contactor."""
        return sum(1 << k for k, bank in enumerate(self.rig.banks) if bank.contactor)

    @cached_property
    def has_direct_bank(self) -> bool:
        return bool(self.is_direct.any())

    @cached_property
    def can_migrate(self) -> bool:
        """Whether banks may charge each other. Supplies cannot, and also hold the bus."""
        return SUPPLY_COUPLED not in self.banks["coupling"]

    @cached_property
    def in_base_group(self) -> Bools:
        return np.array(self.banks["group"] == BASE)

    @cached_property
    def in_buffer(self) -> Bools:
        return np.array(self.banks["is_buffer"])

    def rested(self, soc: Floats) -> Records:
        """The banks' terminals with their RC branches at rest."""
        return packs.terminals(self.banks, packs.rested_states(soc, self.temperature_c), 0.0)

    def soc_at(self, ocv_v: Sequence[float] | Floats) -> Floats:
        return packs.socs_at_ocv(self.banks, np.asarray(ocv_v, dtype=float))


@lru_cache(maxsize=16)
def _with_resistances(model: Model, steps: tuple[int, ...]) -> Model:
    banks, factors = model.banks.copy(), _RESISTANCE_STEP ** np.array(steps, float)
    banks["series_ohm"] *= factors
    banks["rc_ohm"] *= factors[:, None]
    number_designs(banks)
    return replace(model, banks=banks)
