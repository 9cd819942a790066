"""Valid commands through the channel to the control loop, on the virtual clock."""

import itertools
import socket
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

from controller.events import Event
from controller.policies.registry import POLICIES
from controller.remote.command_queue import MAX_WAITING, CommandQueue
from controller.remote.executor import CommandExecutor
from controller.remote.messages import Action, Answer, CommandSource, RemoteCommand
from controller.supervisor.states import State, Trigger
from controller.workers import Channel
from hil.scenarios.bench import Bench
from tests.support.rigs import model_of, steps


class Harness:
    """`outcomes` maps each settled id to its refusal's reason, or None."""

    def __init__(self, near, far):
        self.bench = Bench(model_of(), steps(*[(0.2503, 5), (0.2503, 100)] * 40), "icr")
        self.bench.advance(0.1)
        self.near, self.far, self.outcomes = Channel(near), Channel(far), {}
        self.planner = SimpleNamespace(is_alive=True)
        self.remote = CommandExecutor(self.bench.loop, 0.0, POLICIES, self.planner)
        self.queue = CommandQueue(self.far.offer, self._on_outcome)
        self._ids = itertools.count()

    def _on_outcome(self, command, refusal):
        assert command.id not in self.outcomes
        self.outcomes[command.id] = refusal and refusal.reason

    def send(self, action, policy=None, life_s=500):
        name = next(self._ids)
        self.queue.submit(RemoteCommand(name, Action(action), time.time() + life_s, policy))
        return name

    def tick(self):
        self.remote.before_tick(self.bench.now_s, self.near)
        self.bench.tick()
        self.remote.after_tick()
        self.queue.advance()
        for message in self.far.poll():
            if isinstance(message, Answer):
                self.queue.answered(message)
                self.last_answer = message

    def ask(self, *arguments, **options):
        name = self.send(*arguments, **options)
        self.tick()
        return self.outcomes[name], self.last_answer.state


@pytest.fixture
def harness():
    near, far = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    with near, far:
        yield Harness(near, far)


def test_each_answer_tells_what_happened(harness):
    bench = harness.bench
    assert harness.ask("arm", life_s=-1) == ("expired", "idle")
    assert harness.ask("arm") == (None, "precharge")
    assert harness.ask("arm") == harness.ask("reset") == ("wrong_state", "precharge")
    bench.wire.to_host = lambda data: b""
    bench.advance(0.3)
    assert harness.ask("arm") == ("wrong_state", "fault")
    assert harness.ask("stop") == (None, "fault")
    bench.wire.to_host = bytes
    bench.advance(0.3)
    assert harness.ask("reset") == (None, "idle")
    bench.advance(0.3)
    assert bench.state == State.IDLE
    assert harness.ask("arm") == (None, "precharge")
    assert harness.ask("stop", life_s=-1) == (None, "idle")


def test_an_arm_that_cannot_hold_is_not_called_accepted(harness):
    harness.bench.wire.to_host = lambda data: b""
    harness.bench.advance(0.3)
    assert harness.ask("arm")[0] == "tripped"
    harness.ask("reset")
    harness.bench.wire.connection += 1
    harness.tick()
    assert harness.ask("arm")[0] == "link_down"


def test_a_rig_that_may_not_be_armed_is_not_armed_from_the_page(harness):
    link = harness.bench.loop.link
    link.capabilities = replace(link.capabilities, arming_refusal="no watchdog")
    harness.remote = CommandExecutor(harness.bench.loop, 0.0, POLICIES, harness.planner)
    harness.queue.submit(
        RemoteCommand("a", Action.ARM, time.time() + 500, None, CommandSource.HTTP, "::1")
    )
    harness.tick()
    assert (harness.outcomes, harness.bench.state) == ({"a": "not_allowed"}, State.IDLE)


def test_a_stop_overtakes_a_flood_and_no_earlier_arm_follows_it(harness):
    harness.bench.start()
    arms = [harness.send("arm") for _ in range(200)]
    stops = [harness.send("stop") for _ in range(3)]
    harness.tick()
    assert harness.bench.state == State.IDLE
    assert [harness.outcomes[name] for name in stops] == [None] * 3
    reasons = [harness.outcomes[name] for name in arms]
    assert reasons == ["overtaken"] * (MAX_WAITING + 1) + ["busy"] * (199 - MAX_WAITING)


def test_a_full_channel_loses_neither_a_stop_nor_its_answer(harness):
    harness.bench.start()
    while harness.far.offer(Event(0.0, "info", "filler", "")):
        pass
    name = harness.send("stop")
    for _ in range(500):
        while (
            name not in harness.outcomes
            and harness.bench.state != State.IDLE
            and harness.near.offer(0)
        ):
            pass
        harness.tick()
    assert (harness.bench.state, harness.outcomes) == (State.IDLE, {name: None})


def test_a_stop_cancels_the_arm_flag_but_not_a_trip(harness):
    harness.bench.loop.command(Trigger.ARM)
    assert harness.ask("stop") == (None, "idle")
    harness.bench.advance(0.1)
    assert harness.bench.loop.event_count == 1
    harness.bench.start().loop.trip(Event(0.0, "fault", "link_refused", ""))
    assert harness.ask("stop") == (None, "fault")


def test_the_bus_holds_through_every_change_of_policy(harness):
    bench, converters_on = harness.bench.start(), {}
    for policy in itertools.chain(*itertools.combinations(POLICIES, 2)):
        assert harness.ask("set-policy", policy) == (None, "running")
        bench.advance(0.4906)
        converters_on.setdefault(policy, set()).add(int((bench.last.allocation.bus_a != 0).sum()))
    assert bench.device.plant.worst_error_fraction < 0.05
    assert converters_on["ecd"] == {4}
    assert min(converters_on["icr"]) < 4
    harness.planner.is_alive = False
    assert harness.ask("set-policy", "gcr")[0] == "no_planner"
