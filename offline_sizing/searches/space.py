"""A case's designs, as searches see them: a unit cube with an axis for each free variable."""

import math
from collections.abc import Callable, Collection, Sequence

import numpy as np

from hees.types import Floats
from offline_sizing.studies.variables import Continuous, Design, Value, Variable

# A design's values, in the order of the variables.
Point = tuple[Value, ...]

_CONTINUOUS_STEPS = 1000


class Space:
    """The design space. Every level of a variable has an equal share of its axis."""

    def __init__(
        self,
        variables: Sequence[Variable],
        repair: Callable[[Design], Design] | None = None,
        unused: Callable[[Design], Collection[str]] | None = None,
    ) -> None:
        self.variables, self._repair, self._unused = tuple(variables), repair, unused
        self._levels = [_searched_levels(each) for each in variables]
        self.free = [i for i, levels in enumerate(self._levels) if len(levels) > 1]
        self.counts = np.array([len(self._levels[i]) for i in self.free], dtype=float)
        self.size = math.prod(len(levels) for levels in self._levels)
        # What enumeration tries: nothing, for a continuous variable that names no levels.
        self.listed = [
            each.levels if len(levels) > 1 else levels
            for each, levels in zip(variables, self._levels, strict=True)
        ]
        self.enumerated = math.prod(len(levels) for levels in self.listed)

    @property
    def axes(self) -> int:
        return len(self.free)

    @property
    def ends(self) -> dict[str, tuple[Value, Value]]:
        """The first and last level of each free variable."""
        return {
            self.variables[i].name: (self._levels[i][0], self._levels[i][-1]) for i in self.free
        }

    def snapped(self, positions: Floats) -> Floats:
        """Each position moved to the middle of its design's cell."""
        middles: Floats = (self._indices(positions) + 0.5) / self.counts
        return middles

    def points(self, positions: Floats) -> list[Point]:
        indices = np.zeros((len(positions), len(self._levels)), int)
        indices[:, self.free] = self._indices(positions)
        points = [
            tuple(levels[i] for levels, i in zip(self._levels, row, strict=True))
            for row in indices.tolist()
        ]
        if self._repair is not None:
            repaired = (self._repair(self.design(point)) for point in points)
            points = [tuple(design[each.name] for each in self.variables) for design in repaired]
        return list(map(self.canonical, points))

    def canonical(self, point: Point) -> Point:
        """The point with each variable that has no effect on it at its first level."""
        if self._unused is None or not (unused := self._unused(self.design(point))):
            return point
        each = zip(self.variables, self._levels, point, strict=True)
        return tuple(levels[0] if it.name in unused else value for it, levels, value in each)

    def design(self, point: Point) -> Design:
        return {each.name: value for each, value in zip(self.variables, point, strict=True)}

    def _indices(self, positions: Floats) -> Floats:
        indices: Floats = np.clip(np.floor(positions * self.counts), 0, self.counts - 1)
        return indices


def _searched_levels(variable: Variable) -> Sequence[Value]:
    if not isinstance(variable, Continuous):
        return variable.levels
    steps = np.linspace(variable.low, variable.high, _CONTINUOUS_STEPS + 1)
    return sorted({float(f"{value:.12g}") for value in steps})
