"""Sources and load shedding in a simulated mission."""

import numpy as np
import pytest

import hees
from controller.policies.registry import POLICIES
from tests.support.source_loads import DAY_S, fuel_floor_j, lossless_second_j, off_grid_days
from tests.support.topologies import topology_data

OFF_GRID, FUEL_CELL = hees.load_rig("off-grid-48v"), hees.load_rig("fuel-cell-48v")
GRID = {"kind": "mains", "max_power_w": 3000.0, "price_per_kwh": 0.3}
MAINS = FUEL_CELL.replace({"sources.stack": None, "sources.grid": GRID})
PULSES = hees.Profile(np.arange(0, 901, 15), np.resize([2400.0, 0, -600, 200], 61))
CAPS_J = 165 * (38**2 - 22**2) / 2
KINDS = {
    "solar": {"max_power_w": 2500.0},
    "mains": {"max_power_w": 2500.0},
    "fuel-cell": {"max_power_w": 2500.0, "min_power_w": 200.0, "slew_w_per_s": 150.0},
}


def imbalance(summary):
    spent_j = summary["drawn_j"] + summary["regenerated_j"]
    return abs(spent_j - summary["delivered_j"] - sum(summary["losses_j"].values())) / spent_j


def most_switches_an_hour(result, load):
    time_s, is_on = result.trace["time_s"][:-1], result.trace[f"{load}.served_w"][:-1] > 0
    at_s = time_s[1:][np.diff(is_on)]
    return max(np.searchsorted(at_s, at_s + 3600) - np.arange(len(at_s)), default=0)


@pytest.mark.parametrize("topology", ["semi-active", "caps-direct", "passive", "active"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_policy_serves_the_load_with_each_source_and_energy_balances(topology, kind):
    source = {"name": "feed", "kind": kind, **KINDS[kind]}
    rig = hees.Rig.model_validate(topology_data(topology) | {"sources": [source]})
    random = np.random.default_rng(len(topology))
    available_w = random.choice([0, 900.0, 4000.0], 13)
    load = hees.Profile(PULSES.time_s[:13], PULSES.power_w[:12], available_w={"feed": available_w})
    total_j = 0.0
    for policy in POLICIES:
        result = hees.simulate(rig, load, policy, epoch_s=5)
        summary, given_w = result.summary, result.trace["feed.power_w"][:-1]
        assert (policy, summary["unserved_j"], imbalance(summary) < 1e-9) == (policy, 0, True)
        assert (given_w >= 0).all()
        assert (given_w <= np.repeat(available_w[:12], 3).clip(0, 2500) + 1e-9).all()
        assert summary["sources"]["feed"]["energy_j"] == pytest.approx(5 * given_w.sum())
        total_j += summary["sources"]["feed"]["energy_j"]
    # Over so short a mission, some policies need only the supercapacitors.
    assert total_j > 10_000


def test_curtailed_sun_is_no_loss_and_a_full_battery_is_left_alone():
    rig = OFF_GRID.replace({"banks.pack.initial_soc": 0.98})
    load = hees.Profile([0, 7200], [[90, 200]], available_w={"panels": [1800]})
    result = hees.simulate(rig, load, "gcr", epoch_s=10)
    summary, panels = result.summary, result.summary["sources"]["panels"]
    assert panels["energy_j"] + panels["curtailed_j"] == pytest.approx(1800 * 7200)
    assert (summary["dumped_j"], summary["efficiency"] > 0.98) == (0, True)
    assert summary["banks"]["pack"]["final_soc"] == pytest.approx(0.9995, abs=0.0006)
    assert abs(result.trace["pack.array_current_a"][-300:]).max() < 1e-6


@pytest.mark.parametrize("policy", ["sbf", "gcr", "min-stress"])
def test_empty_supercapacitors_do_not_leak_out_of_their_window(policy):
    rig = OFF_GRID.replace({"banks.caps.initial_ocv_v": 22.0, "cells.module.self_discharge_s": 1e5})
    load = hees.Profile([0, 20_000], [[90, 0]], available_w={"panels": [0]})
    assert hees.simulate(rig, load, policy, epoch_s=60).trace["caps.ocv_v"].min() > 21.8


def test_a_battery_finishes_at_constant_voltage_and_stops():
    changes = {"control.final_soc": 1.0, "banks.pack.max_soc": 1.0, "cells.lfp.max_voltage_v": 3.45}
    rig = MAINS.replace(changes | {"banks.pack.initial_soc": 0.9})
    trace = hees.simulate(rig, hees.Profile([0, 900], [0]), "icr").trace
    charge_a = -trace["pack.array_current_a"][:-1]
    terminal_v = trace["cti_voltage_v"][:-1] - 0.003 * charge_a
    tail = (charge_a > 0.1) & (charge_a < 20) & (np.arange(900) > 60)
    assert terminal_v.max() <= 16 * 3.45 + 1e-6
    assert tail.sum() > 30
    assert terminal_v[tail] == pytest.approx(16 * 3.45, abs=0.01)
    # It ends at C/50, and does not float.
    assert charge_a[tail].min() == pytest.approx(0.4, abs=0.1)
    assert abs(charge_a[-200:]).max() < 1e-6


@pytest.mark.parametrize("seed", [1, 2])
def test_lookahead_keeps_what_the_first_load_needs_and_little_more(seed):
    load = off_grid_days(seed, days=4)
    loads = hees.simulate(OFF_GRID, load, "lookahead", epoch_s=300).summary["loads"]
    assert loads["telecom"]["off_s"] == 0 < loads["workshop"]["off_s"]
    assert loads["workshop"]["served_j"] > 0.9 * lossless_second_j(load, 17.3e6, 11.4e6)


def test_a_learned_reserve_follows_the_daily_cycle():
    day = off_grid_days(3, days=1)
    sun = {
        "panels": np.tile(day.available_w["panels"], 4)
        * 5e6
        / 300
        / day.available_w["panels"].sum()
        * 2
    }
    load = hees.Profile(np.arange(0, 4 * DAY_S + 1, 300), [[60, 900]] * 1152, available_w=sun)
    planned = OFF_GRID.replace({"control.plan_shedding": True})
    kept, spent = (
        hees.simulate(rig, load, "icr", "learned", 300).summary["loads"]
        for rig in (planned, OFF_GRID)
    )
    assert kept["telecom"]["off_s"] == 0 < spent["telecom"]["off_s"]
    assert kept["workshop"]["served_j"] > 0.55 * spent["workshop"]["served_j"]


def test_loads_go_from_the_least_important_and_come_back_in_order():
    rig = OFF_GRID.replace({"banks.pack.initial_soc": 0.16})
    load = hees.Profile([0, 7200, 14400], [[300, 500]] * 2, available_w={"panels": [0, 1500]})
    trace = hees.simulate(rig, load, "gcr", epoch_s=10).trace
    (telecom_off, telecom_on), (workshop_off, workshop_on) = (
        np.flatnonzero(np.diff(trace[f"{name}.served_w"][:-1])) for name in rig.load_names
    )
    assert workshop_off < telecom_off < 719 <= telecom_on < workshop_on
    assert set(trace["workshop.served_w"]) == {0, 500}
    assert trace["pack.soc"].min() >= 0.1


def test_a_fixed_reserve_holds_with_no_source_too():
    rig = OFF_GRID.replace({"sources.panels": None, "loads.workshop.shed_below_soc": 0.6})
    trace = hees.simulate(rig, hees.Profile([0, 3600], [[90, 1500]]), "icr", epoch_s=5).trace
    assert trace["pack.soc"][np.argmin(trace["workshop.served_w"])] == pytest.approx(0.6, abs=0.001)
    assert (trace["telecom.served_w"][:-1] == 90).all()


def test_a_load_that_is_too_heavy_spares_the_important_one_and_comes_back():
    load = hees.Profile([0, 60, 120, 900], [[90, 500], [90, 30_000], [90, 500]])
    result = hees.simulate(OFF_GRID.replace({"sources.panels": None}), load, "icr", epoch_s=2)
    assert result.summary["loads"]["telecom"]["unserved_j"] == 0
    assert set(result.trace["workshop.served_w"]) == {0, 500}
    assert result.trace["workshop.served_w"][-2] == 500


def test_no_load_is_switched_more_than_six_times_an_hour():
    time_s = np.arange(0, 3 * 3600 + 1, 20)
    flicker = {"panels": np.resize([2000.0, 0, 0], len(time_s))}
    load = hees.Profile(time_s, [[500, 900]] * len(time_s), available_w=flicker)
    result = hees.simulate(
        OFF_GRID.replace({"cells.lfp.capacity_ah": 2.0}), load, "icr", epoch_s=10
    )
    counts = [most_switches_an_hour(result, name) for name in OFF_GRID.load_names]
    assert 4 <= max(counts) <= 6


@pytest.mark.parametrize(("forecast", "most"), [("perfect", 1.05), ("learned", 1.09)])
@pytest.mark.parametrize("scale", [0.6, 1.5])
def test_a_fuel_cell_keeps_its_slew_and_ends_as_full_as_it_began(forecast, most, scale):
    load = hees.Profile(PULSES.time_s, PULSES.power_w * scale)
    result = hees.simulate(FUEL_CELL, load, "lookahead", forecast)
    summary, given_w = result.summary, result.trace["stack.power_w"][:-1]
    assert summary["sources"]["stack"]["fuel_j"] < most * fuel_floor_j(FUEL_CELL.sources[0], load)
    assert summary["banks"]["pack"]["final_soc"] == pytest.approx(0.6, abs=0.01)
    assert ((given_w == 0) | ((given_w >= 200) & (given_w <= 2000))).all()
    assert abs(np.diff(given_w.clip(200))).max() <= 100 + 1e-6
    curve = FUEL_CELL.sources[0].fuel_curve
    burned_j = np.interp(given_w[given_w > 0], *curve).sum()
    assert summary["sources"]["stack"]["fuel_j"] == pytest.approx(burned_j)


def test_a_learned_peak_above_all_before_it_finds_the_supercapacitors_ready():
    load = hees.Profile([0, 10, 400, 402, 500], [3000, 600, 6000, 600])
    summary = hees.simulate(FUEL_CELL, load, "icr", "learned").summary
    assert summary["unserved_j"] == 0


def test_a_generator_waits_for_its_start_and_pays_for_it():
    rig = FUEL_CELL.replace({"sources.stack.start_s": 40.0, "sources.stack.start_j": 5e4})
    result = hees.simulate(rig, hees.Profile([0, 1800], [900]), "icr", epoch_s=10)
    given_w, stack = result.trace["stack.power_w"], result.summary["sources"]["stack"]
    assert (given_w[:5].tolist(), stack["starts"]) == ([0, 0, 0, 0, 200], 1)
    burned_j = 10 * np.interp(given_w[given_w > 0], *rig.sources[0].fuel_curve).sum()
    assert stack["fuel_j"] == pytest.approx(burned_j + 5e4)


@pytest.mark.parametrize("forecast", ["perfect", "learned"])
def test_mains_at_stops_meets_a_final_soc_and_is_priced(forecast):
    time_s = np.arange(0, 2401, 20)
    at_stop = time_s % 120 >= 80
    load = hees.Profile(time_s, np.where(at_stop, 50, 500), available_w={"grid": 3000 * at_stop})
    summary = hees.simulate(
        MAINS.replace({"control.final_soc": 0.7}), load, "gcr", forecast, 5
    ).summary
    assert summary["banks"]["pack"]["final_soc"] == pytest.approx(0.7, abs=0.015)
    grid = summary["sources"]["grid"]
    assert grid["cost"] == pytest.approx(0.3 * grid["energy_j"] / 3.6e6)
    assert (grid["curtailed_j"], grid["fuel_j"], summary["unserved_j"]) == (0, 0, 0)


def test_sun_comes_before_mains_and_mains_before_fuel():
    rig = FUEL_CELL.replace(
        {"sources.grid": GRID, "sources.pv": {"kind": "solar", "max_power_w": 900.0}}
    )
    available_w = {"pv": [900, 0], "grid": [3000, 3000]}
    load = hees.Profile([0, 1000, 2000], [600, 600], available_w=available_w)
    sources = hees.simulate(rig, load, "icr", epoch_s=10).summary["sources"]
    assert (sources["pv"]["curtailed_j"], sources["stack"]["starts"]) == (0, 0)
    assert sources["grid"]["energy_j"] == pytest.approx(300_000 - CAPS_J, rel=0.08)


def test_a_mission_that_cannot_be_recharged_says_so():
    summary = hees.simulate(FUEL_CELL, hees.Profile([0, 900], [2600]), "icr", epoch_s=10).summary
    assert any("cannot recharge" in note for note in summary["notes"])
    assert not hees.simulate(FUEL_CELL, PULSES, "icr", epoch_s=5).summary["notes"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sources.stack.kind": "wind"}, "unknown kind 'wind'"),
        ({"sources.stack.min_power_w": 3000.0}, "min_power_w: must not be above"),
        ({"sources.stack.efficiency": None}, "efficiency: is missing"),
        ({"sources.stack.efficiency": [0.4, 0.5]}, "has 2 values"),
        ({"sources.stack.efficiency": [42.0, 52, 50, 46, 41]}, "efficiency"),
        ({"sources.stack.efficiency": [0.1, 0.52, 0.5, 0.46, 0.41]}, "would burn less fuel"),
        ({"sources.drive": GRID}, "is used twice"),
        ({"control.final_soc": 0.95}, "outside the window of 'pack'"),
        ({"sources.stack": None, "control.final_soc": 0.6}, "needs a mains or fuel-cell source"),
        ({"loads.drive.shed_below_soc": 0.9}, "never on"),
        ({"loads.drive.priority": 0}, "priority"),
    ],
)
def test_an_impossible_source_or_load_names_its_key(changes, words):
    with pytest.raises(hees.InputError, match=words):
        FUEL_CELL.replace(changes)


def test_a_source_s_column_is_found_by_name_and_is_not_scaled(tmp_path):
    path = tmp_path / "day.csv"
    path.write_text(
        "time_s,Workshop [kW],panels_available_kw,telecom_w\n0,1,-0.002,90\n5,0,2,90\n9,,,\n"
    )
    load = hees.load_profile(path, rig=OFF_GRID, scale=2)
    assert load.power_w.tolist() == [[180, 2000], [180, 0]]
    assert load.available_w["panels"].tolist() == [0, 2000]
    assert len(load.notes) == 2
    assert hees.simulate(OFF_GRID, hees.load_profile(path)).summary["sources"]["panels"]["energy_j"]


def test_a_profile_without_the_sun_or_with_it_negative_is_refused(tmp_path):
    path = tmp_path / "day.csv"
    path.write_text("time_s,telecom_w,workshop_w\n0,90,0\n5,90,0\n")
    with pytest.raises(
        hees.InputError, match=r"day\.csv: has no column for the solar source 'panels'"
    ):
        hees.simulate(OFF_GRID, path)
    path.write_text("time_s,telecom_w,workshop_w,panels_w\n0,90,0,-800\n5,90,0,0\n")
    with pytest.raises(hees.InputError, match=r"line 2.*never negative"):
        hees.simulate(OFF_GRID, path)
    with pytest.raises(hees.InputError, match="no source named 'panel'"):
        hees.simulate(OFF_GRID, hees.Profile([0, 1], [[1, 1]], available_w={"panel": [1]}))
