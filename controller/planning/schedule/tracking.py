"""The schedule's planner in a live run, beside the policies' planners."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controller.dispatch.policy import Plan, PlannerFactory, PlanningTask
from controller.planning.schedule.net_load import plans_shedding, policy_task
from controller.planning.schedule.planner import SchedulePlanner
from controller.planning.tracking import Progress, Tracker
from controller.scheduling.plan import SchedulePlan
from hees.profile import Profile

Planners = Mapping[str, PlannerFactory | None]


class ScheduleTracker:
    """Joins the schedule's plan to the policy's. On a rig with no schedule it does nothing."""

    def __init__(self, task: PlanningTask, planners: Planners) -> None:
        self._planner = SchedulePlanner(task) if task.model.rig.sheds_loads else None
        self._model, self._planners = task.model, planners
        self._own: SchedulePlan | None = None
        self._of_policy: Plan | None = None

    def expect(self, forecast: Profile | None, start_s: float) -> None:
        if self._planner is not None:
            self._planner.expect(forecast, start_s)

    def joined(self, progress: Progress, of_policy: Plan | None) -> Plan | None:
        """The plan for the loop if either part is new. `of_policy` is None if that one is not."""
        if self._planner is None or progress.schedule is None:
            return of_policy
        keeps_reserve = plans_shedding(self._model, self._planners.get(progress.policy))
        soc = np.array(progress.soc)
        own = self._planner.plan(progress.mission_s, soc, progress.schedule, keeps_reserve)
        if own is self._own and (of_policy is None or of_policy is self._of_policy):
            return None
        self._own, self._of_policy = own, of_policy or self._of_policy
        return replace(own, of_policy=self._of_policy)


class MissionTracker(Tracker):
    """All the planning of a run that keeps one forecast."""

    def __init__(self, task: PlanningTask, planners: Planners) -> None:
        super().__init__(policy_task(task), planners)
        self._schedule = ScheduleTracker(task, planners)

    def follow(self, progress: Progress) -> Plan | None:
        return self._schedule.joined(progress, super().follow(progress))
