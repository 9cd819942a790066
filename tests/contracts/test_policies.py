"""What every policy must do, and every planner. A new one is tested here once it is registered."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from controller.dispatch.policy import Plan, PlanningTask, PolicyContext, ReturningPeak
from controller.policies.applicability import why_not_applicable
from controller.policies.registry import POLICIES, find_policy
from controller.recording import format
from controller.recording.checkpoint import decode, encode
from controller.rules import Decision
from firmware_bridge.messages import BANK_READING
from hees.models import loads, ports
from hil.scenarios.bench import Bench
from hil.scenarios.step_response import step_response
from hil.simulation.mission import run_mission
from tests.support.rigs import model_of, random_problem, steps
from tests.support.topologies import PEAKY, TOPOLOGIES, topology

MODEL = model_of()
PULSES = steps(*[(300, 5), (60, 100), (20, -30)] * 30)
PLANNERS = {name: it.planner for name, it in POLICIES.items() if it.planner}


class Greedy:
    """Asks for far more than any bank has, and for a voltage out of range."""

    def decide(self, view):
        return Decision([1e6 * (-1) ** k for k in range(len(view.banks))], cti_voltage_v=1e4)


class Even:
    def decide(self, view):
        return Decision([view.demand_w / len(view.banks)] * len(view.banks))


each_policy = pytest.mark.parametrize(
    "policy", [*POLICIES.values(), find_policy(Even())], ids=lambda it: it.name.rpartition(":")[2]
)


def context_for(problem, plan=None):
    soc = problem.model.soc_at(problem.terminals["ocv_v"].copy())
    return PolicyContext(100.0, 1.0, 1.0, soc, np.zeros(len(soc), BANK_READING), True, plan)


def planned(make, model=MODEL, forecast=PULSES):
    planner = make(PlanningTask(model, forecast, PULSES.duration_s, 1.0))
    planner.observe(20.0, 1.0, np.full(len(model.loads), 20.0))
    return planner, planner.plan(1.0, model.initial_soc)


def assert_sound(problem, answer):
    model, terminals, bus_v = problem.model, problem.terminals, answer.cti_voltage_v
    assert problem.min_v <= bus_v <= problem.max_v
    assert (answer.array_current_a <= terminals["discharge_a"] * (1 + 1e-9)).all()
    assert (-answer.array_current_a <= terminals["charge_a"] * (1 + 1e-9)).all()
    taken_w = loads.demand_w(model.loads, problem.load_w, bus_v, answer.served_fraction)
    given_w = bus_v * answer.bank_current_a.sum() - answer.dumped_w
    assert given_w == pytest.approx(taken_w, abs=1e-5 * bus_v * abs(answer.bank_current_a).sum())
    most_w = bus_v * ports.bus_ranges(model.banks, terminals, bus_v)[1].sum()
    if most_w > 1.001 * loads.demand_w(model.loads, problem.load_w, bus_v, 1.0):
        assert answer.unserved_w == 0


@pytest.mark.parametrize(
    "policy", [*POLICIES.values(), find_policy(Greedy())], ids=lambda it: it.name
)
@pytest.mark.parametrize("kind", ["plain", "regeneration", "overload"])
def test_every_answer_keeps_the_limits_balances_and_serves_what_it_can(policy, kind):
    for seed in range(12):
        problem = random_problem(seed, kind)
        context, held = context_for(problem), problem.held_at(problem.resting_v)
        on = np.arange(len(problem.terminals)) == 0
        assert_sound(problem, policy.solve(problem))
        assert_sound(problem, policy.choose(problem, context).dispatch)
        assert_sound(held, policy.choose_currents(held, context, on).dispatch)
        peak = ReturningPeak(2 * problem.load_w, 0.1)
        bus_v = policy.choose_voltage(problem, context, problem.resting_v, peak)
        assert problem.min_v <= bus_v <= problem.max_v


@each_policy
def test_the_plan_of_another_policy_changes_nothing(policy):
    problem = replace(random_problem(0), model=MODEL, terminals=MODEL.rested(MODEL.initial_soc))
    problem = replace(problem, load_w=np.array([60.0]), min_v=6.0, max_v=20.0)
    alone = policy.choose(problem, context_for(problem)).dispatch.bank_current_a.tolist()
    for make in PLANNERS.values():
        answer = policy.choose(problem, context_for(problem, planned(make)[1])).dispatch
        assert make is policy.planner or answer.bank_current_a.tolist() == alone


@each_policy
def test_a_mission_repeats_exactly_and_its_energy_balances(policy):
    first, second = (run_mission(MODEL, PULSES, policy, None, 20.0) for _ in range(2))
    assert (first, first.unserved_j) == (second, 0)
    spent_j = first.delivered_j + sum(first.losses_j.values())
    assert first.drawn_j + first.regenerated_j == pytest.approx(spent_j)


@each_policy
def test_the_live_loop_holds_the_bus(policy):
    load = steps((1, 5), (1, 100), (1, -30), (1, 5))
    bench = Bench(MODEL, load, policy)
    assert step_response(bench, load).worst_fraction < 0.05
    assert (bench.state, bench.loop.faults) == ("running", [])


@each_policy
@pytest.mark.parametrize("name", TOPOLOGIES)
def test_on_every_topology_a_mission_is_served_within_the_limits(policy, name):
    model, epochs = topology(name), []
    energy = run_mission(model, PEAKY, policy, PEAKY, 1.0, epochs.append)
    assert energy.unserved_j == energy.dumped_j == 0
    spent_j = energy.delivered_j + sum(energy.losses_j.values())
    assert energy.drawn_j + energy.regenerated_j == pytest.approx(spent_j)
    banks, bus = model.banks, model.rig.cti
    cold = model.rig.virtual.temperature_c < banks["min_charge_temperature_c"]
    for epoch in epochs[:-1]:
        array_a = epoch.dispatch.array_current_a
        assert bus.min_voltage_v <= epoch.dispatch.cti_voltage_v <= bus.max_voltage_v
        assert (array_a <= banks["max_discharge_a"] * (1 + 1e-9)).all()
        assert (-array_a <= banks["max_charge_a"] * ~cold + 1e-6).all()
        # Self-discharge goes on below the window.
        assert epoch.soc == pytest.approx(epoch.soc.clip(banks["min_soc"], banks["max_soc"]), 1e-4)


@each_policy
@pytest.mark.parametrize("name", TOPOLOGIES)
def test_on_every_topology_the_live_loop_serves_the_load(policy, name):
    load = steps((0.4, 300), (0.4, 3000), (0.4, -1000), (0.4, 300))
    bench = Bench(topology(name, control={"rate_hz": 50.0, "epoch_s": 0.2}), load, policy).start()
    bench.advance(1.5)
    assert (bench.state in ("running", "derated"), bench.loop.faults) == (True, [])
    allocation, measured_v = bench.last.allocation, bench.last.snapshot.measured.bus_v
    assert allocation.bus_v == pytest.approx(measured_v, rel=0.03)
    assert allocation.bus_v * allocation.bus_a.sum() == pytest.approx(300, rel=0.1)


@each_policy
def test_only_on_a_passive_rig_has_a_policy_nothing_to_choose(policy):
    told = {name: why_not_applicable(policy, topology(name)) for name in TOPOLOGIES}
    assert "wired straight to the bus" in told.pop("passive")
    assert set(told.values()) == {None}


@pytest.mark.parametrize("make", PLANNERS.values(), ids=PLANNERS)
@pytest.mark.parametrize("forecast", [PULSES, None], ids=["known", "learned"])
def test_a_plan_stands_a_while_and_survives_the_channel_and_the_record(make, forecast):
    planner, plan = planned(pickle.loads(pickle.dumps(make)), forecast=forecast)
    assert isinstance(plan, Plan)
    assert planner.plan(1.1, MODEL.initial_soc) is plan
    # min-stress learns inside the tick, so without a forecast its plan is only the mission's end.
    stands = forecast is None and make is PLANNERS["min-stress"]
    assert (planner.plan(5000.0, 0.8 * MODEL.initial_soc) is plan) == stands
    stored = decode(format.unpack_state(format.pack_state(encode(plan))))
    assert encode(stored) == encode(pickle.loads(pickle.dumps(plan))) == encode(plan)
