"""One case's search, from its first batch to its outcome."""

import math
import zlib
from bisect import insort
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import overload

import numpy as np

from offline_sizing.searches.algorithms import find_search
from offline_sizing.searches.execution.jobs import SearchJob
from offline_sizing.searches.scores import REFINED, Score
from offline_sizing.searches.search import Steps
from offline_sizing.searches.selection import undominated, weighted_scores
from offline_sizing.searches.space import Point, Space
from offline_sizing.studies.study import Candidate, CaseOutcome, Objective, SearchSettings

_MAX_CONFIRMED_AT_ONCE = 8

# A design's place in the ranking: its violation, objectives, number of flags and point.
_Order = tuple[float, tuple[float, ...], int, Point]
_ANY_FEASIBLE: _Order = (0.0, (math.inf,), 0, ())


@dataclass(frozen=True, eq=False)
class Candidates(Sequence[Candidate]):
    """The designs tried. Each is unpacked only when read, as there may be half a million."""

    space: Space
    points: Sequence[Point]
    scores: Sequence[Score]

    def __len__(self) -> int:
        return len(self.points)

    @overload
    def __getitem__(self, index: int) -> Candidate: ...
    @overload
    def __getitem__(self, index: slice) -> "Candidates": ...
    def __getitem__(self, index: int | slice) -> "Candidate | Candidates":
        if isinstance(index, slice):
            return Candidates(self.space, self.points[index], self.scores[index])
        return Candidate(self.space.design(self.points[index]), self.scores[index].evaluation())

    def ranked(self) -> list[int]:
        """The feasible ones, best first. Ties go to the fewest flags and then the smallest."""
        feasible = (i for i, score in enumerate(self.scores) if not score.violation)
        return sorted(feasible, key=lambda i: (self.scores[i][:-1], self.points[i]))

    def at(self, indices: Sequence[int]) -> "Candidates":
        points, scores = [self.points[i] for i in indices], [self.scores[i] for i in indices]
        return Candidates(self.space, points, scores)


class SearchRun:
    """One case's search. `known` may hold scores of an earlier run, used only once asked for."""

    def __init__(self, job: SearchJob, settings: SearchSettings) -> None:
        self.job, self.known = job, dict[Point, Score]()
        self.finished = False
        self.run_bests: list[Score] = []
        self._asked: dict[Point, None] = {}
        self._proposed, self._batch = 0, list[Point]()
        self._missing = 0
        self._steps = self._runs(settings)

    def _runs(self, settings: SearchSettings) -> Steps:
        search = find_search(self.job.search)
        for run in range(self.job.runs):
            # By name, so that adding a case to a study leaves the others as they were.
            seed = settings.seed, zlib.crc32(self.job.case.name.encode()), run
            steps = search.run(self.job.space, settings, np.random.default_rng(seed))
            batch, bests = next(steps), list[Score]()
            while True:
                self._asked |= dict.fromkeys(batch)
                scores = yield batch
                bests.append(min(scores))
                try:
                    batch = steps.send(scores)
                except StopIteration:
                    break
            self.run_bests.append(min(bests))
        if self.job.case.is_rough:
            yield from self._confirm_the_best()

    def _confirm_the_best(self) -> Steps:
        """Refines designs from the most promising, until none that is left could be a finalist.

        With no feasible design, the only finalist is the nearest.
        """
        case, size = self.job.case, 1

        def promise(point: Point) -> _Order:
            violation, objectives, flags, _ = self.known[point]
            return violation * (violation > case.rough_error), objectives, flags, point

        left, refined = deque(sorted(map(promise, self._asked))), list[_Order]()
        while True:
            feasible = [each for each in refined if not each[0]]
            bar = (feasible[case.finalists - 1 :] or [_ANY_FEASIBLE]) if feasible else refined
            promising = [each for each in islice(left, size) if not bar or each < bar[0]]
            if not promising:
                return
            batch = [left.popleft()[-1] for _ in promising]
            scores = yield [(*point, REFINED) for point in batch]
            for point, score in zip(batch, scores, strict=True):
                self.known[point] = score
                insort(refined, (score.violation, score.objectives, score.flags, point))
            size = min(2 * size, _MAX_CONFIRMED_AT_ONCE)

    def advance(self) -> list[Point]:
        """Takes the search one batch on. Returns the designs that it now waits for."""
        self._proposed += len(self._batch)
        try:
            scores = [self.known[point] for point in self._batch]
            self._batch = self._steps.send(scores) if scores else next(self._steps)
        except StopIteration:
            self.finished, self._batch = True, []
        wanted = [point for point in dict.fromkeys(self._batch) if point not in self.known]
        self._missing = len(wanted)
        return wanted

    def accept(self, points: Sequence[Point], scores: Sequence[Score]) -> None:
        self.known.update(zip(points, scores, strict=True))
        self._missing -= len(points)

    @property
    def ready(self) -> bool:
        return not self.finished and not self._missing

    @property
    def fraction(self) -> float:
        done = self._proposed + len(self._batch) - self._missing
        return 1.0 if self.finished else min(done / self.job.proposals, 0.99)

    def tried(self) -> Candidates:
        points = list(self._asked)
        return Candidates(self.job.space, points, [self.known[point] for point in points])

    def outcome(self, objectives: Sequence[Objective]) -> CaseOutcome:
        case, tried = self.job.case, self.tried()
        feasible = tried.ranked()
        if not feasible:
            return CaseOutcome(case, self.job.search, tried, (), None)
        values = np.array([tried.scores[i].objectives for i in feasible])
        kept = undominated(values)
        front = tried.at([feasible[i] for i in kept])
        winner = front[int(np.argmin(weighted_scores(values[kept], objectives)))]
        return CaseOutcome(case, self.job.search, tried, front, winner, case.baselines(winner))
