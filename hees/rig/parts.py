"""The hardware of a rig file: cells, banks, loads and the bus."""

from functools import partial
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hees.models.dtypes import MAX_OCV_POINTS, MAX_RC_BRANCHES
from hees.rig.ageing import Ageing
from hees.rig.devices import Device
from hees.toml_file import Fraction, KeyProblem, Name, NonNegative, Positive, Section, by_kind

Count = Annotated[int, Field(ge=1, le=1_000_000)]

Factor = Annotated[float, Field(ge=0.01, le=1000)]
Celsius = Annotated[float, Field(ge=-273, le=400)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


class _Window(Section):
    min_voltage_v: NonNegative
    max_voltage_v: Positive

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_voltage_v > self.max_voltage_v:
            raise KeyProblem(
                f"{self.min_voltage_v:g} is above max_voltage_v ({self.max_voltage_v:g})",
                "min_voltage_v",
            )
        return self


class _Cell(_Window):
    series_resistance_ohm: NonNegative
    max_discharge_a: Positive
    max_charge_a: NonNegative
    max_temperature_c: Annotated[float, Field(ge=-50, le=400)] = 60.0
    min_temperature_c: Celsius | None = None
    min_charge_temperature_c: Celsius | None = None
    resistance_by_temperature: Annotated[list[Pair], Field(min_length=2, max_length=64)] | None = (
        None
    )
    heat_capacity_j_per_k: Positive | None = None
    thermal_resistance_k_per_w: Positive | None = None
    ageing: Ageing | None = None

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.min_voltage_v == self.max_voltage_v:
            raise KeyProblem("must be below max_voltage_v", "min_voltage_v")
        return self

    @model_validator(mode="after")
    def _sound_temperatures(self) -> Self:
        for key in {"min_temperature_c", "min_charge_temperature_c"} & self.model_fields_set:
            if (level_c := getattr(self, key)) is not None and level_c >= self.max_temperature_c:
                hottest = f"max_temperature_c ({self.max_temperature_c:g})"
                raise KeyProblem(f"must be below {hottest}", key)
        pairs = self.resistance_by_temperature or []
        for i, (level_c, factor) in enumerate(pairs):
            if not 0.01 <= factor <= 1000 or (i and level_c <= pairs[i - 1][0]):
                cause = "should be [°C, factor], with rising °C and a factor from 0.01 to 1000"
                raise KeyProblem(cause, "resistance_by_temperature", i)
        if self.thermal_resistance_k_per_w is not None and self.heat_capacity_j_per_k is None:
            raise KeyProblem("is missing; self-heating needs it too", "heat_capacity_j_per_k")
        return self


class RcBranch(Section):
    resistance_ohm: Positive
    capacitance_f: Positive


class Battery(_Cell):
    kind: Literal["battery"]
    capacity_ah: Positive
    soc: Annotated[list[Fraction], Field(min_length=2, max_length=MAX_OCV_POINTS)]
    ocv_v: Annotated[list[Positive], Field(min_length=2, max_length=MAX_OCV_POINTS)]
    rc: Annotated[list[RcBranch], Field(max_length=MAX_RC_BRANCHES, default_factory=list)]
    peukert_exponent: Annotated[float, Field(ge=1, le=1.8)] = 1.0
    peukert_reference_a: Positive | None = None
    # Lithium cells plate when they are charged below freezing.
    min_charge_temperature_c: Celsius | None = 0.0
    min_recovery_voltage_v: NonNegative | None = None

    @property
    def recoverable_v(self) -> float:
        """A cell found below this may be damaged, and is not charged again."""
        given_v = self.min_recovery_voltage_v
        return 0.8 * self.min_voltage_v if given_v is None else given_v

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.recoverable_v > self.min_voltage_v:
            raise KeyProblem("must not be above min_voltage_v", "min_recovery_voltage_v")
        soc, ocv_v = self.soc, self.ocv_v
        if len(soc) != len(ocv_v):
            raise KeyProblem(f"has {len(ocv_v)} values and soc has {len(soc)}", "ocv_v")
        for i, (before, after) in enumerate(pairwise(soc), 1):
            if after <= before:
                raise KeyProblem(f"must rise, but {after:g} follows {before:g}", "soc", i)
        if (soc[0], soc[-1]) != (0, 1):
            raise KeyProblem(f"must run from 0 to 1, not {soc[0]:g} to {soc[-1]:g}", "soc")
        for i, (before, after) in enumerate(pairwise(ocv_v), 1):
            if after < before:
                raise KeyProblem(f"must not fall, but {after:g} follows {before:g}", "ocv_v", i)
        if ocv_v[0] >= self.max_voltage_v or ocv_v[-1] <= self.min_voltage_v:
            raise KeyProblem(
                "lies outside min_voltage_v to max_voltage_v; all three are for one cell", "ocv_v"
            )
        if self.peukert_exponent > 1 and self.peukert_reference_a is None:
            raise KeyProblem(
                "is missing; give the current at which capacity_ah was measured",
                "peukert_reference_a",
            )
        return self


class Supercapacitor(_Cell):
    kind: Literal["supercapacitor"]
    capacitance_f: Positive
    self_discharge_s: Positive | None = None


_CELLS = {"battery": Battery, "supercapacitor": Supercapacitor}

Cell = Annotated[Battery | Supercapacitor, BeforeValidator(partial(by_kind, _CELLS, None))]


class Bank(Section):
    """An array of like cells, behind a converter or `direct` on the bus."""

    name: Name
    cell: str
    series: Count
    parallel: Count
    converter: str | None = None
    direct: bool = False
    wiring_resistance_ohm: NonNegative = 0.0
    contactor: bool = False
    initial_soc: Fraction | None = None
    initial_ocv_v: NonNegative | None = None
    min_soc: Fraction = 0.0
    max_soc: Fraction = 1.0
    capacity_fraction: Annotated[float, Field(ge=0.01, le=2)] = 1.0
    resistance_factor: Factor = 1.0
    chargeable: bool = True
    device: Device | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.initial_soc is None) == (self.initial_ocv_v is None):
            raise ValueError("give one of initial_soc and initial_ocv_v")
        _check_coupling(self.direct, converter=self.converter)
        if self.direct and self.device is not None:
            raise KeyProblem("is a converter, and a direct bank has none; remove it", "device")
        if self.contactor and not self.direct:
            raise KeyProblem("is only for a bank with direct = true; remove it", "contactor")
        if self.min_soc >= self.max_soc:
            raise KeyProblem(f"must be below max_soc ({self.max_soc:g})", "min_soc")
        return self


class Load(Section):
    """A load, behind a converter or `direct` on the bus. Priority 1 is the most important."""

    name: Name
    voltage_v: Positive | None = None
    converter: str | None = None
    direct: bool = False
    current_sensor: bool = True
    priority: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    shed_below_soc: Fraction | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_coupling(self.direct, converter=self.converter, voltage_v=self.voltage_v)
        return self


def _check_coupling(direct: bool, **converter_keys: object) -> None:
    for key, value in converter_keys.items():
        if direct and value is not None:
            raise KeyProblem("does not go with direct = true; remove one of them", key)
        if not direct and value is None:
            raise KeyProblem("is missing; add it, or give direct = true", key)


class Bus(_Window):
    """The bus. Its window bounds the reference voltage; the trip levels lie outside it."""

    min_voltage_v: Positive
    capacitance_f: Positive
    trip_low_v: Positive | None = None
    trip_high_v: Positive | None = None

    @model_validator(mode="after")
    def _trips_outside(self) -> Self:
        if self.lowest_v >= self.min_voltage_v:
            raise KeyProblem(f"must be below min_voltage_v ({self.min_voltage_v:g})", "trip_low_v")
        if self.highest_v <= self.max_voltage_v:
            raise KeyProblem(f"must be above max_voltage_v ({self.max_voltage_v:g})", "trip_high_v")
        return self

    @property
    def lowest_v(self) -> float:
        return self.trip_low_v or 0.7 * self.min_voltage_v

    @property
    def highest_v(self) -> float:
        return self.trip_high_v or 1.1 * self.max_voltage_v
