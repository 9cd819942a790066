import re
import signal
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

from controller.supervisor import supervisor
from hees.errors import InputError
from hees.examples import bundled
from hil.scenarios.faults import KINDS
from hil.scenarios.run import VirtualRun
from hil.scenarios.scenario import load_scenario
from tests.hil.scenarios.campaign import findings, ordinary_scenario, random_scenario
from tests.support.rigs import rig_data

CUT = bundled("scenario")["link-cut"].read_text()


@pytest.mark.parametrize("name", bundled("scenario"))
def test_every_bundled_scenario_passes(name):
    assert VirtualRun(load_scenario(name)).run().failures == ()


def test_every_kind_of_fault_has_a_bundled_scenario():
    used = {fault.kind for name in bundled("scenario") for fault in load_scenario(name).file.faults}
    assert used == set(KINDS)


@pytest.mark.parametrize("seed", range(40))
def test_random_faults_leave_no_bank_past_a_trip_level(seed):
    run = VirtualRun(random_scenario(seed, faulty=True))
    run.run()
    assert run.trial.oracle.excursions() == []


@pytest.mark.parametrize("seed", [*range(25), 2968])
def test_noise_and_wrong_parameters_cause_no_false_trip(seed):
    assert VirtualRun(random_scenario(seed, faulty=False)).run().failures == ()


@pytest.mark.parametrize("faulty", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_rigs_of_every_topology_keep_their_limits_and_trip_only_on_a_fault(seed, faulty):
    assert findings(VirtualRun(ordinary_scenario(seed, faulty)), faulty) == []


def small_supercapacitor(rig_file, **tables):
    data = rig_data(**tables)
    data["cells"]["supercap"]["capacitance_f"] = 30.0
    data["banks"][0]["initial_ocv_v"] = 6.0
    return rig_file(data)


def test_a_stuck_voltage_sensor_cannot_drain_a_bank_past_its_window(hees_rig, rig_file):
    rig = hees_rig(small_supercapacitor(rig_file), load=[[0, 60]], policy="sbf")
    rig.inject("sensor_stuck", sensor="bank_voltage_v", bank="sc16")
    rig.advance(5)
    assert rig.faults == ["bank_voltage_stuck:sc16"]


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"kind": "sensor_stuck", "sensor": "bank_voltage_v"}, "bank_undervoltage"),
        ({"kind": "charger_stuck", "current_a": 9}, "bank_overcurrent"),
    ],
)
def test_the_watch_catches_a_supervisor_that_does_nothing(monkeypatch, rig_file, fault, expected):
    from hil.testing import RunningRig

    for table in ("BANK_CHECKS", "RIG_CHECKS"):
        blind = [replace(check, derate=1e9, trip=1e9) for check in getattr(supervisor, table)]
        monkeypatch.setattr(supervisor, table, blind)
    rig = RunningRig(small_supercapacitor(rig_file), load=[[0, 60]], policy="sbf")
    rig.inject(bank="sc16", **fault)
    rig.advance(5)
    assert f"sc16 was past {expected}" in " ".join(rig.excursions)


@pytest.mark.parametrize("current_a", [0.3, 1.2, 4])
def test_a_charger_stuck_at_a_low_current_cannot_drain_its_bank(hees_rig, rig_file, current_a):
    rig = hees_rig(small_supercapacitor(rig_file), load=[[0, 60]], policy="sbf")
    rig.advance(2)
    rig.inject("charger_stuck", bank="sc16", current_a=current_a)
    rig.advance(6)
    assert [name.partition(":")[2] for name in rig.faults] == ["sc16"]


@pytest.mark.parametrize("local_limit", [False, True])
def test_only_the_device_can_stop_a_runaway_charger_in_time_on_a_slow_link(tmp_path, local_limit):
    (tmp_path / "slow.toml").write_text(f"""
        format = 1
        rig = "four-bank"
        duration_s = 2
        load = [[0, 100]]
        local_limit = {str(local_limit).lower()}
        faults = [
            {{kind = "link_delay", at_s = 0, delay_s = 0.03}},
            {{kind = "charger_stuck", at_s = 1, bank = "sc4", current_a = 4}},
        ]
    """)
    run = VirtualRun(load_scenario(tmp_path / "slow.toml"))
    run.run()
    assert bool(run.trial.oracle.excursions()) != local_limit


@pytest.mark.parametrize(
    ("seed", "faulty"),
    [(92, True), (581, True), (923, True), (1144, True), (681, True), (1289, False)],
    ids=["lost frames", "stalled host", "delay", "diode", "cold", "two steps in a row"],
)
def test_the_hardest_runs_of_the_campaign(seed, faulty):
    assert findings(VirtualRun(ordinary_scenario(seed, faulty)), faulty) == []


def test_sensors_with_no_noise_are_not_taken_for_frozen(hees_rig, rig_file):
    load = [[t / 20, 20 + t % 7 * 10] for t in range(60)]
    rig = hees_rig(rig_file(rig_data(virtual={"noise_fraction": 0})), load=load)
    rig.advance(10)
    assert (rig.state, rig.faults) == ("running", [])


def test_the_fixture_adds_up_short_advances_and_measures_an_overload(hees_rig):
    rig = hees_rig(load=[[0, 10]])
    rig.inject("overload", power_w=60)
    for _ in range(250):
        rig.advance(0.004)
    assert rig.faults == []
    assert sum(rig.bank_currents_a) * rig.cti_voltage_v > 70


def test_a_cut_link_is_not_passed_for_supplies_that_would_stay_on(hees, tmp_path):
    (tmp_path / "cut.toml").write_text(CUT.replace("four-bank", "three-supplies"))
    outcome = hees("hil", tmp_path / "cut.toml", "--json")
    assert (outcome.status, outcome.json["passed"], outcome.json["skipped"]) == (1, 0, 1)


def test_the_fixture_names_a_bad_fault(hees_rig):
    rig = hees_rig(load=[[0, 5]])
    with pytest.raises(InputError, match="did you mean 'sc16'"):
        rig.inject("charger_dead", bank="sc61")


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('state = "fault"', 'state = "running"', "should end in running"),
        ('["stale_measurements"]', "[]", "stale_measurements"),
        ("fault_within_s = 0.1", "fault_within_s = 0.01", "fault_within_s"),
        ("off_within_s = 0.1", "off_within_s = 0.01", "off_within_s"),
        ("[expect]", "[expect]\nmin_efficiency = 0.99", "min_efficiency"),
        ("[expect]", "[expect]\nmax_cti_error_fraction = 0.0001", "max_cti_error_fraction"),
    ],
)
def test_a_missed_limit_fails_and_is_in_the_junit_report(hees, tmp_path, old, new, expected):
    (tmp_path / "a<&b.toml").write_text(CUT.replace(old, new))
    outcome = hees(
        "hil", tmp_path / "a<&b.toml", "sensor-nan", "--junit", tmp_path / "r.xml", "--json"
    )
    assert (outcome.status, outcome.json["passed"], outcome.json["failed"]) == (1, 1, 1)
    failed, passed = ElementTree.parse(tmp_path / "r.xml").iter("testcase")
    assert failed.get("name") == "a<&b"
    assert expected in failed.find("failure").get("message")
    assert passed.find("failure") is None


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('"link_cut"', '"linkcut"', "faults[1].kind"),
        ('"link_cut"', '"charger_dead"', "faults[1].bank: is missing"),
        ('"link_cut"', '"charger_dead"\nbank = "sc"', "no bank is named 'sc'"),
        ('"link_cut"', '"link_cut"\npower_w = 5', "does not apply"),
        ("at_s = 1", "at_s = 9", "never comes"),
        ('"stale_measurements"', '"stale"', "expect.faults[1]"),
        ("[[0, 60]]", "[[0, 60, 5]]", "load[1]"),
        ("[[0, 60]]", "[[1, 60]]", "start at 0"),
        ('"four-bank"', '"five-bank"', "five-bank"),
        ("format = 1", "format = 2", "upgrade"),
    ],
)
def test_a_bad_scenario_is_named_before_any_runs(hees, tmp_path, old, new, expected):
    (tmp_path / "bad.toml").write_text(CUT.replace(old, new))
    outcome = hees("hil", "load-steps", tmp_path / "bad.toml")
    assert (outcome.status, outcome.out) == (2, "")
    assert "bad.toml" in outcome.err
    assert expected in outcome.err


def test_a_link_needs_consent(hees, tmp_path):
    assert "--arm" in hees("hil", "link-cut", "--link", tmp_path / "tty").err


def test_scenarios_run_in_real_time_over_a_link(launch, rig_file, tmp_path):
    rig, port = rig_file(rig_data(link={"ttl_s": 30})), tmp_path / "tty"
    text = bundled("scenario")["sensor-nan"].read_text().replace("four-bank", rig.name)
    (tmp_path / "nan.toml").write_text(text.replace("max_cti_error_fraction = 0.05", ""))
    device = launch("rig", rig, "--profile", "radio-1-4h", "--link", f"pty:{port}")
    device.line_with("virtual rig is on")
    status, result = launch(
        "hil", tmp_path / "nan.toml", "bus-short", "--link", port, "--arm"
    ).finish()
    assert (status, result["passed"], result["skipped"]) == (0, 1, 1), result
    assert device.finish(signal.SIGTERM)[1]["bank_current_a"] == [0, 0, 0, 0]


def test_the_examples_in_the_manual_work(hees, hees_rig, tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "hil.md").read_text()
    for example in re.findall(r"```toml\n(.*?)```", page, re.S):
        (tmp_path / "example.toml").write_text(example)
        assert hees("hil", tmp_path / "example.toml").status == 0
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names)
    names["test_a_cut_link_stops_the_rig"](hees_rig)


def test_a_policy_on_the_command_line_replaces_the_files(hees, tmp_path):
    path = tmp_path / "steps.toml"
    path.write_text(
        'format = 1\nrig = "four-bank"\nduration_s = 3\nload = [[0, 10]]\npolicy = "icr"\n'
        "[expect]\nmin_efficiency = 0.7\n"
    )
    assert [hees("hil", path, *flags).status for flags in ((), ("--policy", "ecd"))] == [0, 1]
    path.write_text(path.read_text().replace("icr", "own:Policy"))
    assert "given with --policy" in hees("hil", path).err
