"""The search for one pair of chemistries on one pair of converter architectures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hees.models.ageing import equivalent_cycles, life_years
from hees.types import Records
from offline_sizing.studies.buying import AS_GIVEN, Quote, Variation
from offline_sizing.studies.costs import falling_price_worth, replacement_flags
from offline_sizing.studies.grid.branch import BranchType
from offline_sizing.studies.grid.parts import described, quoted, wiring
from offline_sizing.studies.grid.repair import rated
from offline_sizing.studies.grid.rig import grid_rig
from offline_sizing.studies.grid.schema import GridFile
from offline_sizing.studies.grid.system import GridRun, GridSystem
from offline_sizing.studies.loads import EvenSteps
from offline_sizing.studies.priced_cells import J_PER_KWH
from offline_sizing.studies.study import (
    Baseline,
    Candidate,
    Case,
    DesignLimit,
    Evaluation,
    PowerSplit,
    RigDesign,
)
from offline_sizing.studies.variables import Design, Variable

_HOURS_PER_YEAR = 8760
_LIVES = ("power_pack_life_years", "energy_pack_life_years")


@dataclass(frozen=True, eq=False)
class Combination(Case):
    """One case. `outline` is the load in long steps, enough for a design that fails its ratings."""

    name: str
    variables: tuple[Variable, ...]
    seconds_each: float
    file: GridFile
    branch_types: tuple[BranchType, BranchType]
    cells: Records
    load: EvenSteps
    outline: EvenSteps
    variation: Variation = AS_GIVEN

    @property
    def title(self) -> str:
        return f"{self.name.split()[0]}: {wiring(*self.branch_types)}"

    def system(self, design: Design) -> GridSystem:
        inverter = self.file.inverter
        usual_v = (inverter.link_v.min + inverter.link_v.max) / 2 if inverter else 0.0
        branches = tuple(branch_type.branch(design) for branch_type in self.branch_types)
        link_v = float(design.get("link_v", usual_v))
        return GridSystem(self.file, branches, float(design["soc_window"]), link_v)

    def repaired(self, design: Design) -> Design:
        power, energy = (branch_type.branch(design) for branch_type in self.branch_types)
        return dict(design) | {
            f"{branch.branch_type.role}_{key}": getattr(branch, key)
            for branch in rated(power, energy, self.file.service)
            for key in ("series", "parallel", "modules", "c_rate")
        }

    def evaluate(self, design: Design) -> Evaluation:
        system = self.system(design)
        is_rated = all(limit.holds for limit in system.ratings())
        return self._evaluation(
            system, system.run(self.cells, self.load if is_rated else self.outline)
        )

    def power_split(self, design: Design) -> PowerSplit:
        given_w = self.system(design).run(self.cells, self.load, traced=True).given_w
        names = (
            f"High {branch_type.role}: {branch_type.chemistry.name}"
            for branch_type in self.branch_types
        )
        return PowerSplit(
            self.load.time_s, self.load.mean_w, dict(zip(names, given_w.T, strict=True))
        )

    def hardware(self, design: Design) -> RigDesign:
        system = self.system(design)
        run = system.run(self.cells, self.load)
        return grid_rig(system, self.load, run, _lives(self._evaluation(system, run)))

    def describe(self, design: Design) -> str:
        return described(self.system(design))

    def quote(self, candidate: Candidate | Baseline) -> Quote:
        return quoted(self.system(candidate.design), candidate.evaluation)

    def varied(self, variation: Variation) -> Case | None:
        if variation.subject == "load":
            load, outline = (it.scaled(variation.factor) for it in (self.load, self.outline))
            return replace(self, load=load, outline=outline)
        is_absent = variation.subject in ("supercapacitor price", "source price")
        return None if is_absent else replace(self, variation=variation)

    def repriced(self, candidate: Candidate) -> Evaluation:
        found = candidate.evaluation
        return self._priced(self.system(candidate.design), found, found.breakdown["Losses"])

    def baselines(self, winner: Candidate) -> Sequence[Baseline]:
        service = self.file.service
        design = self.branch_types[0].half_of(service) | self.branch_types[1].half_of(service)
        design["soc_window"] = service.soc_window.max
        if "link_v" in winner.design:
            design["link_v"] = winner.design["link_v"]
        system = self.system(design)
        evaluation = self._evaluation(system, system.run(self.cells, self.load))
        return [Baseline("Two equal packs", design, evaluation, is_option=True)]

    def _evaluation(self, system: GridSystem, run: GridRun) -> Evaluation:
        file, finance, packs = self.file, self.file.finance, run.packs
        runs_per_year = file.service.runs_per_year(self.load.duration_s)
        efficiencies, grid_j = run.efficiencies(), packs["grid_j"] + 1e-30
        efficiency = float(efficiencies.mean())
        lives, heat = [], []
        for branch, pack in zip(system.branches, packs, strict=True):
            chemistry, kwh = branch.branch_type.chemistry, branch.rated_kwh
            cycles = equivalent_cycles(
                float(pack["terminal_j"]) / J_PER_KWH, kwh, system.soc_window
            )
            lives.append(life_years(cycles * runs_per_year / chemistry.cycles))
            name = f"Temperature of the {branch.branch_type.role} pack"
            most_c = chemistry.cell.max_temperature_c
            heat.append(
                DesignLimit(
                    name, file.cooling.ambient_c + float(pack["hottest_k"]), "°C", most=most_c
                )
            )
        yearly_kwh = float(grid_j.sum()) / J_PER_KWH * runs_per_year
        losses = finance.years * finance.electricity_per_kwh * yearly_kwh * (1 - efficiency)
        switches = file.reliability
        junction_c = switches.junction_c(run.module_loss_w)
        limits = (
            *system.ratings(),
            DesignLimit("Power on offer over the load", run.cover, least=1.0),
            *heat,
            DesignLimit("Junction temperature", junction_c, "°C", most=switches.max_junction_c),
        )
        facts = {
            "efficiency": efficiency,
            "life_years": min(lives),
            "reliability": switches.survival(junction_c, finance.years * _HOURS_PER_YEAR),
            "weighted_efficiency": float(efficiencies @ grid_j / grid_j.sum()),
            "module_mtbf_h": 1 / switches.failures_per_h(junction_c),
            "power_pack_kwh": system.branches[0].rated_kwh,
            "energy_pack_kwh": system.branches[1].rated_kwh,
            **dict(zip(_LIVES, lives, strict=True)),
            "inverters": system.inverters,
        }
        return self._priced(system, Evaluation(0.0, {}, limits, facts), losses)

    def _priced(self, system: GridSystem, found: Evaluation, losses: float) -> Evaluation:
        """Adds the costs to a design's figures. `losses` is their cost at the file's price."""
        finance, on = self.file.finance, self.variation.on
        lives = [on("life") * each for each in _lives(found)]
        batteries, replaced, flags = 0.0, 0.0, tuple[str, ...]()
        for branch, life in zip(system.branches, lives, strict=True):
            chemistry = branch.branch_type.chemistry
            price = on("battery price") * branch.rated_kwh * chemistry.price_per_kwh
            batteries += price
            replaced += price * falling_price_worth(
                finance.years, life, finance.yearly_price_fall, finance.falling_years
            )
            flags += replacement_flags(finance.years, life, f"{chemistry.name} pack")
        costs = {
            "Batteries": batteries,
            "Converters": on("converter price") * system.converter_price,
            "Losses": on("energy price") * losses,
            "Replacement": replaced,
        }
        facts = {**found.facts, "life_years": min(lives), **dict(zip(_LIVES, lives, strict=True))}
        return Evaluation(sum(costs.values()), costs, found.limits, facts, flags)


def _lives(found: Evaluation) -> list[float]:
    return [float(found.facts[key]) for key in _LIVES]
