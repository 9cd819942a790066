"""Dispatch on a bus with direct banks."""

import json

import numpy as np
import pytest

from controller.dispatch import paper
from controller.dispatch.direct import solve_on_bus
from controller.policies.registry import POLICIES
from hees.rig import load_rig
from tests.controller.dispatch.kirchhoff import best_outcome
from tests.controller.dispatch.problems import excess
from tests.controller.dispatch.rated import KINDS, check_answer, direct_problem


@pytest.mark.parametrize("kind", KINDS)
def test_no_search_by_kirchhoffs_laws_does_better(kind):
    compared = 0
    for seed in range(30):
        problem = direct_problem(seed, kind)
        answer, (unserved_w, cost) = POLICIES["icr"].solve(problem), best_outcome(problem)
        check_answer(problem, answer)
        compared += bool(np.isfinite(unserved_w))
        if unserved_w == 0:
            assert answer.unserved_w == 0, seed
            assert excess(problem, answer, cost) <= 5e-4, seed
        assert answer.unserved_w <= unserved_w + 5e-4 * answer.delivered_w, seed
    assert compared >= 18


def test_converters_that_are_best_only_between_two_trial_currents_are_refined():
    problem = direct_problem(10249, "migrate")
    assert excess(problem, POLICIES["icr"].solve(problem), best_outcome(problem)[1]) <= 5e-4


def test_every_other_solver_keeps_the_limits_and_the_voltage_of_direct_banks():
    for seed in range(36):
        problem = direct_problem(seed, ["plain", "regeneration", "overload"][seed // 3 % 3])
        for name in ("ecd", "sbf", "mebt", "lowpass"):
            check_answer(problem, POLICIES[name].solve(problem))
        if seed < 3:
            check_answer(problem, solve_on_bus(paper.solve, problem))


def test_direct_banks_even_each_other_out_with_no_load(hees, tmp_path):
    rig = load_rig("semi-active-48v")
    pack = rig.banks[0].model_dump(exclude_unset=True)
    rig.replace({"banks.second": pack | {"initial_soc": 0.3}}).save(tmp_path / "two.toml")
    answer = json.loads(hees("dispatch", tmp_path / "two.toml", "--load-w", "0", "--json").out)
    evening_a = 16 * (3.32 - 3.276) / (2 * (16 * 0.0008 + 0.003))
    assert answer["array_current_a"] == pytest.approx([evening_a, 0, -evening_a])
    assert answer["cti_voltage_v"] == pytest.approx(16 * (3.32 + 3.276) / 2)
    assert (answer["unserved_w"], answer["dumped_w"]) == (0, 0)
