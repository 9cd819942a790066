"""A live run whose workers, and then the controller itself, are killed."""

import json
import os
import signal
import time
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from tests.support.processes import PATIENCE_S, fetch, wait_for_state
from tests.support.rigs import rig_data

WORKERS = ["planner", "state_writer", "recorder", "telemetry"]


def ask(page, **command):
    headers = {"Content-Type": "application/json"}
    request = Request(page + "api/command", json.dumps(command).encode(), headers)
    try:
        answer = build_opener(ProxyHandler({})).open(request, timeout=PATIENCE_S)
    except HTTPError as error:
        answer = error
    with answer:
        return json.load(answer)


def test_workers_come_back_and_a_killed_controller_obeys_no_replay(
    hees, launch, rig_file, tmp_path
):
    rig, port, record = (
        rig_file(rig_data(link={"ttl_s": 30})),
        tmp_path / "tty",
        tmp_path / "run.db",
    )
    launch("rig", rig, "--profile", "radio-1-4h", "--link", f"pty:{port}")
    deadline_s = time.monotonic() + PATIENCE_S
    while not port.exists() and time.monotonic() < deadline_s:
        time.sleep(0.1)
    flags = ("run", rig, "--link", port, "--http", "127.0.0.1:0", "--state", tmp_path / "state")
    run = launch(*flags, "--record", record)
    page = run.line_with("Live page").split()[-1]
    wait_for_state(page, lambda state: state["banks"])
    arm = {"id": 1, "action": "arm", "expires_unix_s": time.time() + 590}
    assert ask(page, **arm)["accepted"]
    heavy = {"time_s": list(range(0, 20_001, 10)), "radio": [20, 100] * 1000}
    refused = ask(page, action="set-forecast", forecast=heavy | {"radio": [1]})
    assert (refused["reason"], "forecast.radio" in refused["message"]) == ("malformed", True)
    assert ask(page, action="set-forecast", forecast=heavy)["accepted"]
    before = wait_for_state(page, lambda state: (state["critical_power_w"] or 0) > 20)

    pid = run.process.pid
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        os.kill(int(child), signal.SIGKILL)
    run.line_with("the telemetry process has ended")

    def all_work(state):
        ages_s = [it["work_age_s"] for it in state.get("workers", ()) if it["restarts"] == 1]
        return len(ages_s) == 4 and max(ages_s) < state["time_s"] - before["time_s"] - 0.6

    state = wait_for_state(page, all_work)
    assert [(it["name"], it["alive"]) for it in state["workers"]] == [(it, True) for it in WORKERS]
    assert (state["state"], state["critical_power_w"] > 20) == ("running", True)
    assert 19_000 < state["forecast_left_s"] < 20_000
    assert 'hees_worker_restarts_total{rig="four-bank",worker="planner"} 1' in fetch(
        page + "metrics"
    )
    run.kill()
    result = hees("replay", record, "--json").json
    assert (result["mismatches"], result["unchecked_ticks"]) == (0, 0)
    assert not any("missing" in note for note in result["notes"])

    launch("rig", rig, "--profile", "radio-1-4h", "--link", f"pty:{port}2")
    while not Path(f"{port}2").exists() and time.monotonic() < deadline_s + PATIENCE_S:
        time.sleep(0.1)
    run = launch(*(f"{port}2" if it is port else it for it in flags))
    page = run.line_with("Live page").split()[-1]
    wait_for_state(page, lambda state: state["banks"])
    assert (ask(page, **arm)["reason"], wait_for_state(page, bool)["state"]) == ("repeated", "idle")
    status, summary = run.finish(signal.SIGINT)
    assert (status, [it["restarts"] for it in summary["workers"]]) == (0, [0] * 3)
