"""Design variables, and the tables that give their ranges in a study file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from hees.toml_file import KeyProblem, NonNegative, Positive, Section

Value = int | float | str
Design = Mapping[str, Value]

_MOST_SIZES = 10_000


@dataclass(frozen=True)
class Integer:
    name: str
    low: int
    high: int
    step: int = 1

    @property
    def levels(self) -> Sequence[Value]:
        return range(self.low, self.high + 1, self.step)


@dataclass(frozen=True)
class Continuous:
    """A real variable. Enumeration tries only `levels`, and with none it cannot be used."""

    name: str
    low: float
    high: float
    levels: Sequence[float] = ()


@dataclass(frozen=True)
class Discrete:
    """A variable with listed values. Searches take neighbours to be alike, so order them."""

    name: str
    levels: Sequence[Value]


Variable = Integer | Continuous | Discrete


class _Range(Section):
    min: float
    max: float

    @model_validator(mode="before")
    @classmethod
    def _one_number_fixes_it(cls, data: Any) -> Any:
        return {"min": data, "max": data} if type(data) in (int, float) else data

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min > self.max:
            raise KeyProblem(f"{self.min:g} is above max ({self.max:g})", "min")
        return self


class Counts(_Range):
    """A range of counts from 1: `{ min = 170, max = 200, step = 2 }`, or one whole number."""

    min: Annotated[int, Field(ge=1, le=1_000_000)]
    max: Annotated[int, Field(ge=1, le=1_000_000)]
    step: Annotated[int, Field(ge=1, le=1_000_000)] = 1

    def variable(self, name: str) -> Integer:
        return Integer(name, self.min, self.max, self.step)


class CountsFromZero(Counts):
    """A range of counts that may start at 0, which leaves a part out."""

    min: Annotated[int, Field(ge=0, le=1_000_000)]
    max: Annotated[int, Field(ge=0, le=1_000_000)]


class Ratings(Section):
    """The sizes on offer: `{ min = 50, max = 200, step = 50 }`, or `{ sizes = [60, 100, 250] }`.

    `reference` is the size that the part's other figures describe.
    """

    min: NonNegative | None = None
    max: NonNegative | None = None
    step: Positive | None = None
    sizes: Annotated[list[NonNegative], Field(min_length=1, max_length=_MOST_SIZES)] | None = None
    reference: Positive | None = None

    @model_validator(mode="after")
    def _lists_sizes(self) -> Self:
        for key in ("min", "max", "step"):
            if self.sizes is None and getattr(self, key) is None:
                raise KeyProblem("is missing; give min, max and step, or a list of sizes", key)
            if self.sizes is not None and getattr(self, key) is not None:
                raise KeyProblem("does not go with sizes; remove one of them", key)
        if self._steps < 0:
            raise KeyProblem(f"{self.min:g} is above max ({self.max:g})", "min")
        if self._steps >= _MOST_SIZES:
            raise KeyProblem(f"gives over {_MOST_SIZES:,} sizes; raise it", "step")
        return self

    @property
    def _steps(self) -> float:
        return ((self.max or 0.0) - (self.min or 0.0)) / (self.step or 1.0)

    @property
    def levels(self) -> list[float]:
        counts = range(int(self._steps + 1e-9) + 1)
        stepped = (float(f"{(self.min or 0.0) + i * (self.step or 0.0):.12g}") for i in counts)
        return sorted(set(self.sizes or stepped))


class Span(_Range):
    """A range of reals: `{ min = 0.5, max = 0.8 }`, or one number."""

    min: NonNegative
    max: NonNegative

    def variable(self, name: str, levels: Sequence[float] = ()) -> Continuous:
        return Continuous(name, self.min, self.max, (self.min,) if self.min == self.max else levels)
