"""What to buy: the best design searched, or a baseline that beats it."""

from collections.abc import Sequence
from dataclasses import dataclass

from offline_sizing.searches.selection import scores_of
from offline_sizing.studies.buying import Quote
from offline_sizing.studies.study import Baseline, Candidate, Case, Objective


@dataclass(frozen=True, eq=False)
class Choice:
    """A design and its case. `baseline` is its name, if it is one."""

    case: Case
    candidate: Candidate
    baseline: str | None = None

    @property
    def cost(self) -> float:
        return self.candidate.evaluation.cost

    @property
    def quote(self) -> Quote:
        return self.case.quote(self.candidate)


def recommended(
    best: Choice,
    baselines: Sequence[Baseline],
    rivals: Sequence[Candidate],
    objectives: Sequence[Objective],
) -> Choice:
    """The better of `best` and its baselines, scored among the `rivals` that it was chosen from."""
    choices = [best] + [
        Choice(best.case, Candidate(each.design, each.evaluation), each.name)
        for each in baselines
        if each.is_option and each.evaluation.feasible
    ]
    scores = scores_of([*(each.candidate for each in choices), *rivals], objectives)
    return choices[int(scores[: len(choices)].argmin())]
