"""The summary that outlasts a record's ticks, and the record that spares its disk."""

import os
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import hees as api
from controller.events import Event
from controller.recording import format
from controller.recording.reader import open_record
from controller.recording.salvage import salvage
from hil.scenarios.bench import Bench
from tests.controller.estimation.test_usage import warming
from tests.controller.recording.test_reading import figures, table
from tests.controller.recording.test_recorder import in_step, kill_writer, until
from tests.support.records import FORMAT_1, query, recording, rows_of
from tests.support.rigs import model_of, steps

FORMAT_2 = Path(__file__).with_name("format-2.db")


def slow_bench(rate_hz=10):
    """One early spike, and then pulses, on a rig whose battery ages."""
    data = warming()
    data["control"] = data.get("control", {}) | {"rate_hz": rate_hz}
    return Bench(model_of(data), steps((3, 500), (0.5, 3500), *[(2, 500), (1, 2000)] * 999), "icr")


def record_format_2(path):
    """A run that kept its ticks only at its ends, with a summary of it all."""
    bench = slow_bench(5)
    with recording(bench, path, summary_s=10, kept_ticks="faults"):
        bench.start().advance(80)


def column(rows, title):
    return np.array([float(row[title] or "nan") for row in rows])


def test_format_2_opens_whole(hees, tmp_path):
    record, out, summary = shutil.copy(FORMAT_2, tmp_path), tmp_path / "a.csv", tmp_path / "b.csv"
    result = hees("export", record, out, "--summary", summary, "--json").json
    ((ticks,),) = query(record, "SELECT ticks FROM ending")
    assert column(table(summary), "summarised_ticks").sum() == ticks > result["ticks"]
    assert result["notes"][-1] == f"the summary covers {ticks} of the run's {ticks} ticks"
    assert np.diff(column(table(out), "time_s")).min() > 0
    assert np.diff(column(table(out), "time_s")).max() < 10.5
    replayed = hees("replay", record, "--json").json
    assert (replayed["ticks"], replayed["mismatches"]) == (result["ticks"], 0)
    life = next(iter(api.open_record(record).summary["life"].values()))
    assert (life["ageing_model"], life["capacity_loss_fraction"] > 0) == ("data-sheet", True)
    with closing(salvage(Path(record))) as db:
        for sql in (f"SELECT * FROM {name} ORDER BY 1" for name in format.TABLES):
            assert db.execute(sql).fetchall() == query(record, sql)
    os.truncate(record, int(0.9 * os.path.getsize(record)))
    assert hees("report", record).status == 0


def test_format_1_has_no_summary_to_export(hees, tmp_path):
    result = hees("export", FORMAT_1, tmp_path / "a.csv", "--summary", tmp_path / "b.csv")
    assert (result.status, "has none" in result.err, list(tmp_path.iterdir())) == (2, True, [])


def test_the_summary_has_every_number_of_the_export_through_a_restart(hees, tmp_path):
    bench = slow_bench()
    with recording(bench, path := tmp_path / "run.db", summary_s=5) as observer:
        in_step(bench.start(), observer, 12)
        kill_writer(observer)
        until(bench, "record_restarted")
        bench.advance(12)
    hees("export", path, tmp_path / "a.csv", "--summary", tmp_path / "b.csv")
    trace, intervals = api.open_record(path).trace, table(tmp_path / "b.csv")
    numbers = {key for key, it in trace.items() if it.dtype.kind != "U"}
    assert len(intervals) >= 4
    assert list(table(tmp_path / "a.csv")[0]) == list(trace)
    for row in intervals:
        ticks = slice(int(row["tick"]), int(row["tick"]) + int(row["summarised_ticks"]))
        for key in numbers - {"time_s", "tick", "time_unix_s"}:
            found = [float(row[f"{key}.{it}"] or "nan") for it in format.STATISTICS[1:]]
            values = trace[key][ticks]
            true = [values.min(), values.max(), values.mean(), np.sqrt(np.mean(values**2))]
            assert found == pytest.approx(true, rel=1e-5, nan_ok=True), key


def test_a_full_record_still_shows_its_whole_span(hees, tmp_path):
    bench, sizes, served_j = slow_bench(), [], 0
    with recording(bench, path := tmp_path / "run.db", 1, summary_s=1) as observer:
        bench.start()
        for _ in range(60):
            bench.advance(5)
            observer.queue.drain(60)
            sizes.append(sum(file.stat().st_size for file in tmp_path.iterdir()))
    served_j = bench.loop.account.delivered_j
    assert (max(sizes) <= 1e6, rows_of(path)["time_s"][0] > 60) == (True, True)
    hees("export", path, tmp_path / "a.csv", "--summary", tmp_path / "b.csv")
    intervals, rows = table(tmp_path / "b.csv"), table(tmp_path / "a.csv")
    assert len(intervals) < 200  # Neighbours were joined.
    ticks = column(intervals, "summarised_ticks")
    assert query(path, "SELECT ticks FROM ending") == [(ticks.sum(),)]
    assert ticks @ column(intervals, "load_w.mean") / 10 == pytest.approx(served_j, rel=0.002)
    assert (rows[0]["tick"], rows[-1]["summarised_ticks"]) == ("0", "0")
    assert 0 < np.diff(column(rows, "time_s")).min() <= np.diff(column(rows, "time_s")).max() < 10
    assert hees("report", path).status == 0
    page = path.with_suffix(".html").read_text(encoding="utf-8")
    load = next(it for chart in figures(page) for it in chart["data"] if it["name"] == "load")
    assert (load["x"][0] < 1, load["x"][-1] > 299, None in load["y"]) == (True, True, False)
    assert max(load["y"]) == pytest.approx(3500, rel=0.02)
    assert "data-sheet" in page


def test_sparing_the_disk_keeps_the_ticks_around_a_fault_and_writes_little_else(hees, tmp_path):
    bench, path = slow_bench(), tmp_path / "run.db"
    with recording(bench, path, kept_ticks="faults") as observer:
        bench.start().advance(20)
        observer.queue.drain(60)
        before = {file: file.stat().st_mtime_ns for file in tmp_path.iterdir()}
        bench.advance(30)
        observer.queue.drain(60)
        assert {file: file.stat().st_mtime_ns for file in tmp_path.iterdir()} == before
        bench.advance(50)
        bench.loop.trip(Event(fault_s := bench.now_s, "fault", "link_refused", "swapped"))
        bench.advance(100)
    time_s = rows_of(path)["time_s"]
    assert ((time_s > fault_s - 30) & (time_s < fault_s + 9)).sum() == pytest.approx(390, abs=1)
    assert (len(time_s) < 1200, time_s[-1]) == (True, bench.last.now_s)
    with open_record(path) as record:
        assert (
            sum(it.ticks for it in record.intervals()) == query(path, "SELECT * FROM ending")[0][1]
        )
    result = hees("replay", path, "--json").json
    assert (result["ticks"], result["mismatches"]) == (len(time_s), 0)
