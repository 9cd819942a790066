"""A design costs its purchase, plus the energy, fuel and new cells that its missions take."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hees.errors import InputError
from hees.models.model import Model
from hees.profile import Profile
from hees.rig import Rig
from hees.rig.parts import Battery
from offline_sizing.studies import costs
from offline_sizing.studies.buying import AS_GIVEN, Quote, Variation
from offline_sizing.studies.loads import even_steps
from offline_sizing.studies.rig import figures, words
from offline_sizing.studies.rig.designs import SizedRig
from offline_sizing.studies.rig.epochs import seconds_each
from offline_sizing.studies.rig.life import YearlyWear, yearly_wear
from offline_sizing.studies.rig.limits import design_limits
from offline_sizing.studies.rig.mission import Epochs, MissionRun, run_design
from offline_sizing.studies.rig.running_costs import running_costs
from offline_sizing.studies.rig.schema import RigStudyFile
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

_ALONE = "battery-only"
_BASELINE_STEPS = 12
_KEPT_RUNS = 48

_Run = tuple[MissionRun, dict[str, YearlyWear]]


@dataclass(frozen=True, eq=False)
class RigCase(Case):
    """The designs of one rig. A search runs them in `rough` epochs, and its finalists in `fine`."""

    name: str
    variables: tuple[Variable, ...]
    seconds_each: float
    file: RigStudyFile
    load: Profile
    rough: Epochs
    fine: Epochs
    is_rough: bool = False
    rough_error: float = 0.0
    finalists: int = 1
    variation: Variation = AS_GIVEN
    # The runs that results are drawn from. Other prices or lives share them.
    _runs: dict[str, _Run] = field(default_factory=dict)

    def unused(self, design: Design) -> Collection[str]:
        return SizedRig(self.file, design).unused

    def evaluate(self, design: Design) -> Evaluation:
        return self._evaluated(design, self.rough if self.is_rough else self._reported_epochs)

    def evaluate_refined(self, design: Design) -> Evaluation:
        """The figures that are reported, unless the design then fails in fine epochs."""
        found = self.reported(design)
        if found.feasible and self._reported_epochs is not self.fine:
            fine = self._evaluated(design, self.fine)
            return found if fine.feasible else fine
        return found

    def reported(self, design: Design) -> Evaluation:
        return self._evaluated(design, self._reported_epochs)

    @property
    def _reported_epochs(self) -> Epochs:
        return self.rough if self.file.is_radio_rig else self.fine

    def _evaluated(self, design: Design, epochs: Epochs) -> Evaluation:
        file, sized = self.file, SizedRig(self.file, design)
        if not sized.banks:
            return Evaluation(math.inf, limits=(DesignLimit("banks", 0, least=1),))
        try:
            rig = sized.rig()
        except InputError as error:
            limit = DesignLimit("wiring", math.nan, least=1)
            return Evaluation(math.inf, limits=(limit,), flags=(f"I{str(error)[1:]}",))
        run, wear = self._run(sized, rig, epochs)
        lives = {name: it.life_years * self.variation.on("life") for name, it in wear.items()}
        bought: dict[str, float] = {}
        for each in sized.purchases():
            price = each.count * each.each.price * self.variation.on(each.subject)
            bought[each.heading] = bought.get(each.heading, 0.0) + price
        breakdown = bought | running_costs(sized, run, lives, self.variation)
        return Evaluation(
            sum(breakdown.values()),
            breakdown,
            design_limits(sized, sum(bought.values()), run, lives),
            figures.facts(sized, run, lives),
            tuple(
                flag
                for name, life_years in lives.items()
                for flag in costs.replacement_flags(file.use.years or 0, life_years, f"{name} bank")
            ),
        )

    def _run(self, sized: SizedRig, rig: Rig, epochs: Epochs) -> _Run:
        key, file = f"{epochs.span_s} {sized.design}", self.file
        if (found := self._runs.get(key)) is None:
            model = Model.of(rig)
            run = run_design(model, sized.profile(self.load), epochs, file.knows_load)
            wear = yearly_wear(model, run.results, self.load.duration_s, file.use.missions_per_year)
            found = run, wear
            if epochs is self._reported_epochs:
                if len(self._runs) >= _KEPT_RUNS:
                    del self._runs[next(iter(self._runs))]
                self._runs[key] = found
        return found

    def used(self, **changes: object) -> "RigCase":
        """The case with some keys of `[use]` changed."""
        use = self.file.use.model_copy(update=changes)
        return replace(self, file=self.file.model_copy(update={"use": use}), _runs={})

    def varied(self, variation: Variation) -> Case | None:
        if variation.subject not in figures.subjects(self.file):
            return None
        each_s = seconds_each(self.file, self._reported_epochs)
        case = replace(self, variation=variation, is_rough=False, seconds_each=each_s)
        if variation.subject != "load":
            return case
        factor = variation.factor
        rough, fine = (it._replace(peak_w=factor * it.peak_w) for it in (self.rough, self.fine))
        load = replace(self.load, power_w=factor * self.load.power_w)
        return replace(case, load=load, rough=rough, fine=fine, _runs={})

    @property
    def supercapacitor_price(self) -> tuple[float, str] | None:
        file = self.file
        prices = {it.cell_price for it in file.banks if file.cells[it.cell].kind != "battery"}
        return (prices.pop(), "a cell") if len(prices) == 1 else None

    def baselines(self, winner: Candidate) -> Sequence[Baseline]:
        design, found = winner.design, []
        rig = SizedRig(self.file, design).rig()
        if rig.control.policy != "ecd" and len(rig.banks) > 1 and not rig.has_direct_bank:
            equal = self.used(policy="ecd").reported(design)
            found.append(Baseline("equal currents (ecd)", design, equal))
        return [*found, *self._batteries_alone(design)]

    def _batteries_alone(self, design: Design) -> list[Baseline]:
        """The best of a design's batteries, widened together towards the ends of their ranges."""
        fitted = SizedRig(self.file, design).banks
        batteries = [it for it in fitted if isinstance(self.file.cells[it.cell], Battery)]
        if not 0 < len(batteries) < len(fitted):
            return []
        others = {f"{it.name}_parallel": 0 for it in self.file.banks if it not in batteries}
        dropped = {*others, *self.unused({**design, **others})}
        alone = {name: value for name, value in design.items() if name not in dropped}
        tried: dict[str, Design] = {}
        for step in range(_BASELINE_STEPS + 1):
            for bank in batteries:
                parallel = int(design[f"{bank.name}_parallel"])
                more = (bank.parallel.max - parallel) * step // _BASELINE_STEPS
                alone[f"{bank.name}_parallel"] = parallel + more
            tried[str(alone)] = dict(alone)
        screened = [Baseline(_ALONE, it, self._evaluated(it, self.rough)) for it in tried.values()]
        screened.sort(key=lambda it: (it.evaluation.violation, it.evaluation.cost))
        first = screened[0]
        for each in [it for it in screened if it.evaluation.feasible] or [first]:
            found = Baseline(_ALONE, each.design, self.evaluate_refined(each.design), True)
            if found.evaluation.feasible:
                break
        if found.design is first.design or not self.file.is_radio_rig:
            return [found]
        flags = (f"It fails a limit in epochs of {self.fine.span_s:.4g} s",)
        unconfirmed = replace(first, evaluation=replace(first.evaluation, flags=flags))
        return [unconfirmed, replace(found, name=f"larger {_ALONE}")]

    def describe(self, design: Design) -> str:
        return words.described(SizedRig(self.file, design))

    def quote(self, candidate: Candidate | Baseline) -> Quote:
        sized, use = SizedRig(self.file, candidate.design), self.file.use
        bought = {each.heading for each in sized.purchases()}
        running = {
            it: cost for it, cost in candidate.evaluation.breakdown.items() if it not in bought
        }
        period = f"over {use.years:g} years" if use.years else f"over {use.missions:,g} missions"
        basis = f"Running costs are discounted at {use.interest:.1%} a year." * bool(use.interest)
        return Quote(words.parts(sized), running, period, basis)

    def power_split(self, design: Design) -> PowerSplit:
        sized, epochs = SizedRig(self.file, design), self._reported_epochs
        rig, steps = sized.rig(), even_steps(self.load, epochs.span_s)
        run = self._run(sized, rig, epochs)[0]
        names, powers_w = (
            [*rig.bank_names, *rig.source_names],
            np.hstack([run.bank_w, run.source_w]),
        )
        return PowerSplit(steps.time_s, steps.mean_w, dict(zip(names, powers_w.T, strict=True)))

    def hardware(self, design: Design) -> RigDesign:
        file, sized, epochs = self.file, SizedRig(self.file, design), self._reported_epochs
        rig = sized.rig()
        run, wear = self._run(sized, rig, epochs)
        asked_j = np.diff(self.load.time_s) @ self.load.power_w.clip(0)
        return RigDesign(
            rig,
            sized.profile(self.load),
            figures.rig_notes(file, rig),
            str(rig.control.policy),
            figures.expected(run, wear, file.use.missions_per_year, epochs.span_s),
            float(asked_j @ file.allowed_unserved),
            file.knows_load,
        )
