"""A finished study: its winner, what holds the winner back, and the runners-up."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from offline_sizing.results.recommendation import Choice, recommended
from offline_sizing.searches.execution.search_run import Candidates, SearchRun
from offline_sizing.searches.selection import choose, scores_of
from offline_sizing.studies.study import Baseline, Candidate, CaseOutcome, DesignLimit, Study
from offline_sizing.studies.variables import Value

_RUNNERS_UP = 8
# With less room than this, a limit binds whatever else was tried.
_TIGHT = 0.005


@dataclass(frozen=True)
class BindingLimit:
    """One of the winner's limits, and whether it holds the winner back.

    `relaxed` is the best design tried that beats the winner and fails only this limit. Where
    every better design fails several limits, those of the nearest one bind `jointly`.
    """

    limit: DesignLimit
    relaxed: Candidate | None
    jointly: bool

    @property
    def binds(self) -> bool:
        # A margin to a bound of zero has no scale, so it cannot be called small.
        tight = self.limit.margin < _TIGHT and 0 not in (self.limit.least, self.limit.most)
        return tight or self.jointly or self.relaxed is not None


@dataclass(frozen=True)
class RunStatistics:
    """Statistics of each independent run's best first objective, as it is minimised."""

    runs: int
    feasible_runs: int
    best: float
    worst: float
    mean: float
    standard_deviation: float


class StudyResult:
    """A searched study. `outcome` and `tried` are of the winning case, or else the nearest."""

    def __init__(self, name: str, study: Study, seed: int, runs: Sequence[SearchRun]) -> None:
        self.name, self.study, self.seed = name, study, seed
        self.outcomes = [run.outcome(study.objectives) for run in runs]
        self._runs_by_outcome = dict(zip(self.outcomes, runs, strict=True))
        competing = [each for each in self.outcomes if each.case.competes]
        self.finalists = {each: each.winner for each in competing if each.winner is not None}
        if self.finalists:
            chosen = choose(list(self.finalists.values()), study.objectives)
            self.outcome = list(self.finalists)[chosen]
        else:
            self.outcome = min(competing, key=lambda each: min(self.tried_in(each).scores))
        self.winner = self.outcome.winner
        self.tried = self.tried_in(self.outcome)

    @cached_property
    def best(self) -> Choice | None:
        return None if self.winner is None else Choice(self.outcome.case, self.winner)

    @cached_property
    def recommended(self) -> Choice | None:
        if self.best is None:
            return None
        rivals = list(self.finalists.values() if len(self.finalists) > 1 else self.outcome.front)
        return recommended(self.best, self.outcome.baselines, rivals, self.study.objectives)

    @cached_property
    def ruled_out(self) -> dict[str, int]:
        """How many of the competing designs fail each limit, from the most to the fewest."""
        tried = (each for it in self.outcomes if it.case.competes for each in it.tried)
        failed = (it.name for each in tried for it in each.evaluation.limits if not it.holds)
        return dict(Counter(failed).most_common())

    @property
    def evaluations(self) -> int:
        return sum(len(each.tried) for each in self.outcomes)

    def tried_in(self, outcome: CaseOutcome) -> Candidates:
        return self._runs_by_outcome[outcome].tried()

    def nearest(self, outcome: CaseOutcome) -> Candidate:
        tried = self.tried_in(outcome)
        return tried[tried.scores.index(min(tried.scores))]

    def statistics(self, outcome: CaseOutcome) -> RunStatistics | None:
        bests = self._runs_by_outcome[outcome].run_bests
        values = np.array([score.objectives[0] for score in bests if not score.violation])
        if len(bests) < 2 or not len(values):
            return None
        figures = values.min(), values.max(), values.mean(), values.std(ddof=len(values) > 1)
        return RunStatistics(len(bests), len(values), *map(float, figures))

    @cached_property
    def runners_up(self) -> list[Candidate]:
        """The next best designs; with several objectives, from the front by weighted score."""
        if len(self.study.objectives) > 1 and self.winner is not None:
            front = list(self.outcome.front)
            order = np.argsort(scores_of(front, self.study.objectives), kind="stable")
            return [front[i] for i in order[1 : _RUNNERS_UP + 1]]
        return list(self.tried.at(self.tried.ranked()[1 : _RUNNERS_UP + 1]))

    @cached_property
    def bindings(self) -> list[BindingLimit]:
        if self.winner is None:
            return []
        scores = self.tried.scores
        bar = scores[self.tried.points.index(tuple(self.winner.design.values()))].objectives
        better = [
            i
            for i, score in enumerate(scores)
            if score.violation
            and score.objectives != bar
            and all(ours <= theirs for ours, theirs in zip(score.objectives, bar, strict=True))
        ]
        relaxed: dict[str, Candidate] = {}
        for candidate in self.tried.at(sorted(better, key=lambda i: scores[i].objectives)):
            failed = [limit for limit in candidate.evaluation.limits if not limit.holds]
            if len(failed) == 1:
                relaxed.setdefault(failed[0].name, candidate)
        joint: set[str] = set()
        if better and not relaxed:
            nearest = min(scores[i] for i in better).evaluation()
            joint = {each.name for each in nearest.limits if not each.holds}
        return [
            BindingLimit(each, relaxed.get(each.name), each.name in joint)
            for each in self.winner.evaluation.limits
        ]

    @property
    def at_range_ends(self) -> dict[str, Value]:
        """The winner's variables that a wider range might improve."""
        if self.winner is None:
            return {}
        # No count goes lower, and words have no order.
        return {
            name: value
            for name, (low, high) in self.tried.space.ends.items()
            if (value := self.winner.design[name]) == high or (value == low and value not in (0, 1))
            if not isinstance(value, str)
        }

    @property
    def cheaper_baselines(self) -> list[tuple[CaseOutcome, Baseline]]:
        return [
            (outcome, baseline)
            for outcome in self.outcomes
            for baseline in outcome.baselines
            if outcome.winner is not None
            and baseline.evaluation.cost < outcome.winner.evaluation.cost
        ]
