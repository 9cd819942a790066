"""Export and report, on the fixture of format 1, which every later release must open whole."""

import csv
import json
import os
import re
import sqlite3
from contextlib import closing, suppress

import numpy as np
import pytest

from controller.recording import format
from controller.recording.reader import open_record
from controller.recording.salvage import salvage
from hees.errors import InputError
from tests.support.browser import browser_page
from tests.support.records import FORMAT_1, query, rows_of

TICKS = 372


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def figures(page):
    return json.loads(re.search(r'id="figures">(.*?)</script>', page)[1])


def folder_state(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_format_1_is_exported_whole(hees, tmp_path):
    out, events = tmp_path / "run.csv", tmp_path / "events.csv"
    result = hees("export", FORMAT_1, out, "--events", events, "--json")
    assert (result.status, result.json["ticks"], result.json["notes"]) == (0, TICKS, [])
    rows = table(out)
    assert [int(row["tick"]) for row in rows] == list(range(TICKS))
    assert [row["command"] for row in rows if row["command"]] == ["arm", "trip", "reset", "arm"]
    assert {row["state"] for row in rows} == {"idle", "precharge", "running", "derated", "fault"}
    pulse = rows[220]
    assert (pulse["policy"], rows[-1]["policy"], rows[-1]["missed_ticks"]) == ("gcr", "ecd", "3")
    assert float(pulse["load_w"]) == pytest.approx(60, rel=0.01)
    assert 0 < float(pulse["critical_power_w"]) < 60
    volts = float(pulse["cti_voltage_v"])
    assert volts == pytest.approx(float(pulse["cti_reference_v"]), rel=0.02)
    banks = ("sc16", "sc4", "li2s", "li3s")
    assert 60 < volts * sum(float(pulse[f"{bank}.bank_current_a"]) for bank in banks) < 120
    assert float(pulse["sc4.soc"]) == pytest.approx(0.74, abs=0.01)
    assert 0 < float(pulse["sc4.soc_sigma"]) < 0.05
    assert (rows[310]["sc4.voltage_v"], rows[310]["sc4.lost"]) == ("", "1")
    faults = [(row["name"], row["bank"]) for row in table(events) if row["level"] == "fault"]
    assert faults == [("bank_reading_invalid", "sc4"), ("link_refused", "")]


def test_format_1_is_reported_on_a_page_that_draws(hees, record):
    assert hees("report", record).status == 0
    with browser_page() as (page, errors):
        page.goto(record.with_suffix(".html").as_uri())
        page.wait_for_selector(".scatterlayer .trace")
        text = page.inner_text("body")
    assert errors == []
    for words in ("four-bank", "sc4: a reading is not valid", "derated", "ecd", "Loop health"):
        assert words in text
    assert 80 < float(re.search(r"Efficiency\s+([\d.]+)%", text)[1]) < 95
    charts = figures(record.with_suffix(".html").read_text(encoding="utf-8"))
    peaks = {it["name"]: max(filter(None, it["y"]), default=0) for c in charts for it in c["data"]}
    assert peaks["load"] == pytest.approx(60, rel=0.01)
    assert peaks["missed"] == 3
    assert peaks.keys() >= {"critical power", "reference", "li3s", "efficiency"}


def test_a_long_record_makes_a_small_page_that_keeps_a_spike(hees, record):
    rows = np.tile(rows_of(record)[150:250], 20)
    totals = query(record, "SELECT totals FROM blocks")[-1][0]
    with closing(sqlite3.connect(record)) as db, db:
        db.executescript("DELETE FROM blocks; DELETE FROM ending; DELETE FROM events")
        for i in range(50):
            rows["time_s"], rows["load_w"][777] = 20 * i + np.arange(2000) / 100, 999 * (i == 31)
            block = (2000 * i, 2000, 0.0, "gcr", 0, totals, None, None, format.pack_rows(rows))
            db.execute(format.insertion("blocks"), block)
        events = [(i, i / 5, "fault", "noise", f"number {i}.", None) for i in range(5000)]
        db.executemany(format.insertion("events"), events)
    assert hees("report", record, "--json").json["ticks"] == 100_000
    page = record.with_suffix(".html").read_text(encoding="utf-8")
    curves = [curve for chart in figures(page) for curve in chart["data"]]
    assert max(len(curve["x"]) for curve in curves) < 4000
    assert any(999 in curve["y"] for curve in curves)
    assert [f"number {i}." in page for i in (0, 2500, 4999)] == [True, False, True]


def test_names_stay_text(hees, record, tmp_path):
    names = json.dumps(["=SUM(A1)", '<img src=x>,"b"', "banana", "Zelle ü"])
    query(record, "UPDATE meta SET value = ? WHERE key = 'banks'", names)
    query(record, "UPDATE blocks SET policy = '@nan,%s'")
    query(record, "UPDATE events SET message = '=<img src=x>'")
    hees("export", record, tmp_path / "run.csv", "--events", tmp_path / "events.csv")
    row = table(tmp_path / "run.csv")[0]
    assert row.keys() >= {"'=SUM(A1).soc", '<img src=x>,"b".soc', "banana.soc", "Zelle ü.soc"}
    assert row["policy"] == "'@nan,%s"
    assert table(tmp_path / "events.csv")[0]["message"] == "'=<img src=x>"
    assert hees("report", record).status == 0
    assert "<img src=x>" not in record.with_suffix(".html").read_text(encoding="utf-8")


@pytest.mark.parametrize("share", [0.5, 0.77, 0.97])
def test_a_truncated_record_is_named_so_and_its_start_is_exported(hees, record, tmp_path, share):
    hees("export", record, tmp_path / "whole.csv")
    os.truncate(record, int(share * record.stat().st_size))
    result = hees("export", record, tmp_path / "part.csv")
    assert (result.status, "truncated" in result.err) == (0, True)
    part = table(tmp_path / "part.csv")
    assert (share - 0.35) * TICKS < len(part) < TICKS
    whole = table(tmp_path / "whole.csv")
    assert part == [whole[int(row["tick"])] for row in part]
    assert hees("report", record).status == 0
    assert "truncated" in record.with_suffix(".html").read_text(encoding="utf-8")


def test_salvage_finds_every_row_of_a_sound_record(record):
    with closing(salvage(record)) as db:
        for name in format.FORMAT_1_TABLES:
            sql = f"SELECT * FROM {name} ORDER BY 1"
            assert db.execute(sql).fetchall() == query(record, sql)


def test_no_damage_crashes_the_reader_or_gives_a_false_tick(record):
    sound, rows, rng, read = record.read_bytes(), rows_of(record), np.random.default_rng(0), 0
    true_rows = {row.tobytes() for row in rows}
    for _ in range(60):
        data, at = bytearray(sound), int(rng.integers(len(sound) // 4096)) * 4096
        at += int(rng.choice([0, 8, 2000, 4000]))
        data[at : at + 40] = rng.bytes(40)
        record.write_bytes(data[: rng.choice([len(data), rng.integers(len(data))])])
        with suppress(InputError), open_record(record) as opened:
            list(opened.events())
            assert {row.tobytes() for it in opened.blocks() for row in it.rows} <= true_rows
            read += 1
    assert read > 30


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.mkdir(), "is not a file"),
        (lambda path: path.touch(), "is empty"),
        (lambda path: path.write_text("time_s,power_w\n0,1\n"), "is not a hees record"),
        (lambda path: query(path, "CREATE TABLE meta (a)"), "another program's database"),
        (lambda path: path.write_bytes(FORMAT_1.read_bytes()[:50]), "truncated"),
        (lambda path: path.write_bytes(FORMAT_1.read_bytes()[:5000]), "truncated"),
    ],
)
def test_a_file_with_nothing_to_read_is_refused(hees, tmp_path, make, words):
    make(path := tmp_path / "other.db")
    for command in (["export", path, tmp_path / "out.csv"], ["report", path], ["replay", path]):
        result = hees(*command)
        assert (result.status, words in result.err, str(path) in result.err) == (2, True, True)
    assert set(tmp_path.iterdir()) <= {path}


def test_a_newer_format_asks_for_an_upgrade_and_is_exported_as_far_as_known(hees, record, tmp_path):
    query(record, "ALTER TABLE blocks ADD COLUMN more")
    query(record, "PRAGMA user_version = 3")
    for command in (["export", record, tmp_path / "a.csv"], ["report", record], ["replay", record]):
        result = hees(*command)
        assert (result.status, "format 3" in result.err, "upgrade" in result.err) == (2, True, True)
    assert len(table(tmp_path / "a.csv")) == TICKS
    query(record, "DROP TABLE blocks")
    assert "upgrade" in hees("export", record, tmp_path / "b.csv").err
    assert not (tmp_path / "b.csv").exists()


def test_reading_changes_nothing_and_no_output_replaces_a_record(hees, record, tmp_path):
    other = tmp_path / "other.db"
    other.write_bytes(record.read_bytes())
    before = folder_state(tmp_path)
    assert hees("export", record, os.devnull).status == 0
    for out in (record, other, f"{record}-wal"):
        assert hees("export", record, out).status == 2
        assert hees("report", record, "--out", out).status == 2
    assert folder_state(tmp_path) == before
