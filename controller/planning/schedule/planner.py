"""Draws the scheduler's plan, by working back from the end to the energy needed at each time."""

import math

import numpy as np

from controller.dispatch.policy import PlanningTask
from controller.planning.schedule.needs import Stages, StoreModel, needed_j
from controller.planning.schedule.outlook import DAY_S, Forecast, History, Outlook
from controller.planning.schedule.source_levels import Aim, plan_sources
from controller.scheduling import dtypes as column
from controller.scheduling.plan import SchedulePlan
from controller.scheduling.rules import EMPTY_SHARE, Rules
from controller.scheduling.scheduler import ScheduleState
from hees.models import sources
from hees.profile import Profile
from hees.types import Bools, Floats

# A plan stands for this share of the time ahead, within these times, and covers twice that.
_LIFE, _LEAST_LIFE_S, _MOST_LIFE_S = 0.02, 1.0, 3600.0
_NEAR_EDGES, _FAR_EDGES = np.linspace(0, 2, 9), np.linspace(0, 1, 241)[1:] ** 1.5
_FORECAST_HORIZON_S, _LEARNED_HORIZON_S = 14 * DAY_S, 3 * DAY_S
# With no sun to wait for, a run with no end plans for the time that its sources take to fill the
# store this many times.
_OPEN_FILLS = 4.0
# A reserve is for this much more than the load that is foreseen, or that has been learned.
_FORESEEN_MARGIN, _LEARNED_MARGIN = 1.02, 1.1
# It stops short of a full store, so that other loads may use sun that would be curtailed.
_MOST_RESERVE = 0.97
# A learned reserve also lasts a day that has only this share of the usual sun.
_DULL_SHARE = 0.25
# Fuel that was burned for a load that never came is lost. So a learned load is expected at no more
# than this multiple of its recent mean, over at least this long.
_OF_RECENT, _RECENT_S = 1.25, 150.0
# A forecast is set aside once it has missed by more than this share of the load, and of the store.
_MISSED_OF_LOAD, _MISSED_OF_STORE = 0.3, 0.05


class SchedulePlanner:
    """Plans the sources and the loads' reserves for one run."""

    def __init__(self, task: PlanningTask) -> None:
        self._model, self._end_s = task.model, task.end_s
        self._rules, self._history = Rules.of(task.model), History(task.model)
        self._store = StoreModel.of(self._rules)
        self._plan: SchedulePlan | None = None
        self._situation: object = None
        self._recent = 0.0, 0.0, 0.0
        self.expect(task.forecast, 0.0)

    def expect(self, forecast: Profile | None, start_s: float) -> None:
        """Takes another forecast, which began at this time. What has been learned is kept."""
        self._forecast = None if forecast is None else Forecast(self._model, forecast, start_s)
        self._due_s, self._missed_j, self._moved_j = 0.0, 0.0, 0.0
        self._checked: tuple[float, Floats, Floats] | None = None

    def plan(
        self, now_s: float, soc: Floats, schedule: ScheduleState, keeps_reserve: bool
    ) -> SchedulePlan:
        """The plan from this time on. The same object is returned while it stands.

        With `keeps_reserve`, it keeps energy for the more important loads.
        """
        self._history.add(now_s, schedule)
        situation = keeps_reserve, schedule.sources["is_out"].tolist()
        if self._plan is None or now_s >= self._due_s or situation != self._situation:
            self._check_forecast(now_s, schedule)
            self._plan, self._situation = (
                self._drawn(now_s, soc, schedule, keeps_reserve),
                situation,
            )
        return self._plan

    def _check_forecast(self, now_s: float, schedule: ScheduleState) -> None:
        """Adds up how far the loads that were on have been from the forecast."""
        before, served_j, on_s = self._checked, schedule.loads["served_j"], schedule.loads["on_s"]
        self._checked = now_s, served_j.copy(), on_s.copy()
        if self._forecast is not None and before is not None and now_s > before[0]:
            expected_w = self._forecast.outlook(np.array([before[0], now_s])).mean_w[0, : len(on_s)]
            was_on = on_s - before[2] > 0.99 * (now_s - before[0])
            taken_j, kept = served_j - before[1], math.exp((before[0] - now_s) / DAY_S)
            missed_j = (taken_j - expected_w * (now_s - before[0])) @ was_on
            self._missed_j = kept * self._missed_j + missed_j
            self._moved_j = kept * self._moved_j + abs(taken_j) @ was_on

    def _followed(self, now_s: float) -> Forecast | None:
        most_j = max(_MISSED_OF_LOAD * self._moved_j, _MISSED_OF_STORE * self._store.whole_j)
        forecast = self._forecast
        has_ended = forecast is None or now_s >= forecast.end_s * (1 - 1e-9)
        return None if has_ended or abs(self._missed_j) > most_j else forecast

    def _edges_s(self, now_s: float, forecast: Forecast | None) -> tuple[Floats, bool]:
        """The stages' edges, and whether the mission ends at the last."""
        kinds, max_w = self._model.sources["kind"], self._model.sources["max_w"]
        span_s = _LEARNED_HORIZON_S if self._history.days else DAY_S
        if not len(kinds):  # With nothing to wait for, expect the run to last as long again.
            span_s = min(max(now_s, _MOST_LIFE_S), span_s)
        elif sources.SOLAR not in kinds:
            span_s = min(_OPEN_FILLS * self._store.whole_j / max_w.sum() + 60.0, span_s)
        if forecast is not None:
            span_s = max(min(forecast.end_s - now_s, _FORECAST_HORIZON_S), span_s)
        left_s = math.inf if self._end_s is None or now_s >= self._end_s else self._end_s - now_s
        span_s = left_s if left_s <= 2 * span_s else span_s
        # Early on, each new second changes what has been learned.
        life_s = _LIFE * span_s if forecast else min(_LIFE * span_s, now_s / 10)
        life_s = min(max(life_s, _LEAST_LIFE_S), _MOST_LIFE_S, span_s / 2.2)
        self._due_s = now_s + life_s
        far_s = 2 * life_s + (span_s - 2 * life_s) * _FAR_EDGES
        return now_s + np.append(life_s * _NEAR_EDGES, far_s), span_s == left_s

    def _outlooks(
        self, edges_s: Floats, schedule: ScheduleState, forecast: Forecast | None
    ) -> list[Outlook]:
        """The futures to plan for. The last is the one to expect."""
        known = 0 if forecast is None else int((edges_s[1:] <= forecast.end_s * (1 + 1e-9)).sum())
        if forecast is not None and known == len(edges_s) - 1:
            outlooks = [forecast.outlook(edges_s)]
        else:
            outlooks = self._history.outlooks(edges_s, schedule)
            for each in outlooks if forecast is not None and known else ():
                assert forecast is not None
                each.mean_w[:known], each.variance_w2[:known] = forecast.outlook(
                    edges_s[: known + 1]
                )
        ahead_s = edges_s[:-1] - edges_s[0]
        for i in np.flatnonzero(schedule.sources["is_out"]).tolist():
            state, place = schedule.sources[i], len(self._model.loads) + i
            is_foreseen = known and outlooks[-1].mean_w[0, place] == 0
            # An outage is taken to last as long as the longest before it, or else for good.
            is_longest = state["out_s"] >= state["longest_out_s"]
            for each in () if is_foreseen else outlooks:
                each.mean_w[
                    ahead_s < (math.inf if is_longest else state["longest_out_s"]), place
                ] = 0
        return outlooks

    def _drawn(
        self, now_s: float, soc: Floats, schedule: ScheduleState, keeps_reserve: bool
    ) -> SchedulePlan:
        rules, forecast = self._rules, self._followed(now_s)
        edges_s, has_end = self._edges_s(now_s, forecast)
        outlooks, span_s = self._outlooks(edges_s, schedule, forecast), np.diff(edges_s)
        table = np.zeros((len(edges_s), column.RESERVES + len(rules.loads)))
        if (self._model.sources["kind"] != sources.SOLAR).any():
            held_j, expected = rules.held_j(soc), outlooks[-1]
            if forecast is None and not self._history.days:
                expected = self._with_recent_load(now_s, schedule, expected)
            # The policy decides what the other banks end with.
            end_j = rules.final_j(schedule.first_soc, self._end_s is not None)
            end_j += float(held_j @ ~rules.is_main)
            aim = Aim(float(held_j.sum()), end_j, has_end, forecast is None)
            plan_sources(table, rules, self._store, (span_s, expected), schedule, aim)
            if forecast is not None:
                lead_s = max(self._lead_s(), edges_s[len(_NEAR_EDGES) - 1] - now_s)
                table[:, column.PEAK] = forecast.peak_w(now_s, now_s + lead_s)
        for rank in range(1, rules.loads["rank"].max() + 1) if keeps_reserve else ():
            reserve_j = self._reserve_j(span_s, outlooks, rules.loads["rank"] < rank, forecast)
            table[:, column.RESERVES :][:, rules.loads["rank"] == rank] = reserve_j[:, None]
        return SchedulePlan(edges_s[: len(_NEAR_EDGES)].copy(), table[: len(_NEAR_EDGES)].copy())

    def _with_recent_load(self, now_s: float, schedule: ScheduleState, outlook: Outlook) -> Outlook:
        (before_s, before_j, recent_w), count = self._recent, len(self._model.loads)
        served_j, span_s = float(schedule.loads["served_j"].sum()), now_s - before_s
        if span_s > 0:
            weight = min(span_s / min(max(_RECENT_S, now_s / 8), now_s), 1.0)
            recent_w += weight * ((served_j - before_j) / span_s - recent_w)
        self._recent, mean_w = (now_s, served_j, recent_w), outlook.mean_w.copy()
        if served_j > 0:
            mean_w[:, :count] *= min(max(_OF_RECENT * recent_w * now_s / served_j, 0.0), 1.0)
        return outlook._replace(mean_w=mean_w)

    def _lead_s(self) -> float:
        """How long the slowest fuel cell takes to reach its most."""
        each = self._model.sources
        return float((each["start_s"] + each["max_w"] / each["slew_w_per_s"]).max())

    def _reserve_j(
        self, span_s: Floats, outlooks: list[Outlook], kept: Bools, forecast: Forecast | None
    ) -> Floats:
        """What the `kept` loads will need from the store in the worst of the outlooks."""
        count, whole_j = len(kept), self._store.whole_j
        margin = _LEARNED_MARGIN if forecast is None else _FORESEEN_MARGIN
        nets_w = []
        for each in outlooks:
            load_w = each.mean_w[:, :count] @ kept
            nets_w.append(np.maximum(load_w, margin * load_w) - each.mean_w[:, count:].sum(axis=1))
        if forecast is None:
            sun_w = outlooks[-1].mean_w[:, count:] @ (self._model.sources["kind"] == sources.SOLAR)
            nets_w.append(nets_w[-1] + (1 - _DULL_SHARE) * sun_w * (span_s.cumsum() <= DAY_S))
        none, floor_j = np.zeros(len(span_s)), 3 * EMPTY_SHARE * whole_j
        needs_j = [
            needed_j(self._store, Stages(span_s, net_w, none, none), 0.0, floor_j, 0.0)
            for net_w in nets_w
        ]
        return np.array(np.minimum(np.max(needs_j, axis=0), _MOST_RESERVE * whole_j))
