"""The command: what it prints, and what it refuses."""

import subprocess
import sys

import pytest

from tests.offline_sizing.bundled_studies import SMALL, saved

WITHOUT = """
import sys
sys.modules.update(dict.fromkeys(sys.argv.pop(1).split(",")))
from hees.cli import main
main()
"""
EXTRAS = "joblib,pymoo,rainflow,sklearn,dask,distributed"


def without(modules, *arguments):
    command = [sys.executable, "-c", WITHOUT, modules, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_the_summary_names_the_winner_what_binds_and_the_stand_in(hees):
    assert "Binding     power" in hees("size", SMALL).out
    done = hees("size", "fuel-cell")
    assert done.status == 0
    for words in (
        "Recommended: a fuel cell of 80 kW",
        "236,889 USD",
        "stand-in, not a measurement",
    ):
        assert words in done.out


def test_flags_beat_the_files_search(hees):
    found = hees("size", SMALL, "--search", "ga", "--seed", 7, "--json").json
    assert (found["search"], found["seed"]) == ("ga", 7)
    costs = [each["cost"] for each in (found["best"], *found["runners_up"])]
    assert costs == sorted(costs)


def test_independent_runs_are_summed_up(hees, tmp_path):
    search = {"name": "ga", "population": 4, "generations": 1, "runs": 6}
    found = hees("size", saved(tmp_path, "fuel-cell", search=search), "--json").json
    runs = found["cases"][0]["runs"]
    assert runs["runs"] == 6
    assert found["best"]["cost"] == runs["best"] < runs["mean"] < runs["worst"]


def test_with_nothing_feasible_the_limit_and_the_nearest_design_are_named(hees, tmp_path):
    path, rig = saved(tmp_path, SMALL, limits__max_price=70), tmp_path / "rig.toml"
    done = hees("size", path, "--emit-rig", rig, "--report", tmp_path / "page.html", "--json")
    assert (done.status, done.json["best"], rig.exists()) == (1, None, False)
    words = "price is 72 GBP and must be at most 70 GBP, a miss of 2 GBP (2.9%)"
    name, count = next(iter(done.json["ruled_out"].items()))
    assert count == max(done.json["ruled_out"].values())
    assert f"{name} rules out the most, {count} of {done.json['evaluations']}" in done.err
    assert words in done.err
    assert words in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert done.json["nearest"]["facts"]["price"] == 72


@pytest.mark.parametrize(
    ("source", "changes", "words"),
    [
        (SMALL, {"banks__1__parallel": {"min": 1, "max": 10**6}}, "4,000,000 evaluations"),
        (SMALL, {"banks__1__parallel": {"min": 1, "max": 10**5}, "load__repeat": 9000}, "days"),
        ("loader", {"load__repeat": 10_000}, "the limit is"),
    ],
)
def test_a_study_too_large_is_refused_with_its_size(
    hees, tmp_path, resume_files, source, changes, words
):
    done = hees("size", saved(tmp_path, source, **changes), "--workers", 1)
    assert (done.status, resume_files.exists()) == (2, False)
    assert words in done.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["loadr"], "loader"),
        (["fuel-cell", "--search", "msr"], "--search: no search is named 'msr'"),
        (["grid", "--search", "exhaustive"], "too large"),
        (["fuel-cell", "--workers", 2, "--dask", "x"], "leave it out"),
        (["fuel-cell", "--report", "a", "--emit-rig", "a"], "is also the rig file"),
        (["study.toml", "--emit-rig", "study.toml"], "--emit-rig"),
    ],
)
def test_bad_arguments_are_refused(hees, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    before = saved(tmp_path, "fuel-cell").read_text()
    done = hees("size", *arguments)
    assert (done.status, done.out) == (2, "")
    assert words in done.err
    assert [each.read_text() for each in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format": 2}, "upgrade hees"),
        ({"kind": "fuelcell"}, "kind: unknown kind 'fuelcell'"),
        ({"battery__price_kwh": 1}, "battery.price_kwh: unknown key"),
        ({"battery__efficiency": 70}, "battery.efficiency: should be less than or equal to 1"),
        ({"load": {"file": "absent.csv"}}, "absent.csv"),
    ],
)
def test_a_bad_file_is_refused_with_its_key(hees, tmp_path, changes, words):
    done = hees("size", saved(tmp_path, "fuel-cell", **changes))
    assert done.status == 2
    assert words in done.err


def test_without_the_extra_the_controller_runs_and_size_says_what_to_install():
    done = without(EXTRAS, "simulate", "four-bank", "--profile", "radio-1-4h", "--epoch-s", "600")
    assert done.returncode == 0, done.stderr
    done = without(EXTRAS, "size", "loader")
    assert done.returncode == 2
    assert "pip install 'hees[sizing]'" in done.stderr


def test_without_dask_its_flag_says_what_to_install():
    done = without("dask,distributed", "size", "fuel-cell", "--dask", "unused")
    assert done.returncode == 2
    assert "pip install 'hees[cluster]'" in done.stderr
