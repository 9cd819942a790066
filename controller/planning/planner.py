"""Critical-power tracking: plans again as a mission goes, from the energy really left."""

from controller.planning.critical_power import plan_critical_power
from controller.planning.forecasts import LoadHistory, from_profile
from controller.planning.plan import NO_PLAN, Plan
from hees.models.model import Model
from hees.profile import Profile
from hees.types import Floats

# A plan stands for this share of the time ahead, so the number of plans grows very slowly.
_PLAN_LIFE = 0.02
_LEAST_LIFE_S = 1.0
_LEAST_OPEN_HORIZON_S = 3600.0


class Planner:
    """Follows `forecast` while it lasts, and the load seen so far after that."""

    def __init__(self, model: Model, forecast: Profile | None, end_s: float | None) -> None:
        self._model, self._forecast, self._end_s = model, forecast, end_s
        self._history = LoadHistory()
        self._plan, self._due_s = NO_PLAN, 0.0

    def observe(self, load_w: float, span_s: float) -> None:
        self._history.add(load_w, span_s)

    def plan(self, now_s: float, soc: Floats) -> Plan:
        if now_s < self._due_s:
            return self._plan
        forecast, end_s = self._forecast, self._end_s
        if end_s is None or end_s <= now_s:
            # With no end in sight, expect the mission to last as long again.
            end_s = now_s + max(now_s, _LEAST_OPEN_HORIZON_S)
            if forecast is not None and now_s < forecast.duration_s:
                end_s = forecast.duration_s
        if forecast is not None and now_s < forecast.duration_s:
            known_s = min(end_s, forecast.duration_s)
            outlook = from_profile(forecast, now_s, known_s)
            if known_s < end_s:
                outlook = outlook.followed_by(from_profile(forecast, 0, known_s), end_s - known_s)
            life_s = _PLAN_LIFE * outlook.horizon_s
        else:
            outlook = self._history.outlook(end_s - now_s)
            # Early on, each new second changes the picture.
            life_s = _PLAN_LIFE * min(outlook.horizon_s, now_s)
        self._plan = plan_critical_power(self._model, soc, outlook, now_s)
        self._due_s = now_s + max(life_s, _LEAST_LIFE_S)
        return self._plan
