"""The commands as processes on Mosquitto, with its own clients. Behaviour, and never speed."""

import json
import os
import signal
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from controller.remote.validator import MAX_REMEMBERED
from tests.support.broker import Mosquitto, command, make_certificate
from tests.support.processes import fetch, wait_for_state
from tests.support.rigs import rig_data

ROOT = "hees/four-bank"
SECRET = "correct-horse-battery"


@pytest.fixture
def rig(rig_file):
    return rig_file(rig_data(link={"ttl_s": 30}))


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as mosquitto:
        yield mosquitto


def plant(launch, rig, link):
    device = launch("rig", rig, "--profile", "radio-1-4h", "--link", link)
    device.line_with("virtual rig is on")
    return device


def outcome(ack):
    assert ack["accepted"] == (ack["reason"] is None)
    return ack["reason"], ack["state"]


def test_a_rig_is_driven_and_commanded_through_one_broker(launch, rig, broker):
    watcher, link = broker.start().watch(ROOT), f"{broker.url}/lab/rig"
    broker.publish(f"{ROOT}/command", command("arm"), "-r")
    device = plant(launch, rig, link)
    flags = ("--mqtt", broker.url, "--policy", "ecd", "--forecast", "radio-1-4h")
    controller = launch("run", rig, "--link", link, *flags)
    assert watcher.next("status") == b"online"
    assert outcome(watcher.next("command/ack")) == ("retained", "idle")
    for reason, *sent in (
        ("retained", command("arm"), "-r"),
        ("expired", command("arm", life_s=-1)),
        ("far_future", command("arm", life_s=1e6)),
        ("oversized", json.dumps(command("arm")).encode() + b" " * 2_000_000),
        ("malformed", b"arm"),
    ):
        assert outcome(watcher.ask(*sent)) == (reason, "idle")
        watcher.next("events", lambda event, reason=reason: event.get("reason") == reason)

    arm = command("arm")
    assert outcome(watcher.ask(arm)) == (None, "precharge")
    first = watcher.next("telemetry", lambda status: status["state"] == "running")
    assert datetime.fromisoformat(first["time"]).utcoffset() == timedelta(0)
    assert watcher.ask(command("set-policy", policy="gcr"))["policy"] == "gcr"
    planned = watcher.next("telemetry", lambda status: status["critical_power_w"])
    assert planned["seq"] > first["seq"]

    # A second controller is turned away, and the first runs on.
    second = launch("run", rig, "--link", link, "--arm", "--policy", "ecd")
    assert second.finish() == (1, None)
    assert "another controller" in second.log

    flood = [command("reset") for _ in range(MAX_REMEMBERED + 100)] + [stop := command("stop")]
    broker.publish(f"{ROOT}/command", "\n".join(map(json.dumps, flood)).encode(), "-l")
    ack = watcher.next("command/ack", lambda ack: ack["id"] == stop["id"])
    assert outcome(ack) == (None, "idle")
    assert outcome(watcher.ask(arm)) == ("repeated", "idle")

    # Only the status is stored, and a stray `offline` is put right.
    broker.publish(f"{ROOT}/status", b"offline", "-r")
    assert [watcher.next("status") for _ in range(2)] == [b"offline", b"online"]
    late = broker.watch(ROOT)
    late.next("telemetry")
    assert {leaf for leaf, stored, _ in late.seen if stored} == {
        "status",
        "command",
        "test/subscribed",
    }

    # One frame from another writer is a fault, which outlasts it and does not end the run.
    assert outcome(watcher.ask(command("arm", life_s=590))) == (None, "precharge")
    broker.publish("lab/rig/to-rig", broker.watch("lab/rig").next("to-rig"))
    watcher.next("events", lambda event: event["name"] == "link_refused")
    assert outcome(watcher.ask(command("arm", life_s=590))) == ("wrong_state", "fault")
    assert outcome(watcher.ask(command("reset", life_s=590))) == (None, "idle")

    status, summary = controller.finish(signal.SIGTERM)
    assert (status, [fault["name"] for fault in summary["faults"]]) == (0, ["link_refused"])
    assert watcher.next("status") == b"offline"
    truth = device.finish(signal.SIGTERM)[1]
    assert truth["delivered_j"] > 0
    assert truth["bank_current_a"] == [0, 0, 0, 0]


def test_control_outlives_a_broker_that_is_absent_stalls_and_restarts(launch, rig, broker):
    demo = launch("demo", "--rig", rig, "--http", "127.0.0.1:0", "--mqtt", broker.url)
    page = demo.line_with("Live page").split()[-1]
    demo.line_with("connection refused")
    wait_for_state(page, lambda state: state["state"] == "running")
    watcher = broker.start().watch(ROOT)
    assert watcher.next("status") == b"online"

    broker.process.send_signal(signal.SIGSTOP)
    ticks = wait_for_state(page, bool)["ticks"]
    assert wait_for_state(page, lambda state: state["ticks"] > ticks + 50)["state"] == "running"
    broker.process.send_signal(signal.SIGCONT)
    assert outcome(watcher.ask(command("stop"))) == (None, "idle")

    broker.stop()
    watcher = broker.start().watch(ROOT)
    assert watcher.next("status") == b"online"
    assert watcher.next("telemetry")["state"] == "idle"

    hour = {"time_s": [0, 3600], "radio": [20]}
    assert outcome(watcher.ask(command("set-forecast") | {"forecast": hour})) == (None, "idle")
    watcher.next("telemetry", lambda status: 3000 < status["forecast_left_s"] <= 3600)

    # The will speaks for a telemetry process that is killed, and its successor obeys no replay.
    reset = command("reset")
    assert outcome(watcher.ask(reset)) == (None, "idle")
    pid = demo.process.pid
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        if b"telemetry" in Path(f"/proc/{child}/cmdline").read_bytes():
            os.kill(int(child), signal.SIGKILL)
    assert watcher.next("status") == b"offline"
    demo.line_with("the telemetry process has ended")
    assert watcher.next("status") == b"online"
    assert outcome(watcher.ask(reset)) == ("repeated", "idle")
    assert outcome(watcher.ask(command("stop"))) == (None, "idle")
    assert "telemetry_ended" in [event["name"] for event in wait_for_state(page, bool)["events"]]
    status, summary = demo.finish(signal.SIGINT)
    assert (status, summary["state"], summary["faults"]) == (0, "idle", [])


def test_a_password_over_tls_is_shown_nowhere(launch, rig_file, tmp_path, monkeypatch):
    rig = rig_file(rig_data(link={"ttl_s": 30}) | {"name": "lab/+#1"})
    with Mosquitto(tmp_path, login=("me", SECRET), tls=True) as broker:
        watcher = broker.start().watch("hees/lab%2F%2B%231")
        make_certificate(tmp_path, "me", "ca")
        (tmp_path / "password").write_text(SECRET + "\n")
        for family in ("HEES_LINK", "HEES_MQTT"):
            monkeypatch.setenv(f"{family}_USERNAME", "me")
            for name, file in {"CA": "ca.crt", "CERT": "me.crt", "KEY": "me.key"}.items():
                monkeypatch.setenv(f"{family}_{name}_FILE", str(tmp_path / file))
        monkeypatch.setenv("HEES_LINK_PASSWORD_FILE", str(tmp_path / "password"))
        monkeypatch.setenv("HEES_MQTT_PASSWORD", SECRET)
        link = f"{broker.url}/rig"
        plant(launch, rig, link)
        flags = ("--link", link, "--mqtt", broker.url, "--http", "127.0.0.1:0")
        controller = launch("run", rig, *flags)
        page = controller.line_with("Live page").split()[-1]
        assert watcher.next("status") == b"online"
        assert outcome(watcher.ask(command("arm"))) == (None, "precharge")

        pid = controller.process.pid
        shown = [fetch(page + "api/state"), Path(f"/proc/{pid}/cmdline").read_text()]
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            shown += [Path(f"/proc/{child}/{part}").read_text() for part in ("cmdline", "environ")]
        controller.process.kill()
        assert watcher.next("status") == b"offline"
        controller.finish()
        assert SECRET not in repr([shown, controller.log, watcher.seen])
