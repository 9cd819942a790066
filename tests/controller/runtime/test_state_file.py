"""The state file, through the autosave that `hees run --state` uses, on a virtual clock."""

import json
import os
import resource
import shutil
import time
from pathlib import Path

import numpy as np
import pytest

from controller.runtime.autosave import saver, state_file, writer
from controller.runtime.autosave.restore import digests, restore, to_save
from controller.runtime.autosave.saver import autosave
from controller.runtime.autosave.state_file import claim
from hees.errors import InputError
from hil.scenarios.bench import Bench
from tests.support.cells import LFP, NMC, SUPERCAP, Flaws, banks_of, follow, measured, remembering
from tests.support.rigs import model_of, rig_data, steps

FORMAT_1 = Path(__file__).with_name("state-format-1.json")


def lfp_rig(**socs):
    """Banks on the plateau, where the voltage says next to nothing."""
    bank = {"cell": "lfp", "series": 3, "parallel": 4, "converter": "buck-boost"}
    socs = socs or {"left": 0.45, "right": 0.62}
    banks = [bank | {"name": name, "initial_soc": soc} for name, soc in socs.items()]
    return rig_data(banks=banks, cells={"lfp": LFP})


def kept_bench(path, data):
    bench = Bench(model_of(data), steps((600, 20)))
    bench.loop.config, context = autosave(path, bench.loop.config)
    return bench, context


def advance(bench, follow, ticks):
    for _ in range(ticks):
        bench.tick()
        follow(bench.loop)


def run(path, data=None):
    """The SoCs and the events of a short run."""
    bench, context = kept_bench(path, data or lfp_rig())
    with context as follow:
        advance(bench, follow, 5)
    return bench.last.estimate.soc, {event.bank: event for event in bench.loop.events}


def until(bench, follow, name):
    deadline_s = time.monotonic() + 60
    while not (found := [event for event in bench.loop.events if event.name == name]):
        assert time.monotonic() < deadline_s
        advance(bench, follow, 20)
        time.sleep(0.02)
    return found[0]


@pytest.fixture
def path(tmp_path):
    """The fixture of format 1, as if it had been saved an hour ago."""
    saved = json.loads(FORMAT_1.read_text()) | {"saved_unix_s": time.time() - 3600}
    (tmp_path / "state.json").write_text(json.dumps(saved, indent=2))
    return tmp_path / "state.json"


def test_format_1_is_restored_and_survives_restarts_with_no_gain_in_confidence(path):
    for _ in range(2):
        socs, events = run(path)
        assert socs == pytest.approx([0.45, 0.62], abs=0.001)
        assert {event.name for event in events.values()} == {"state_kept"}
    saved = json.loads(path.read_text())
    assert saved["ended"]
    assert [bank["soc_sigma"] for bank in saved["banks"]] == pytest.approx([0.01, 0.01], rel=0.02)
    assert sorted(os.listdir(path.parent)) == ["state.json", "state.json.lock"]


def test_a_first_run_starts_from_the_voltage_and_saves_before_it_ends(tmp_path):
    bench, context = kept_bench(path := tmp_path / "new.json", lfp_rig())
    with context as follow:
        assert "nothing is remembered" in until(bench, follow, "state_measured").message
        deadline_s = time.monotonic() + 60
        while not path.exists() and time.monotonic() < deadline_s:
            time.sleep(0.02)
        assert json.loads(path.read_text())["ended"] is False


def test_a_bank_that_was_emptied_meanwhile_is_rejected_and_the_other_is_kept(path):
    socs, events = run(path, lfp_rig(left=0.05, right=0.62))
    assert socs == pytest.approx([0.05, 0.62], abs=0.01)
    assert (events["left"].level, events["right"].level) == ("warning", "info")
    assert "rejected the remembered SoC of 45.0%, saved 60 min ago" in events["left"].message


@pytest.mark.parametrize(
    ("banks", "kept"),
    [
        ({"right": 0.62, "left": 0.45}, ["right", "left"]),
        ({"left": 0.45, "renamed": 0.62}, ["left", "renamed"]),
        ({"a": 0.45, "b": 0.62}, []),
        ({"added": 0.5, "left": 0.45, "right": 0.62}, ["left", "right"]),
    ],
)
def test_memory_follows_a_bank_unless_it_could_be_taken_for_another(path, banks, kept):
    socs, events = run(path, lfp_rig(**banks))
    assert [name for name in banks if events[name].name == "state_kept"] == kept
    for name, soc in zip(banks, socs, strict=True):
        assert name not in kept or soc == pytest.approx(banks[name], abs=0.001)


def test_other_cells_drop_a_memory_and_another_resistance_does_not(path):
    data = lfp_rig()
    data["banks"][0]["parallel"] = 5
    data["cells"]["lfp"] = LFP | {"series_resistance_ohm": 0.02, "rc": []}
    events = run(path, data)[1]
    assert (events["left"].name, events["right"].name) == ("state_rejected", "state_kept")
    assert "have changed" in events["left"].message


def restarted(model, state, readings, away_s):
    saved = to_save(model, digests(model), state, 0.0, True)
    return follow(model, readings, 0.0, restore(model, saved, away_s).prior)[2]


@pytest.mark.parametrize("away_s", [2, 100, 3000])
@pytest.mark.parametrize("clock", [1, 0, -1])
def test_a_cell_that_is_still_relaxing_is_kept_even_if_the_clock_is_wrong(away_s, clock):
    model = banks_of(LFP)
    array_a = np.r_[0, np.full(300, 10.0), np.zeros(away_s)]
    readings, true = measured(model.banks[0], 0.9, array_a, Flaws(resistance=1.1, hysteresis=0.004))
    before = follow(model, readings[:301], 1.0, remembering(model, 0.9))[2]
    after = restarted(model, before, readings[-1:], clock * away_s)
    assert after.soc == pytest.approx(before.soc, abs=1e-4)
    assert after.soc == pytest.approx(true[-1], abs=0.03)


def test_self_discharge_is_expected_and_time_away_adds_doubt():
    model, month_s = banks_of(SUPERCAP, LFP, NMC), 30 * 86400
    saved = to_save(
        model,
        digests(model),
        remembering(model, 0.6)._replace(soc_sigma=np.full(3, 0.01)),
        0.0,
        True,
    )
    prior = restore(model, saved, month_s).prior
    assert prior.soc == pytest.approx([0.6 * np.exp(-month_s / 774_000), 0.582, 0.582], abs=0.001)
    assert (prior.soc_sigma > 0.015).all()


def test_memory_is_not_trusted_while_something_else_moves_charge():
    model = banks_of(LFP)
    readings, _ = measured(model.banks[0], 0.5, np.full(5, -2.0))
    assert follow(model, readings, 1.0, remembering(model, 0.5))[2].soc_sigma > 0.1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text.replace('"format": 1', '"format": 3'), "upgrade hees"),
        (lambda text: text.replace("four-bank", "tram"), "belongs to the rig 'tram'"),
        (lambda text: '{"banks": []}', "not a hees state file"),
        (lambda text: '{"old": ' + text + "}", "not a hees state file"),
        (lambda text: "My notes\n" + text, "not a hees state file"),
    ],
)
def test_a_file_that_is_not_this_runs_to_replace_is_refused_untouched(path, change, words):
    path.write_text(text := change(path.read_text()))
    with pytest.raises(InputError, match=words):
        claim(path, "four-bank")
    assert (path.read_text(), os.listdir(path.parent)) == (text, [path.name])


def test_a_folder_a_pipe_and_a_missing_folder_are_refused(tmp_path, hees):
    os.mkfifo(tmp_path / "pipe")
    for path in (tmp_path, tmp_path / "pipe", tmp_path / "no" / "state.json"):
        result = hees("run", "four-bank", "--link", tmp_path / "port", "--state", path)
        assert (result.status, f"--state: {path}" in result.err) == (2, True)


def test_a_file_cut_short_anywhere_or_with_a_bad_value_is_set_aside(path):
    whole = path.read_bytes()
    damaged = [whole[:n] for n in range(1, len(whole), 13)] + [bytes(400)]
    damaged += [whole.replace(b"0.45", bad) for bad in (b"NaN", b"45", b'"x"', b"1" * 5000)]
    for n, content in enumerate(damaged, 1):
        path.write_bytes(content)
        claimed = claim(path, "four-bank")
        claimed.lock.close()
        assert (claimed.saved, "is damaged" in claimed.problem) == (None, True)
        assert path.with_name(f"state.json.damaged-{n}").read_bytes() == content


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_has_saved_reads_the_same(path, encoding):
    path.write_text(FORMAT_1.read_text(), encoding, newline="\r\n")
    claimed = claim(path, "four-bank")
    claimed.lock.close()
    assert claimed.saved.model_dump(exclude_unset=True) == json.loads(FORMAT_1.read_text())


def test_a_second_run_on_one_file_is_refused_by_any_of_its_names(path, monkeypatch):
    monkeypatch.setattr(state_file, "_LOCK_WAIT_S", 0)
    (alias := path.with_name("alias")).symlink_to(path)
    with claim(path, "four-bank").lock, pytest.raises(InputError, match="in use"):
        claim(alias, "four-bank")
    claim(alias, "four-bank").lock.close()


def test_a_run_that_never_hears_the_rig_changes_nothing(path):
    before = path.read_bytes()
    with kept_bench(path, lfp_rig())[1]:
        pass
    assert path.read_bytes() == before


def test_a_full_disk_is_reported_and_the_old_file_stays_but_is_not_believed(
    path, monkeypatch, capsys
):
    before, worker = path.read_bytes(), saver.Worker

    def cramped(*arguments):
        started = worker(*arguments)
        resource.prlimit(started.process.pid, resource.RLIMIT_FSIZE, (100, 100))
        return started

    with monkeypatch.context() as patch:
        patch.setattr(saver, "Worker", cramped)
        patch.setenv("PYTHONDONTWRITEBYTECODE", "1")
        bench, context = kept_bench(path, lfp_rig())
        with context as follow:
            assert "File too large" in until(bench, follow, "state_not_saved").message
    assert "cannot be saved" in capsys.readouterr().err
    assert (path.read_bytes(), len(os.listdir(path.parent))) == (before, 2)
    assert "out of date" in run(path)[1][None].message
    assert None not in run(path)[1]


def test_a_file_that_takes_its_place_is_spared_and_saving_resumes(path, monkeypatch):
    monkeypatch.setattr(saver, "SAVE_S", 0.1)
    bench, context = kept_bench(path, lfp_rig())
    shutil.copy(__file__, path)
    with context as follow:
        until(bench, follow, "state_not_saved")
        assert path.read_bytes() == Path(__file__).read_bytes()
        path.unlink()
        until(bench, follow, "state_saved")
    assert writer.is_state_file(path)


def test_the_content_reaches_the_disk_before_the_name_and_then_the_name(path, monkeypatch):
    seen = []
    monkeypatch.setattr(
        os, "fsync", lambda fd: seen.append((os.path.isdir(fd), path.read_text() == "new"))
    )
    assert writer.save(path, "new") is None
    assert seen == [(False, False), (True, True)]
