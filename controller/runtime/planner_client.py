"""The control loop's client of the planner's process."""

from controller.dispatch.policy import PlanningTask
from controller.loop import ControlLoop
from controller.planning.schedule.tracking import Planners
from controller.planning.tracking import Progress
from controller.runtime.rolling_plan import Forecast
from controller.worker_watch import Role, WatchedWorker, WorkerHealth
from controller.workers import Worker
from hees.profile import Profile

_ROLE = Role("planner", "planner", "its last plan stays in force", hung_s=60.0)


class PlannerClient:
    """Sends reports and forecasts, and takes plans. A new process is given the forecast again."""

    def __init__(self, task: PlanningTask, planners: Planners, policy: str) -> None:
        self._task, self._planners, self._policy = task, planners, policy
        self._latest: Progress | None = None
        self._forecast: Forecast | None = None
        self._is_forecast_sent = True
        self.process = WatchedWorker(_ROLE, self._start(), self._start)

    @property
    def is_alive(self) -> bool:
        return self.process.worker is not None

    def health(self) -> WorkerHealth:
        return self.process.health()

    def replace_forecast(self, profile: Profile | None, start_s: float) -> None:
        self._forecast, self._is_forecast_sent = Forecast(profile, start_s), False

    def forecast_left_s(self, now_s: float, mission_s: float) -> float | None:
        """The time until the forecast ends, or None if there is none."""
        if self._forecast is None:
            left_s = Forecast(self._task.forecast, 0.0).left_s(mission_s)
        else:
            left_s = self._forecast.left_s(now_s)
        return left_s if left_s > 0 else None

    def exchange(self, now_s: float, loop: ControlLoop) -> None:
        process = self.process
        if not self._is_forecast_sent:
            self._is_forecast_sent = process.offer(self._forecast)
        if (progress := loop.progress()) is not None:
            self._latest, self._policy = progress, progress.policy
            process.offer((progress, now_s))
            process.expect_work()
        for update in process.poll():
            update.apply(loop)
            process.worked()
        if process.check(now_s, loop.note):
            self._is_forecast_sent = self._forecast is None

    def _start(self) -> Worker:
        setup = (self._task, self._planners, self._policy, self._latest)
        return Worker("controller.runtime.planner_process", setup)
