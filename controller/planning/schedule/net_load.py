"""The mission as a policy's planner sees it: the loads, less what the sources should give."""

from dataclasses import replace

import numpy as np

from controller.dispatch.policy import PlannerFactory, PlanningTask
from controller.planning.lookahead import PricePlanner
from controller.scheduling.rules import Rules
from hees.kernel import kernel
from hees.models.model import Model
from hees.models.sources import FUEL_CELL, MAINS, SOLAR, available_rows
from hees.profile import Profile
from hees.types import Floats


def plans_shedding(model: Model, planner: PlannerFactory | None) -> bool:
    """Whether energy is kept for the more important loads by a plan, beside this planner."""
    asked = model.rig.control.plan_shedding
    return planner is PricePlanner if asked is None else asked


def policy_task(task: PlanningTask, soc: Floats | None = None) -> PlanningTask:
    forecast = net_forecast(task.model, task.forecast, soc)
    return replace(task, model=task.model.for_dispatch, forecast=forecast)


def net_forecast(
    model: Model, forecast: Profile | None, soc: Floats | None = None
) -> Profile | None:
    """The forecast for `Model.for_dispatch`, from a lossless store that fills and runs empty."""
    if forecast is None or not model.rig.sources:
        return forecast
    rules, rows_w = Rules.of(model), available_rows(model.rig, forecast)
    sun_w, mains_w, fuel_w = (
        rows_w @ (model.sources["kind"] == kind) for kind in (SOLAR, MAINS, FUEL_CELL)
    )
    span_s, held_j = (
        np.diff(forecast.time_s),
        rules.held_j(model.initial_soc if soc is None else soc),
    )
    wanted_j = rules.final_j(model.initial_soc, has_end=True) - held_j @ rules.is_main
    wanted_j += (forecast.total_w - sun_w - mains_w) @ span_s
    steady_w = fuel_w.clip(0, max(wanted_j / forecast.duration_s, 0.0))
    energies_j = float(held_j.sum()), float(rules.whole_j.sum())
    given_w, served = _given(span_s, forecast.total_w, sun_w + steady_w, mains_w, energies_j)
    return Profile(forecast.time_s, np.column_stack([forecast.power_w * served[:, None], -given_w]))


@kernel
def _given(
    span_s: Floats, load_w: Floats, free_w: Floats, mains_w: Floats, energies_j: tuple[float, float]
) -> tuple[Floats, Floats]:
    """For each row, what the sources give and the share of the load that is served."""
    first_j, whole_j = energies_j
    given_w, served, held_j = np.empty(len(span_s)), np.empty(len(span_s)), first_j
    for i in range(len(span_s)):
        wanted_w = load_w[i] - free_w[i] + (first_j - held_j) / span_s[i]
        offered_w = free_w[i] + min(max(wanted_w, 0.0), mains_w[i])
        given_w[i] = max(min(offered_w, load_w[i] + (whole_j - held_j) / span_s[i]), 0.0)
        served[i] = min((given_w[i] + held_j / span_s[i]) / load_w[i], 1.0) if load_w[i] > 0 else 1
        held_j += (given_w[i] - served[i] * load_w[i]) * span_s[i]
        held_j = min(max(held_j, 0.0), whole_j)
    return given_w, served
