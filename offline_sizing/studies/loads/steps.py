"""A profile of any spacing, put on the even steps that a model takes."""

from typing import NamedTuple

import numpy as np

from hees.errors import InputError
from hees.profile import Profile
from hees.types import Floats

MAX_STEPS = 5_000_000


class EvenSteps(NamedTuple):
    """A load on equal time steps. Means keep the energy, and the other two keep the peaks.

    `peak_w` is the most power within each step, and `extreme_w` its greatest size either way.
    """

    step_s: float
    mean_w: Floats
    peak_w: Floats
    extreme_w: Floats

    @property
    def duration_s(self) -> float:
        return self.step_s * len(self.mean_w)

    @property
    def time_s(self) -> Floats:
        return self.step_s * np.arange(len(self.mean_w) + 1.0)

    def twice(self) -> "EvenSteps":
        columns = (np.tile(each, 2) for each in (self.mean_w, self.peak_w, self.extreme_w))
        return EvenSteps(self.step_s, *columns)

    def scaled(self, factor: float) -> "EvenSteps":
        return EvenSteps(
            self.step_s, *(factor * each for each in (self.mean_w, self.peak_w, self.extreme_w))
        )

    def profile(self, first: int = 0, end: int | None = None) -> Profile:
        power_w = self.mean_w[first:end]
        return Profile(self.time_s[: len(power_w) + 1], power_w[:, None])


def hidden_share(profile: Profile, steps: EvenSteps) -> float:
    """How much of the mean square power, which losses follow, is lost in taking means."""
    square = float(profile.total_w**2 @ np.diff(profile.time_s))
    return 1 - steps.step_s * float(steps.mean_w @ steps.mean_w) / square


def even_steps(profile: Profile, step_s: float, source: object = "load") -> EvenSteps:
    """Resamples a profile. The step is stretched a little to make a whole number of them."""
    count = max(1, round(profile.duration_s / step_s))
    if count > MAX_STEPS:
        raise InputError(
            f"{source}: step_s: the load lasts {profile.duration_s:,.6g} s, which is {count:,} "
            f"steps, and the limit is {MAX_STEPS:,}; raise step_s or shorten the load"
        )
    step_s = profile.duration_s / count
    edges_s = np.linspace(0, profile.duration_s, count + 1)
    time_s, power_w = profile.time_s, profile.total_w
    energy_j = np.append(0, np.cumsum(power_w * np.diff(time_s)))
    mean_w = np.diff(np.interp(edges_s, time_s, energy_j)) / step_s
    first = time_s.searchsorted(edges_s[:-1] + 1e-7 * step_s, "right") - 1
    last = time_s.searchsorted(edges_s[1:] - 1e-7 * step_s, "right") - 1
    # Rounding noise on a steady load would be counted as cycles.
    mean_w = np.where(first == last, power_w[first], mean_w)
    peak_w, extreme_w = (
        np.maximum(np.maximum.reduceat(each, first), each[last]) for each in (power_w, abs(power_w))
    )
    return EvenSteps(step_s, mean_w, peak_w, extreme_w)
