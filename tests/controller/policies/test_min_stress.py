"""The policy `min-stress`, against the convex optimum, the plain filter and the battery alone."""

import numpy as np
import pytest

import hees as api
from benchmarks.stress_loads import KINDS, drive
from controller.dispatch.policy import PlanningTask, PolicyContext
from controller.dispatch.problem import Problem
from controller.planning.stress_plan import StressPlan
from controller.policies.applicability import why_not_applicable
from controller.policies.registry import POLICIES
from hees.models import packs
from hees.models.model import Model
from hil.scenarios.bench import Bench
from hil.simulation.mission import run_mission
from hil.simulation.optimum import least_stress
from hil.simulation.stress import battery_rms_a
from tests.support.records import recording, rows_of
from tests.support.rigs import steps
from tests.support.stress_rigs import by_second, changed, off_its_file, stress_rig
from tests.support.topologies import TOPOLOGIES

POLICY = POLICIES["min-stress"]
PLAIN = stress_rig("semi-active")
DRIVE = by_second(6000 * drive(np.random.default_rng(6), 400))
PULSES = steps(*[(50, 200), (10, 3000)] * 20)


class NoPlan(type(POLICY)):
    """The policy with no planner, so that it knows neither the load nor the end."""

    planner = None


def rms_a(model, load, forecast, policy=POLICY, epoch_s=1.0):
    results = run_mission(model, load, policy, forecast, epoch_s)
    assert results.unserved_j == 0
    return battery_rms_a(model, results)


def currents_a(model, load, forecast, policy=POLICY, epoch_s=1.0):
    """Each bank's array current by epoch, and its SoC."""
    epochs = []
    run_mission(model, load, policy, forecast, epoch_s, epochs.append)
    array_a = np.array([it.dispatch.array_current_a for it in epochs[:-1]])
    return array_a.T, np.array([it.soc for it in epochs]).T


@pytest.mark.parametrize(("load", "best_a"), [("vehicle-6kw", 8.98), ("lifts-5kw", 11.81)])
def test_the_default_agrees_with_a_separate_model_of_the_optimum(load, best_a):
    summary = api.simulate("semi-active-48v", load, epoch_s=1).summary
    assert summary["policy"] == "min-stress"
    assert summary["banks"]["pack"]["rms_current_a"] == pytest.approx(best_a, rel=0.01)


@pytest.mark.parametrize(
    "name", ["caps-direct", "active", "pack-behind-converter", "power-battery", "lossy"]
)
def test_with_the_load_known_it_is_within_two_percent_of_the_optimum(name):
    model = stress_rig(name)
    assert rms_a(model, DRIVE, DRIVE) < 1.02 * least_stress(model, DRIVE, 1.0).rms_current_a


def test_the_reserve_is_kept_for_a_named_step_a_cold_pack_and_a_forecast_that_strays():
    def serves_peaks(model, error_w=0.0):
        planner = POLICIES["min-stress"].planner(PlanningTask(model, DRIVE, DRIVE.duration_s, 1.0))
        planner.plan(0.0, model.initial_soc)
        planner.observe(DRIVE.mean_w(0, 10)[0] + error_w, 10.0, np.zeros(1))
        soc = model.initial_soc
        # As in a live run, the planner does not know the temperature.
        problem = Problem.over_whole_range(model, model.at_ambient().rested(soc), np.zeros(1))
        context = PolicyContext(10.0, 1.0, 1.0, soc, np.zeros(0), False, planner.plan(10.0, soc))
        return POLICIES["min-stress"].serves_peaks(problem, context)

    model = stress_rig("active")
    assert serves_peaks(model)
    assert not serves_peaks(model, error_w=1000.0)
    assert not serves_peaks(changed(model, max_step_w=3000.0))
    assert not serves_peaks(stress_rig("cold"))


def test_a_learned_load_beats_the_best_plain_filter_on_average():
    filters = [changed(PLAIN, lowpass_restores=False, lowpass_s=it) for it in (30.0, 100.0, 300.0)]
    ratios = []
    for load in (PULSES, api.load_profile("lifts-5kw"), DRIVE):
        filter_a = min(rms_a(it, load, None, POLICIES["lowpass"], 2.0) for it in filters)
        ratios.append(rms_a(PLAIN, load, None, epoch_s=2.0) / filter_a)
    assert np.mean(ratios) < 1
    assert max(ratios) < 1.05


@pytest.mark.parametrize("forecast", [PULSES, None], ids=["known", "learned"])
def test_it_cuts_the_peak(forecast):
    (pack_a, _), _ = currents_a(PLAIN, PULSES, forecast)
    assert abs(pack_a).max() < 0.5 * 3000 / 53


def test_it_cuts_a_peak_that_comes_after_the_load_has_grown():
    (pack_a, _), _ = currents_a(PLAIN, api.load_profile("vehicle-6kw"), None)
    assert abs(pack_a).max() < 0.7 * 6000 / 51


@pytest.mark.parametrize("power_w", [0, 40, 1500, -1500])
@pytest.mark.parametrize("knows", ["load", "end", "nothing"])
def test_at_a_steady_load_the_supercapacitors_go_one_way_only(power_w, knows):
    load, policy = steps((1800, power_w)), NoPlan() if knows == "nothing" else POLICY
    (_, caps_a), _ = currents_a(PLAIN, load, load if knows == "load" else None, policy)
    # The converter's own losses count as load, and are made up: the bank holds 3,960 C.
    assert abs(caps_a[caps_a * power_w <= 0]).sum() < 0.02 * 3960
    assert caps_a.any() == (power_w != 0)
    if knows == "nothing" and abs(power_w) > 100:
        assert (caps_a[600:] != 0).mean() < 0.05


def test_with_no_end_it_refills_for_pulses_that_are_far_apart():
    load = steps(*[(3590, 300), (10, 3000)] * 12)
    (pack_a, caps_a), _ = currents_a(PLAIN, load, None, NoPlan(), 10.0)
    assert pack_a[360:].max() < 0.3 * 3000 / 53
    # It refills in a few spells, and the converter is off between them.
    assert (caps_a != 0).mean() < 0.5


def test_with_no_end_it_follows_a_load_that_changes_for_good():
    load = steps(*[(50, 100), (10, 1000)] * 300, *[(50, 1500), (10, 4000)] * 60)
    (pack_a, _), _ = currents_a(PLAIN, load, None, NoPlan(), 5.0)
    assert pack_a[-240:].std() < 0.1 * pack_a[-240:].mean()


@pytest.mark.parametrize("is_known", [True, False])
def test_at_long_epochs_it_helps_with_a_load_that_is_negative_for_hours(is_known):
    minutes = np.arange(2880)
    net_w = 300 * np.sin(minutes / 229) + 400 * (minutes % 2 - 0.5)
    load = api.Profile(60.0 * np.arange(2881), net_w)
    found_a = rms_a(PLAIN, load, load if is_known else None, epoch_s=60.0)
    assert found_a < 0.8 * np.sqrt(np.mean(net_w**2)) / 53


@pytest.mark.parametrize("seed", range(24))
def test_any_load_and_forecast_keep_the_limits_and_balance(seed):
    random = np.random.default_rng(seed)
    names = [*TOPOLOGIES, "two-buffers", "power-battery", "pack-behind-converter"]
    model, epochs = stress_rig(names[seed % len(names)]), []
    load, other = (by_second(2200 * random.choice(KINDS)(random, 300)) for _ in range(2))
    forecast, epoch_s = [load, other, None][random.integers(3)], random.choice([0.7, 1, 20])
    results = run_mission(model, load, POLICY, forecast, epoch_s, epochs.append)
    assert results.unserved_j == 0
    spent_j = results.delivered_j + sum(results.losses_j.values())
    assert results.drawn_j + results.regenerated_j == pytest.approx(spent_j)
    banks, bus = model.banks, model.rig.cti
    for epoch in epochs[:-1]:
        array_a, bus_v = epoch.dispatch.array_current_a, epoch.dispatch.cti_voltage_v
        assert bus.min_voltage_v - 1e-9 <= bus_v <= bus.max_voltage_v + 1e-9
        assert (array_a <= banks["max_discharge_a"] * (1 + 1e-9)).all()
        assert (-array_a <= banks["max_charge_a"] * (1 + 1e-9)).all()
        assert epoch.soc == pytest.approx(epoch.soc.clip(banks["min_soc"], banks["max_soc"]), 1e-3)


def test_a_wrong_forecast_does_about_as_well_as_none():
    load = api.load_profile("lifts-5kw")
    learned_a = rms_a(PLAIN, load, None)
    for wrong in (steps((load.duration_s, 100)), api.Profile(load.time_s, 2 * load.power_w)):
        assert rms_a(PLAIN, load, wrong) < 1.03 * learned_a


def test_batteries_behind_converters_share_by_their_resistance():
    rig = stress_rig("active").rig
    old = rig.banks[0].model_dump(exclude_unset=True) | {"name": "old", "resistance_factor": 3.0}
    model = Model.of(rig.replace({"banks.caps": old}))
    new_a, old_a = api.dispatch(model.rig, 2000, policy="min-stress").summary["array_current_a"]
    assert new_a / old_a == pytest.approx(3, rel=0.05)


def test_at_one_instant_the_supercapacitors_give_all_that_they_can(hees):
    def pack_a(load_w):
        flags = ("--load-w", load_w, "--policy", "min-stress", "--json")
        return hees("dispatch", "semi-active-48v", *flags).json["bank_current_a"][0]

    assert pack_a(2000) == pytest.approx(0, abs=1e-6)
    assert pack_a(6000) == pytest.approx((6000 - 3700) / 52.5, rel=0.03)


def test_it_says_where_it_has_nothing_to_choose():
    rig = stress_rig("active").rig
    for gone, cause in (("pack", "has no battery"), ("caps", "one battery carries the load")):
        assert cause in why_not_applicable(POLICY, Model.of(rig.replace({f"banks.{gone}": None})))


def test_a_bank_that_is_dropped_or_unmeasured_is_left_out():
    model = stress_rig("two-buffers")
    soc = model.initial_soc * [1, 1, np.nan]
    terminals = packs.scaled(model.rested(model.initial_soc), np.array([1.0, 1.0, 0.0]), 1.0)
    problem = Problem.over_whole_range(model, terminals, np.array([2000.0]))
    answer, decision = POLICY.choose(problem, PolicyContext(0.0, 0.0, 1.0, soc, None, False))
    assert answer.bank_current_a[1] > 30
    assert (answer.bank_current_a[2], answer.unserved_w) == (0, 0)
    assert np.isfinite(decision.memory).all()


@pytest.mark.parametrize("error", [0.0, -0.2])
def test_the_closed_loop_is_within_three_percent_of_simulate(error):
    load, model = steps(*[(6, 2000), (4, 3500)] * 3), stress_rig("small")
    plant = off_its_file(model, error)
    bench = Bench(model, load, POLICY, plant_model=plant).start()
    bench.advance(load.duration_s)
    assert bench.loop.faults == []
    live_a = battery_rms_a(plant, bench.device.plant.energy())
    assert live_a == pytest.approx(rms_a(plant, load, load), rel=0.03)


def test_a_plan_that_has_run_out_gives_way_to_the_learned_level():
    class Stale(type(POLICY)):
        def choose(self, problem, context):
            spend = StressPlan(0.0, None, 1.0, np.zeros(1), np.zeros((10, 1)))
            return super().choose(problem, context._replace(plan=spend))

    stale_a, learned_a = (rms_a(PLAIN, PULSES, None, it) for it in (Stale(), NoPlan()))
    assert stale_a == pytest.approx(learned_a, rel=0.01)


@pytest.mark.parametrize("name", ["semi-active", "active"])
def test_a_run_that_changes_to_it_and_loses_its_planner_replays_exactly(hees, tmp_path, name):
    bench = Bench(stress_rig(name), steps(*[(0.4, 300), (0.3, 3000)] * 200), "lookahead")
    with recording(bench, path := tmp_path / "run.db"):
        bench.start().advance(0.5)
        bench.loop.set_policy(POLICY)
        bench.advance(1.5)
        bench.planner_alive = False
        bench.advance(0.5)
    assert (bench.state, bench.loop.faults, len(bench.loop.plan.level_w)) == ("running", [], 64)
    result = hees("replay", path, "--json").json
    assert (result["ticks"], result["mismatches"], result["notes"]) == (len(rows_of(path)), 0, [])
