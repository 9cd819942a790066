"""The commands as processes on real links. These check behaviour, and never speed."""

import signal
import subprocess
import sys

import pytest

from tests.support.processes import fetch, wait_for_state
from tests.support.rigs import rig_data

# So long that no stall of a busy machine faults a run, and no test can pass by expiry.
PATIENT = {"ttl_s": 30}


@pytest.fixture
def rig(rig_file):
    return rig_file(rig_data(link=PATIENT))


@pytest.fixture
def plant(launch, rig, tmp_path):
    def start(link=f"pty:{tmp_path / 'tty'}", file=rig):
        command = launch("rig", file, "--profile", "radio-1-4h", "--link", link)
        return command, command.line_with("virtual rig is on").split()[5].rstrip(".")

    return start


def test_the_demo_shows_a_pulse_on_its_page_within_ten_seconds(launch, rig):
    demo = launch("demo", "--rig", rig, "--http", "127.0.0.1:0")
    url = demo.line_with("Live page").split()[-1]
    state = wait_for_state(url, lambda state: state.get("load_w", 0) > 90)
    assert state["mission_s"] < 9
    assert state["state"] == "running"
    assert [bank["name"] for bank in state["banks"]] == ["sc16", "sc4", "li2s", "li3s"]
    wait_for_state(url, lambda state: state["critical_power_w"] > 0)
    assert "page.js" in fetch(url)
    status, summary = demo.finish(signal.SIGINT)
    assert (status, summary["faults"]) == (0, [])
    assert summary["virtual_rig"]["bank_current_a"] == [0, 0, 0, 0]


def test_the_demo_ends_with_its_profile(launch, rig, tmp_path):
    (tmp_path / "load.csv").write_text("time_s,power_w\n0,40\n1,-20\n1.5,0\n")
    flags = ("--profile", tmp_path / "load.csv", "--http", "127.0.0.1:0", "--policy", "mebt")
    status, summary = launch("demo", "--rig", rig, *flags).finish()
    assert (status, summary["state"]) == (0, "running")
    assert summary["virtual_rig"]["delivered_j"] == pytest.approx(40, abs=0.01)


@pytest.mark.parametrize(
    ("number", "link"), [(signal.SIGTERM, ()), (signal.SIGINT, ("socket://127.0.0.1:0",))]
)
def test_a_signal_switches_the_chargers_off(launch, plant, rig, number, link):
    device, url = plant(*link)
    controller = launch("run", rig, "--link", url, "--arm")
    controller.line_with("to running")
    status, summary = controller.finish(number)
    assert (status, summary["state"], summary["faults"]) == (0, "running", [])
    truth = device.finish(signal.SIGTERM)[1]
    assert truth["delivered_j"] > 0
    assert truth["bank_current_a"] == [0, 0, 0, 0]


def test_without_arm_the_rig_is_only_watched(launch, plant, rig):
    device, url = plant()
    status, summary = launch("run", rig, "--link", url, "--duration", 0.5).finish()
    assert (status, summary["state"]) == (0, "idle")
    assert device.finish(signal.SIGINT)[1]["losses_j"]["chargers"] == 0


def test_a_rig_that_vanishes_ends_the_run_with_a_fault(launch, plant, rig_file):
    rig = rig_file(rig_data(link={"ttl_s": 2}))
    device, url = plant()
    controller = launch("run", rig, "--link", url, "--arm")
    controller.line_with("to running")
    device.kill()
    status, summary = controller.finish()
    assert (status, summary["state"]) == (1, "fault")
    assert [fault["name"] for fault in summary["faults"]] == ["stale_measurements"]


def test_the_wrong_rig_is_refused(launch, plant):
    controller = launch("run", "eight-bank", "--link", plant()[1], "--arm")
    assert controller.finish() == (1, None)
    assert "'four-bank'" in controller.log


def test_a_missing_port_is_named(launch, tmp_path):
    controller = launch("run", "four-bank", "--link", tmp_path / "absent")
    assert controller.finish() == (2, None)
    assert "absent: no such device" in controller.log


def test_the_rig_never_replaces_a_file_with_its_port(launch, tmp_path):
    (tmp_path / "notes").write_text("mine")
    link = f"pty:{tmp_path / 'notes'}"
    assert launch("rig", "four-bank", "--profile", "radio-1-4h", "--link", link).finish()[0] == 2
    assert (tmp_path / "notes").read_text() == "mine"


_NOTHING_COMPILES_LATE = """
from numba.core.registry import CPUDispatcher
from controller.policies.registry import POLICIES
from controller.runtime.warm_up import warm_up
from hees import load_rig
from hees.models.model import Model
from hil.scenarios.bench import Bench
from tests.support.rigs import model_of, steps

def refuse(kernel, *arguments):
    raise SystemExit(f"{kernel.py_func.__name__} is compiled while armed")

benches = [
    Bench(model_of(control={"max_step_w": 20}), steps((1, 5), (1, 99), (1, -40)), policy)
    for policy in POLICIES
]
# A cold direct pack with no load sensor, which warns and then trips.
changes = {"virtual.temperature_c": -10.0, "loads.drive.current_sensor": False}
direct = Model.of(load_rig("semi-active-48v").replace(changes))
benches += [Bench(direct, steps((1, 500), (1, -3000), (1, 5e4)), policy) for policy in POLICIES]
# A fuel cell, and a load that is shed.
fuelled = Model.of(load_rig("fuel-cell-48v").replace({"banks.pack.initial_soc": 0.35}))
benches += [Bench(fuelled, steps((1, 500), (1, 1.2e4), (1, 0)), "min-stress")]

for bench in benches:
    warm_up(bench.loop.config)
    tick, compile_ = bench.loop.tick, CPUDispatcher._compile_for_args

    def guarded(now_s):
        CPUDispatcher._compile_for_args = refuse
        tick(now_s)
        CPUDispatcher._compile_for_args = compile_

    bench.loop.tick = guarded
    bench.start().advance(4)
"""


def test_every_kernel_is_compiled_before_arming():
    # Other tests have compiled everything here, so this needs a fresh interpreter.
    done = subprocess.run([sys.executable, "-c", _NOTHING_COMPILES_LATE], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
