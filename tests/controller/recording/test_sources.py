"""Records of rigs with sources, and with loads that are shed."""

import csv
from unittest.mock import patch

import numpy as np
import pytest

from controller.measured import measured_ports
from controller.recording import recorder
from controller.recording.reader import open_record as read
from controller.recording.replay import Replay, model_of
from controller.supervisor.states import Trigger
from hees import open_record
from hil.simulation.recorded_mission import recorded_mission
from tests.support.records import query, recording, rows_of, tamper
from tests.support.source_rigs import SOURCE_KINDS, source_bench


def record_run(path, bench, span_s=5.0):
    with patch.object(recorder, "_CHECKPOINT_S", 1.0), recording(bench, path, summary_s=1.0):
        bench.start().advance(span_s)
        bench.loop.command(Trigger.STOP)
        bench.advance(0.2)
        bench.start().advance(0.4)
    assert bench.loop.faults == []
    return bench


def replayed(path):
    with read(path) as record:
        return Replay(record, model_of(record), ()).run(lambda share: None)


@pytest.fixture(scope="module")
def sunrise(tmp_path_factory):
    """The workshop is shed in the dark, and comes back once the sun has charged the battery."""
    path = tmp_path_factory.mktemp("sunrise") / "run.db"
    return path, record_run(path, source_bench("solar"), 9.0)


@pytest.mark.parametrize("kind", SOURCE_KINDS)
def test_a_run_replays_exactly_from_each_checkpoint(tmp_path, kind):
    available_w = (1900, 0) if kind == "fuel-cell" else (0, 1900)
    soc = 0.505 if kind == "fuel-cell" else 0.52
    bench = source_bench(kind, soc, available_w, "gcr")
    record_run(path := tmp_path / "run.db", bench, 3.6)
    trace = open_record(path).trace
    assert ((trace["telecom.on"] == 1) & (trace["workshop.on"] == 0)).any()
    for name in bench.loop.config.model.rig.source_names:
        assert trace[f"{name}.power_w"].max() > 150
    starts = query(path, "SELECT first_tick FROM blocks WHERE checkpoint IS NOT NULL")
    assert len(starts) >= 4
    for (first,) in starts:
        query(path, "DELETE FROM blocks WHERE first_tick < ?", first)
        result = replayed(path)
        assert (result.ticks, result.mismatches, result.notes) == (len(rows_of(path)), 0, [])


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ("sources.0.setpoint_w", "power_w of panels was"),
        ("sources.0.max_bus_v", "max_bus_v of panels was"),
        ("load_switches", "load_switches was"),
        ("sources.0.source_current_a", " was "),
    ],
)
def test_a_changed_setpoint_switch_or_reading_is_a_mismatch(sunrise, tmp_path, column, words):
    (path := tmp_path / "run.db").write_bytes(sunrise[0].read_bytes())
    query(path, "DELETE FROM blocks WHERE first_tick > 220 OR first_tick < 130")
    tamper(path, 210, column, lambda it: it + 1)
    first = replayed(path).first_mismatch
    assert (first.tick, words in first.message) == (210, True)


def test_the_export_and_its_summary_add_up_to_the_results_of_each_port(hees, sunrise, tmp_path):
    path, bench = sunrise
    run, ports = open_record(path), measured_ports(bench.loop)
    assert run.summary["sources"] == {"panels": vars(ports.sources["panels"])}
    assert run.summary["loads"]["workshop"]["switches"] == 2
    assert run.summary["banks"]["pack"] == vars(ports.banks["pack"])
    assert "from panels" in [curve.name for curve in run.plot().data]

    out, summary = tmp_path / "run.csv", tmp_path / "summary.csv"
    assert hees("export", path, out, "--summary", summary).status == 0
    ticks, intervals = (list(csv.DictReader(it.read_text().splitlines())) for it in (out, summary))
    given_j = pytest.approx(bench.device.plant.energy().sources["panels"].energy_j, rel=0.01)
    assert 0.02 * sum(float(it["panels.power_w"]) for it in ticks) == given_j
    means = (float(it["panels.power_w.mean"]) * int(it["summarised_ticks"]) for it in intervals)
    assert 0.02 * sum(means) == given_j
    assert float(ticks[-1]["panels.setpoint_w"]) == pytest.approx(
        bench.last.setpoints.sources["power_w"][0]
    )
    shed = [it for it in ticks if (it["telecom.on"], it["workshop.on"]) == ("1", "0")]
    assert 0.02 * len(shed) == pytest.approx(ports.loads["workshop"].off_s, abs=0.1)


def test_the_report_shows_sources_and_switches(hees, sunrise, tmp_path):
    out = tmp_path / "run.html"
    assert hees("report", sunrise[0], "--out", out).status == 0
    page = out.read_text(encoding="utf-8")
    for words in ("Power of panels", "switch, as sent", "Curtailed, J", "Off, s", "load_shed"):
        assert words in page


def test_a_recorded_mission_has_the_sun_that_was_seen_and_says_what_was_not(
    hees, sunrise, tmp_path
):
    path, bench = sunrise
    result = hees("replay", path, "--policy", "ecd", "--epoch-s", 0.2, "--json").json
    assert result["mismatches"] == 0
    given_j = measured_ports(bench.loop).sources["panels"].energy_j
    assert result["sources"]["panels"]["energy_j"] == pytest.approx(given_j, rel=0.03)
    assert any(note.startswith("workshop was shed for") for note in result["notes"])

    record_run(path := tmp_path / "full.db", source_bench("solar", 0.999, (1900, 1900)), 2.0)
    with read(path) as record:
        profile = recorded_mission(record, model_of(record), 0.2).profile
    assert [note.split(" for ")[0] for note in profile.notes] == ["panels was held at its ceiling"]


def test_a_recorded_mission_has_a_load_with_no_sensor_and_the_loss_of_mains(tmp_path):
    bench = source_bench("mains", 0.9, (3000, 0), **{"loads.telecom.current_sensor": False})
    record_run(path := tmp_path / "run.db", bench, 4.5)
    with read(path) as record:
        profile = recorded_mission(record, model_of(record), 0.2).profile
    assert profile.mean_w(1, 2) == pytest.approx([300, 700], rel=0.05)
    grid_w = np.interp([1, 4], profile.time_s[:-1], profile.available_w["grid"])
    assert grid_w == pytest.approx([3000, 0], abs=1)
