"""The tables of a tram study."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from hees.models.ageing import CycleLife
from hees.models.converter_maps import Efficiency
from hees.toml_file import Fraction, KeyProblem, Name, NonNegative, Positive, Section
from offline_sizing.studies.costs import (
    Period,
    TariffBand,
    Years,
    period_by_minute,
    tariff_by_minute,
)
from offline_sizing.studies.loads import LoadTable
from offline_sizing.studies.priced_cells import PricedBattery, PricedCapacitor
from offline_sizing.studies.study import StudyFile
from offline_sizing.studies.variables import Counts

CRate = Annotated[float, Field(ge=0.05, le=1000)]


class TramRoute(Section):
    """The line, one way. `stops` counts the termini, and serves only if no times are known."""

    departures_s: list[Positive] | None = None
    stops: Annotated[int, Field(ge=2, le=1000)] | None = None
    round_trip_s: Annotated[Positive, Field(le=86_400)] | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(after <= before for before, after in pairwise(self.departures_s or ())):
            raise KeyProblem("must rise", "departures_s")
        return self


class ServicePeriod(Period):
    headway_s: Annotated[float, Field(ge=30, le=86_400)]
    trams: Annotated[int, Field(ge=1, le=1000)]


class TramLimits(Section):
    """The tram's limits. The drive's window applies to the pack at its cells' top voltage."""

    max_mass_kg: Positive
    min_drive_v: Positive
    max_drive_v: Positive
    min_loaded_v: Positive | None = None
    current_margin_fraction: Annotated[float, Field(ge=0, lt=1)] = 0.0


class TramStorage(Section):
    series: Counts
    parallel: Counts
    pack_wh_per_kg: Positive
    min_soc: Fraction
    max_soc: Fraction

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.min_soc >= self.max_soc:
            raise KeyProblem(f"must be below max_soc ({self.max_soc:g})", "min_soc")
        return self


class TramBattery(TramStorage, PricedBattery):
    life: CycleLife

    @model_validator(mode="after")
    def _can_be_filled(self) -> Self:
        if np.interp(self.max_soc, self.cell.soc, self.cell.ocv_v) >= self.cell.max_voltage_v:
            raise KeyProblem("is never reached at the cell's max_voltage_v; lower it", "max_soc")
        return self


class TramCapacitor(TramStorage, PricedCapacitor):
    """An ultracapacitor pack. Its SoC is a share of energy, not of voltage."""

    life_cycles: Positive


class FastChargeSettings(Section):
    charging_s: Positive


class SlowChargeSettings(Section):
    c_rates: Annotated[list[CRate], Field(min_length=1, max_length=12)]
    max_minutes: Positive


class SwapSettings(Section):
    c_rate: CRate
    swap_s: NonNegative


class Stations(Section):
    charger_efficiency: Efficiency = 0.95
    transformer_efficiency: Efficiency = 0.98
    load_rate: Efficiency = 0.8
    power_factor: Efficiency = 0.9
    transformers_kva: Annotated[list[Positive], Field(min_length=1)]
    charger_price_per_kw: NonNegative
    transformer_price_per_kva: NonNegative
    demand_price_per_kw_day: NonNegative


class TramFinance(Section):
    currency: Name = "RMB"
    years: Years
    upkeep_per_day: NonNegative


class TramFile(StudyFile):
    step_s: Positive = 1.0
    load: LoadTable
    route: TramRoute = TramRoute()
    timetable: Annotated[list[ServicePeriod], Field(min_length=1, max_length=96)]
    tariff: Annotated[list[TariffBand], Field(min_length=1, max_length=96)]
    limits: TramLimits
    battery: TramBattery | None = None
    ultracapacitor: TramCapacitor | None = None
    fast_charge: FastChargeSettings | None = None
    slow_charge: SlowChargeSettings | None = None
    swap: SwapSettings | None = None
    stations: Stations
    finance: TramFinance

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        tariff_by_minute(self.tariff)
        period_by_minute(self.timetable, "timetable")
        if not (self.fast_charge or self.slow_charge or self.swap):
            raise KeyProblem("is missing; add it, or slow_charge or swap", "fast_charge")
        if self.fast_charge and not self.ultracapacitor:
            raise KeyProblem("is missing; fast_charge needs it", "ultracapacitor")
        rates = {
            ("slow_charge", "c_rates"): self.slow_charge.c_rates if self.slow_charge else [],
            ("swap", "c_rate"): [self.swap.c_rate] if self.swap else [],
        }
        for place, asked in rates.items():
            if not asked:
                continue
            if self.battery is None:
                raise KeyProblem(f"is missing; {place[0]} needs it", "battery")
            most = self.battery.cell.max_charge_a / self.battery.cell.capacity_ah
            if max(asked) > most * (1 + 1e-9):
                raise KeyProblem(
                    f"is above the cell's max_charge_a; give at most {most:.4g}", *place
                )
        return self
