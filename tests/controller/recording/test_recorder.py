"""The recorder with its real writer, under a control loop on the virtual clock."""

import os
import resource
import shutil
import signal
import time

import pytest

from controller.events import Event
from controller.recording import rows, write_queue
from controller.recording.reader import open_record
from controller.recording.recorder import recorder
from controller.supervisor.states import State
from hees.errors import InputError
from hil.scenarios.bench import Bench
from tests.support.processes import PATIENCE_S
from tests.support.records import FORMAT_1, pulsed_bench, query, recording, rows_of
from tests.support.rigs import model_of, rig_data, steps


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


def names(events):
    return [event.name for event in events if event.name.startswith("record")]


def in_step(bench, observer, seconds):
    """Lets the writer keep up, as it does in real time."""
    for _ in range(round(4 * seconds)):
        bench.advance(0.25)
        observer.queue.drain(PATIENCE_S)


@pytest.mark.parametrize("end", ["", "-wal", "-shm"])
def test_an_existing_record_is_never_overwritten(hees, path, end):
    (there := path.with_name(path.name + end)).write_text("precious")
    result = hees("run", "four-bank", "--link", path.with_name("tty"), "--record", path)
    assert (result.status, "never overwritten" in result.err) == (2, True)
    assert (list(path.parent.iterdir()), there.read_text()) == ([there], "precious")


def test_a_name_taken_at_the_last_moment_is_refused_too(path):
    context = recorder(path, None, pulsed_bench().loop.config)
    path.write_text("precious")
    with pytest.raises(InputError, match="never overwritten"), context:
        pass
    assert path.read_text() == "precious"


def test_a_run_that_fails_before_its_first_tick_leaves_nothing(path):
    with pytest.raises(TimeoutError), recording(pulsed_bench(), path):
        raise TimeoutError
    assert list(path.parent.iterdir()) == []


def test_every_event_is_kept_with_the_error_that_ended_the_run_and_no_login(path):
    url = "mqtt://operator:hunter2@127.0.0.1:1883/rig"
    bench = Bench(model_of(link={"url": url}), steps((9, 10)), "ecd")

    def run():
        with recording(bench, path):
            for i in range(300):
                bench.loop.note(Event(0.0, "warning", "many", f"{i} at {url}"))
            bench.advance(0.1)
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        run()
    assert query(path, "SELECT name FROM events") == [("many",)] * 300 + [("run_failed",)]
    assert b"hunter2" not in path.read_bytes()
    assert query(path, "PRAGMA journal_mode") == [("wal",)]


def test_rotation_keeps_the_size_and_what_it_leaves_replays_exactly(hees, path):
    bench, sizes = pulsed_bench("eight-bank"), []
    with recording(bench, path, limit_mb=1) as observer:
        bench.start()
        for _ in range(45):
            in_step(bench, observer, 1)
            sizes.append(sum(file.stat().st_size for file in path.parent.iterdir()))
    assert 0.6e6 < max(sizes) <= 1e6
    kept = rows_of(path)
    assert kept["time_s"][0] > 10
    assert kept["time_s"][-1] == bench.last.now_s
    assert path.stat().st_size / len(kept) * 360_000 < 150e6
    result = hees("replay", path, "--json")
    assert (result.json["ticks"], result.json["mismatches"]) == (len(kept), 0)
    assert "rotation" in result.err
    assert query(path, "SELECT message FROM events")[0] == ("idle to precharge",)


def test_a_full_disk_is_reported_and_replay_resumes_after_the_gap(hees, path):
    bench = pulsed_bench()
    with recording(bench, path) as observer:
        pid = observer.writer.worker.process.pid
        in_step(bench.start(), observer, 1)
        usual = resource.prlimit(pid, resource.RLIMIT_FSIZE)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (1, usual[1]))
        in_step(bench, observer, 2)
        assert (bench.state, names(bench.loop.events)) == (State.RUNNING, ["record_failed"])
        resource.prlimit(pid, resource.RLIMIT_FSIZE, usual)
        in_step(bench, observer, 3)
    with open_record(path) as record:
        assert names(record.events()) == ["record_failed", "record_resumed"]
    result = hees("replay", path, "--json")
    assert (result.json["ticks"], result.json["mismatches"]) == (len(rows_of(path)), 0)
    assert "missing in a gap" in result.err


def test_a_stalled_disk_costs_ticks_of_the_record_and_none_of_control(hees, path, monkeypatch):
    monkeypatch.setattr(write_queue, "_MAX_BACKLOG_BYTES", 100_000)
    monkeypatch.setattr(write_queue, "_SLOW_S", 0.0)
    bench = pulsed_bench()
    with recording(bench, path) as observer:
        observer.writer.worker.process.send_signal(signal.SIGSTOP)
        try:
            bench.start().advance(10)
        finally:
            observer.writer.worker.process.send_signal(signal.SIGCONT)
        assert names(bench.loop.events) == ["record_slow", "record_gap"]
        observer.queue.drain(PATIENCE_S)
        in_step(bench, observer, 3)
    assert names(bench.loop.events)[-1] == "record_resumed"
    result = hees("replay", path, "--json")
    assert (result.json["ticks"], result.json["mismatches"]) == (len(rows_of(path)), 0)
    assert "missing in a gap" in result.err


def test_large_batches_wait_for_a_stalled_disk_and_arrive_whole(path, monkeypatch):
    bench, totals = pulsed_bench(), rows.totals
    large = {"losses_j": {"x" * 500_000: 0.0}}
    monkeypatch.setattr(rows, "totals", lambda state: totals(state) | large)
    with recording(bench, path) as observer:
        observer.writer.worker.process.send_signal(signal.SIGSTOP)
        try:
            bench.advance(1)
        finally:
            observer.writer.worker.process.send_signal(signal.SIGCONT)
    blocks = query(path, "SELECT ticks, length(totals) FROM blocks")
    assert len(blocks) >= 4
    assert all(length > 500_000 for _, length in blocks)
    assert query(path, "SELECT ticks FROM ending") == [(sum(ticks for ticks, _ in blocks),)]


def test_a_batch_too_large_for_the_channel_is_reported_and_recording_resumes(path, monkeypatch):
    bench = pulsed_bench()
    with recording(bench, path) as observer:
        with monkeypatch.context() as patch:
            patch.setattr(write_queue, "_MAX_BATCH_BYTES", 10)
            in_step(bench, observer, 1)
        in_step(bench, observer, 3)
    assert names(bench.loop.events) == ["record_failed", "record_resumed"]


def kill_writer(observer):
    observer.writer.worker.process.kill()
    observer.writer.worker.process.wait()


def until(bench, name, times=1):
    deadline_s = time.monotonic() + PATIENCE_S
    while names(bench.loop.journal).count(name) < times:
        assert time.monotonic() < deadline_s
        bench.tick()
        time.sleep(0.02)


def test_a_record_is_read_while_it_is_written_and_after_its_writer_is_killed(hees, path, tmp_path):
    bench = pulsed_bench()
    with recording(bench, path) as observer:
        in_step(bench.start(), observer, 2)
        live = rows_of(path)
        assert bench.now_s - live["time_s"][-1] < 0.3
        kill_writer(observer)
        files = {file: file.read_bytes() for file in tmp_path.iterdir()}
        result = hees("replay", path, "--json")
        assert (result.json["ticks"], result.json["mismatches"]) == (len(live), 0)
        assert "not closed" in result.err
        assert {file: file.read_bytes() for file in tmp_path.iterdir()} == files
        for end in ("", "-wal"):
            shutil.copy(f"{path}{end}", tmp_path / f"copy{end}")
        assert rows_of(tmp_path / "copy").tobytes() == live.tobytes()
    # The run's end does not wait for the pause before a restart.
    assert rows_of(path)["time_s"][-1] == bench.last.now_s


@pytest.mark.parametrize("has_room", [True, False])
def test_a_new_writer_goes_on_in_the_same_record(hees, path, monkeypatch, has_room):
    bench = pulsed_bench()
    with recording(bench, path) as observer:
        in_step(bench.start(), observer, 1)
        kill_writer(observer)
        if not has_room:
            monkeypatch.setattr(write_queue, "_MAX_BACKLOG_BYTES", 20_000)
        bench.advance(2)
        until(bench, "record_restarted")
        observer.queue.drain(PATIENCE_S)
        in_step(bench, observer, 1)
        health = observer.health()
    assert (health.alive, health.restarts, "signal 9" in health.last_error) == (True, 1, True)
    with open_record(path) as record:
        assert {"record_ended", "record_restarted"} <= set(names(record.events()))
    result = hees("replay", path, "--json").json
    assert (result["ticks"], result["mismatches"]) == (len(rows_of(path)), 0)
    ((ticks,),) = query(path, "SELECT ticks FROM ending")
    assert (result["ticks"] == ticks) == has_room
    gap = [] if has_room else [f"{ticks - result['ticks']} ticks are missing in a gap"]
    for notes in (result["notes"], hees("report", path, "--json").json["notes"]):
        assert [note.split(",")[0] for note in notes] == gap


def test_a_new_writer_spares_a_record_that_has_taken_the_place_of_its_own(path):
    bench = pulsed_bench()
    with recording(bench, path) as observer:
        in_step(bench, observer, 0.5)
        kill_writer(observer)
        for file in path.parent.iterdir():
            file.unlink()
        shutil.copy(FORMAT_1, path)
        until(bench, "record_ended", 2)
        assert "another file has taken the place" in observer.health().last_error
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], FORMAT_1.read_bytes())


def test_a_defect_in_the_recorder_does_not_stop_control(path, monkeypatch):
    bench = pulsed_bench()
    with recording(bench, path):
        bench.start()
        monkeypatch.setattr(rows, "pack", lambda *arguments: 1 / 0)
        bench.advance(0.5)
    assert (bench.state, names(bench.loop.events)) == (State.RUNNING, ["record_ended"])
    assert rows_of(path)["time_s"][-1] == pytest.approx(bench.now_s - 0.5, abs=0.02)


def test_a_controller_that_is_killed_leaves_a_record_that_replays(hees, launch, rig_file, path):
    rig = rig_file(rig_data(link={"ttl_s": 30}))
    demo = launch("demo", "--rig", rig, "--http", "127.0.0.1:0", "--record", path)
    demo.line_with("to running")
    time.sleep(1)
    demo.kill()
    assert not os.path.exists(f"{path}-wal")
    result = hees("replay", path, "--json")
    assert (result.status, result.json["mismatches"], "not closed" in result.err) == (0, 0, True)
    assert rows_of(path)["mission_s"][-1] > 0
