"""The tables of a fuel-cell study."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from hees.toml_file import KeyProblem, Name, NonNegative, Positive, Section
from offline_sizing.studies.loads import LoadTable
from offline_sizing.studies.study import (
    StudyFile,
)
from offline_sizing.studies.variables import Span

_MOST_POWERS = 100_000


class PowerRange(Span):
    step: Positive | None = None

    @model_validator(mode="after")
    def _countable(self) -> Self:
        if self.step is not None and (self.max - self.min) / self.step >= _MOST_POWERS:
            count = (self.max - self.min) / self.step + 1
            cause = f"gives {count:,.0f} designs, and the limit is {_MOST_POWERS:,}; raise it"
            raise KeyProblem(cause, "step")
        return self


class FuelCell(Section):
    price_per_kw: NonNegative
    power_kw: PowerRange | None = None
    efficiency: Annotated[float, Field(ge=0.01, le=1)] = 0.5
    price_sweep_per_kw: Span | None = None


class FuelCellBattery(Section):
    price_per_kwh: NonNegative
    depth_of_discharge: Annotated[float, Field(ge=0.001, le=1)]
    kw_per_kwh: Positive
    efficiency: Annotated[float, Field(ge=0.5, le=1)]
    must_recharge: bool = False
    voltage_v: Annotated[float, Field(ge=3, le=10_000)] = 600.0


class FuelCellFile(StudyFile):
    currency: Name = "USD"
    load: LoadTable
    fuel_cell: FuelCell
    battery: FuelCellBattery
