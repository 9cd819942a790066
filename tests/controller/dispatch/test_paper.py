from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from controller.dispatch import exact, paper
from controller.dispatch.problem import Problem
from controller.dispatch.sicr import SequentialQp
from hees.models import banks
from tests.rigs import model_of, random_problem

pytestmark = pytest.mark.filterwarnings("ignore:Power atom")


def sicr_on_cvxpy(sicr, start_a=None):
    bus_a, array_a = cp.Variable(len(sicr.q0), nonneg=True), cp.Variable(len(sicr.q0))
    costs = [
        price * knee * cp.maximum(array_a[k] / knee, cp.power(array_a[k] / knee, exponent))
        for k, (price, knee, exponent) in enumerate(
            zip(sicr.price_v, sicr.reference_a, sicr.exponent, strict=True)
        )
    ]
    limits = [
        array_a >= sicr.q0 + cp.multiply(sicr.q1, bus_a) + cp.multiply(sicr.q2, bus_a**2),
        bus_a <= sicr.highest_a,
        cp.sum(bus_a) == sicr.need_a,
        sicr.is_battery @ bus_a >= sicr.floor_a,
    ]
    cp.Problem(cp.Minimize(cp.sum(costs)), limits).solve(cp.CLARABEL)
    return np.clip(bus_a.value, 0, sicr.highest_a)


@pytest.mark.parametrize("seed", range(30))
def test_sicr_on_osqp_agrees_with_cvxpy(seed):
    problem, rng = random_problem(seed), np.random.default_rng(seed)
    rig_banks, cti_v = problem.model.banks, rng.uniform(problem.min_v, problem.max_v)
    terminals = problem.model.rested(problem.model.initial_soc)
    problem = replace(problem, terminals=terminals)
    highest_a = banks.bus_ranges(rig_banks, terminals, cti_v)[1]
    need_a = rng.uniform(0.02, 0.9) * highest_a.sum()
    floor_a = rng.choice([0, 0.8]) * min(need_a, highest_a @ rig_banks["is_battery"])
    sicr = paper.sicr_at(problem, cti_v, terminals["emf_v"], highest_a, need_a, floor_a)
    found_a = SequentialQp(sicr.is_battery)(sicr, highest_a / 2)
    assert found_a.sum() == pytest.approx(need_a, rel=1e-5)
    assert found_a @ sicr.is_battery >= floor_a - 1e-5 * need_a
    assert sicr.cost_w(found_a) == pytest.approx(sicr.cost_w(sicr_on_cvxpy(sicr)), rel=2e-5)


@pytest.mark.parametrize("load_w", [10.0, 100.0])
def test_algorithm_1_gives_the_same_on_either_solver_and_never_beats_exact(load_w):
    model = model_of()
    terminals = model.rested(model.soc_at([16, 4, 6, 12]))
    problem = Problem.over_whole_range(model, terminals, np.array([load_w]))
    drawn_w, best_w = paper.solve(problem).drawn_w, exact.solve(problem).drawn_w
    assert drawn_w == pytest.approx(paper.solve(problem, sicr_on_cvxpy).drawn_w, rel=1e-3)
    assert best_w * 0.9999 <= drawn_w <= best_w * 1.1


def test_a_load_below_the_threshold_keeps_one_bank_on(hees):
    answer = hees("dispatch", "four-bank", "--load-w", 1, "--solver", "paper", "--json").json
    assert answer["unserved_w"] == 0
    assert np.count_nonzero(answer["bank_current_a"]) == 1
