"""The asyncio shell around the pilot: it keeps deadlines and moves bytes, and nothing else."""

import asyncio
import math
import socket
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from controller.events import Event
from controller.metronome import Metronome, prepare_for_real_time
from controller.pilot import Pilot
from controller.reporting import Summary, status_of, summary_of
from controller.step import Setup
from controller.supervisor.states import SERVING, State, Trigger
from controller.warm_up import warm_up
from controller.workers import Worker
from firmware_bridge.link import Link, Trouble
from hees import output
from hees.errors import HeesError, InputError
from hees.profile import Profile
from hees.signals import stop_signals

_STATUS_S = 0.1
_LIGHT_TICK_S = 0.0007
_CONNECT_POLL_S = 0.01
_CONNECT_TIMEOUT_S = 5.0
_STOP_REPEATS = 5


@dataclass(frozen=True)
class Orders:
    """`duration_s` counts from the first tick, and `mission_s` from when the loads come on."""

    link: Link
    arm: bool
    duration_s: float | None
    forecast: Profile | None
    mission_s: float | None = None
    http: socket.socket | None = None


def run_controller(
    setup: Setup, orders: Orders, wait_for_rig: Callable[[], None] = lambda: None
) -> Summary:
    """Runs until the time is up or a signal comes. The chargers are off when it returns."""
    with ExitStack() as stack:
        http_fds = [] if orders.http is None else [orders.http.fileno()]
        telemetry = Worker(
            "controller.telemetry.process", (setup.model.rig.name, http_fds), http_fds
        )
        stack.callback(telemetry.finish)
        planner = None
        if setup.policy.planned:
            ends_s = [end_s for end_s in (orders.mission_s, orders.duration_s) if end_s is not None]
            mission = (setup.model, orders.forecast, min(ends_s, default=None))
            planner = Worker("controller.planning.tracking", mission)
            stack.callback(planner.finish, 0.2)
        output.log("Loading the kernels. The first run compiles them, which takes about a minute.")
        warm_up(setup)
        wait_for_rig()
        prepare_for_real_time()
        return asyncio.run(_Run(setup, orders, telemetry, planner).main())


class _Run:
    def __init__(
        self,
        setup: Setup,
        orders: Orders,
        telemetry: Worker,
        planner: Worker | None,
    ) -> None:
        self._orders, self._telemetry, self._planner = orders, telemetry, planner
        self._link = orders.link
        self._pilot = Pilot(setup, self._link)
        self._metronome = Metronome(setup.tuning.period_s)
        self._stopping = False
        self._origin_s = self._next_status_s = 0.0

    async def main(self) -> Summary:
        loop = asyncio.get_running_loop()
        self._origin_s = loop.time()
        for number in stop_signals():
            loop.add_signal_handler(number, setattr, self, "_stopping", True)
        keeper = asyncio.create_task(self._link.maintain())
        try:
            await self._connect()
            await self._control()
            return summary_of(self._pilot, self._metronome)
        finally:
            await self._switch_off()
            await self._link.close()
            keeper.cancel()

    def _now_s(self) -> float:
        return asyncio.get_running_loop().time() - self._origin_s

    async def _connect(self) -> None:
        pilot, link = self._pilot, self._link
        timeout_s = _CONNECT_TIMEOUT_S + pilot.setup.tuning.ttl_s
        while pilot.last is None and not self._stopping:
            trouble = link.trouble or Trouble("the device answers, but does not take setpoints")
            if trouble.final or self._now_s() > timeout_s:
                kind = InputError if trouble.is_bad_input else HeesError
                raise kind(f"{link.name}: {trouble.message}")
            pilot.tick(self._now_s())
            await asyncio.sleep(_CONNECT_POLL_S)

    async def _control(self) -> None:
        orders, pilot = self._orders, self._pilot
        if orders.arm:
            pilot.command(Trigger.ARM)
        end_s = self._now_s() + (orders.duration_s or math.inf)
        while True:
            now_s = await self._metronome.wait() - self._origin_s
            if self._stopping or now_s >= end_s:
                return
            pilot.tick(now_s)
            self._consult_planner(now_s)
            # The status waits a few ticks for one on which dispatch had nothing to solve.
            light = self._now_s() - now_s < _LIGHT_TICK_S
            if now_s >= self._next_status_s + (0 if light else _STATUS_S / 2):
                self._next_status_s = now_s + _STATUS_S - pilot.setup.tuning.period_s / 2
                self._publish()
            self._metronome.worked(self._now_s() - now_s)
            if orders.mission_s is not None and pilot.state in (*SERVING, State.FAULT):
                end_s = min(end_s, now_s + orders.mission_s)
            # With a page open, a fault stays on show. Without one, nobody would see it.
            if pilot.state == State.FAULT and orders.http is None:
                return

    def _consult_planner(self, now_s: float) -> None:
        if (planner := self._planner) is None:
            return
        if (progress := self._pilot.progress()) is not None:
            planner.offer(progress)
        for plan in planner.poll():
            self._pilot.plan = plan
        if planner.closed:
            self._planner = None
            message = "the planner has ended; its last plan stays in force"
            self._pilot.note(Event(now_s, "warning", "planner_ended", message))

    def _publish(self) -> None:
        if (status := status_of(self._pilot, self._metronome)) is not None:
            self._telemetry.offer(status)

    async def _switch_off(self) -> None:
        """Bypasses the step, which may be what failed. Expiry backs this up."""
        for _ in range(_STOP_REPEATS):
            self._link.send(self._pilot.setup.all_off())
            await asyncio.sleep(_CONNECT_POLL_S)
            self._link.receive(self._now_s())
        self._publish()
