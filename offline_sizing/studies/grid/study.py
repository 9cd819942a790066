"""The grid study as a whole, and what each combination gains over its baseline."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

from hees.errors import InputError
from hees.models.cells import cell_records
from hees.pages import Page
from offline_sizing.results.plots import breakdown
from offline_sizing.studies.grid.branch import BranchType
from offline_sizing.studies.grid.case import Combination
from offline_sizing.studies.grid.parts import TERMS
from offline_sizing.studies.grid.schema import GridFile
from offline_sizing.studies.loads import even_steps, read_load
from offline_sizing.studies.study import CaseOutcome, Objective, Study

# The architecture of the high-power pack and of the high-energy one, in the paper's order.
_TOPOLOGIES = ((1, 1), (2, 2), (2, 1), (1, 2))
_OUTLINE_STEPS = 500
_MOST_COUNTS = 20_000


@dataclass(frozen=True)
class BaselineGain:
    """A combination's chosen design beside two equal packs of the same cells."""

    combination: str
    cost: float
    baseline_cost: float
    cost_saving: float
    efficiency_gain: float
    life_gain_years: float
    baseline_is_feasible: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class GridStudy(Study):
    def extra_results(self, outcomes: Sequence[CaseOutcome]) -> Mapping[str, object]:
        return {"against_baselines": list(_gains(outcomes))}

    def add_sections(self, page: Page, outcomes: Sequence[CaseOutcome]) -> None:
        page.heading("Against two equal packs")
        page.text(
            "A baseline gives each chemistry half of the power and half of the energy. Whole "
            "strings and modules can take it past the size that the study allows."
        )
        titles = {each.case.name: each.case.title for each in outcomes}
        rows = (
            [
                titles[gain.combination],
                "yes" if gain.baseline_is_feasible else "no",
                f"{gain.cost:,.0f}",
                f"{gain.baseline_cost:,.0f}",
                f"{gain.cost_saving:.1%}",
                f"{100 * gain.efficiency_gain:+.2f}",
                f"{gain.life_gain_years:+.1f}",
            ]
            for gain in _gains(outcomes)
        )
        header = ["Combination", "Baseline within limits", f"Cost, {self.cost_unit}"]
        header += [f"Baseline, {self.cost_unit}", "Saved", "Efficiency gained, points"]
        page.table([*header, "Life gained, years"], rows, words=2, stacks=True)
        winners = [(it.case.name.split()[0], it.winner.evaluation) for it in outcomes if it.winner]
        title = "Each combination's chosen design"
        page.charts(replace(breakdown(self, winners), title=title, x_title="Combination"))


def _gains(outcomes: Sequence[CaseOutcome]) -> Iterator[BaselineGain]:
    for outcome in outcomes:
        if outcome.winner and outcome.baselines:
            new, old = outcome.winner.evaluation, outcome.baselines[0].evaluation
            yield BaselineGain(
                combination=outcome.case.name,
                cost=new.cost,
                baseline_cost=old.cost,
                cost_saving=1 - new.cost / old.cost if old.cost else 0.0,
                efficiency_gain=float(new.facts["efficiency"]) - float(old.facts["efficiency"]),
                life_gain_years=float(new.facts["life_years"]) - float(old.facts["life_years"]),
                baseline_is_feasible=old.feasible,
            )


def build(file: GridFile, path: Path) -> Study:
    load = read_load(file.load, path)
    steps = even_steps(load.profile, file.step_s, path)
    outline = even_steps(load.profile, max(file.step_s, steps.duration_s / _OUTLINE_STEPS), path)
    converters, window = {1: file.pcs1, 2: file.pcs2}, file.service.soc_window
    cases: list[Combination] = []
    for (first, second), energy, power in product(_TOPOLOGIES, file.high_energy, file.high_power):
        for_power, for_energy = converters[first], converters[second]
        if for_power is None or for_energy is None:
            continue
        branch_types = (
            BranchType("power", power, for_power, first == 2),
            BranchType("energy", energy, for_energy, second == 2),
        )
        for branch_type in branch_types:
            _check_counts(branch_type, file, path)
        variables = [
            variable
            for branch_type in branch_types
            for variable in branch_type.variables(file.service)
        ]
        variables.append(window.variable("soc_window", (window.max,)))
        # Only a map makes the link's voltage matter.
        if 2 in (first, second) and file.inverter and file.inverter.map:
            link_v = file.inverter.link_v
            variables.append(link_v.variable("link_v", (link_v.min, link_v.max)))
        name = f"C{len(cases) + 1} {power.name} on PCS-{first}, {energy.name} on PCS-{second}"
        cells = cell_records(*(branch_type.cell for branch_type in branch_types))
        seconds = 4e-4 + 9e-8 * len(steps.mean_w)
        cases.append(
            Combination(name, tuple(variables), seconds, file, branch_types, cells, steps, outline)
        )
    weights = file.weights
    return GridStudy(
        cases=cases,
        cost_unit=file.finance.currency,
        objectives=(
            Objective("cost", "Cost of ownership", weights.cost),
            Objective("efficiency", "Efficiency", weights.efficiency, maximise=True),
            Objective("life_years", "Life, years", weights.life, maximise=True),
            Objective("reliability", "Reliability", weights.reliability, maximise=True),
        ),
        terms=TERMS,
        inputs=load.inputs,
        stand_in=load.stand_in,
        notes=(
            *load.notes,
            f"The load repeats for {file.service.hours_per_day:g} h a day over "
            f"{file.finance.years:g} years, from half charge each time.",
            "Reliability is the chance that the hottest module lasts that long, at the handbook's "
            "failure rates. It ranks designs and does not predict failures.",
        ),
    )


def _check_counts(branch_type: BranchType, file: GridFile, path: Path) -> None:
    count = max(len(branch_type.series), branch_type.most_modules(file.service))
    if count > _MOST_COUNTS:
        raise InputError(
            f"{path}: pcs{1 + branch_type.on_link}: would take {count:,} modules or cells in "
            f"series, and the limit is {_MOST_COUNTS:,}; check its voltages and module_kw"
        )
