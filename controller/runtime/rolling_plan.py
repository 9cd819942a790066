"""Planning for a run with no end, whose forecast can be replaced.

Planners count time from their own start. One set of them learns the load for the whole run. Each
forecast gets another set, which plans for as long as the forecast covers the present.
"""

from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from controller.dispatch.peaks import FORECAST, expected_peaks
from controller.dispatch.policy import Plan, PlanningTask
from controller.loop import ControlLoop
from controller.planning.schedule.net_load import net_forecast, policy_task
from controller.planning.schedule.tracking import Planners, ScheduleTracker
from controller.planning.tracking import Progress, Tracker
from hees.profile import Profile
from hees.types import Records

# The fields in which a plan holds times of the mission.
_TIME_FIELDS = ("start_s", "time_s", "end_s")
# Mission time stands still while the loads are off. A forecast is aligned again past this slip.
_MOST_SLIP_S = 2.0
_NOTHING_YET = Progress("", 0.0, 0.0, ())


class Forecast(NamedTuple):
    """A load that is expected from `start_s` on the loop's clock. With no profile it is learned."""

    profile: Profile | None
    start_s: float

    def left_s(self, now_s: float) -> float:
        return 0.0 if self.profile is None else self.start_s + self.profile.duration_s - now_s


class PlanUpdate(NamedTuple):
    """What is new for the loop, if anything: a plan, and the peaks to keep a reserve for."""

    plan: Plan | None = None
    peaks: Records | None = None

    def apply(self, loop: ControlLoop) -> None:
        loop.plan = self.plan or loop.plan
        if self.peaks is not None and loop.last is not None:
            assert loop.last.allocation.peaks is not None
            peaks = loop.last.allocation.peaks.copy()
            peaks[FORECAST] = self.peaks
            loop.set_peaks(peaks)


class RollingPlan:
    """Follows a run from the report `since` on. The task's own forecast is in mission time."""

    def __init__(self, task: PlanningTask, planners: Planners, since: Progress | None = None):
        self._task, self._planners, since = task, planners, since or _NOTHING_YET
        self._learning = _PlannerSet(replace(task, forecast=None), planners, since)
        self._following: _PlannerSet | None = None
        if (rest := _after(task.forecast, since.mission_s)) is not None:
            self._following = _PlannerSet(replace(task, forecast=rest), planners, since)
        self._schedule = ScheduleTracker(task, planners)
        self._forecast: Forecast | None = None
        self._paused_s: float | None = None
        self._in_force: Plan | None = None

    def replace_forecast(self, forecast: Forecast) -> None:
        self._forecast, self._paused_s = forecast, None

    def follow(self, progress: Progress, now_s: float) -> PlanUpdate:
        peaks = None if self._forecast is None else self._align(self._forecast, progress, now_s)
        chosen = self._following or self._learning
        if chosen is not self._learning:
            self._learning.observe(progress)
        plan = chosen.tracker.follow(chosen.own(progress))
        new = None
        if plan is not None and plan is not self._in_force:
            self._in_force, new = plan, delayed(plan, chosen.since.mission_s)
        return PlanUpdate(self._schedule.joined(progress, new), peaks)

    def _align(self, forecast: Forecast, progress: Progress, now_s: float) -> Records | None:
        """Keeps a forecast on the loop's clock. Returns its peaks whenever it has been moved."""
        paused_s, peaks = now_s - progress.mission_s, None
        if self._paused_s is None or abs(paused_s - self._paused_s) > _MOST_SLIP_S:
            self._paused_s, self._following = paused_s, None
            rest = _after(forecast.profile, now_s - forecast.start_s)
            self._schedule.expect(None, 0.0)
            model = self._task.model
            if (both := expected_peaks(model.for_dispatch, net_forecast(model, rest))) is not None:
                peaks = both[FORECAST].copy()
                if rest is not None:
                    peaks["span_s"] = progress.mission_s + forecast.left_s(now_s)
        if now_s < forecast.start_s or forecast.left_s(now_s) <= 0:
            self._following = None
        elif self._following is None:
            task = replace(self._task, forecast=_after(forecast.profile, now_s - forecast.start_s))
            self._following = _PlannerSet(task, self._planners, progress)
            self._schedule.expect(task.forecast, progress.mission_s)
        return peaks


class _PlannerSet:
    """Planners whose mission begins at the report `since`."""

    def __init__(self, task: PlanningTask, planners: Planners, since: Progress) -> None:
        left_s = (task.end_s or 0.0) - since.mission_s
        task = replace(task, end_s=left_s if left_s > 0 else None)
        self.tracker = Tracker(
            policy_task(task, np.array(since.soc) if since.soc else None), planners
        )
        self.since = since

    def own(self, progress: Progress) -> Progress:
        mission_s, load_j = self.since.mission_s, self.since.load_j
        return replace(
            progress, mission_s=progress.mission_s - mission_s, load_j=progress.load_j - load_j
        )

    def observe(self, progress: Progress) -> None:
        self.tracker.follow(replace(self.own(progress), policy=""))


def delayed(plan: Any, by_s: float) -> Any:
    """The same plan for a mission that is `by_s` further on."""
    if not by_s:
        return plan
    times = {it.name: getattr(plan, it.name) for it in fields(plan) if it.name in _TIME_FIELDS}
    return replace(plan, **{name: it + by_s for name, it in times.items() if it is not None})


def _after(profile: Profile | None, start_s: float) -> Profile | None:
    """What is left of a profile from a time on, if anything."""
    if profile is None or start_s <= 0:
        return profile
    if start_s >= profile.duration_s:
        return None
    row = int(profile.time_s.searchsorted(start_s, "right")) - 1
    time_s = np.append(start_s, profile.time_s[row + 1 :])
    available_w = {name: it[row:] for name, it in profile.available_w.items()}
    return Profile(time_s, profile.power_w[row:], (), available_w)
