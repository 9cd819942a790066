"""Tracking: the planners follow a live run by its reports, and plan again from what is left."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controller.dispatch.policy import Plan, PlannerFactory, PlanningTask
from controller.scheduling.scheduler import ScheduleState


@dataclass(frozen=True)
class Progress:
    """A live run's report to the planners.

    `load_j` is the load's net energy so far, so a report that is dropped loses nothing. `each_w` is
    each load's present power, and `policy` names the policy in force. Sources count as one more
    load, whose power is negative.
    """

    policy: str
    mission_s: float
    load_j: float
    soc: tuple[float, ...]
    each_w: tuple[float, ...] = ()
    schedule: ScheduleState | None = None


class Tracker:
    """A planner for each policy that the run may use. All of them learn, so any can take over."""

    def __init__(self, task: PlanningTask, planners: Mapping[str, PlannerFactory | None]) -> None:
        self._planners = {name: make(task) for name, make in planners.items() if make is not None}
        self._last = Progress("", 0.0, 0.0, ())

    def follow(self, progress: Progress) -> Plan | None:
        """The plan for the policy in force, if it has a planner and time has passed."""
        span_s = progress.mission_s - self._last.mission_s
        if span_s <= 0:
            return None
        load_w = (progress.load_j - self._last.load_j) / span_s
        self._last = progress
        for each in self._planners.values():
            each.observe(load_w, span_s, np.array(progress.each_w))
        if (planner := self._planners.get(progress.policy)) is None:
            return None
        return planner.plan(progress.mission_s, np.array(progress.soc))
