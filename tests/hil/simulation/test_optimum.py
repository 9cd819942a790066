import subprocess
import sys
from pathlib import Path

import cvxpy
import numpy as np
import pytest

import hees
from controller.policies.registry import POLICIES
from hees.models.model import Model
from hil.simulation.mission import run_mission
from hil.simulation.optimum import least_stress, schedule
from hil.simulation.optimum import steps as merging
from hil.simulation.optimum.steps import Steps
from hil.simulation.stress import battery_rms_a
from tests.support.rigs import model_of, rig_data, steps
from tests.support.topologies import PEAKY, TOPOLOGIES, topology, topology_data

# It needs more energy than the supercapacitors hold, so the battery must work on every topology.
HEAVY = steps(*[(12, 1500), (4, 4000), (4, -1000)] * 8)


def by_second(profile, seconds):
    return np.array([profile.mean_w(i, i + 1)[0] for i in range(seconds)])


def rms_under(policy, model, profile):
    return battery_rms_a(model, run_mission(model, profile, POLICIES[policy], profile, 1.0))


@pytest.mark.parametrize(("load", "best_a"), [("vehicle-6kw", 8.98), ("lifts-5kw", 11.81)])
def test_it_agrees_with_a_separate_model(load, best_a):
    found = least_stress(model_of("semi-active-48v"), hees.load_profile(load), 1.0)
    assert found.rms_current_a == pytest.approx(best_a, rel=0.005)
    assert found.results.unserved_j == found.results.dumped_j == 0


def test_it_agrees_with_a_separate_model_on_a_measured_trip(shared):
    columns = {"voltage_column": "Battery Voltage [V]", "current_column": "Battery Current [A]"}
    trip = hees.load_profile(shared / "data" / "ev_bmw_i3_TripA01.csv", scale=-1, **columns)
    power_w = by_second(trip, 1008)
    scaled = hees.Profile(np.arange(1009), power_w * 6000 / power_w.max())
    found = least_stress(model_of("semi-active-48v"), scaled, 1.0)
    assert found.rms_current_a == pytest.approx(13.42, rel=0.005)


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_no_rule_beats_it_on_any_topology(name):
    model = topology(name)
    found = least_stress(model, HEAVY, 1.0)
    rules_a = min(rms_under(policy, model, HEAVY) for policy in ("lowpass", "sbf"))
    if name == "passive":
        assert found.rms_current_a == pytest.approx(rules_a)
    else:
        assert found.rms_current_a < 0.98 * rules_a


@pytest.mark.parametrize("size", [0.01, 25])
def test_it_scales_with_the_rig(size):
    data = rig_data("semi-active-48v")
    for table in (*data["cells"].values(), data["converters"]["boost"], data["banks"][0]):
        for part in (table, *table.get("rc", ())):
            for key in part:
                if key.endswith(("_a", "_ah", "_f", "_w", "_ohm")):
                    part[key] *= 1 / size if key.endswith("_ohm") else size
    scaled = least_stress(model_of(data), hees.Profile(HEAVY.time_s, HEAVY.power_w * size), 1.0)
    plain = least_stress(model_of("semi-active-48v"), HEAVY, 1.0)
    assert scaled.rms_current_a == pytest.approx(size * plain.rms_current_a, rel=1e-3)


def test_batteries_behind_converters_share_by_their_resistance():
    data = topology_data("active")
    data["converters"]["pack"] = {"kind": "quadratic"}
    data["banks"][1] = data["banks"][0] | {"name": "old", "resistance_factor": 3.0}
    found = least_stress(model_of(data), steps((20, 400), (20, 800)), 1.0)
    new_a, old_a = (it.rms_current_a for it in found.results.banks.values())
    assert new_a == pytest.approx(3 * old_a, rel=0.02)
    assert found.rms_current_a == pytest.approx(new_a + old_a, rel=1e-3)


def test_a_small_high_power_battery_serves_as_the_buffer():
    data = rig_data("semi-active-48v")
    data["cells"]["module"] = data["cells"]["lfp"] | {"capacity_ah": 0.5, "rc": []}
    data["cells"]["module"]["series_resistance_ohm"] = 0.0004
    data["banks"][1] |= {"series": 12, "initial_ocv_v": 39.6}
    model = model_of(data)
    assert least_stress(model, HEAVY, 1.0).rms_current_a < 0.9 * rms_under("ecd", model, HEAVY)


def test_two_halves_of_a_supercapacitor_bank_do_as_well_as_the_whole():
    data = rig_data("semi-active-48v")
    data["converters"]["boost"] |= {"fixed_w": 2.0, "resistance_ohm": 0.008}
    data["converters"]["boost"]["max_bank_current_a"] = 50.0
    data["banks"][1] |= {"capacity_fraction": 0.5, "resistance_factor": 2.0}
    data["banks"].append(data["banks"][1] | {"name": "more"})
    halves, whole = (least_stress(model_of(it), HEAVY, 1.0) for it in (data, "semi-active-48v"))
    assert halves.rms_current_a == pytest.approx(whole.rms_current_a, rel=2e-3)


def test_regeneration_that_the_supercapacitors_have_no_room_for_counts():
    found = least_stress(model_of("semi-active-48v"), steps((100, -1500)), 1.0)
    assert found.results.dumped_j == 0
    room_w = 165 / 2 * (46**2 - 38**2) / 100
    assert found.rms_current_a == pytest.approx((1500 - room_w) / 53.4, rel=0.02)


def test_merged_steps_and_windows_cost_little(monkeypatch):
    model, power_w = model_of("semi-active-48v"), by_second(hees.load_profile("vehicle-6kw"), 800)
    trip = hees.Profile(np.arange(801), power_w)
    whole_a = least_stress(model, trip, 1.0).rms_current_a
    monkeypatch.setattr(merging, "_LEAST_SIZE", 100)
    monkeypatch.setattr(schedule, "_MOST_SIZE", 160)
    assert 80 < len(Steps.of(model, trip, 1.0)) < 300
    assert least_stress(model, trip, 1.0).rms_current_a == pytest.approx(whole_a, abs=0.05)


def test_it_says_why_there_is_none(monkeypatch):
    model = model_of("semi-active-48v")
    caps_only = Model.of(topology("active").rig.replace({"banks.pack": None}))
    causes = [least_stress(caps_only, PEAKY, 1.0), least_stress(model, steps((9, 30e3)), 1.0)]

    def fail(*_, **__):
        raise cvxpy.SolverError

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    causes.append(least_stress(model, PEAKY, 1.0))
    for found, words in zip(causes, ("no battery", "whole load", "solver failed"), strict=True):
        assert found.rms_current_a is None
        assert words in found.why_not


def test_cvxpy_is_imported_only_to_solve():
    modules = "hil.api.compare, hil.commands.demo, controller.runtime.run"
    code = f"import sys, {modules}; sys.exit('cvxpy' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[3]).returncode == 0
    )


def test_no_load_needs_no_current():
    assert least_stress(model_of("semi-active-48v"), steps((5, 0)), 1.0).rms_current_a < 1e-3


def test_supercapacitors_below_their_window_are_filled_only_if_that_pays():
    model = Model.of(hees.load_rig("semi-active-48v").replace({"banks.caps.initial_ocv_v": 10.0}))
    brief = steps((10, 500), (5, 3000))
    assert least_stress(model, brief, 1.0).rms_current_a < 1.001 * rms_under("sbf", model, brief)
    assert least_stress(model, HEAVY, 1.0).rms_current_a < 0.95 * rms_under("sbf", model, HEAVY)
