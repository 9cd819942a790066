"""Charge allocation: the banks, currents and bus voltage that store the most of a surplus."""

import numpy as np
import pytest

from controller.dispatch import exact
from controller.dispatch.problem import Problem
from hees.models import packs
from tests.controller.dispatch.rated import check_answer
from tests.controller.dispatch.surplus import (
    RIGS,
    most_stored_w,
    shortfall,
    surplus_problem,
    with_source,
)
from tests.support.ordinary_rigs import TOPOLOGIES, ordinary_rig


@pytest.mark.parametrize("rig", RIGS)
def test_no_exhaustive_search_stores_more(rig):
    curtailed = 0
    # In 1 and 336, a converter can run only on the buck side of a jump in its loss.
    for seed in (*range(50), 336):
        problem = surplus_problem(seed, rig)
        answer = exact.solve(problem)
        check_answer(problem, answer)
        assert answer.unserved_w == 0, seed
        assert abs(shortfall(problem, answer, most_stored_w(problem))) <= 5e-4, seed
        curtailed += answer.dumped_w > 0
    assert 5 <= curtailed <= 25


def test_the_bus_rests_while_every_bank_takes_all_that_it_can():
    model = with_source(ordinary_rig(1, "active"))
    terminals = model.rested(model.initial_soc)
    terminals["charge_a"] /= 10
    answer = exact.solve(Problem.over_whole_range(model, terminals, np.array([0, -1e6])))
    assert answer.array_current_a == pytest.approx(-terminals["charge_a"])
    assert answer.cti_voltage_v == model.resting_v
    assert answer.steps < 40


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_a_battery_finishes_at_constant_voltage_and_stops(topology):
    data = ordinary_rig(3, topology)
    data["cells"]["caps"]["capacitance_f"] *= 10  # Slow enough for steps of 5 s.
    model = with_source(data)
    battery, states = model.banks[0], packs.rested_states(model.initial_soc, 25.0)
    charge_a, closed_v = [], []
    for _ in range(1000):
        terminals = packs.terminals(model.banks, states, 5.0)
        answer = exact.solve(Problem.over_whole_range(model, terminals, np.array([0, -1e7])))
        charge_a.append(-answer.array_current_a[0])
        closed_v.append(terminals["emf_v"][0] + battery["series_ohm"] * charge_a[-1])
        for bank, state, array_a in zip(model.banks, states, answer.array_current_a, strict=True):
            packs.advance(bank, state, array_a, 5.0)
    held_a = np.array(charge_a)[np.isclose(closed_v, battery["max_voltage_v"], rtol=1e-6)]
    assert max(closed_v) <= battery["max_voltage_v"] * (1 + 1e-9)
    assert held_a[-1] < held_a[0] / 2
    # A direct supercapacitor gives a direct battery a little more, as the two even out.
    assert (states["soc"][0], charge_a[-1]) == pytest.approx((1, 0), abs=2e-3)
