"""A load profile: piecewise-constant power for each load."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hees.types import Floats


@dataclass(frozen=True, eq=False)
class Profile:
    """`power_w[i, j]` is load `j` from `time_s[i]` to `time_s[i + 1]`.

    Time starts at 0 and rises strictly. Negative power is regeneration.
    `notes` says what was assumed in reading it.
    """

    time_s: Floats
    power_w: Floats
    notes: tuple[str, ...] = ()

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    @cached_property
    def total_w(self) -> Floats:
        total: Floats = self.power_w.sum(axis=1)
        return total

    @property
    def energy_j(self) -> float:
        return float(self.total_w @ np.diff(self.time_s))

    @property
    def largest_step_w(self) -> float:
        """The largest change between rows, counting the start from zero and the end."""
        return float(np.abs(np.diff(self.total_w, prepend=0.0, append=0.0)).max())

    def mean_w(self, start_s: float, end_s: float) -> Floats:
        """Each load's mean power over an interval inside the profile."""
        # Slivers of a neighbouring row, left by rounding, would switch an idle converter on.
        slack_s = 1e-7 * (end_s - start_s)
        first, last = self.time_s.searchsorted((start_s + slack_s, end_s - slack_s), "right") - 1
        last = min(last, len(self.power_w) - 1)
        if first >= last:
            return np.array(self.power_w[last])
        spans_s = np.diff(np.clip(self.time_s[first : last + 2], start_s, end_s))
        mean: Floats = spans_s @ self.power_w[first : last + 1] / spans_s.sum()
        return mean
