"""Each study emits what it sized, and that rig runs its load in closed loop."""

from dataclasses import replace

import numpy as np
import pytest

from hees.models.model import Model
from hees.rig import load_rig
from offline_sizing.results.closed_loop import run_closed_loop
from offline_sizing.results.rig_builder import completed
from offline_sizing.searches.progress import SizingProgress
from tests.offline_sizing.bundled_studies import design, saved, study

MAP = {
    "voltage_v": [200, 800],
    "power_kw": [25, 125, 250],
    "efficiency": [[0.92, 0.96, 0.95], [0.93, 0.97, 0.965]],
}
SHORT_LOADER = {
    "load": {"steps": [[2, 40], [2, 60], [8, 30]]},
    "battery__series": 186,
    "battery__parallel": 10,
    "ultracapacitor__series": 11,
    "ultracapacitor__parallel": 1,
    "duty__compare_hours": [],
}


def emitted(source, index, *values, **changes):
    case = study(source, **changes).cases[index]
    return completed(case.hardware(design(case, *values)))


def in_closed_loop(found, rate_hz=10):
    slower = replace(found, rig=found.rig.replace({"control.rate_hz": rate_hz}))
    run = run_closed_loop(slower, SizingProgress(), insist=False)
    return run, {each.name: each for each in run.figures}


def test_the_loaders_battery_is_direct_and_keeps_its_rates_depth_and_ageing():
    found = emitted("loader", 0, 186, 10, 11, 2, 0.6, battery__max_charge_c_rate=0.25)
    rig, cell = found.rig, found.rig.cells["battery"]
    battery, capacitor = rig.banks
    assert (battery.direct, battery.max_soc - battery.min_soc) == (True, pytest.approx(0.6))
    assert (cell.max_discharge_a, cell.max_charge_a) == (30, 15)
    assert (cell.ageing.exponent, rig.virtual.temperature_c) == (0.824, 30)
    assert rig.converters[capacitor.converter].max_power_w == 250e3
    assert any("max_discharge_a is 30, in place of the cell's 120" in it for it in found.notes)


def test_an_efficiency_map_becomes_the_converters_table():
    found = emitted("loader", 0, 186, 10, 11, 2, 0.8, converter__map=MAP)
    points = found.rig.converters["ultracapacitor"].points
    for volts, watts, share in ((it.bank_v, it.power_w, it.efficiency) for it in points):
        bank_kw = abs(watts / share if watts > 0 else watts) / 1e3
        by_volts = [np.interp(bank_kw, MAP["power_kw"], row) for row in MAP["efficiency"]]
        assert share == pytest.approx(np.interp(volts, MAP["voltage_v"], by_volts), abs=0.002)
    assert {it.power_w > 0 for it in points} == {True, False}


def test_the_grids_packs_keep_their_ratings_window_health_and_life():
    load = {"steps": [[20, 60], [20, -40]]}
    found = emitted("grid", 2, 56, 4, 1, 1.5, 34, 40, 4, 1.9, 0.7, load=load)
    rig, (power, energy) = found.rig, found.rig.banks
    assert rig.cells[power.cell].max_discharge_a == 30
    assert (energy.min_soc, energy.max_soc, energy.capacity_fraction) == (0.15, 0.85, 0.9)
    converter = rig.converters[energy.converter]
    assert (converter.max_power_w, converter.max_bank_current_a) == (89_760, 800)
    run, figures = in_closed_loop(found)
    assert (run.problems, figures["Energy drawn"].agrees) == ((), True)
    assert all(each.agrees != bool(each.reasons) for each in run.figures)
    # Whatever share the policy gives a pack, its life goes inversely with the charge passed.
    for name in rig.bank_names:
        passed, life = figures[f"{name}: charge passed"], figures[f"{name}: life"]
        assert (1 + passed.difference) * (1 + life.difference) == pytest.approx(1, abs=0.02)


def test_the_trams_charger_refills_it_as_the_study_expects():
    found = emitted("tram", 2, 300, 20, load={"steps": [[60, 900], [5, 55]]})
    (charger,) = found.rig.sources
    assert charger.max_power_w == pytest.approx(300 * 20 * 2.7 * 60)
    assert found.rig.banks[0].direct
    run, figures = in_closed_loop(found, rate_hz=5)
    assert (run.problems, run.warnings) == ((), ())
    assert [each.agrees for each in figures.values()] == [True] * 6


def test_a_current_margin_rules_out_a_pack_at_its_rating():
    cases = (study("tram", limits__current_margin_fraction=it).cases[2] for it in (0.0, 0.03))
    assert [it.evaluate(design(it, 212, 17)).feasible for it in cases] == [True, False]


def test_the_fuel_cells_rig_has_the_stack_and_the_whole_load():
    found = emitted("fuel-cell", 0, 80.0, load={"steps": [[30, 150], [40, 10]]})
    assert (found.rig.sources[0].max_power_w, found.load.total_w.max()) == (80e3, 150e3)
    installed_kwh = 30 * 70 / 0.7 / 3600 / 0.05
    bank = Model.of(found.rig).banks[0]
    window_kwh = (bank["full_j"] - bank["empty_j"]) / 3.6e6
    assert window_kwh == pytest.approx(
        0.055 * installed_kwh + (30 * 80 + 2 * 70) / 0.7 / 3600, rel=0.01
    )
    assert any("11.55%" in it and "5.00%" in it for it in found.notes)
    assert in_closed_loop(found)[0].problems == ()


def test_a_rig_that_trips_is_told_with_its_fault():
    found = emitted("loader", 0, 186, 10, 0, 0, 0.8, load={"steps": [[1, 40], [3, 280]]})
    weak = found.rig.replace({"cells.battery.max_discharge_a": 20.0})
    run = run_closed_loop(replace(found, rig=weak), SizingProgress(), insist=False)
    assert run.faults == ("bank_overcurrent:battery",)
    assert "trips on bank_overcurrent:battery after 1." in run.failures[0]


def test_a_long_run_is_left_out_and_says_how_to_get_it():
    found = emitted("fuel-cell", 0, 80.0, load={"steps": [[6e4, 100], [6e4, 10]]})
    assert "closed_loop=True" in run_closed_loop(found, SizingProgress(), insist=False).skipped


@pytest.mark.parametrize(("flags", "banks"), [((), 2), (("--emit", "recommended"), 1)])
def test_best_is_emitted_unless_recommended_is_asked_for(hees, tmp_path, flags, banks):
    path, page = saved(tmp_path, "loader", **SHORT_LOADER), tmp_path / "page.html"
    done = hees("size", path, "--emit-rig", tmp_path / "a.toml", "--report", page, *flags, "--json")
    assert (done.status, len(load_rig(tmp_path / "a.toml").banks)) == (0, banks)
    run = done.json["closed_loop"]
    assert (run["faults"], run["design"]) == ([], done.json["rig"]["design"])
    agreed = [each["agrees"] for each in run["figures"]]
    # A battery alone has no split to differ in.
    assert all(agreed) if banks == 1 else agreed[0]
    assert "Battery: life, years" in page.read_text(encoding="utf-8")
