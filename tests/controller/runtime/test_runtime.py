"""The runtime in this process, on a link that misbehaves, with a datagram socket for systemd."""

import asyncio
import configparser
import re
import socket
import subprocess
import time
from contextlib import suppress
from dataclasses import replace

import pytest

from controller.policies.registry import POLICIES
from controller.runtime import run as runtime
from controller.runtime.systemd import Notifier
from controller.state import ControllerConfig
from controller.telemetry.http.access import Access, HttpListener
from controller.tuning import Tuning
from controller.workers import Worker
from firmware_bridge.native.link import NativeLink
from firmware_bridge.transports.mqtt.broker import telemetry_broker
from hees.addresses import listen
from hees.errors import HeesError
from hil.scenarios.bench import Wire
from tests.support.broker import free_port
from tests.support.rigs import model_of, steps, virtual_device


class ScriptedLink(NativeLink):
    """The device moves on a period at each `receive`, which also calls `on_receive`."""

    def __init__(self, model):
        self.wire, self.device = Wire(), virtual_device(model, steps((100, 5)))
        super().__init__(model.rig, self.wire)
        self.on_receive, self.calls = lambda: None, []
        self.upkeep = lambda: asyncio.sleep(3600)

    def receive(self, now_s):
        self.on_receive()
        self.device.receive(self.wire.outbound)
        self.wire.outbound = b""
        self.wire.inbound = self.device.advance(self.device.clock_us + 10_000)
        return super().receive(now_s)

    def send(self, setpoints):
        self.calls.append("on" if setpoints.energises else "off")
        super().send(setpoints)

    async def maintain(self):
        try:
            await self.upkeep()
        finally:
            self.calls.append("upkeep over")

    async def close(self):
        await asyncio.sleep(0)
        self.calls.append("closed")


@pytest.fixture
def model():
    return model_of(link={"ttl_s": 60})


@pytest.fixture
def link(model):
    return ScriptedLink(model)


@pytest.fixture
def run(model, link, monkeypatch):
    # This process must keep its priority, and needs no terminal.
    monkeypatch.setattr(runtime, "prepare_for_real_time", lambda: None)
    finish = Worker.finish
    monkeypatch.setattr(Worker, "finish", lambda worker, wait_s=0: finish(worker, 0))
    options = runtime.RunOptions(link, True, None, None)

    def start(policy=POLICIES["ecd"], **more):
        config = ControllerConfig.of(model, Tuning.of(model), policy)
        return runtime.run_controller(config, replace(options, **more))

    return start


@pytest.fixture
def systemd(monkeypatch):
    """Returns what has been said since it was last called."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind("")
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + listener.getsockname()[1:].decode())
        monkeypatch.setenv("WATCHDOG_USEC", "4000")

        def heard():
            lines = []
            with suppress(BlockingIOError):
                while True:
                    lines += listener.recv(4096, socket.MSG_DONTWAIT).decode().split("\n")
            return lines

        yield heard


@pytest.mark.parametrize("ending", [RuntimeError("boom"), asyncio.CancelledError(), None])
def test_a_link_whose_upkeep_dies_ends_the_run_in_a_fault(run, link, ending):
    async def upkeep():
        while "on" not in link.calls:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        if ending is not None:
            raise ending

    link.upkeep = upkeep
    summary = run()
    assert (summary.exit_status, [fault.name for fault in summary.faults]) == (1, ["link_failed"])
    assert link.calls[-2:] == ["off", "closed"]


def test_upkeep_that_dies_at_once_is_the_error(run, link, systemd):
    async def upkeep():
        raise RuntimeError("boom")

    link.upkeep = upkeep
    with pytest.raises(HeesError, match="boom"):
        run()
    assert "on" not in link.calls
    assert link.calls[-1] == "closed"
    assert systemd() == ["STOPPING=1"]


def test_the_link_is_closed_even_if_switching_off_raises(run, link):
    link.on_receive = lambda: 1 / ("on" not in link.calls)
    with pytest.raises(ZeroDivisionError):
        run()
    assert link.calls[-3:] == ["off", "closed", "upkeep over"]


@pytest.mark.parametrize("outlet", ["mqtt", "page", "page that only shows"])
def test_every_policy_that_a_command_can_choose_is_compiled_first(run, link, monkeypatch, outlet):
    monkeypatch.setattr(runtime, "warm_up", lambda config: link.calls.append(config.policy.name))
    own = replace(POLICIES["ecd"], name="mine:Own")
    with listen("127.0.0.1:0", "--http") as listener:
        options = {"http": HttpListener(listener, Access(local=outlet == "page"))}
        if outlet == "mqtt":
            options = {"mqtt": telemetry_broker(f"mqtt://127.0.0.1:{free_port()}")}
        run(own, duration_s=0.01, **options)
    others = [] if outlet == "page that only shows" else list(POLICIES)
    assert link.calls[: link.calls.index("off")] == [*others, "mine:Own"]


def test_the_watchdog_is_fed_only_by_ticks(run, link, systemd):
    said = []

    def on_receive():
        said.extend(systemd())
        if said.count("WATCHDOG=1") >= 2 and "STOPPING=1" not in said:
            time.sleep(0.3)
            said.append(f"while stalled: {systemd()}")
            raise EOFError

    link.on_receive = on_receive
    with pytest.raises(EOFError):
        run()
    assert said[:3] == ["READY=1", "WATCHDOG=1", "STATUS=precharge"]
    assert (said.count("READY=1"), said[-2:]) == (1, ["while stalled: []", "STOPPING=1"])


def test_a_deaf_systemd_holds_nothing_up_and_still_hears_ready(systemd):
    filler, notifier = Notifier(), Notifier()
    for second in range(5000):
        filler.reset_watchdog(second, "idle")
    notifier.reset_watchdog(0.0, "idle")
    assert 0 < systemd().count("WATCHDOG=1") < 5000
    notifier.reset_watchdog(0.1, "idle")
    assert systemd()[0] == "READY=1"


def test_the_unit_sets_the_last_record_aside_with_its_log(hees, tmp_path):
    hees("examples", tmp_path)
    script = re.search("#ExecStartPre=(.*)", (tmp_path / "hees.service").read_text())[1]
    (folder := tmp_path / "hees").mkdir()
    for run in ("first", "second", None, None):  # The last two find no device, and record nothing.
        subprocess.run(script.replace("%S", "."), shell=True, check=True, cwd=tmp_path)
        assert not list((folder / "record").iterdir())
        for name in ("run.db", "run.db-wal") if run else ():
            (folder / "record" / name).write_text(run)
    assert [path.read_text() for path in (folder / "previous").iterdir()] == ["second"] * 2


def test_the_unit_never_arms(hees, tmp_path):
    hees("examples", tmp_path)
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(tmp_path / "hees.service")
    service = unit["Service"]
    assert "--arm" not in service["ExecStart"]
    assert (service["Type"], service["LimitRTPRIO"]) == ("notify", "10")
