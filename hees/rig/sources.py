"""The sources of a rig file: what puts energy on the bus, beside the banks."""

from functools import partial
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hees.toml_file import KeyProblem, Name, NonNegative, Positive, Section, by_kind

MAX_SOURCES = 8
MAX_FUEL_POINTS = 32

_Efficiency = Annotated[float, Field(ge=0.01, le=1)]


class _Source(Section):
    """A source's power is on the bus side, and never negative."""

    name: Name
    max_power_w: Positive


class Solar(_Source):
    """Free power, up to what is available. The controller sets only a ceiling."""

    kind: Literal["solar"]


class Mains(_Source):
    """A charger that gives what it is asked while it is connected."""

    kind: Literal["mains"]
    price_per_kwh: NonNegative | None = None


class FuelCell(_Source):
    """A fuel cell or a generator: off, or between its least and most power, changing slowly.

    It burns `start_j` of fuel for each start, and gives its least power `start_s` later.
    """

    kind: Literal["fuel-cell"]
    min_power_w: NonNegative = 0.0
    slew_w_per_s: Positive | None = None
    power_w: Annotated[list[Positive], Field(min_length=1, max_length=MAX_FUEL_POINTS)] | None = (
        None
    )
    efficiency: Annotated[list[_Efficiency], Field(min_length=1)] | None = None
    start_j: NonNegative = 0.0
    start_s: Annotated[float, Field(ge=0, le=3600)] = 0.0

    @property
    def fuel_curve(self) -> tuple[list[float], list[float]]:
        """Powers, and the fuel's power at each. With no curve given, fuel counts as output."""
        power_w, efficiency = self.power_w or [self.max_power_w], self.efficiency or [1.0]
        return power_w, [w / share for w, share in zip(power_w, efficiency, strict=True)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_power_w > self.max_power_w:
            raise KeyProblem(f"must not be above max_power_w ({self.max_power_w:g})", "min_power_w")
        if self.power_w is None or self.efficiency is None:
            if self.power_w is self.efficiency:
                return self
            missing = "power_w" if self.power_w is None else "efficiency"
            raise KeyProblem("is missing; power_w and efficiency go together", missing)
        if len(self.power_w) != len(self.efficiency):
            cause = f"has {len(self.efficiency)} values and power_w has {len(self.power_w)}"
            raise KeyProblem(cause, "efficiency")
        power_w, fuel_w = self.fuel_curve
        for i, (before, after) in enumerate(pairwise(power_w), 1):
            if after <= before:
                raise KeyProblem(f"must rise, but {after:g} follows {before:g}", "power_w", i)
            if fuel_w[i] < fuel_w[i - 1]:
                cause = f"would burn less fuel at {after:g} W than at {before:g} W; correct it"
                raise KeyProblem(cause, "efficiency", i)
        return self


_KINDS = {"solar": Solar, "mains": Mains, "fuel-cell": FuelCell}

Source = Annotated[Solar | Mains | FuelCell, BeforeValidator(partial(by_kind, _KINDS, None))]
