"""Which search each case gets, and whether the whole can be finished."""

from collections.abc import Sequence
from dataclasses import dataclass

from hees.errors import InputError, option, suggest
from offline_sizing.searches.algorithms import NAMES, find_search
from offline_sizing.searches.space import Space
from offline_sizing.studies.study import Case, SearchSettings, Study

# Every score stays in memory, at about a kilobyte each.
MAX_EVALUATIONS = 500_000
MAX_WALL_S = 6 * 3600.0
# CPU time, so that the choice of search, and with it the result, is the same on any machine.
_AFFORDABLE_S = 20 * 60.0
_BOOKKEEPING_S = 1e-4


@dataclass(frozen=True, eq=False)
class SearchJob:
    """A case with its search. `evaluations` and the times are the most that it can take."""

    case: Case
    space: Space
    search: str
    runs: int
    proposals: int
    evaluations: int
    steering_s: float

    @classmethod
    def of(cls, case: Case, name: str, settings: SearchSettings) -> "SearchJob":
        space = Space(case.variables, case.repaired, case.unused)
        name = name if space.axes else "exhaustive"
        search = find_search(name)
        runs = settings.runs if search.random else 1
        proposals = runs * search.proposals(space, settings)
        evaluations = min(proposals, space.size)
        # A count can be too large for a float.
        steering_s = min(proposals, 10**100) * search.seconds_each
        return cls(case, space, name, runs, proposals, evaluations, steering_s)

    @property
    def evaluating_s(self) -> float:
        return min(self.evaluations, 10**100) * (self.case.seconds_each + _BOOKKEEPING_S)


def choose_jobs(study: Study, settings: SearchSettings, place: str) -> list[SearchJob]:
    """A job for each case. `place` is where the search was named, for an error message."""
    name = settings.name
    if name is not None and name not in NAMES:
        raise InputError(f"{place}: no search is named {name!r}; {suggest(name, NAMES)}")
    jobs = [SearchJob.of(case, name or "exhaustive", settings) for case in study.cases]
    endless = [job for job in jobs if not job.proposals]
    if name is not None and endless:
        space = endless[0].space
        variable = next(space.variables[i] for i in space.free if not space.listed[i])
        raise InputError(
            f"{place}: {variable.name} is continuous, so its values cannot be listed; give it one "
            f"value, or choose from {', '.join(NAMES[1:])}"
        )
    affordable = sum(job.evaluating_s for job in jobs) <= _AFFORDABLE_S
    if name is not None or (affordable and not endless and _count(jobs) <= MAX_EVALUATIONS):
        return jobs
    usual = "nsga2" if len(study.objectives) > 1 else "pso"
    sampled = (SearchJob.of(case, usual, settings) for case in study.cases)
    return [
        whole if 0 < whole.evaluations <= part.evaluations else part
        for whole, part in zip(jobs, sampled, strict=True)
    ]


def wall_s(jobs: Sequence[SearchJob], workers: int) -> float:
    return sum(job.evaluating_s / workers + job.steering_s for job in jobs)


def check_size(jobs: Sequence[SearchJob], workers: int, source: str) -> None:
    needed_s, count = wall_s(jobs, workers), _count(jobs)
    if count <= MAX_EVALUATIONS and needed_s <= MAX_WALL_S:
        return
    if any(job.search == "exhaustive" and job.evaluations > 1000 for job in jobs):
        remedy = f"narrow the ranges or give them a step, or use {option('search', 'pso')} or mssr"
    else:
        faster = f"{option('search', 'mssr')} or {option('dask')}"
        remedy = f"shorten the load, lower the settings in [search], or use {faster}"
    raise InputError(
        f"{source}: the study is too large: it needs {_count_text(count)} evaluations and about "
        f"{duration_text(needed_s)} on {workers} worker{'s' * (workers != 1)}, and the limits are "
        f"{MAX_EVALUATIONS:,} evaluations and {duration_text(MAX_WALL_S)}; {remedy}"
    )


def duration_text(seconds: float) -> str:
    for unit, size_s in (("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size_s:
            return f"{_count_text(round(seconds / size_s))} {unit}"
    return f"{max(round(seconds), 2)} seconds"


def _count(jobs: Sequence[SearchJob]) -> int:
    return sum(job.evaluations for job in jobs)


def _count_text(number: int) -> str:
    return f"{number:,}" if number < 10**18 else f"over 1e{len(str(number)) - 1}"
