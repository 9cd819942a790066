"""The controller against the plant, over the native protocol, on a virtual clock."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from controller.commissioning.rig_check import check_rig
from controller.policies.registry import POLICIES
from controller.state import StepInputs
from controller.step import step
from controller.tuning import Tuning
from hil.demo.load import demo_load
from hil.scenarios.bench import Bench
from hil.scenarios.step_response import step_response
from hil.simulation.mission import run_mission
from tests.support.rigs import model_of, random_rig, rig_data, scale_w, steps

# The odd lengths put the edges at every phase of the tick.
PULSES = steps(*[(6.0013, 5), (3.0021, 100), (0.1507, 5), (0.2011, 100)] * 2, (1, 5))


@pytest.mark.parametrize("rig", ["four-bank", "eight-bank"])
@pytest.mark.parametrize(("droop", "limit"), [(True, 0.05), (False, 0.15)])
@pytest.mark.parametrize("known_ahead", [True, False])
def test_steps_between_5_and_100_w_stay_within_the_limits(rig, droop, limit, known_ahead):
    bench = Bench(model_of(rig, control={"droop": droop}), PULSES, known_ahead=known_ahead)
    response = step_response(bench, PULSES)
    assert bench.state == "running"
    assert 0.005 < response.worst_fraction <= min(limit, bench.last.window.dip_fraction)
    assert response.recovery_s <= 0.25


@pytest.mark.parametrize("policy", POLICIES)
def test_closed_loop_efficiency_is_within_a_point_of_the_settled_simulation(policy):
    model, profile = model_of(), steps(*[(12, 5), (10, 100), (3, -30), (2, 0)] * 2)
    bench = Bench(model, profile, policy).start()
    bench.advance(profile.duration_s)
    true = bench.device.plant.energy()
    settled = run_mission(model, profile, POLICIES[policy], profile, 1.0)
    assert true.unserved_j == 0
    # min-stress spends efficiency on an even current, so live it may come out further ahead.
    ahead = 0.015 if policy == "min-stress" else 0.01
    assert -0.01 <= true.efficiency - settled.efficiency <= ahead
    assert bench.last.account.efficiency == pytest.approx(true.efficiency, abs=0.004)
    assert true.drawn_j + true.regenerated_j == pytest.approx(
        true.delivered_j + sum(true.losses_j.values()), rel=1e-4
    )


@pytest.mark.parametrize("seed", range(12))
def test_unlike_rigs_hold_the_bus_and_their_limits_with_no_fault(seed):
    rng = np.random.default_rng(seed)
    data = random_rig(seed, int(rng.integers(2, 9)), 2) | {"control": {"droop": seed % 3 > 0}}
    model = model_of(data)
    tuning, pulse_w = Tuning.of(model), min(scale_w(model), check_rig(model).peak_power_w / 2)
    while tuning.window(model, pulse_w).dip_fraction > tuning.max_dip_fraction:
        pulse_w *= 0.7
    powers_w = pulse_w / 2 * rng.choice([0, 0.05, 0.3, 1], (6, 2))
    profile = steps(*np.column_stack([rng.uniform(0.3, 2, 6), powers_w]))
    bench = Bench(model, profile, phase=rng.uniform(), seed=seed).start()
    for _ in range(round(100 * profile.duration_s)):
        bench.tick()
        assert (bench.device.plant.banks["array_a"] <= 1.05 * model.banks["max_discharge_a"]).all()
    assert (bench.state, bench.loop.faults) == ("running", [])
    assert bench.device.plant.worst_error_fraction <= tuning.max_dip_fraction


@pytest.mark.parametrize("rate_hz", [10, 50, 500])
def test_other_rates_hold_the_bus(rate_hz):
    profile = steps((2, 5), (3, 100), (2, 5))
    bench = Bench(model_of(control={"rate_hz": rate_hz}), profile)
    assert step_response(bench, profile).worst_fraction <= 0.05
    assert bench.state == "running"


@pytest.mark.parametrize("factor", [0.8, 1.2])
def test_the_bus_holds_when_the_hardware_differs_from_the_rig_file(factor):
    real = rig_data(
        cti={"capacitance_f": 0.132 * factor}, control={"charger_lag_s": 0.001 / factor}
    )
    real["converters"]["buck-boost"]["inductor_resistance_ohm"] /= factor
    bench = Bench(model_of(), PULSES, plant_model=model_of(real))
    assert step_response(bench, PULSES).worst_fraction <= 0.05
    assert bench.state == "running"


def test_a_steady_load_causes_no_chatter():
    bench = Bench(model_of("eight-bank"), steps((60, 40))).start()
    bench.advance(3)
    seen = set()
    for _ in range(2000):
        bench.tick()
        seen.add((bench.last.allocation.target_v, bench.last.regulation.on.tobytes()))
    assert len(seen) <= 2


def test_with_no_load_the_chargers_rest():
    bench = Bench(model_of(), steps((60, 0))).start()
    bench.advance(2)
    before_j = bench.device.plant.energy().losses_j["chargers"]
    bench.advance(10)
    assert bench.device.plant.energy().losses_j["chargers"] - before_j < 0.1


def test_batteries_carry_the_critical_power_and_supercapacitors_the_rest():
    bench = Bench(model_of(), steps((3600, 100))).start()
    bench.advance(5)
    bus_w = bench.device.plant.banks["bus_a"] * bench.device.plant.bus_v
    assert 50 < bench.loop.plan.at(5) < 95
    assert bus_w[2:].sum() == pytest.approx(bench.loop.plan.at(5), rel=0.03)
    assert bus_w[0] > 5


def test_state_is_estimated_from_measurements_and_not_from_the_rig_file():
    real = rig_data()
    real["banks"][0]["initial_ocv_v"], real["banks"][2]["initial_soc"] = 9.0, 0.6
    bench = Bench(model_of(), steps((3600, 100)), plant_model=model_of(real)).start()
    bench.advance(20)
    assert bench.last.estimate.soc == pytest.approx(bench.device.plant.soc, abs=0.01)


def test_a_supercapacitor_that_runs_empty_or_full_stays_in_its_window():
    data = rig_data()
    data["cells"]["supercap"]["capacitance_f"] = 15.0
    data["banks"][2]["initial_soc"] = 0.7
    model, volts = model_of(data), []
    bench = Bench(model, steps((10, 100), (15, -60)), "sbf").start()
    for _ in range(2500):
        bench.tick()
        volts.append(bench.device.plant.banks["voltage_v"][0])
    assert 4.2 <= min(volts) < 4.6
    assert 15.8 < max(volts) <= 16.2
    assert bench.loop.faults == []


@pytest.mark.parametrize("load_w", [40, -20])
@pytest.mark.parametrize("error_v", [-0.02, 0.02])
def test_a_wrong_estimate_on_a_flat_curve_strands_no_charge(load_w, error_v):
    def lfp(plateau_v):
        data = rig_data()
        data["cells"]["li-ion"] |= {
            "capacity_ah": 0.01,
            "soc": [0, 0.1, 0.9, 1],
            "ocv_v": [2.8, plateau_v, plateau_v + 0.005, 3.6],
            "rc": [],
        }
        data["banks"] = [data["banks"][3] | {"initial_soc": 0.85 if load_w > 0 else 0.15}]
        return model_of(data)

    bench = Bench(lfp(3.3), steps((600, load_w)), plant_model=lfp(3.3 + error_v)).start()
    bench.advance(60)
    assert bench.state == "running"
    assert bench.device.plant.energy().dumped_j == 0


def test_an_unexpected_step_raises_the_floor_on_the_voltage():
    bench = Bench(model_of(control={"max_step_w": 20}), steps((1, 5), (1, 150))).start()
    floor_v = bench.last.window.min_v
    bench.advance(1.5)
    assert bench.last.window.min_v > floor_v + 1


def test_one_wild_load_reading_neither_raises_the_floor_nor_spoils_the_account():
    bench = Bench(model_of(), steps((60, 5), (1, 100))).start()
    floor_v, read = bench.last.window.min_v, bench.device.sensors.read
    bench.advance(1)
    wild = np.array([(0.5, 3000)], bench.last.snapshot.measured.loads.dtype)
    bench.device.sensors.read = lambda following: replace(read(following), loads=wild)
    bench.tick()
    bench.device.sensors.read = read
    bench.advance(1)
    assert bench.last.window.min_v == floor_v
    assert bench.last.account.delivered_j == pytest.approx(10, abs=0.3)


def test_the_step_is_a_pure_function():
    bench = Bench(model_of(), demo_load(model_of(), None)).start()
    for _ in range(250):
        before, frozen = bench.last, pickle.dumps(bench.last)
        plan = bench.loop.plan
        bench.tick()
        again = step(
            bench.loop.config, before, StepInputs(bench.last.now_s, bench.last.snapshot, plan)
        )
        assert pickle.dumps(before) == frozen
        assert again.setpoints.converters.tobytes() == bench.last.setpoints.converters.tobytes()


def test_a_half_bridge_lifts_the_bus_from_its_diode_through_its_headroom():
    data = rig_data("semi-active-48v")
    data["banks"] = data["banks"][1:]
    bench = Bench(model_of(data), steps((5, 100))).start(within_s=5)
    assert (bench.state, bench.loop.faults) == ("running", [])
    assert bench.device.plant.bus_v > 50


def small_bus(capacitance_f, **control):
    bus = {"capacitance_f": capacitance_f, "min_voltage_v": 12.0, "max_voltage_v": 12.0}
    return model_of(cti=bus | {"trip_high_v": 18.0}, control=control)


def test_feed_forward_halves_the_dip_of_a_step():
    def dip(**control):
        profile = steps((0.3003, 5), (0.3, 100), (0.3, 5))
        bench = Bench(small_bus(0.02, **control), profile)
        worst = step_response(bench, profile).worst_fraction
        assert bench.state == "running"
        return worst

    assert dip(feed_forward=True) < 0.55 * dip()


def test_leaving_a_dips_extra_current_to_droop_steadies_a_small_bus():
    def swing(**changes):
        bench = Bench(small_bus(0.0013), steps(*[(0.03, w) for w in range(2, 100, 2)], (9, 100)))
        config = bench.loop.config
        bench.loop.config = replace(config, tuning=replace(config.tuning, **changes))
        bench.start().advance(3)
        return max(bench.tick() or abs(bench.device.plant.error_fraction) for _ in range(50))

    assert swing() < 0.012
    assert swing(refers_load=False) > 0.05


def test_the_window_keeps_the_bus_below_a_bank_that_must_stay_above_it():
    data = rig_data(converters={"buck": {"kind": "quadratic", "bank_side": "above"}})
    data["banks"] = [data["banks"][3] | {"converter": "buck", "series": 5, "initial_soc": 0.5}]
    data["loads"] = [{"name": "radio", "direct": True}]
    data["converters"]["buck"]["resistance_ohm"] = 0.1
    profile = steps((3, 40), (1, 250))
    bench = Bench(model_of(data), profile, "icr")
    assert step_response(bench, profile).worst_fraction < 0.05
    assert bench.state == "running"
