"""What a study tells a buyer about one design: its parts, its costs and its expected figures."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

# A price is that of buying and of replacing. "energy price" covers electricity and fuel.
Subject = Literal[
    "load",
    "life",
    "battery price",
    "supercapacitor price",
    "converter price",
    "source price",
    "energy price",
]


@dataclass(frozen=True)
class Part:
    """A line of the parts list. `size` is in words, as "3.3 V, 60 Ah; 170 in series"."""

    name: str
    size: str
    count: int
    unit_price: float

    @property
    def price(self) -> float:
        return self.count * self.unit_price


@dataclass(frozen=True)
class Quote:
    """What a design costs to buy and to run, in the study's currency.

    `running` is by cause, for the `period`: "a day" or "over 10 years". It is empty where the study
    counts none. `basis` is a sentence on how the two make up the cost by which designs are ranked,
    where that is not their sum.
    """

    parts: tuple[Part, ...]
    running: Mapping[str, float] = field(default_factory=dict)
    period: str = ""
    basis: str = ""

    @property
    def purchase(self) -> float:
        return sum(each.price for each in self.parts)


@dataclass(frozen=True)
class Variation:
    """One assumption of a study, multiplied by `factor`. A price's factor may be 0."""

    subject: Subject
    factor: float

    def on(self, subject: Subject) -> float:
        """The factor on `subject`, which is 1 unless that is what varies."""
        return self.factor if subject == self.subject else 1.0


AS_GIVEN = Variation("load", 1.0)


@dataclass(frozen=True)
class Term:
    """How a key is shown: a design variable, a fact, or a limit's name.

    With the unit "%", the value is a fraction and is shown as a percentage.
    """

    words: str
    unit: str = ""


@dataclass(frozen=True)
class BankFigures:
    """A bank over the emitted load. Currents are the array's. None is a figure that is unknown."""

    rms_current_a: float
    peak_current_a: float
    throughput_ah: float
    life_years: float | None = None


@dataclass(frozen=True)
class Expected:
    """The study's own figures for an emitted rig on its load, to set beside the closed loop's.

    `drawn_j` is as `simulate` counts it, and `sources_j` is what each source gives to the bus. The
    closed loop's life for a bank is `1 / (runs_per_year * its wear in the run + its
    idle_wear_per_year)`, where wear is a share of life.

    `reasons` are sentences on where the study's model differs from the controller. Each is shown if
    a figure of its kind differs by more than 3 %.
    """

    drawn_j: float
    banks: Mapping[str, BankFigures]
    sources_j: Mapping[str, float] = field(default_factory=dict)
    runs_per_year: float = 0.0
    idle_wear_per_year: Mapping[str, float] = field(default_factory=dict)
    reasons: Mapping[Literal["energy", "current", "life"], str] = field(default_factory=dict)
