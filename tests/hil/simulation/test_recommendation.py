import json
import re

import numpy as np
import pytest

import hees as api
from controller.policies.registry import POLICIES
from hil.simulation.comparison import terms
from hil.simulation.comparison.baselines import baseline_rigs
from hil.simulation.mission import run_mission
from hil.simulation.stress import BatteryCurrent
from tests.support.rigs import model_of, rig_data, steps
from tests.support.topologies import topology

PULSES = steps(*[(50, 300), (10, 4000)] * 3)


def measured_rig():
    """A rig with thermal and ageing data, and supercapacitors that could be wired to its pack."""
    rig = topology("narrow-side").rig
    cell = {"heat_capacity_j_per_k": 200.0, "thermal_resistance_k_per_w": 2.0}
    cell["ageing"] = {"cycles": 4000}
    changes = {f"cells.lfp.{key}": value for key, value in cell.items()}
    return rig.replace(changes | {"cells.module.capacitance_f": 40.0})


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    page = tmp_path_factory.mktemp("compare") / "page.html"
    return api.compare(measured_rig(), PULSES, epoch_s=2, report=page).summary, page


def test_a_direct_battery_is_ranked_by_stress(compared):
    found, _ = compared
    rms_a = {name: it["banks"]["pack"]["rms_current_a"] for name, it in found["policies"].items()}
    assert list(rms_a) == list(POLICIES)
    assert found["rank_by"] == "stress"
    assert found["recommended"]["policy"] == min(rms_a, key=rms_a.get)
    alone, passive = (it["battery"]["rms_current_a"] for it in found["baselines"].values())
    assert found["least_rms_current_a"] < 1.002 * min(rms_a.values()) < passive < alone
    assert found["not_given"] == {}


def test_the_batterys_figures_follow_from_its_banks(compared):
    found, _ = compared
    best = max(it["efficiency"] for it in found["policies"].values())
    for run in (*found["policies"].values(), *found["baselines"].values(), found["least_stress"]):
        battery, pack = run["battery"], run["banks"]["pack"]
        for key in ("rms_current_a", "peak_current_a", "throughput_ah"):
            assert battery[key] == pytest.approx(pack[key])
        assert 0 < battery["temperature_rise_k"] == pytest.approx(pack["max_temperature_c"] - 25)
        # The data sheet's life is 4000 cycles of 100 Ah out and 100 Ah in.
        assert battery["life_missions"] == pytest.approx(8e5 / pack["throughput_ah"], rel=0.3)
        assert battery["ageing_model"] == "data-sheet"
        assert run["points_paid"] == pytest.approx(100 * (best - run["efficiency"]))


def test_the_report_explains_every_name_and_charts_the_current(compared):
    text = compared[1].read_text("utf-8")
    assert all(terms.ROWS[name] in text for name in POLICIES)
    assert "Life is an estimate by the data-sheet model" in text
    curves, histogram, *_ = json.loads(re.search(r'id="figures">(.*?)</script>', text)[1])
    alone = compared[0]["baselines"]["battery-alone"]["battery"]
    assert max(curves["data"][0]["y"]) == pytest.approx(alone["peak_current_a"], rel=1e-5)
    assert [sum(it["y"]) for it in histogram["data"]] == pytest.approx([100] * 4, rel=1e-4)


def test_efficiency_can_decide_instead():
    found = api.compare("semi-active-48v", PULSES, epoch_s=10, rank_by="efficiency").summary
    assert found["policies"][found["recommended"]["policy"]]["points_paid"] < 0.011
    assert "highest efficiency" in found["recommended"]["reason"]
    assert found["baselines"]["passive"] is None
    assert "caps is rated for 46 V" in found["not_given"]["passive"]
    battery = found["policies"]["gcr"]["battery"]
    assert battery["temperature_rise_k"] is battery["life_missions"] is None


@pytest.mark.parametrize("rank_by", ["efficiency", "stress"])
def test_serving_the_load_ranks_first(rank_by):
    peaks = steps(*[(20, 20), (40, 600)] * 3)
    found = api.compare("four-bank", peaks, epoch_s=20, rank_by=rank_by).summary
    unserved_j = {name: it["unserved_j"] for name, it in found["policies"].items()}
    most_efficient = max(unserved_j, key=lambda name: found["policies"][name]["efficiency"])
    assert unserved_j[most_efficient] > 1.02 * min(unserved_j.values())
    assert unserved_j[found["recommended"]["policy"]] <= 1.01 * min(unserved_j.values())
    assert found["least_rms_current_a"] is None
    assert "whole load" in found["not_given"]["least_rms_current_a"]


def test_a_rig_with_no_battery_has_no_stress(hees, rig_file, tmp_path):
    data, load = rig_data(), tmp_path / "load.csv"
    del data["banks"][2:]
    load.write_text("time_s,power_w\n0,20\n30,0\n")
    command = ("compare", rig_file(data), "--profile", load, "--epoch-s", 10)
    assert "this rig has no battery" in hees(*command, "--report", tmp_path / "page.html").out
    for aim, words in (("stress", "no battery"), ("life", "'efficiency' or 'stress'")):
        outcome = hees(*command, "--rank-by", aim)
        assert outcome.status == 2
        assert "--rank-by" in outcome.err
        assert words in outcome.err


@pytest.mark.parametrize(
    ("name", "cause"),
    [("caps-direct", "outside the bus's window"), ("passive", "passive already")],
)
def test_a_missing_passive_hybrid_has_its_cause(name, cause):
    rigs, not_given = baseline_rigs(topology(name))
    assert [it.bank_names for it in rigs.values()] == [["pack"]]
    assert cause in not_given["passive"]


def test_a_long_missions_curve_is_short_and_keeps_its_peak():
    model, profile = model_of("semi-active-48v"), steps((250.1, 100), (0.1, 3000), (250, 100))
    current = BatteryCurrent(model, profile, 0.1)
    results = run_mission(model, profile, POLICIES["ecd"], None, 0.1, current.add)
    time_s, current_a = current.curve()
    assert len(time_s) <= 4001
    assert (np.diff(time_s) > 0).all()
    assert current_a.max() == pytest.approx(results.banks["pack"].peak_current_a)


def test_the_more_important_load_counts_first(tmp_path):
    rig = api.load_rig("off-grid-48v").replace({"banks.pack.initial_soc": 0.25})
    night = api.Profile([0, 7200, 14400], [[90, 900], [90, 0]], available_w={"panels": [0, 0]})
    result = api.compare(rig, night, epoch_s=300, report=tmp_path / "page.html")
    found, best = result.summary, result.summary["recommended"]
    short_j = {name: it["loads"]["telecom"]["unserved_j"] for name, it in found["policies"].items()}
    assert short_j[best["policy"]] == 0 < max(short_j.values())
    assert "in order of priority (telecom 100.0%" in best["reason"]
    assert found["baselines"]["battery-alone"]["loads"]["telecom"]["unserved_j"] == 0
    for key in ("upper_bound", "least_rms_current_a"):
        assert found[key] is None
        assert "sources" in found["not_given"][key]
    text = (tmp_path / "page.html").read_text("utf-8")
    assert "Served: workshop" in text
    assert "Curtailed, Wh" in text


def test_fuel_counts_before_stress():
    found = api.compare("fuel-cell-48v", PULSES, epoch_s=5).summary
    fuel_j = {name: it["sources"]["stack"]["fuel_j"] for name, it in found["policies"].items()}
    assert fuel_j[found["recommended"]["policy"]] <= 1.002 * min(fuel_j.values())
    assert "least fuel" in found["recommended"]["reason"]
    asked = api.compare("fuel-cell-48v", PULSES, epoch_s=5, rank_by="stress").summary
    rms_a = {name: it["banks"]["pack"]["rms_current_a"] for name, it in asked["policies"].items()}
    assert rms_a[asked["recommended"]["policy"]] <= min(rms_a.values()) + 1e-4 * max(rms_a.values())
