"""How the recommendation moves when one assumption does, and when supercapacitors start to pay.

The whole search is not run again. Prices and life are applied to the best designs that were tried.
Another load needs new simulations, so only as many designs are run as a few seconds allow.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from offline_sizing.results.recommendation import Choice, recommended
from offline_sizing.results.result import StudyResult
from offline_sizing.searches.scores import minimised
from offline_sizing.searches.selection import choose, undominated
from offline_sizing.studies.buying import Subject, Variation
from offline_sizing.studies.study import Baseline, Candidate, Case, CaseOutcome, Evaluation
from offline_sizing.studies.variables import Design

FACTORS = (0.8, 1.2)
# Estimated CPU time for one variation, so that the result is the same on any machine.
_BUDGET_S, _FEWEST, _MOST_REPRICED = 3.0, 16, 1500
_QUICK_S = 0.02


@dataclass(frozen=True, eq=False)
class Shift:
    """The answer under one variation: the recommended design's figures, and what is then best."""

    variation: Variation
    kept: Evaluation
    choice: Choice | None


@dataclass(frozen=True)
class BreakEven:
    """The supercapacitors' price at which a design with them costs as much as the best without.

    `factor` is that price over the study's. It is 0 if they do not pay even when free, and
    infinite if nothing serves the load without them.
    """

    factor: float
    price: float | None
    given_price: float | None
    unit: str | None


@dataclass(frozen=True, eq=False)
class Sensitivity:
    shifts: tuple[Shift, ...]
    break_even: BreakEven | None


def sensitivity_of(result: StudyResult) -> Sensitivity:
    """Asked only of a study with a winner."""
    study = _Varied(result)
    variations = (Variation(it, factor) for it in get_args(Subject) for factor in FACTORS)
    return Sensitivity(tuple(filter(None, map(study.shift, variations))), study.break_even())


class _Varied:
    def __init__(self, result: StudyResult) -> None:
        assert result.recommended is not None
        self._result, self._objectives = result, result.study.objectives
        self._choice = result.recommended
        self._outcomes = [each for each in result.outcomes if each.case.competes]
        self._shortlists = {each: self._shortlist(each) for each in self._outcomes}

    def _shortlist(self, outcome: CaseOutcome) -> list[Candidate]:
        """The feasible designs that other prices or lives could favour, the winner first."""
        tried = self._result.tried_in(outcome)
        if outcome.winner is None:
            return []
        several = len(self._objectives) > 1
        best = outcome.front if several else tried.at(tried.ranked()[:_MOST_REPRICED])
        return [outcome.winner, *(it for it in best if it.design != outcome.winner.design)]

    def _cases(self, variation: Variation) -> dict[CaseOutcome, Case] | None:
        cases = {each: each.case.varied(variation) for each in self._outcomes}
        if not any(cases.values()):
            return None
        return {each: case or each.case for each, case in cases.items()}

    def _affordable(self, case: Case) -> int:
        return max(int(_BUDGET_S / len(self._outcomes) / case.seconds_each), _FEWEST)

    def shift(self, variation: Variation) -> Shift | None:
        if (cases := self._cases(variation)) is None:
            return None
        is_load, fronts, finalists = variation.subject == "load", {}, {}
        for outcome, case in cases.items():
            if is_load:
                found = self._searched(outcome, case)
            else:
                found = list(self._repriced(outcome, case, self._shortlists[outcome]))
            if front := self._front(found):
                fronts[outcome], finalists[outcome] = front, front[choose(front, self._objectives)]
        ours, case = self._choice.candidate, cases[self._result.outcome]
        if is_load:
            kept = case.evaluate(ours.design)
        else:
            kept = next(self._repriced(self._result.outcome, case, [ours])).evaluation
        if not finalists:
            return Shift(variation, kept, None)
        rivals = list(finalists.values())
        outcome = list(finalists)[choose(rivals, self._objectives)]
        best = Choice(cases[outcome], finalists[outcome])
        baselines = self._baselines(outcome, best, is_load)
        rivals = rivals if len(rivals) > 1 else fronts[outcome]
        return Shift(variation, kept, recommended(best, baselines, rivals, self._objectives))

    def _baselines(self, outcome: CaseOutcome, best: Choice, is_load: bool) -> Sequence[Baseline]:
        options = [each for each in outcome.baselines if each.is_option]
        if not options:
            return ()
        if is_load or best.case.seconds_each < _QUICK_S:
            return best.case.baselines(best.candidate)
        found = self._repriced(outcome, best.case, _as_candidates(options))
        return [
            Baseline(each.name, it.design, it.evaluation, is_option=True)
            for each, it in zip(options, found, strict=False)
        ]

    def _front(self, found: Sequence[Candidate]) -> list[Candidate]:
        feasible = [each for each in found if each.evaluation.feasible]
        values = np.array([minimised(each.evaluation, self._objectives) for each in feasible])
        return [feasible[i] for i in undominated(values)]

    def _repriced(
        self, outcome: CaseOutcome, case: Case, designs: Sequence[Candidate]
    ) -> Iterator[Candidate]:
        """The designs under other prices or life; only the first few, if each must be simulated."""
        left = self._affordable(case)
        for each in designs:
            found = each.evaluation if case is outcome.case else case.repriced(each)
            if found is None and (left := left - 1) < 0:
                return
            yield Candidate(each.design, found or case.evaluate(each.design))

    def _searched(self, outcome: CaseOutcome, case: Case) -> list[Candidate]:
        """The designs tried, under another load; or some of them, and steps from their best."""
        tried, count = self._result.tried_in(outcome), self._affordable(case)
        known: dict[tuple[object, ...], Candidate] = {}

        def run(design: Design) -> Candidate:
            if (key := tuple(design.values())) not in known:
                known[key] = Candidate(design, case.evaluate(design))
            return known[key]

        def rank(each: Candidate) -> tuple[float, float]:
            return each.evaluation.violation, minimised(each.evaluation, self._objectives)[0]

        starts = [each.design for each in self._shortlists[outcome]]
        if len(self._objectives) > 1:
            return list(map(run, starts[:: math.ceil(len(starts) / count) or 1]))
        if len(tried) <= count:
            return [run(it) for it in (*starts[:1], *map(tried.space.design, tried.points))]
        spread = map(tried.space.design, tried.points[:: math.ceil(4 * len(tried) / count)])
        best = min(map(run, (*starts[: count // 4], *spread)), key=rank)
        for reach in (8, 4, 2, 1) if count > 4 * _FEWEST else (1,):
            while len(known) < count:
                near = min(map(run, _near(case, best.design, reach)), key=rank, default=best)
                if rank(near) >= rank(best):
                    break
                best = near
        return list(known.values())

    def break_even(self) -> BreakEven | None:
        if (cases := self._cases(Variation("supercapacitor price", 0.0))) is None:
            return None
        without, hybrids = math.inf, []
        for outcome, case in cases.items():
            options = (it for it in outcome.baselines if it.is_option and it.evaluation.feasible)
            designs = [*_as_candidates(list(options)), *self._shortlists[outcome]]
            for given, free in zip(designs, self._repriced(outcome, case, designs), strict=False):
                rest, share = free.evaluation.cost, given.evaluation.cost - free.evaluation.cost
                if share > 1e-9 * given.evaluation.cost:
                    hybrids.append((rest, share))
                else:
                    without = min(without, rest)
        if not hybrids:
            return None
        factor = max(0.0, *((without - rest) / share for rest, share in hybrids))
        prices = (each.case.supercapacitor_price for each in self._outcomes)
        if (given_price := next(filter(None, prices), None)) is None:
            return BreakEven(factor, None, None, None)
        return BreakEven(factor, factor * given_price[0], *given_price)


def _as_candidates(baselines: Sequence[Baseline]) -> list[Candidate]:
    return [Candidate(each.design, each.evaluation) for each in baselines]


def _near(case: Case, design: Design, reach: int) -> Iterator[Design]:
    """The designs that are `reach` levels from this one in one variable."""
    for variable in case.variables:
        levels, value = variable.levels, design[variable.name]
        if value in levels:
            here = levels.index(value)
            for there in (min(here + reach, len(levels) - 1), max(here - reach, 0)):
                yield case.repaired({**design, variable.name: levels[there]})
