"""The plan of `min-stress`: the level of battery power, by time and by the buffer's fill."""

import math
from dataclasses import dataclass, field

import numpy as np

from controller.dispatch.problem import Problem
from hees.types import Bools, Floats, Records

NO_LEVELS: Floats = np.zeros(0)


def limits_a(terminals: Records, in_buffer: Bools) -> tuple[float, float]:
    """The discharge and the charge limit of the banks outside the buffer, together."""
    others = [
        row for row, is_in in zip(terminals.tolist(), in_buffer.tolist(), strict=True) if not is_in
    ]
    return sum(row[2] for row in others), sum(row[3] for row in others)


@dataclass(frozen=True, eq=False)
class StressPlan:
    """When the mission ends, if that is known, and the levels that a forecast gives.

    The mission ends `left_s` after `start_s`. `level_w[i, j]` holds in the `i`th step of `step_s`
    from `start_s`, while the buffer holds the share `fill[j]` of its energy. Outside those steps,
    the policy goes by the load so far. With `assumed_a`, the levels take the place of the reserve
    for peaks, as long as the banks outside the buffer have about those limits.
    """

    start_s: float = 0.0
    left_s: float | None = None
    step_s: float = 1.0
    fill: Floats = field(default_factory=lambda: np.zeros(0))
    level_w: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    assumed_a: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        # A plan may come from a record, and kernels check no bounds.
        if self.fill.ndim != 1 or self.level_w.shape[1:] != self.fill.shape or not self.step_s > 0:
            raise ValueError("the table of levels does not fit its axes")

    def constrain(self, problem: Problem, mission_s: float, soc: Floats) -> Problem:
        """The same problem, as a level is neither a price nor a limit of dispatch."""
        return problem

    def end_after(self, mission_s: float) -> float:
        """The mission's end. It is infinite if it is not known, or if the run has outlasted it."""
        end_s = self.start_s + (math.inf if self.left_s is None else self.left_s)
        return end_s if mission_s < end_s else math.inf

    def levels_at(self, mission_s: float) -> Floats:
        """The level for each fill, or none at a time that the table does not hold."""
        step = (mission_s - self.start_s) / self.step_s
        return self.level_w[int(step)] if 0 <= step < len(self.level_w) else NO_LEVELS
