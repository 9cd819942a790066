"""Converters with ratings, a permitted side, or a table."""

from dataclasses import replace

import numpy as np
import pytest

from controller.dispatch import exact, paper
from controller.dispatch.problem import Problem
from controller.policies.registry import POLICIES
from hil.simulation.mission import run_mission
from tests.controller.dispatch.descent import least_migrating_cost
from tests.controller.dispatch.exhaustive import least_cost
from tests.controller.dispatch.problems import costs, drifting, excess, least_on_a_grid
from tests.controller.dispatch.rated import KINDS, check_answer, rated_problem
from tests.support.rigs import model_of, rig_data, steps

SOLVERS = {name: policy.solve for name, policy in POLICIES.items() if not policy.planner}


@pytest.mark.parametrize("kind", KINDS[:5])
def test_no_independent_search_does_better(kind):
    compared = 0
    for seed in range(24):
        problem = rated_problem(seed, kind)
        answer = exact.solve(problem)
        check_answer(problem, answer)
        best = least_migrating_cost(problem) if problem.migrate else least_cost(problem, 100, 50)
        if np.isfinite(best := min(best, least_on_a_grid(problem, 100))):
            compared += 1
            assert answer.unserved_w == 0, seed
            assert excess(problem, answer, best) <= 5e-4, seed
    assert compared >= 16


@pytest.mark.parametrize("seed", [10667, 10922, 10997])
def test_the_best_voltage_may_lie_just_outside_the_side_of_a_battery_with_a_floor(seed):
    problem = rated_problem(seed, "floor")
    assert excess(problem, exact.solve(problem), least_on_a_grid(problem)) <= 5e-4


def test_in_an_overload_no_fixed_voltage_serves_more():
    for seed in range(40):
        problem = rated_problem(seed, "overload")
        answer = exact.solve(problem)
        check_answer(problem, answer)
        for bus_v in np.geomspace(problem.min_v, problem.max_v, 40):
            assert exact.solve(problem.held_at(bus_v)).delivered_w <= answer.delivered_w * 1.0005


@pytest.mark.parametrize("kind", KINDS[:5])
def test_a_warm_start_is_as_good_as_a_cold_one(kind):
    for seed in range(10):
        warm = None
        for problem in drifting(rated_problem(seed, kind), seed, 60):
            warm, cold = exact.solve(replace(problem, start=warm)), exact.solve(problem)
            if cold.unserved_w == 0:
                assert warm.unserved_w == 0, seed
                assert excess(problem, warm, costs(problem, cold).sum()) <= 5e-4, seed
        check_answer(problem, warm)


@pytest.mark.parametrize("solve", [*SOLVERS.values(), paper.solve], ids=[*SOLVERS, "paper"])
def test_every_solver_keeps_the_ratings_and_the_side(solve):
    for seed in range(6 if solve is paper.solve else 36):
        problem = rated_problem(seed, ["plain", "regeneration", "overload"][seed // 3 % 3])
        check_answer(problem, solve(problem))


def with_load_converter(**keys):
    data = rig_data()
    data["converters"]["rated"] = data["converters"][data["loads"][0]["converter"]] | keys
    data["loads"][0]["converter"] = "rated"
    return model_of(data)


def at_rest(model, load_w):
    return Problem.over_whole_range(model, model.rested(model.initial_soc), np.array([load_w]))


@pytest.mark.parametrize("solve", [exact.solve, paper.solve], ids=["exact", "paper"])
def test_the_bus_is_never_taken_below_a_half_bridges_bank(solve):
    data, k = rig_data(), 0
    free = at_rest(model_of(data), 5.0)
    terminals = free.terminals.copy()
    terminals["emf_v"][k] = terminals["ocv_v"][k] = bank_v = solve(free).cti_voltage_v + 1.5
    data["converters"]["boost"] = data["converters"][data["banks"][k]["converter"]].copy()
    data["converters"]["boost"] |= {"bank_side": "below", "headroom_v": 1.0}
    data["banks"][k]["converter"] = "boost"
    terminals["discharge_a"][k] = 0.0
    answer = solve(replace(at_rest(model_of(data), 5.0), terminals=terminals))
    assert (answer.cti_voltage_v >= bank_v, answer.unserved_w) == (True, 0)


def test_load_beyond_its_converters_rating_is_unserved_and_the_rest_costs_the_least():
    model = with_load_converter(max_bank_current_a=2.0)
    answer = exact.solve(at_rest(model, 60.0))
    assert (answer.delivered_w, answer.unserved_w) == pytest.approx((24, 36))
    assert answer.drawn_w == pytest.approx(exact.solve(at_rest(model_of(), 24.0)).drawn_w, rel=5e-4)


@pytest.mark.parametrize("policy", ["icr", "ecd", "lowpass"])
def test_a_mission_books_what_a_loads_converter_refuses(policy):
    model, profile = with_load_converter(max_bank_current_a=2.0), steps((100, 60), (10, -40))
    energy = run_mission(model, profile, POLICIES[policy], profile, 10.0)
    assert (energy.unserved_j, energy.dumped_j) == pytest.approx((3600, 160))
    spent_j = energy.delivered_j + sum(energy.losses_j.values())
    assert energy.drawn_j + energy.regenerated_j == pytest.approx(spent_j)


@pytest.mark.parametrize("solve", [*SOLVERS.values(), paper.solve], ids=[*SOLVERS, "paper"])
def test_the_bus_stays_where_the_loads_converter_can_work(solve):
    model = with_load_converter(bank_side="below", headroom_v=2.0)
    answer = solve(replace(at_rest(model, 5.0), min_v=model.rig.cti.min_voltage_v))
    assert answer.cti_voltage_v >= 14
    assert answer.unserved_w == 0
