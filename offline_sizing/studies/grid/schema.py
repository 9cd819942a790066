"""The tables of a grid study."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from hees.models.converter_maps import ConverterEfficiency
from hees.toml_file import Fraction, KeyProblem, Name, NonNegative, Positive, Section
from offline_sizing.studies.costs import Years
from offline_sizing.studies.loads import LoadTable
from offline_sizing.studies.priced_cells import PricedBattery
from offline_sizing.studies.reliability import Celsius, Reliability
from offline_sizing.studies.study import StudyFile
from offline_sizing.studies.variables import Span


class GridService(Section):
    """The plant's ratings, which it may exceed by `extra`. The SoC window is centred on 0.5."""

    power_kw: Positive
    energy_kwh: Positive
    extra: Annotated[float, Field(ge=0, le=100)] = 0.15
    hours_per_day: Annotated[float, Field(ge=0.01, le=24)] = 24.0
    soc_window: Span = Span(min=0.8, max=0.8)

    @model_validator(mode="after")
    def _is_a_fraction(self) -> Self:
        if not 0.01 <= self.soc_window.min <= self.soc_window.max <= 1:
            raise KeyProblem("is a fraction, from 0.01 to 1", "soc_window")
        return self

    def runs_per_year(self, load_s: float) -> float:
        return 365 * 3600 * self.hours_per_day / load_s


class Chemistry(PricedBattery):
    """A kind of cell. `health` is the share of its rated capacity that it starts with."""

    name: Name
    cycles: Positive
    mass_kg: Positive
    surface_m2: Positive
    health: Annotated[float, Field(ge=0.1, le=1)] = 1.0

    @property
    def max_c_rate(self) -> float:
        return self.cell.max_discharge_a / self.cell.capacity_ah


class Cooling(Section):
    ambient_c: Celsius = 25.0
    heat_capacity_j_per_kg_k: Positive = 1000.0
    heat_transfer_w_per_m2_k: Positive = 10.0


class PackConverter(ConverterEfficiency):
    """A pack's converter modules. The window is for nominal voltage, and a map for one module."""

    min_pack_v: Positive
    max_pack_v: Positive
    module_kw: Span
    module_a: Positive
    price_per_kw: NonNegative

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.min_pack_v > self.max_pack_v:
            raise KeyProblem(f"is above max_pack_v ({self.max_pack_v:g})", "min_pack_v")
        if self.module_kw.min < 1e-6:
            raise KeyProblem("must be above 0", "module_kw")
        return self


class Inverter(ConverterEfficiency):
    module_kw: Positive
    link_v: Span
    price_per_kw: NonNegative


class GridFinance(Section):
    currency: Name = "EUR"
    years: Years
    electricity_per_kwh: NonNegative
    yearly_price_fall: Fraction = 0.0
    falling_years: Annotated[int, Field(ge=0, le=100)] = 0


class Weights(Section):
    cost: NonNegative = 0.6
    efficiency: NonNegative = 0.1
    life: NonNegative = 0.2
    reliability: NonNegative = 0.1

    @model_validator(mode="after")
    def _some(self) -> Self:
        if not any(weight for _, weight in self):
            raise ValueError("are all zero; give at least one a weight")
        return self


Chemistries = Annotated[list[Chemistry], Field(min_length=1, max_length=6)]


class GridFile(StudyFile):
    step_s: Positive = 1.0
    load: LoadTable
    service: GridService
    high_power: Chemistries
    high_energy: Chemistries
    pcs1: PackConverter | None = None
    pcs2: PackConverter | None = None
    inverter: Inverter | None = None
    cooling: Cooling = Cooling()
    reliability: Reliability = Reliability()
    finance: GridFinance
    weights: Weights = Weights()

    @model_validator(mode="after")
    def _has_converters(self) -> Self:
        if not (self.pcs1 or self.pcs2):
            raise KeyProblem("is missing; add it, or pcs2 with inverter", "pcs1")
        if self.pcs2 and not self.inverter:
            raise KeyProblem("is missing; pcs2 reaches the grid through it", "inverter")
        return self
