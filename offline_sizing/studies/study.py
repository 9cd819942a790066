"""What a kind of study gives to the searches, the report and the rig writer.

A kind is a module, named in `offline_sizing.studies.KINDS`, with two members:

    SCHEMA: type[StudyFile]                         # the tables of its TOML file
    def build(file: SCHEMA, path: Path) -> Study    # reads loads; bad input is an InputError

A `Study` is a list of `Case`s, and each case is searched on its own: a required working time, a
charging scheme, a pair of chemistries. A case names its variables and evaluates one design.

A case's winner is its cheapest feasible design. With several objectives it is the design on the
Pareto front with the lowest weighted score, each objective scaled so that 0 is best. The study's
winner is chosen by the same rule from the winners of the cases that compete.

The recommendation is the winner, unless a baseline that `is_option` is feasible and beats it.
`describe`, `quote` and `hardware` are asked of either.

Cases are pickled to worker processes and their evaluations are kept on disk. So a case holds plain
data, `evaluate` depends on nothing but the case and the design, and every file that the study read
is listed in `Study.inputs`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from pydantic import Field

from hees.pages import Page
from hees.profile import Profile
from hees.rig import Rig
from hees.toml_file import Name, Section
from hees.types import Floats
from offline_sizing.studies.buying import Expected, Quote, Term, Variation
from offline_sizing.studies.variables import Design, Value, Variable

# Rounding must not fail a design that sits exactly on a limit.
_SLACK = 1e-9


class SearchSettings(Section):
    """`[search]`. A setting left out is the search's own default."""

    name: str | None = None
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    population: Annotated[int, Field(ge=4, le=2000)] | None = None
    generations: Annotated[int, Field(ge=1, le=100_000)] | None = None
    runs: Annotated[int, Field(ge=1, le=1000)] = 1
    evaluations: Annotated[int, Field(ge=5, le=1000)] | None = None


class StudyFile(Section):
    """The keys that every study file has."""

    format: Annotated[int, Field(ge=1)]
    kind: str
    name: Name
    search: SearchSettings = SearchSettings()


@dataclass(frozen=True)
class DesignLimit:
    """A constraint on a design: `value` must lie from `least` to `most`. NaN fails."""

    name: str
    value: float
    unit: str = ""
    least: float | None = None
    most: float | None = None

    @property
    def margin(self) -> float:
        """Room left, as a fraction of the nearer bound (in `unit` if that is 0); below 0 fails."""
        rooms = [
            sign * (self.value - bound) / (abs(bound) or 1.0)
            for sign, bound in ((1, self.least), (-1, self.most))
            if bound is not None
        ]
        return -math.inf if math.isnan(self.value) else min(rooms, default=math.inf)

    @property
    def holds(self) -> bool:
        return self.margin >= -_SLACK


@dataclass(frozen=True)
class Evaluation:
    """One design's figures.

    `breakdown` sums to `cost`. `facts` become JSON keys, so their names end in their unit.
    An infeasible design should still give a cost, and a limit that says how far off it is, because
    searches steer by both; where no cost exists it is `math.inf`. A case's evaluations all list
    the same limits in the same order. `flags` warn about a design without ruling it out.
    """

    cost: float
    breakdown: Mapping[str, float] = field(default_factory=dict)
    limits: tuple[DesignLimit, ...] = ()
    facts: Mapping[str, Value | bool] = field(default_factory=dict)
    flags: tuple[str, ...] = ()

    @property
    def feasible(self) -> bool:
        return math.isfinite(self.cost) and all(limit.holds for limit in self.limits)

    @property
    def violation(self) -> float:
        """0 if feasible; otherwise larger the further off."""
        missed = sum(min(-limit.margin, 1e3) for limit in self.limits if not limit.holds)
        return 0.0 if self.feasible else missed or 1e3


@dataclass(frozen=True)
class Objective:
    """A figure to optimise. `key` is "cost" or the name of a fact."""

    key: str
    title: str
    weight: float = 1.0
    maximise: bool = False


@dataclass(frozen=True)
class Candidate:
    design: Design
    evaluation: Evaluation


@dataclass(frozen=True)
class Baseline:
    """A conventional design. The report compares it with the winner, and says if it is cheaper.

    One that `is_option` could be bought in place of the winner, and is recommended if it beats it.
    `case` is set if its design belongs to another case than the winner's.
    """

    name: str
    design: Design
    evaluation: Evaluation
    is_option: bool = False
    case: "Case | None" = None


@dataclass(frozen=True, eq=False)
class PowerSplit:
    """What each source gives from `time_s[i]` to `time_s[i + 1]`, and the load that they serve."""

    time_s: Floats
    load_w: Floats
    sources_w: Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class RigDesign:
    """A whole rig with its load, and what the study expects of it.

    `load` has a column for each of the rig's loads, and the power available from its sources.
    `notes` become comments in the rig file: they name all that the rig has and the study did not
    size, and all that the study assumed and the rig cannot hold. `allowed_unserved_j` is the load
    that the study lets a design miss. Unless it `knows_load`, its policy has no forecast.
    """

    rig: Rig
    load: Profile
    notes: tuple[str, ...] = ()
    policy: str = "gcr"
    expected: Expected | None = None
    allowed_unserved_j: float = 0.0
    knows_load: bool = True


class Case(ABC):
    """One search problem. `name` is unique in its study.

    A case that does not compete is only there for comparison, as a 5 h machine is when 4 h was
    asked for. `seconds_each` is a rough CPU time for one evaluation, worked out from the sizes and
    not measured; an oversized study is refused by it. Where `evaluate` `is_rough`, the best designs
    then get `evaluate_refined` in its place, until the first `finalists` of the ranking have had
    it. A design whose rough violation is within `rough_error` counts as feasible until then.
    """

    name: str
    variables: tuple[Variable, ...]
    seconds_each: float
    competes: bool = True
    is_rough: bool = False
    rough_error: float = 0.0
    finalists: int = 1

    @abstractmethod
    def evaluate(self, design: Design) -> Evaluation: ...

    def evaluate_refined(self, design: Design) -> Evaluation:
        return self.evaluate(design)

    @abstractmethod
    def power_split(self, design: Design) -> PowerSplit:
        """What each source gives over the load. Asked only of feasible designs."""

    @abstractmethod
    def hardware(self, design: Design) -> RigDesign | None:
        """A feasible design as the controller would run it, or None if it has no storage."""

    def repaired(self, design: Design) -> Design:
        """What a random search tries in place of `design`: one near it, within the ranges."""
        return design

    def unused(self, design: Design) -> Collection[str]:
        """The variables with no effect on this design. A search tries only their first level."""
        return ()

    def baselines(self, winner: Candidate) -> Sequence[Baseline]:
        return ()

    @property
    def title(self) -> str:
        """The case in a buyer's words."""
        return self.name

    def describe(self, design: Design) -> str | None:
        """The design in a buyer's words, as a phrase. With None, its variables are listed."""
        return None

    def quote(self, candidate: Candidate | Baseline) -> Quote:
        """The parts list and the running costs of a feasible design."""
        return Quote(())

    @property
    def supercapacitor_price(self) -> tuple[float, str] | None:
        """The price that a variation multiplies, and what it buys: `(4000, "a kWh")`."""
        return None

    def varied(self, variation: Variation) -> "Case | None":
        """This case with one assumption changed, or None if it makes no such assumption."""
        return None

    def repriced(self, candidate: Candidate) -> Evaluation | None:
        """This case's evaluation of a design, from that of a case with other prices or life.

        It is asked of every design tried, so it must not simulate. With None, a few are evaluated.
        """
        return None


@dataclass(frozen=True, eq=False)
class CaseOutcome:
    """What the search of one case found.

    `tried` is in the order of evaluation, and `front` holds its feasible designs that no other
    beats on every objective. `winner` is None if nothing was feasible.
    """

    case: Case
    search: str
    tried: Sequence[Candidate]
    front: Sequence[Candidate]
    winner: Candidate | None
    baselines: Sequence[Baseline] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """The cases to search, and how to rank their designs. A kind subclasses it to add results.

    `stand_in` says, in a sentence, how the load was made up if it was not measured. `notes` are
    other assumptions that the user should see. With one objective, the report draws its Pareto
    front against `trade_off`. `terms` gives the words and units for the keys of designs and facts,
    and for the names of limits. `cost_unit` is a currency, or a currency over a time: "EUR/day".
    """

    cases: Sequence[Case]
    cost_unit: str
    objectives: tuple[Objective, ...] = (Objective("cost", "Cost"),)
    trade_off: Objective | None = None
    inputs: tuple[Path, ...] = ()
    stand_in: str | None = None
    notes: tuple[str, ...] = ()
    terms: Mapping[str, Term] = field(default_factory=dict)

    @property
    def currency(self) -> str:
        return self.cost_unit.removesuffix("/day")

    def extra_results(self, outcomes: Sequence[CaseOutcome]) -> Mapping[str, object]:
        """The kind's own results, for `findings` in the JSON. Dataclasses become objects."""
        return {}

    def remarks(self, outcomes: Sequence[CaseOutcome]) -> Sequence[str]:
        """Sentences for the terminal and the top of the report."""
        return ()

    def add_sections(self, page: Page, outcomes: Sequence[CaseOutcome]) -> None:
        """Adds the kind's own sections to the report, after the common ones."""
