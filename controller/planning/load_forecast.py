"""The load that a planner expects: the forecast while it proves right, else the load so far."""

from typing import NamedTuple

from controller.dispatch.policy import PlanningTask
from controller.planning.forecasts import ForecastErrorMonitor
from controller.planning.markov_load import TransitionCounter
from hees.profile import Profile

# A plan stands for this share of the time ahead, so the number of plans grows very slowly.
_PLAN_LIFE = 0.02
LEAST_LIFE_S = 1.0
_LEAST_OPEN_HORIZON_S, _MOST_OPEN_HORIZON_S = 3600.0, 86_400.0


class Horizon(NamedTuple):
    """The time to plan for, the forecast if one is to be followed, and how long a plan stands."""

    span_s: float
    forecast: Profile | None
    life_s: float


class LoadForecast:
    """Watches the load of one mission. `transitions` is what has been learned of it."""

    def __init__(self, task: PlanningTask) -> None:
        self._end_s = task.end_s
        self._monitor = ForecastErrorMonitor(task.forecast, task.end_s)
        self.transitions = TransitionCounter()

    def observe(self, load_w: float, span_s: float) -> bool:
        """Returns whether the load is stronger, either way, than any before it."""
        self._monitor.add(load_w, span_s)
        return self.transitions.add(load_w, span_s)

    def horizon(self, now_s: float) -> Horizon:
        forecast = self._monitor.forecast_at(now_s)
        if self._end_s is not None and now_s < self._end_s:
            end_s = self._end_s
        elif forecast is not None:
            end_s = forecast.duration_s
        else:
            # With no end in sight, expect the mission to last as long again, up to a day.
            end_s = now_s + min(max(now_s, _LEAST_OPEN_HORIZON_S), _MOST_OPEN_HORIZON_S)
        span_s = end_s - now_s
        # Early on, each new second changes what has been learned.
        return Horizon(span_s, forecast, _PLAN_LIFE * (span_s if forecast else min(span_s, now_s)))
