"""The search for one working time."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from hees.types import Floats
from offline_sizing.studies.buying import AS_GIVEN, Quote, Variation
from offline_sizing.studies.costs import replacement_flags
from offline_sizing.studies.loader.hybrid import Hybrid, PackSizes
from offline_sizing.studies.loader.life_cycle import DailyCost, daily_cost, wear_per_s, working_h
from offline_sizing.studies.loader.parts import described, quoted
from offline_sizing.studies.loader.rig import loader_rig
from offline_sizing.studies.loader.schema import RULES, LoaderFile, Rule
from offline_sizing.studies.loads import EvenSteps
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

_MOST_PLAIN_PACKS = 2000


@dataclass(frozen=True)
class LoaderRun:
    """All that some hardware does on the load, whatever working time is asked of it."""

    sizes: PackSizes
    limits: tuple[DesignLimit, ...]
    mean_kw: float
    peak_c_rate: float
    converter_kw: float
    costs: dict[Rule, DailyCost]
    has_split: bool = True


@dataclass(frozen=True, eq=False)
class Machine:
    file: LoaderFile
    load: EvenSteps

    def run(self, sizes: PackSizes) -> LoaderRun:
        if sizes.ultracapacitor_series:
            return self.hybrid(sizes)
        return self.battery_only(sizes.battery_series, sizes.battery_parallel)

    @lru_cache(maxsize=4096)  # noqa: B019 - the working times of one study share these runs.
    def hybrid(self, sizes: PackSizes) -> LoaderRun:
        pack = self.file.ultracapacitor
        split = Hybrid(self.file, self.load, sizes).split()
        limits = split.limits
        if pack.max_pack_v is not None:
            top_v = sizes.ultracapacitor_series * pack.cell.max_voltage_v
            limits += (DesignLimit("Ultracapacitor voltage", top_v, "V", most=pack.max_pack_v),)
        run = self._run(sizes, split.battery_w, self.file.converter.power_kw, limits)
        return replace(run, has_split=split.volts is not None)

    @lru_cache(maxsize=4096)  # noqa: B019
    def battery_only(
        self, series: int, parallel: int, efficiency: float | None = None
    ) -> LoaderRun:
        """A battery alone, held to its cell's ratings; with `efficiency`, behind a converter."""
        sizes, battery = PackSizes(series, parallel), self.file.battery
        share, cell = efficiency or 1.0, battery.cell
        w_per_a = series * parallel * battery.cell_v
        load_w = self.load.mean_w
        battery_w = np.where(load_w > 0, load_w / share, load_w * share)
        peak_a = float(self.load.peak_w.max()) / share / w_per_a
        limit = DesignLimit("Battery cell current", peak_a, "A", most=cell.max_discharge_a)
        # The paper prices this converter at the hybrid's battery power.
        converter_kw = battery.max_c_rate * sizes.battery_kwh(self.file) if efficiency else 0.0
        return self._run(
            sizes, battery_w.clip(-cell.max_charge_a * w_per_a), converter_kw, (limit,)
        )

    def plain_packs(self) -> Iterator[LoaderRun]:
        """The study's batteries, each wired straight to the bus; a sample if there are too many."""
        battery = self.file.battery
        series, parallel = (
            range(it.min, it.max + 1, it.step) for it in (battery.series, battery.parallel)
        )
        parallel = parallel[:: -(-len(parallel) // 200)]
        series = series[:: -(-len(series) * len(parallel) // _MOST_PLAIN_PACKS)]
        return (self.battery_only(*counts) for counts in product(series, parallel))

    def _run(
        self,
        sizes: PackSizes,
        battery_w: Floats,
        converter_kw: float,
        limits: tuple[DesignLimit, ...],
    ) -> LoaderRun:
        file, battery, mean_kw = self.file, self.file.battery, float(battery_w.mean()) / 1e3
        if battery.min_pack_v or battery.max_pack_v:
            volts, least_v = sizes.battery_series * battery.cell_v, battery.min_pack_v or None
            limits += (DesignLimit("Battery voltage", volts, "V", least_v, battery.max_pack_v),)
        wears = {rule: wear_per_s(file, sizes, battery_w, rule) for rule in RULES}
        costs = {
            rule: daily_cost(file, sizes, converter_kw, mean_kw, wears[rule]) for rule in RULES
        }
        peak_c_rate = float(battery_w.max()) / 1e3 / sizes.battery_kwh(file)
        return LoaderRun(sizes, limits, mean_kw, peak_c_rate, converter_kw, costs)


@dataclass(frozen=True, eq=False)
class WorkingTime(Case):
    name: str
    variables: tuple[Variable, ...]
    seconds_each: float
    machine: Machine
    hours: float
    competes: bool = True
    variation: Variation = AS_GIVEN

    @property
    def title(self) -> str:
        return f"{self.name} on one charge"

    @property
    def supercapacitor_price(self) -> tuple[float, str]:
        return self.machine.file.ultracapacitor.price_per_kwh, "a kWh"

    def evaluate(self, design: Design) -> Evaluation:
        run = self.machine.run(PackSizes.of(design))
        return self._evaluation(run, float(design["depth_of_discharge"]))

    def power_split(self, design: Design) -> PowerSplit:
        load = self.machine.load
        split = Hybrid(self.machine.file, load, PackSizes.of(design)).split()
        sources_w = {"Battery": split.battery_w, "Ultracapacitor": split.ultracapacitor_w}
        brakes_w = load.mean_w - split.battery_w - split.ultracapacitor_w
        if brakes_w.min() < -1e-9 * np.abs(load.mean_w).max():
            sources_w["Brakes"] = brakes_w
        return PowerSplit(load.time_s, load.mean_w, sources_w)

    def hardware(self, design: Design) -> RigDesign:
        machine, sizes = self.machine, PackSizes.of(design)
        life_years = machine.run(sizes).costs[machine.file.ageing.rule].life_years
        depth = float(design["depth_of_discharge"])
        return loader_rig(machine.file, machine.load, sizes, depth, life_years)

    def describe(self, design: Design) -> str:
        depth = float(design["depth_of_discharge"])
        return described(self.machine.file, PackSizes.of(design), depth)

    def quote(self, candidate: Candidate | Baseline) -> Quote:
        return quoted(self.machine.file, PackSizes.of(candidate.design), candidate.evaluation)

    def varied(self, variation: Variation) -> Case | None:
        if variation.subject == "load":
            load = self.machine.load.scaled(variation.factor)
            return replace(self, machine=replace(self.machine, load=load))
        return None if variation.subject == "source price" else replace(self, variation=variation)

    def repriced(self, candidate: Candidate) -> Evaluation:
        file, found, sizes = self.machine.file, candidate.evaluation, PackSizes.of(candidate.design)
        converter_kw = file.converter.power_kw if sizes.ultracapacitor_series else 0.0
        mean_kw = float(found.facts["cycle_energy_kj"]) / self.machine.load.duration_s
        cost = self._cost(sizes, converter_kw, mean_kw, float(found.facts["battery_life_years"]))
        return replace(found, cost=cost.total, breakdown=cost.breakdown)

    def _cost(
        self, sizes: PackSizes, converter_kw: float, mean_kw: float, life_years: float
    ) -> DailyCost:
        file = self.machine.file
        wear = 1 / (life_years * file.duty.running_s_per_year)
        return daily_cost(file, sizes, converter_kw, mean_kw, wear, self.variation)

    def _cost_of(self, run: LoaderRun, rule: Rule) -> DailyCost:
        cost = run.costs[rule]
        if self.variation == AS_GIVEN:
            return cost
        return self._cost(run.sizes, run.converter_kw, run.mean_kw, cost.life_years)

    def baselines(self, winner: Candidate) -> Sequence[Baseline]:
        file, sizes = self.machine.file, PackSizes.of(winner.design)
        counts = (sizes.battery_series, sizes.battery_parallel)
        depth = float(winner.design["depth_of_discharge"])
        found = [self._baseline("Same battery alone", self.machine.battery_only(*counts), depth)]
        if efficiency := file.baseline_converter_efficiency:
            name = f"Same battery, {efficiency:.0%} converter"
            found.append(
                self._baseline(name, self.machine.battery_only(*counts, efficiency), depth)
            )
        if cheapest := self.cheapest_battery_only(file.ageing.rule):
            found.append(cheapest)
        return found

    def cheapest_battery_only(self, rule: Rule) -> Baseline | None:
        depth = self.machine.file.battery.depth_of_discharge.max
        runs = sorted(self.machine.plain_packs(), key=lambda run: self._cost_of(run, rule).total)
        found = (self._baseline("Cheapest battery alone", run, depth) for run in runs)
        return next((each for each in found if each.evaluation.feasible), None)

    def _baseline(self, name: str, run: LoaderRun, depth: float) -> Baseline:
        design = asdict(run.sizes) | {"depth_of_discharge": depth}
        found, most = self._evaluation(run, depth), self.machine.file.battery.max_c_rate
        if run.peak_c_rate > most:
            flag = (
                f"The battery peaks at {run.peak_c_rate:.2f}C, above the {most:g}C that a hybrid "
                "is held to"
            )
            found = replace(found, flags=(*found.flags, flag))
        # The converter is there only to imitate the paper's comparison.
        return Baseline(name, design, found, is_option=not run.converter_kw)

    def _evaluation(self, run: LoaderRun, depth: float) -> Evaluation:
        file = self.machine.file
        cost = self._cost_of(run, file.ageing.rule)
        hours = working_h(file, run.sizes, depth, run.mean_kw)
        is_unexplained = not run.has_split and all(limit.holds for limit in run.limits)
        return Evaluation(
            cost=np.inf if is_unexplained else cost.total,
            breakdown=cost.breakdown,
            limits=(DesignLimit("Working time", hours, "h", least=self.hours), *run.limits),
            facts={
                "working_time_h": hours,
                "battery_kwh": run.sizes.battery_kwh(file),
                "ultracapacitor_kwh": run.sizes.ultracapacitor_kwh(file),
                "cycle_energy_kj": run.mean_kw * self.machine.load.duration_s,
                "battery_peak_c_rate": run.peak_c_rate,
                "battery_life_years": cost.life_years,
                "replacements": cost.replacements,
                **{cost_key(rule): run.costs[rule].total for rule in RULES},
            },
            flags=replacement_flags(file.finance.years, cost.life_years, "battery"),
        )


def cost_key(rule: Rule) -> str:
    return f"cost_with_{rule}_ageing"
