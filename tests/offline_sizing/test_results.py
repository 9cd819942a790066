"""The page and the rig file that each study ends in."""

import tomllib
from pathlib import Path

import pytest

from hees.examples import bundled
from hil.testing import RunningRig
from tests.offline_sizing.bundled_studies import SMALL, saved
from tests.support.browser import browser_page

# Each bundled study, narrowed to around its winner.
NARROWED = {
    "loader": {"battery__series": {"min": 184, "max": 188, "step": 2}, "battery__parallel": 10},
    "grid": {
        "search": {"population": 6, "generations": 2},
        "load": {"steps": [[2, 20], [100, -30], [100, 90], [200, -40]]},
    },
    "tram": {"battery__series": {"min": 210, "max": 214}, "ultracapacitor__series": 351},
    "fuel-cell": {},
    "semi-active": {
        "banks__0__parallel": {"min": 8, "max": 9},
        "banks__1__series": 16,
        "banks__1__parallel": 1,
    },
    "radio-rig": {
        "banks__0__series": 2,
        "banks__1__series": 4,
        "banks__1__parallel": {"min": 6, "max": 10, "step": 2},
        "control": {"epoch_s": 10},
    },
}
SECTIONS = ("Cost breakdown", "Pareto front", "Convergence", "Power split", "Runners-up")


@pytest.mark.parametrize("kind", bundled("study"))
def test_each_study_ends_in_a_page_and_a_rig_that_the_controller_runs(hees, launch, tmp_path, kind):
    path = saved(tmp_path, kind, **NARROWED[kind])
    rig, page = tmp_path / "rig.toml", tmp_path / "page.html"
    flags = ("--no-closed-loop", "--no-sensitivity", "--workers", 1, "--json")
    done = hees("size", path, "--emit-rig", rig, "--report", page, *flags)
    assert done.status == 0, done.err
    text, load = page.read_text(encoding="utf-8"), done.json["rig"]["load"]
    assert all(each in text for each in (*SECTIONS, "Which limits bind"))
    assert text.index("What to buy") < text.index("The rule of choice") < text.index(SECTIONS[0])
    is_made_up = "load" not in NARROWED[kind]
    assert ("is a stand-in" in text) == ("is a stand-in" in rig.read_text()) == is_made_up
    assert any("no room" in it for it in done.json["rig"]["notes"]) == (kind == "tram")

    checked = hees("check", rig, "--json").json
    assert (checked["ok"], checked["warnings"]) == (True, [])
    mission = hees("simulate", rig, "--profile", load, "--json").json
    assert mission["unserved_j"] <= 1e-9 * mission["delivered_j"]
    assert mission["efficiency"] == pytest.approx(done.json["rig"]["efficiency"])

    flags = ("--profile", load, "--duration", 2.5, "--http", "127.0.0.1:0")
    status, summary = launch("demo", "--rig", rig, *flags).finish()
    assert (status, summary["state"], summary["faults"]) == (0, "running", [])
    assert summary["virtual_rig"]["delivered_j"] > 0


def test_a_bus_too_small_for_the_loads_step_is_enlarged_until_it_holds(hees, tmp_path):
    path = saved(tmp_path, SMALL, cti__capacitance_f=1e-3, load__steps=[[1, 4], [1, 60]])
    written = hees("size", path, "--emit-rig", tmp_path / "rig.toml", "--json").json["rig"]
    assert "raised from the study's 0.001 F" in written["notes"][-1]
    running = RunningRig(written["path"], profile=written["load"], policy="icr")
    running.advance(3)
    assert (running.state, running.faults) == ("running", [])


def test_a_load_beside_the_rig_replaces_only_its_own_earlier_copy(hees, tmp_path):
    (tmp_path / "rig.csv").write_text("the user's own")
    for _ in range(2):
        found = hees(
            "size", SMALL, "--emit-rig", tmp_path / "rig.toml", "--no-closed-loop", "--json"
        ).json
        assert Path(found["rig"]["load"]).name == "rig-load-1.csv"
    assert (tmp_path / "rig.csv").read_text() == "the user's own"


def test_a_winner_with_no_storage_has_no_rig(hees, tmp_path):
    path = saved(tmp_path, "fuel-cell", fuel_cell__power_kw=200)
    done = hees("size", path, "--emit-rig", tmp_path / "rig.toml")
    assert (done.status, (tmp_path / "rig.toml").exists()) == (1, False)
    assert "needs no storage" in done.err


def test_the_page_draws_offline_and_a_users_words_stay_text(hees, tmp_path):
    words = '<img src=x onerror="alert(1)"></script>'
    path = saved(tmp_path, SMALL, name=words, currency=words, banks__0__name=words)
    hees(
        "size",
        path,
        "--report",
        tmp_path / "page.html",
        "--emit-rig",
        tmp_path / "rig.toml",
        "--no-closed-loop",
    )
    assert tomllib.loads((tmp_path / "rig.toml").read_text())["name"] == words
    with browser_page(offline=True, viewport={"width": 1200, "height": 3000}) as (page, errors):
        page.goto((tmp_path / "page.html").as_uri())
        page.wait_for_function("() => document.querySelectorAll('.js-plotly-plot').length == 4")
        assert words in page.inner_text("h1")
        assert (page.locator("img").count(), errors) == (0, [])
