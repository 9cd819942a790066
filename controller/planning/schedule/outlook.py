"""What each load should take and each source offer: from a forecast, or from the past."""

from typing import NamedTuple

import numpy as np

from controller.scheduling.scheduler import ScheduleState
from hees.kernel import kernel
from hees.models import loads
from hees.models.model import Model
from hees.models.sources import SOLAR, available_rows
from hees.profile import Profile
from hees.types import Floats, Records

DAY_S = 86_400.0
# The past is kept for this many days, in steps of this length.
_DAYS, _STEP_S = 7, 900.0
_STEPS_A_DAY = round(DAY_S / _STEP_S)


class Outlook(NamedTuple):
    """For each stage of time, a mean power for each load and then for each source, on the bus.

    `variance_w2` is of the loads together, within the stage.
    """

    mean_w: Floats
    variance_w2: Floats


class Forecast:
    """A profile, summed up so that any stage's mean takes the same short time."""

    def __init__(self, model: Model, profile: Profile, start_s: float) -> None:
        self.end_s, self._time_s = start_s + profile.duration_s, start_s + profile.time_s
        demand_w = bus_demand_w(model.loads, profile.power_w, model.resting_v)
        self._total_w = demand_w.sum(axis=1)
        rows = np.column_stack([demand_w, available_rows(model.rig, profile), self._total_w**2])
        self._loads, self._sums = len(model.loads), np.zeros((len(rows) + 1, rows.shape[1]))
        np.cumsum(rows * np.diff(self._time_s)[:, None], axis=0, out=self._sums[1:])

    def outlook(self, edges_s: Floats) -> Outlook:
        means = stage_means(self._time_s, self._sums, edges_s)
        variance_w2 = means[:, -1] - means[:, : self._loads].sum(axis=1) ** 2
        return Outlook(means[:, :-1], np.maximum(variance_w2, 0.0))

    def peak_w(self, start_s: float, end_s: float) -> float:
        first, last = self._time_s.searchsorted((start_s, end_s), "right")
        return float(self._total_w[max(first - 1, 0) : last].max(initial=0.0))


class History:
    """The last days of a run. A load that was off counts as it did a day before, or at its mean."""

    def __init__(self, model: Model) -> None:
        self._model, self._loads = model, len(model.loads)
        self._is_solar = np.append(np.zeros(self._loads, bool), model.sources["kind"] == SOLAR)
        self._steps_w = np.zeros((0, len(self._is_solar)))
        self._sums: Floats | None = None
        self.end_s = 0.0

    @property
    def days(self) -> int:
        """How many whole days are known."""
        return len(self._steps_w) // _STEPS_A_DAY

    def add(self, now_s: float, schedule: ScheduleState) -> None:
        """Takes the schedule's counters. It does nothing until a step has passed."""
        if self._sums is None:
            self.end_s, self._sums = now_s, self._sums_of(now_s, schedule)
        steps = int((now_s - self.end_s) / _STEP_S + 1e-9)
        if steps < 1:
            return
        sums = self._sums_of(now_s, schedule)
        (energy_j, known_s), self._sums = sums - self._sums, sums
        like_w = self._steps_w[-_STEPS_A_DAY] if self.days else self.mean_w(now_s, schedule)
        span_s = max(known_s.max(), steps * _STEP_S)
        mean_w = (energy_j + like_w * (span_s - known_s)) / span_s
        rows = np.tile(mean_w, (min(steps, _DAYS * _STEPS_A_DAY), 1))
        self._steps_w = np.concatenate([self._steps_w, rows])[-_DAYS * _STEPS_A_DAY :]
        self.end_s += steps * _STEP_S

    def mean_w(self, now_s: float, schedule: ScheduleState) -> Floats:
        """Each port's mean so far. Until a source has been seen, only sun counts as absent."""
        energy_j, known_s = self._sums_of(now_s, schedule)
        unseen_w = np.append(np.zeros(self._loads), self._model.sources["max_w"]) * ~self._is_solar
        return np.array(np.where(known_s > 0, energy_j / np.maximum(known_s, 1e-9), unseen_w))

    def outlooks(self, edges_s: Floats, schedule: ScheduleState) -> list[Outlook]:
        """The future as a repeat of the last day, of the last two, and so on.

        Before a day is known there is one: the mean so far, with no sun but at the hours seen.
        """
        now_s, loads_w = edges_s[0], slice(self._loads)
        mean_w = self.mean_w(now_s, schedule)
        square_w2 = schedule.store["square_w2_s"][0] / max(now_s, 1e-9)
        variance_w2 = np.full(len(edges_s) - 1, max(square_w2 - mean_w[loads_w].sum() ** 2, 0.0))
        steps_w = self._steps_w
        if not self.days:
            steps_w = np.tile(mean_w * ~self._is_solar, (_STEPS_A_DAY, 1))
            seen_w = self._steps_w[:, self._is_solar]
            steps_w[_STEPS_A_DAY - len(seen_w) :, self._is_solar] = seen_w
        sums = np.zeros((len(steps_w) + 1, len(mean_w)))
        np.cumsum(steps_w * _STEP_S, axis=0, out=sums[1:])
        return [
            Outlook(_repeated_means(sums, days * _STEPS_A_DAY, edges_s - self.end_s), variance_w2)
            for days in range(1, max(self.days, 1) + 1)
        ]

    def _sums_of(self, now_s: float, schedule: ScheduleState) -> Floats:
        """For each port, its energy so far and the time for which that is known."""
        sums = np.full((2, len(self._is_solar)), now_s)
        sums[0] = np.append(schedule.loads["served_j"], schedule.sources["offered_j"])
        sums[1, : self._loads] = schedule.loads["on_s"]
        return sums


@kernel
def bus_demand_w(rig_loads: Records, load_w: Floats, bus_v: float) -> Floats:
    """What each load takes from the bus, for each row of the loads' own powers."""
    demand_w = np.empty(load_w.shape)
    for row in range(len(load_w)):
        for j in range(len(rig_loads)):
            carried_w = loads.carried_w(rig_loads[j], load_w[row, j], bus_v)
            demand_w[row, j] = loads.bus_w(rig_loads[j], carried_w, bus_v)
    return demand_w


@kernel
def stage_means(time_s: Floats, sums: Floats, edges_s: Floats) -> Floats:
    """The mean rate of each column of running `sums`, from each edge to the next."""
    means, before = np.empty((len(edges_s) - 1, sums.shape[1])), np.empty(sums.shape[1])
    for e in range(len(edges_s)):
        low, high = 0, len(time_s) - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if time_s[middle] <= edges_s[e] else (low, middle)
        late = (edges_s[e] - time_s[low]) / (time_s[high] - time_s[low])
        for c in range(len(before)):
            total = sums[low, c] + late * (sums[high, c] - sums[low, c])
            if e > 0:
                means[e - 1, c] = (total - before[c]) / (edges_s[e] - edges_s[e - 1])
            before[c] = total
    return means


@kernel
def _repeated_means(sums: Floats, steps: int, edges_s: Floats) -> Floats:
    """As `stage_means`, if the last `steps` repeat for ever from time zero."""
    means, before = np.empty((len(edges_s) - 1, sums.shape[1])), np.empty(sums.shape[1])
    first = len(sums) - 1 - steps
    for e in range(len(edges_s)):
        place = max(edges_s[e], 0.0) / _STEP_S
        rounds, i = int(place) // steps, first + int(place) % steps
        for c in range(len(before)):
            total = rounds * (sums[-1, c] - sums[first, c]) + sums[i, c]
            total += (place - int(place)) * (sums[i + 1, c] - sums[i, c])
            if e > 0:
                means[e - 1, c] = (total - before[c]) / (edges_s[e] - edges_s[e - 1])
            before[c] = total
    return means
