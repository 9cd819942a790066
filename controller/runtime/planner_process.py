"""The planner's process: it answers each of the loop's reports with what is new."""

from controller.dispatch.policy import PlanningTask
from controller.planning.schedule.tracking import MissionTracker, Planners
from controller.planning.tracking import Progress
from controller.runtime.rolling_plan import Forecast, PlanUpdate, RollingPlan
from controller.scheduling.scheduler import ScheduleState
from controller.workers import CLOSED, Channel, Failure, lower_priority, serve


def _main(setup: tuple[PlanningTask, Planners, str, Progress | None], channel: Channel) -> None:
    task, planners, first_policy, since = setup
    # A trial plan compiles the kernels while the controller compiles its own.
    model, soc = task.model, task.model.initial_soc
    trial = Progress(first_policy, 1.0, 1e12, tuple(soc), (), ScheduleState.first(model, soc))
    MissionTracker(PlanningTask(model, None, None, task.epoch_s), planners).follow(trial)
    rolling, unsent = RollingPlan(task, planners, since), PlanUpdate()
    for message in channel:
        if isinstance(message, Forecast):
            rolling.replace_forecast(message)
            continue
        plan, peaks = rolling.follow(*message)
        unsent = PlanUpdate(plan or unsent.plan, unsent.peaks if peaks is None else peaks)
        if channel.offer(unsent):
            unsent = PlanUpdate()
        elif channel.refusal not in (None, CLOSED):
            channel.offer(Failure(f"a plan cannot be sent: {channel.refusal}"))
            return


if __name__ == "__main__":
    lower_priority()
    _main(*serve())
