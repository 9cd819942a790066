"""The plan that the scheduler follows: levels of stored energy over time."""

from dataclasses import dataclass

from controller.dispatch.policy import Plan
from controller.dispatch.problem import Problem
from controller.scheduling.dtypes import RESERVES
from hees.types import Floats


@dataclass(frozen=True, eq=False)
class SchedulePlan:
    """A row of `table` for each time, with the columns of `dtypes`, and the policy's own plan."""

    time_s: Floats
    table: Floats
    of_policy: Plan | None = None

    def __post_init__(self) -> None:
        # A plan may come from a record, and kernels check no bounds.
        shape = self.table.shape
        if (
            len(shape) != 2
            or self.time_s.shape != shape[:1]
            or shape[0] < 2
            or shape[1] <= RESERVES
        ):
            raise ValueError("the table of the schedule does not fit its times")

    def constrain(self, problem: Problem, mission_s: float, soc: Floats) -> Problem:
        plan = self.of_policy
        return problem if plan is None else plan.constrain(problem, mission_s, soc)


def policy_plan(plan: Plan | None) -> Plan | None:
    """The part of a plan that is the policy's."""
    return plan.of_policy if isinstance(plan, SchedulePlan) else plan
