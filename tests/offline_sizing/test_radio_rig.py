import tomllib
from pathlib import Path

import pytest

from controller.policies.registry import POLICIES
from hees.errors import InputError
from offline_sizing.studies.study import Candidate
from tests.offline_sizing.bundled_studies import SMALL, design, failing, saved, study, tables

# The means of whole minutes hide this load's bursts.
BURSTS = {"load__steps": [[30, 1], [30, 75]], "use__epoch_s": 60, "banks__0__parallel": 1}


def test_a_study_of_format_1_still_gives_its_winner(hees):
    best = hees("size", SMALL, "--json").json["best"]
    assert list(best["design"].values()) == [4, 1, 3, 3]
    assert best["facts"]["price"] == 4 * 2 + 9 * 6 + 2 * 5
    assert best["facts"]["mass_kg"] == pytest.approx(4 * 0.07 + 9 * 0.04)
    assert best["cost"] == pytest.approx(72 + 1000 * 0.3 * best["facts"]["drawn_j"] / 3.6e6)
    assert best["binding_limits"] == ["power"]


@pytest.mark.parametrize("policy", POLICIES)
def test_a_design_is_scored_as_simulate_runs_it_under_each_policy(hees, tmp_path, policy):
    fixed = {"banks__0__parallel": 1, "banks__1__series": 4, "banks__1__parallel": 5}
    path, rig = saved(tmp_path, SMALL, use__policy=policy, **fixed), tmp_path / "rig.toml"
    found = hees("size", path, "--emit-rig", rig, "--no-closed-loop", "--json").json
    assert found["rig"]["policy"] == policy
    flags = ("--profile", found["rig"]["load"], "--policy", policy, "--epoch-s", 10, "--json")
    drawn_j = hees("simulate", rig, *flags).json["drawn_j"]
    assert found["best"]["facts"]["drawn_j"] == pytest.approx(drawn_j, rel=1e-9)


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({"limits__max_price": 100}, "price"),
        ({"limits__max_mass_kg": 1}, "mass"),
        ({"limits__reserve_fraction": 0.99}, "reserve"),
        ({"limits__power_margin_fraction": 9}, "power"),
        ({"banks__1__max_voltage_v": 14}, "pack voltage when full"),
        ({"banks__1__min_voltage_v": 11}, "pack voltage when empty"),
    ],
)
def test_a_design_that_fails_names_its_limit(changes, limit):
    (case,) = study(SMALL, **changes).cases
    assert failing(case.evaluate(design(case, 4, 1, 4, 5))) == [limit]


def test_a_peak_within_an_epoch_still_counts():
    (case,) = study(SMALL, load__steps=[[59.9, 4], [0.1, 200]]).cases
    assert failing(case.evaluate(design(case, 4, 0, 4, 5))) == ["power"]


def test_long_epochs_cannot_crown_a_design_that_short_ones_fail(hees, tmp_path):
    changes = BURSTS | {"banks__1__series": 4, "banks__1__parallel": {"min": 1, "max": 6}}
    rough, close = (
        hees("size", saved(tmp_path, SMALL, **changes | {"use__epoch_s": it}), "--json").json
        for it in (60, 5)
    )
    assert rough["best"]["design"] == close["best"]["design"]
    (case,) = study(SMALL, **changes).cases
    smaller = design(case, 4, 1, 4, close["best"]["design"]["pack_parallel"] - 1)
    assert case.evaluate(smaller).feasible


def test_a_bank_that_does_not_pay_is_left_out_of_the_rig(hees, tmp_path):
    path = saved(tmp_path, SMALL, banks__0__cell_price=20)
    assert hees("size", path, "--emit-rig", tmp_path / "rig.toml", "--no-closed-loop").status == 0
    banks = tomllib.loads((tmp_path / "rig.toml").read_text())["banks"]
    assert [each["name"] for each in banks] == ["pack"]


def test_three_banks_serve_two_loads(hees, tmp_path):
    data = tables(SMALL)
    (tmp_path / "two.csv").write_text("time_s,lamp [W],radio [W]\n0,2,4\n50,1,60\n60,0,0\n")
    path = saved(
        tmp_path,
        SMALL,
        load={"file": "two.csv"},
        loads=[*data["loads"], {"name": "lamp", "voltage_v": 5, "converter": "dc-dc"}],
        banks=[*data["banks"], data["banks"][1] | {"name": "spare", "series": 2, "parallel": 1}],
    )
    found = hees("size", path, "--emit-rig", tmp_path / "rig.toml", "--json").json
    assert found["best"]["design"]["spare_series"] == 2
    rows = Path(found["rig"]["load"]).read_text().split()
    assert rows[-3:] == ["0,4,2", "50,60,1", "60,0,0"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"use__policy": "gcs"}, "use.policy: .*gcr"),
        ({"banks__1__cell": "lpf"}, r"banks\[2\].*lpf"),
        ({"banks__1__name": "caps"}, "caps"),
        ({"banks__0__parallel": 0, "banks__1__parallel": 0}, "every bank's parallel is 0"),
        ({"load__scale": -1}, "never draws power"),
        ({"use__epoch_s": 0.001}, "600,000 epochs"),
    ],
)
def test_a_study_that_cannot_be_run_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        study(SMALL, **changes)


def test_the_bundled_study_keeps_its_figures_and_offers_only_a_battery_that_holds():
    (case,) = study("radio-rig").cases
    winner = design(case, 2, 1, 4, 8)
    assert case.evaluate(winner).cost == pytest.approx(725.52, abs=0.005)
    _, alone, larger = case.baselines(Candidate(winner, case.evaluate(winner)))
    assert (alone.name, round(alone.evaluation.cost, 2)) == ("battery-only", 671.46)
    assert (alone.is_option, larger.is_option, larger.evaluation.feasible) == (False, True, True)
