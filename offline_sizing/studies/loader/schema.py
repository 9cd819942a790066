"""The tables of a loader study."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hees.models.ageing import ThroughputAgeing
from hees.models.converter_maps import ConverterEfficiency, DeviceLosses, Efficiency, delivered_w
from hees.toml_file import Fraction, KeyProblem, Name, NonNegative, Positive, Section
from hees.types import Floats
from offline_sizing.studies.costs import Years
from offline_sizing.studies.loads import LoadTable
from offline_sizing.studies.priced_cells import PricedBattery, PricedCapacitor
from offline_sizing.studies.study import StudyFile
from offline_sizing.studies.variables import Counts, Span

Rule = Literal["consistent", "published"]
RULES: tuple[Rule, ...] = ("consistent", "published")


class Duty(Section):
    """The machine's use. One charge must last `working_hours`; `compare_hours` are sized too."""

    working_hours: Positive
    compare_hours: Annotated[list[Positive], Field(max_length=12, default_factory=list)]
    hours_per_day: Annotated[float, Field(ge=0.01, le=24)] = 24.0
    utilisation: Annotated[float, Field(ge=0.001, le=1)] = 1.0
    days_per_year: Annotated[float, Field(ge=1, le=366)] = 360.0

    @property
    def running_h_per_day(self) -> float:
        return self.hours_per_day * self.utilisation

    @property
    def running_s_per_year(self) -> float:
        return 3600 * self.running_h_per_day * self.days_per_year


class LoaderBattery(PricedBattery):
    series: Counts
    parallel: Counts
    depth_of_discharge: Span
    max_c_rate: Positive
    max_charge_c_rate: NonNegative = 0.0
    min_pack_v: NonNegative = 0.0
    max_pack_v: Positive | None = None

    @model_validator(mode="after")
    def _within_the_cell(self) -> Self:
        if not 0 < self.depth_of_discharge.min <= self.depth_of_discharge.max <= 1:
            raise KeyProblem("is a fraction, above 0 and at most 1", "depth_of_discharge")
        for key, c_rate, rating, amps in (
            ("max_c_rate", self.max_c_rate, "max_discharge_a", self.cell.max_discharge_a),
            ("max_charge_c_rate", self.max_charge_c_rate, "max_charge_a", self.cell.max_charge_a),
        ):
            if c_rate * self.cell.capacity_ah > amps * (1 + 1e-9):
                most = amps / self.cell.capacity_ah
                raise KeyProblem(f"is above the cell's {rating}; give at most {most:.4g}", key)
        return self


class LoaderCapacitor(PricedCapacitor):
    """The pack, used between its cell's two voltages. `voltage_step_v` is its coarsest grid."""

    series: Counts
    parallel: Counts
    voltage_step_v: Positive = 2.0
    max_pack_v: Positive | None = None


class LoaderConverter(ConverterEfficiency):
    efficiency: Efficiency = 0.97
    losses: DeviceLosses | None = None
    power_kw: Positive
    price_per_kw: NonNegative

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if self.map and self.losses:
            raise KeyProblem("give a map or losses, not both", "losses")
        return self

    def bus_w(self, store_w: Floats, store_v: Floats, bus_v: float) -> Floats:
        if self.losses is not None:
            return self.losses.bus_w(store_w, store_v, bus_v)
        return delivered_w(store_w, self.efficiency_at(store_v, store_w))


class Accessories(Section):
    power_kw: NonNegative = 0.0
    efficiency: Efficiency = 0.9
    in_load: bool = True


class LoaderAgeing(ThroughputAgeing):
    rule: Rule = "consistent"

    def wear_by_rule(
        self, rule: Rule, c_rate: Floats, step_s: float, capacity_ah: float, parallel: int
    ) -> float:
        """`wear`, or the sum behind the paper's tables, which is not physical."""
        if rule == "consistent":
            return self.wear(c_rate, step_s, capacity_ah)
        # Each second ages a new cell by the whole pack's charge, and the sum is a percentage.
        pack_ah_per_s = parallel * (c_rate * capacity_ah / 3600)
        loss = step_s * float(self.rate(c_rate) @ pack_ah_per_s**self.exponent) / 100
        return loss / self.end_of_life_loss


class LoaderFinance(Section):
    """The project's money. Without `replacement_interval_years`, a pack is bought when worn."""

    currency: Name = "EUR"
    interest: Fraction
    years: Years
    electricity_per_kwh: NonNegative
    replacement_interval_years: Years | None = None


class LoaderFile(StudyFile):
    step_s: Positive = 1.0
    load: LoadTable
    duty: Duty
    battery: LoaderBattery
    ultracapacitor: LoaderCapacitor
    converter: LoaderConverter
    accessories: Accessories = Accessories()
    ageing: LoaderAgeing = LoaderAgeing()
    finance: LoaderFinance
    baseline_converter_efficiency: Efficiency | None = None
