"""The plan of global charge replacement (GCR): the critical power.

Batteries carry the load up to the critical power, and supercapacitors the rest. Equation numbers
are those of the charge-replacement paper; see docs/references.md.
"""

import math
from dataclasses import dataclass

import numpy as np

from controller.dispatch.buffer import as_usable, steerable
from controller.dispatch.policy import Plan, PlanningTask, Policy
from controller.dispatch.problem import Problem
from controller.planning.forecasts import LoadHistory, Outlook, from_profile
from controller.planning.load_forecast import LEAST_LIFE_S, Horizon, LoadForecast
from controller.scheduling.plan import policy_plan
from hees.frozen import changed
from hees.kernel import kernel
from hees.models import packs
from hees.models.converters import current_for_w
from hees.models.model import Model
from hees.types import Floats, Records

_TABLE_POINTS = 129
_SLOPES_TRIED = 9
_SCANS = 3


@dataclass(frozen=True)
class CriticalPower:
    """The critical power, as a line in mission time."""

    start_s: float
    start_w: float
    slope_w_per_s: float

    def at(self, mission_s: float) -> float:
        return max(self.start_w + self.slope_w_per_s * (mission_s - self.start_s), 0.0)

    def constrain(self, problem: Problem, mission_s: float, soc: Floats) -> Problem:
        """Equation 19."""
        load_w = float(sum(problem.load_w.tolist()))
        return changed(problem, battery_floor_w=max(min(load_w, self.at(mission_s)), 0.0))


def critical_power_w(policy: Policy, plan: Plan | None, mission_s: float) -> float:
    """The critical power in force: zero before the first plan, and NaN under other policies."""
    if policy.planner is not CriticalPowerPlanner:
        return math.nan
    plan = policy_plan(plan)
    return plan.at(mission_s) if isinstance(plan, CriticalPower) else 0.0


class CriticalPowerPlanner:
    """Draws the line again as the mission goes, from the energy really left."""

    def __init__(self, task: PlanningTask) -> None:
        self._model, self._load, self._history = task.model, LoadForecast(task), LoadHistory()
        self._plan, self._due_s = CriticalPower(0.0, 0.0, 0.0), 0.0

    def observe(self, load_w: float, span_s: float, each_w: Floats) -> None:
        self._history.add(load_w, span_s)
        self._load.observe(load_w, span_s)

    def plan(self, mission_s: float, soc: Floats) -> CriticalPower:
        if mission_s >= self._due_s:
            horizon = self._load.horizon(mission_s)
            outlook = self._outlook(mission_s, horizon)
            self._plan = plan_critical_power(self._model, soc, outlook, mission_s)
            self._due_s = mission_s + max(horizon.life_s, LEAST_LIFE_S)
        return self._plan

    def _outlook(self, now_s: float, horizon: Horizon) -> Outlook:
        if (forecast := horizon.forecast) is None:
            # Running out costs more than ending with some left, so plan for a longer mission.
            longer = 1 + self._load.transitions.uncertainty()
            return self._history.outlook(horizon.span_s * longer)
        end_s = now_s + horizon.span_s
        known_s = min(end_s, forecast.duration_s)
        outlook = from_profile(forecast, now_s, known_s)
        if known_s < end_s * (1 - 1e-12):
            return outlook.followed_by(from_profile(forecast, 0, known_s), end_s - known_s)
        return outlook


def plan_critical_power(model: Model, soc: Floats, outlook: Outlook, now_s: float) -> CriticalPower:
    """The line that spends the supercapacitors' budget (13) at the least cost (18)."""
    in_base = model.in_base_group
    # Supercapacitors that follow a battery's voltage have no energy to spend at will.
    counted = in_base | steerable(model.banks, ~in_base)
    usable_j = packs.usable_j(as_usable(model, soc).banks, soc) * counted
    power_w = np.maximum(outlook.power_w, 0.0)
    offered_j = float(outlook.span_s @ (power_w - outlook.power_w))
    refilled = (model.banks["chargeable"] & counted & ~in_base).any()
    store_j = float(usable_j[~in_base].sum())
    budget_j = model.rig.control.supercapacitor_share * (store_j + offered_j * refilled)
    if outlook.span_s @ power_w <= budget_j or not usable_j[in_base].any():
        return CriticalPower(now_s, 0.0, 0.0)

    table_w = np.linspace(0, power_w.max(), _TABLE_POINTS)
    # A supercapacitor loses 2/tau of its energy each second.
    leak_per_s = 2 * model.banks["leak_a_per_v"] * model.banks["max_voltage_v"]
    leak_per_s /= model.banks["capacity_c"]
    search = _LineSearch(
        outlook,
        power_w,
        budget_j,
        float(leak_per_s @ usable_j) / store_j if store_j > 0 else 0.0,
        table_w,
        _battery_drawn_w(model.banks, soc, usable_j * in_base, table_w),
    )
    # The cost need not have one minimum, so a coarse scan picks the range to scan finely.
    slopes = np.linspace(0, 1, _SLOPES_TRIED) ** 2 * 2 * power_w.max() / outlook.horizon_s
    for _ in range(_SCANS):
        best = int(np.argmin([search.cost_j(each) for each in slopes]))
        slope = float(slopes[best])
        around = slopes[max(best - 1, 0)], slopes[min(best + 1, _SLOPES_TRIED - 1)]
        slopes = np.linspace(*around, _SLOPES_TRIED)
    return CriticalPower(now_s, search.start_w(slope), slope)


@dataclass(frozen=True, eq=False)
class _LineSearch:
    """The lines that spend one budget, by their slope, and what each costs."""

    outlook: Outlook
    power_w: Floats
    budget_j: float
    leak_per_s: float
    table_w: Floats
    table_drawn_w: Floats

    def start_w(self, slope_w_per_s: float) -> float:
        """The start of the line that leaves `budget_j` of the load above it."""
        above_w = self.power_w - slope_w_per_s * self.outlook.ahead_s
        order = np.argsort(-above_w)
        span_s = self.outlook.span_s[order]
        levels_w = (np.cumsum(above_w[order] * span_s) - self.budget_j) / np.cumsum(span_s)
        return float(levels_w.max())

    def cost_j(self, slope_w_per_s: float) -> float:
        outlook = self.outlook
        start_w = self.start_w(slope_w_per_s)
        if start_w < 0:  # So steep that batteries would have to charge: worse than any real line.
            return float(outlook.horizon_s * self.table_drawn_w[-1] * 2 - start_w)
        battery_w = np.minimum(self.power_w, start_w + slope_w_per_s * outlook.ahead_s)
        # Energy that is spent early is not there to leak.
        kept = np.exp(-self.leak_per_s * (outlook.horizon_s - outlook.ahead_s))
        drawn_w = np.interp(battery_w, self.table_w, self.table_drawn_w)
        return float(outlook.span_s @ (drawn_w + kept * (self.power_w - battery_w)))


@kernel
def _battery_drawn_w(rig_banks: Records, soc: Floats, shares: Floats, given_w: Floats) -> Floats:
    """Power drawn from the batteries through lossless converters, once polarisation settles."""
    drawn_w = np.zeros(len(given_w))
    for k in range(len(rig_banks)):
        bank = rig_banks[k]
        if shares[k] > 0:
            open_v, ohms = packs.ocv_v(bank, soc[k]), bank.series_ohm + bank.rc_ohm.sum()
            for i in range(len(given_w)):
                array_a = current_for_w(-ohms, open_v, given_w[i] * shares[k] / shares.sum())
                drawn_w[i] += packs.drawn_w(bank, open_v, array_a)
    return drawn_w
