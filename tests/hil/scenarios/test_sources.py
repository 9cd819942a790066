"""Scenarios with sources and shed loads."""

import pytest

import hees
from hees.examples import bundled
from hil.scenarios.run import VirtualRun
from hil.scenarios.scenario import load_scenario
from tests.hil.scenarios.campaign import findings, source_scenario

STUCK = bundled("scenario")["source-ignores-ceiling"].read_text()
HEAVY = bundled("scenario")["heavy-unimportant-load"].read_text()


def written(tmp_path, text):
    (path := tmp_path / "own.toml").write_text(text)
    return path


def test_inline_rows_of_loads_and_sources_are_merged_in_time():
    profile = load_scenario("clouds-with-full-banks").profile
    assert profile.time_s.tolist() == [0, 1, 1.5, 2, 3, 3.2, 3.4, 4.5, 6]
    assert profile.available_w["panels"].tolist() == [2000, 200, 2000, 0, 1900, 400, 2000, 2000]
    assert profile.power_w[:, 1].tolist() == [600] * 7 + [0]


def test_a_profile_gives_the_sun_and_the_result_has_each_source_and_switch(tmp_path):
    (tmp_path / "day.csv").write_text(
        "time_s,telecom_w,workshop_w,panels_w\n0,90,0,0\n1,90,0,800\n2,0,0,0\n"
    )
    text = 'format = 1\nrig = "off-grid-48v"\nduration_s = 2\nprofile = "day.csv"\n'
    result = hees.run_scenario(written(tmp_path, text))
    panels = result.summary["scenarios"][0]["sources"]["panels"]
    assert panels["energy_j"] + panels["curtailed_j"] == pytest.approx(800, rel=0.02)
    assert result.trace["panels.power_w"][[50, -1]] == pytest.approx([0, 800], abs=5)
    assert result.trace["workshop.on"].all()


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("max_switches = 1", "max_switches = 0", "loads.workshop.max_switches is 0, and 1 was"),
        ("min_off_s = 1.5", "min_off_s = 2.5", "loads.workshop.min_off_s"),
        ("[expect]", "[expect]\nsources.panels.min_energy_j = 2000", "sources.panels.min_energy"),
        ('"load_shed:workshop"', '"load_shed:telecom"', "load_shed:telecom did not come"),
        ('"load_shed:workshop"', '"load_shed:workshop", ' * 2, "not come after load_shed:workshop"),
    ],
)
def test_a_missed_limit_on_a_port_or_a_missing_event_fails(tmp_path, old, new, expected):
    (failure,) = (
        VirtualRun(load_scenario(written(tmp_path, HEAVY.replace(old, new)))).run().failures
    )
    assert expected in failure


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("available.panels = [[0, 2000]]", "", "no rows for the solar source 'panels'"),
        ("available.panels", "available.panel", "did you mean 'panels'"),
        ("[[0, 2000]]", "[[0, -5]]", "a power of 0 or more"),
        ("[[0, 2000]]", "[[1, 2000]]", "start at 0"),
        ("load = [[0, 90, 0]]", 'profile = "off-grid-week"', "goes with load"),
        ('source = "panels"', 'source = "pack"', "no source is named 'pack'"),
        ('source = "panels"', 'source = "panels"\npower_w = 0', "must be above 0"),
        ("source_stuck", "source_does_not_start", "is no fuel cell"),
        ("[expect]", "[expect]\nloads.lamp.max_switches = 1", "no load is named 'lamp'"),
        ("[expect]", '[expect]\nevents = ["load_shed:lamp"]', "no port is named 'lamp'"),
    ],
)
def test_a_bad_source_or_load_is_named(tmp_path, old, new, expected):
    with pytest.raises(hees.InputError, match=expected):
        load_scenario(written(tmp_path, STUCK.replace(old, new)))


def test_the_oracle_fails_a_source_that_nothing_can_keep_from_a_cold_pack(tmp_path):
    cold = STUCK.replace("[replace]", "[replace]\nvirtual.temperature_c = -5")
    run = VirtualRun(load_scenario(written(tmp_path, cold.replace("_stuck", "_welded"))))
    assert "pack was past min_charge_temperature_c" in " ".join(run.run().failures)


def test_the_fixture_takes_sun_and_loses_it(hees_rig):
    rig = hees_rig("off-grid-48v", load=[[0, 90, 300]], available={"panels": [[0, 700]]})
    rig.advance(0.5)
    assert rig.source_powers_w == pytest.approx([700], rel=1e-3)
    rig.inject("source_lost", source="panels")
    rig.advance(0.5)
    assert (rig.source_powers_w, rig.load_powers_w, rig.faults) == ([0], [90, 300], [])


@pytest.mark.parametrize("faulty", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_rigs_with_sources_keep_their_limits_and_trip_only_on_a_fault(seed, faulty):
    assert findings(VirtualRun(source_scenario(seed, faulty)), faulty) == []
