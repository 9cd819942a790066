"""The planner of `min-stress`, and its plans."""

import numpy as np
import pytest

from controller.dispatch.policy import PlanningTask
from controller.planning import stress_planner
from controller.planning.stress_plan import StressPlan
from controller.planning.stress_planner import StressPlanner
from controller.policies.registry import POLICIES
from controller.runtime.rolling_plan import delayed
from hees.models import packs
from hil.simulation.mission import run_mission
from hil.simulation.stress import battery_rms_a
from tests.support.rigs import steps
from tests.support.stress_rigs import stress_rig

MODEL = stress_rig("semi-active")
SOC = MODEL.initial_soc
PULSES = steps(*[(50, 200), (10, 3000)] * 30)


def planner_for(forecast, end_s, epoch_s=1.0):
    return StressPlanner(PlanningTask(MODEL, forecast, end_s, epoch_s))


def test_a_steady_load_spreads_the_buffer_over_the_mission():
    plan = planner_for(steps((200, 2000)), 200.0).plan(0.0, SOC)
    whole_j = packs.usable_j(MODEL.banks, np.ones(2))[1]
    ample = plan.fill > 0.2
    even_w = 2000 - plan.fill[ample] * whole_j / 200
    assert plan.levels_at(0.0)[ample] == pytest.approx(even_w, rel=0.03)


def test_a_fuller_buffer_never_raises_the_level():
    planner = planner_for(PULSES, PULSES.duration_s)
    for now_s in range(0, 1800, 48):
        plan = planner.plan(now_s, SOC)
        # Next to empty, the buffer's limit sets its power, whatever the level is.
        assert np.diff(plan.level_w[:, plan.fill > 0.02]).max() < 1.0


@pytest.mark.parametrize(("end_s", "level_w"), [(1800.0, 0), (None, 667), (9000.0, 667)])
def test_only_the_end_of_the_mission_spends_the_buffer(end_s, level_w):
    plan = planner_for(PULSES, end_s).plan(1795.0, SOC)
    assert np.interp(0.6, plan.fill, plan.levels_at(1799.5)) == pytest.approx(level_w, abs=70)


@pytest.mark.parametrize("epoch_s", [0.01, 1.0, 60.0])
def test_a_plan_of_weeks_stays_small_and_always_reaches_past_the_next_report(epoch_s):
    planner = planner_for(steps(*[(3000, 200), (600, 900)] * 500), None, epoch_s)
    for now_s in (*range(20), 1e6, 1.7e6):
        plan = planner.plan(now_s, SOC)
        assert len(plan.levels_at(now_s)) == len(plan.levels_at(now_s + 1.5)) > 0
        assert plan.level_w.nbytes < (500_000 if epoch_s < 1 else 40_000)
    assert not len(planner.plan(1.8e6, SOC).level_w)


def test_planning_in_parts_costs_little(monkeypatch):
    def rms_a():
        return battery_rms_a(MODEL, run_mission(MODEL, PULSES, POLICIES["min-stress"], PULSES, 1.0))

    whole_a = rms_a()
    monkeypatch.setattr(stress_planner, "_KEPT_STEPS", 128)
    assert rms_a() == pytest.approx(whole_a, rel=0.002)


def test_a_forecast_is_set_aside_while_it_is_wrong_and_taken_up_again():
    planner, follows = planner_for(steps((9000, 1000)), 9000.0), []
    for now_s, load_w in enumerate([1020] * 500 + [3000] * 30 + [1000] * 3000):
        planner.observe(load_w, 1.0, np.array([load_w]))
        follows.append(len(planner.plan(now_s, SOC).level_w) > 0)
    assert (all(follows[:500]), any(follows[520:700]), follows[-1]) == (True, False, True)


@pytest.mark.parametrize("forecast", [PULSES, None])
def test_a_planner_that_starts_late_keeps_the_missions_end(forecast):
    plan = delayed(planner_for(forecast, 1800.0).plan(100.0, SOC), 500.0)
    assert (plan.end_after(600.0), plan.end_after(2300.0)) == (2300.0, np.inf)


def test_a_table_that_does_not_fit_its_axis_is_refused():
    with pytest.raises(ValueError, match="does not fit"):
        StressPlan(0.0, None, 1.0, np.zeros(3), np.zeros((2, 4)))
