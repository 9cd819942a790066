"""Replacing the forecast, and the planner, in the middle of a run."""

from dataclasses import dataclass

import numpy as np
import pytest

import hees as api
from controller.dispatch.peaks import DEMAND, FORECAST
from controller.dispatch.policy import PlanningTask, PolicyContext
from controller.dispatch.problem import Problem
from controller.planning.tracking import Progress
from controller.policies.registry import POLICIES
from controller.runtime.rolling_plan import Forecast, RollingPlan
from firmware_bridge.messages import BANK_READING
from hil.scenarios.bench import Bench
from tests.support.records import recording, rows_of
from tests.support.rigs import model_of, steps

PULSES = steps(*[(20, 10), (10, 80)] * 200)
PLANNED = [name for name, policy in POLICIES.items() if policy.planner is not None]


@dataclass(frozen=True)
class Seen:
    """A plan that tells what its planner knew."""

    time_s: float
    learned_s: float
    expected_w: float | None


class Witness:
    def __init__(self, task):
        self.forecast, self.learned_s = task.forecast, 0.0

    def observe(self, load_w, span_s, each_w):
        assert load_w == pytest.approx(10)
        self.learned_s += span_s

    def plan(self, mission_s, soc):
        ahead = self.forecast and self.forecast.mean_w(mission_s, mission_s + 0.1)[0]
        return Seen(mission_s, self.learned_s, ahead)


def report(mission_s, policy="p"):
    return Progress(policy, mission_s, 10 * mission_s, tuple(model_of().initial_soc), (10.0,))


def test_a_forecast_keeps_to_the_clock_and_what_was_learned_outlasts_it():
    rolling = RollingPlan(PlanningTask(model_of(), steps((999, 7)), None, 1.0), {"p": Witness})

    def plan(mission_s, now_s):
        rolling.follow(report(mission_s - 1), now_s - 1)
        return rolling.follow(report(mission_s), now_s).plan

    assert plan(50, 55) == Seen(50, 50, 7)
    rolling.replace_forecast(Forecast(steps((100, 1), (100, 2), (100, 3)), 70))
    assert plan(60, 65) == Seen(60, 60, None)
    assert plan(70, 75) == Seen(70, 1, 1)
    assert plan(170, 175) == Seen(170, 101, 2)
    assert plan(180, 300) == Seen(180, 1, 3)  # The loads were off for a while.
    assert plan(260, 380) == Seen(260, 260, None)


def test_a_new_planner_keeps_the_end_of_the_mission():
    planners = {"p": POLICIES["min-stress"].planner}
    rolling = RollingPlan(PlanningTask(model_of(), None, 500.0, 1.0), planners, since=report(95))
    assert rolling.follow(report(96), 96).plan.end_after(96) == 500


def test_a_new_planner_goes_on_in_the_first_forecast():
    task = PlanningTask(model_of(), steps((100, 1), (100, 2)), None, 1.0)
    rolling = RollingPlan(task, {"p": Witness}, since=report(95))
    assert rolling.follow(report(105), 1e4).plan == Seen(105, 10, 2)


@pytest.mark.parametrize("name", PLANNED)
def test_a_forecast_given_after_a_month_is_followed_as_at_the_start(name):
    model, policy, month_s = model_of(), POLICIES[name], 30 * 86_400

    def currents_a(forecast, start_s):
        task = PlanningTask(model, None if start_s else forecast, None, 1.0)
        rolling, plan, found = RollingPlan(task, {name: policy.planner}), None, []
        if start_s:
            rolling.replace_forecast(Forecast(forecast, start_s))
            rolling.follow(report(start_s, name), start_s)
        for time_s in start_s + np.array([1.0, 2.0, 15.0]):
            plan = rolling.follow(report(time_s, name), time_s).plan or plan
        for ahead_s in (0, 10):
            problem = Problem.over_whole_range(model, model.rested(model.initial_soc), np.r_[80.0])
            banks = np.zeros(len(model.banks), BANK_READING)
            context = PolicyContext(time_s + ahead_s, 1, 1, model.initial_soc, banks, False, plan)
            found += policy.choose(problem, context).dispatch.bank_current_a.tolist()
        return found

    late = currents_a(PULSES, month_s)
    assert late == pytest.approx(currents_a(PULSES, 0), abs=1e-3)
    assert late != pytest.approx(currents_a(steps((60, 10)), month_s), abs=1e-3)


def test_a_run_whose_forecast_is_replaced_keeps_its_reserve_and_replays_exactly(hees, tmp_path):
    model = model_of("semi-active-48v")
    bench = Bench(model, steps(*[(1, 500), (1, 3000)] * 9), "lookahead", known_ahead=False)
    planners = {"lookahead": POLICIES["lookahead"].planner}
    rolling = RollingPlan(PlanningTask(model, None, None, 1.0), planners)

    def plan_in_line(_):
        if (progress := bench.loop.progress()) is not None:
            rolling.follow(progress, bench.now_s).apply(bench.loop)

    bench.loop.plan_in_line = plan_in_line
    with recording(bench, path := tmp_path / "run.db"):
        bench.start().advance(1.5)
        rolling.replace_forecast(Forecast(steps((30, 500), (30, 12_000)), bench.now_s))
        bench.advance(4)
    expected = bench.last.allocation.peaks[FORECAST, DEMAND]
    assert (expected["peak_w"], expected["span_s"]) == pytest.approx((12_000, 61.5), rel=0.02)
    result = hees("replay", path, "--json").json
    assert (result["ticks"], result["mismatches"], result["notes"]) == (len(rows_of(path)), 0, [])


def test_the_controller_in_lockstep_takes_a_new_forecast():
    def last_plan(change):
        controller = api.Controller("four-bank", "gcr")
        readings = {"cti_voltage_v": 12.0, "radio.load_power_w": 0.0, "radio.load_current_a": 0.0}
        model = model_of()
        for bank, open_v in zip(
            model.rig.banks, model.rested(model.initial_soc)["ocv_v"], strict=True
        ):
            names = (f"{bank.name}.{key}" for key in ("array_current_a", "bank_current_a"))
            readings |= dict.fromkeys(names, 0.0) | {f"{bank.name}.voltage_v": open_v}
        controller.command("arm")
        for tick in range(350):
            if tick == 50:
                change(controller)
            outputs = controller.step(1000 + tick / 100, readings)
            readings["cti_voltage_v"] = outputs["cti_reference_v"] + 1e-3 * (tick % 2)
        assert outputs["state"] == "running"
        return controller._loop.plan

    assert last_plan(lambda it: it.set_forecast(PULSES)).start_w > 0
    assert last_plan(lambda it: it.set_forecast(PULSES, start_s=2000)).start_w == 0
    with pytest.raises(api.InputError, match="start_s"):
        api.Controller("four-bank").set_forecast(PULSES, start_s="soon")
