"""One result, however the work is shared out or broken off."""

import os
import re
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest
from distributed import LocalCluster

from offline_sizing.searches.execution import cluster, pools
from tests.offline_sizing.bundled_studies import SMALL, saved
from tests.support.processes import PATIENCE_S


@pytest.fixture
def swarm(tmp_path):
    """Five cases, each with a random search of several batches."""
    search = {"name": "pso", "seed": 5, "population": 8, "generations": 4}
    return saved(tmp_path, "tram", search=search)


@pytest.fixture
def interrupt(monkeypatch):
    """Presses Ctrl-C during the given chunk. Returns a list that gathers all that is evaluated."""
    score_chunk = pools.score_chunk

    def after(chunks):
        done, count = [], iter(range(1, 10**6))

        def watched(work, case, points):
            done.extend((case, point) for point in points)
            if next(count) == chunks:
                signal.raise_signal(signal.SIGINT)
            return score_chunk(work, case, points)

        monkeypatch.setattr(pools, "score_chunk", watched)
        return done

    return after


def test_a_seed_gives_the_same_result_at_any_worker_count(hees, swarm):
    alone, shared = (hees("size", swarm, "--workers", count, "--json") for count in (1, 2))
    assert "on 2 workers" in shared.err
    assert shared.json == alone.json != hees("size", swarm, "--seed", 6, "--json").json


def test_a_dask_cluster_gives_the_same_result(hees, swarm, monkeypatch):
    alone = hees("size", swarm, "--workers", 1, "--json")
    with LocalCluster(
        host="127.0.0.1", n_workers=1, threads_per_worker=2, dashboard_address="127.0.0.1:0"
    ) as local:
        monkeypatch.setattr(pools.InProcessPool, "submit", None)
        done = hees("size", swarm, "--dask", local.scheduler_address, "--json")
    assert (done.status, done.json) == (0, alone.json)


def test_a_scheduler_that_does_not_answer_is_named(hees, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        done = hees("size", "fuel-cell", "--dask", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert done.status == 2
    assert "no scheduler answers" in done.err


@pytest.mark.parametrize(("source", "chunks"), [("swarm", 7), ("small", 1), ("small", 4)])
def test_an_interrupted_study_resumes_and_repeats_nothing(
    hees, swarm, interrupt, resume_files, source, chunks
):
    command = ("size", swarm if source == "swarm" else SMALL, "--workers", 1, "--json")
    once = interrupt(None)
    whole = hees(*command).json
    before = interrupt(chunks)
    stopped = hees(*command)
    assert (stopped.status, stopped.out) == (130, "")
    assert f"{len(before)} evaluations are kept" in stopped.err
    (resume_file,) = resume_files.iterdir()
    with resume_file.open("a") as file:
        file.write('\n[0, [2, 3], 0.0, [1.0], 0]\t[1.0,{"torn')
    after = interrupt(None)
    assert hees(*command).json == whole
    assert sorted(before + after) == sorted(once)
    assert not resume_file.exists()


def test_a_changed_load_finds_no_old_score(hees, tmp_path, interrupt):
    path, load = saved(tmp_path, SMALL, load={"file": "load.csv"}), tmp_path / "load.csv"
    load.write_text("time_s,power_w\n0,5\n60,0\n")
    interrupt(2)
    assert hees("size", path).status == 130
    load.write_text("time_s,power_w\n0,6\n60,0\n")
    assert "resuming" not in hees("size", path).err


def test_a_study_still_runs_where_nothing_can_be_kept(hees, swarm, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(swarm))
    done = hees("size", "fuel-cell")
    assert done.status == 0
    assert "cannot be resumed" in done.err


def test_a_signal_to_the_whole_group_lets_workers_finish_what_they_hold(tmp_path, resume_files):
    path = saved(tmp_path, SMALL, banks__1__parallel={"min": 1, "max": 10_000})
    command = [sys.executable, "-m", "hees", "size", path, "--workers", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        deadline_s = time.monotonic() + PATIENCE_S
        while not any(resume_files.glob("*")) and time.monotonic() < deadline_s:
            time.sleep(0.05)
        # Each kind reaches the workers, and only one reaches the command.
        for child in psutil.Process(process.pid).children():
            child.terminate()
        os.killpg(process.pid, signal.SIGINT)
        log = process.communicate(timeout=PATIENCE_S)[1]
    assert (process.returncode, "Traceback" in log) == (130, False), log
    kept = int(re.search(r"(\d+) evaluations are kept", log)[1])
    assert next(resume_files.iterdir()).read_text().count("\n") == kept > 1
