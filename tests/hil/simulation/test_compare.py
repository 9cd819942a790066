import json
import re

import numpy as np
import pytest

from controller.policies.registry import POLICIES
from hil.simulation.comparison.time_series import TimeSeries
from hil.simulation.mission import run_mission
from tests.support.rigs import model_of, rig_data, steps

PROTOTYPE = {
    "four-bank": (0.796, 0.761, 0.827, 0.801),
    "eight-bank": (0.839, 0.825, 0.834, 0.831),
}
PROFILES = ("radio-1-4h", "radio-1-8h", "radio-2-4h", "radio-2-8h")
LEAD = {"four-bank": (0.01, 0.03, -0.001, 0.01), "eight-bank": (-0.001,) * 4}


@pytest.fixture
def pulses(tmp_path):
    path = tmp_path / "pulses.csv"
    path.write_text("time_s,power_w\n0,5\n50,100\n60,5\n110,100\n120,0\n")
    return ("--profile", path, "--epoch-s", 10)


@pytest.mark.parametrize("rig", PROTOTYPE)
@pytest.mark.parametrize("index", range(4), ids=PROFILES)
def test_the_reference_missions_meet_their_targets(hees, rig, index):
    flags = (rig, "--profile", PROFILES[index], "--epoch-s", 60, "--json")
    found = hees("compare", *flags).json
    results = {name: each["efficiency"] for name, each in found["policies"].items()}
    assert list(results) == [
        "ecd",
        "sbf",
        "mebt",
        "lowpass",
        "icr",
        "gcr",
        "lookahead",
        "min-stress",
    ]
    assert not any(each["unserved_j"] for each in found["policies"].values())
    assert results["gcr"] > max(PROTOTYPE[rig][index] - 0.002, results["ecd"], results["sbf"])
    assert results["lookahead"] - results["gcr"] >= LEAD[rig][index]
    assert max(results.values()) < found["upper_bound"] < results["lookahead"] + 0.03
    for name in ("gcr", "lookahead"):
        learned = hees("simulate", *flags, "--policy", name, "--forecast", "learned").json
        assert learned["unserved_j"] == 0
        assert learned["efficiency"] > results[name] - 0.01


def test_a_lower_peukert_exponent_and_a_better_voltage_help_the_baselines(hees, rig_file, pulses):
    rig = rig_file(rig_data(control={"fixed_voltage_v": 20.0}))
    plain, ideal, best = (
        hees("compare", rig, *pulses, "--json", *flags).json["policies"]
        for flags in ((), ("--peukert", 1), ("--best-voltage",))
    )
    assert (
        ideal["ecd"]["losses_j"]["rate_capacity"] == 0 < plain["ecd"]["losses_j"]["rate_capacity"]
    )
    for name in ("ecd", "sbf", "mebt", "lowpass"):
        assert best[name]["efficiency"] > plain[name]["efficiency"] + 0.01
    assert best["ecd"]["fixed_voltage_v"] < plain["ecd"]["fixed_voltage_v"] == 20
    assert best["gcr"] == plain["gcr"]


def test_an_exponent_needs_a_reference_current(hees, rig_file, pulses):
    data = rig_data()
    del data["cells"]["li-ion"]["peukert_exponent"], data["cells"]["li-ion"]["peukert_reference_a"]
    outcome = hees("compare", rig_file(data), *pulses, "--peukert", 1.05)
    assert outcome.status == 2
    assert "cells.li-ion has no peukert_reference_a" in outcome.err


def test_an_overload_gets_no_bound(hees, pulses):
    found = hees("compare", "four-bank", *pulses, "--scale", 100, "--json").json
    assert found["upper_bound"] is None
    assert found["policies"]["gcr"]["points_below_bound"] is None


def test_the_table_breaks_no_figure_on_a_narrow_screen(hees, pulses, monkeypatch):
    monkeypatch.setenv("COLUMNS", "50")
    out = hees("compare", "four-bank", *pulses).out
    # Each policy's efficiency is in two tables. Then come those of the battery alone and of the
    # least stress, the bound, and the reason for the recommendation.
    assert len(re.findall(r"\d\d\.\d\d%", out)) == 2 * len(POLICIES) + 4


def test_the_report_charts_every_policy_and_keeps_names_as_text(hees, rig_file, pulses, tmp_path):
    data, page = rig_data(), tmp_path / "report.html"
    data["banks"][0]["name"] = "<b>x"
    assert hees("compare", rig_file(data), *pulses, "--report", page).status == 0
    text = page.read_text(encoding="utf-8")
    figures = json.loads(re.search(r'id="figures">(.*?)</script>', text)[1])
    assert len(figures) == 2 + 4 * len(POLICIES)
    assert figures[-1]["data"][0]["name"] == "&lt;b&gt;x"
    assert "<b>x" not in text
    assert hees("compare", "four-bank", *pulses, "--report", pulses[1]).status == 2


@pytest.mark.parametrize("epochs", [1, 1500, 3001])
def test_a_time_series_keeps_the_energy_and_the_ends(epochs):
    model, profile = model_of(), steps((epochs / 20, 5), (epochs / 20, 30))
    series = TimeSeries(epochs, 4)
    run_mission(model, profile, POLICIES["ecd"], None, 0.1, series.add)
    assert len(series.time_s) <= 1501
    assert np.diff(series.time_s) @ series.power_w[:-1, -1] == pytest.approx(profile.energy_j)
    assert (series.soc[0] == model.initial_soc).all()
    assert (series.soc[-1] < model.initial_soc).all()
