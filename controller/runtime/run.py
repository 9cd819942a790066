"""The asyncio shell around the control loop: it keeps deadlines and moves bytes."""

import asyncio
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from controller.dispatch.policy import PlanningTask, Policy
from controller.estimation.usage import Usage
from controller.events import Event
from controller.loop import ControlLoop, ObserverContext, TickObserver
from controller.policies.registry import POLICIES
from controller.remote.executor import CommandExecutor
from controller.remote.id_file import IdFile, open_ids
from controller.runtime.connection import POLL_S, check_connect_timeout, maintained
from controller.runtime.planner_client import PlannerClient
from controller.runtime.status_export import layout_of, sample_of
from controller.runtime.summary import RunSummary, summary_of
from controller.runtime.systemd import Notifier
from controller.runtime.warm_up import warm_up
from controller.state import ControllerConfig
from controller.supervisor.states import ENERGISED, SERVING, State, Trigger
from controller.telemetry.client import TelemetryClient
from controller.telemetry.config import TelemetryConfig
from controller.telemetry.http.access import HttpListener
from controller.timer import PeriodicTimer, prepare_for_real_time
from controller.worker_watch import HasWorker, WorkerHealth
from firmware_bridge.link import Link
from firmware_bridge.transports.mqtt.broker import Broker
from hees import output
from hees.errors import HeesError
from hees.profile import Profile
from hees.signals import stop_signals

_STATUS_S = 0.1
_LIGHT_TICK_S = 0.0007


@dataclass(frozen=True)
class RunOptions:
    """How a live run is to go, and who sees it.

    `duration_s` counts from the first tick, and `mission_s` from when the loads come on.
    A page that is not `watched` does not keep a faulted run alive. `panel_fd` is passed on to the
    page, for controls that are none of the controller's business. The ids of commands are kept
    beside the `state` file.
    """

    link: Link
    arm: bool
    duration_s: float | None
    forecast: Profile | None
    mission_s: float | None = None
    http: HttpListener | None = None
    mqtt: Broker | None = None
    watched: bool = True
    observers: Sequence[ObserverContext] = ()
    home_assistant: bool = False
    panel_fd: int | None = None
    state: Path | None = None

    @property
    def takes_commands(self) -> bool:
        return self.mqtt is not None or (self.http is not None and self.http.access.takes_commands)


def run_controller(
    config: ControllerConfig, options: RunOptions, wait_for_rig: Callable[[], None] = lambda: None
) -> RunSummary:
    """Runs until the time is up or a signal comes. The converters are off when it returns."""
    with ExitStack() as stack:
        observers = [stack.enter_context(each) for each in options.observers]
        # A command can choose any of these, and nothing may be compiled once the rig is armed.
        policies = (POLICIES if options.takes_commands else {}) | {
            config.policy.name: config.policy
        }
        ids = None
        if options.takes_commands:
            ids = stack.enter_context(open_ids(options.state, config.model.rig.name))
        telemetry = TelemetryClient(_telemetry_config(config, options, tuple(policies), ids))
        stack.callback(telemetry.finish)
        planner = None
        planners = {name: each.planner for name, each in policies.items()}
        if any(planners.values()) or config.needs_plans:
            ends_s = [it for it in (options.mission_s, options.duration_s) if it is not None]
            model, end_s = config.model, min(ends_s, default=None)
            task = PlanningTask(model, options.forecast, end_s, model.rig.control.epoch_s)
            planner = PlannerClient(task, planners, config.policy.name)
            stack.callback(planner.process.finish, 0.2)
        output.log("Loading the kernels. The first run compiles them, which takes about a minute.")
        for policy in policies.values():
            warm_up(replace(config, policy=policy))
        Usage(config.model, 0.0).rest(0.0)
        wait_for_rig()
        prepare_for_real_time()
        return asyncio.run(_Run(config, options, policies, telemetry, planner, observers).main())


def _telemetry_config(
    config: ControllerConfig, options: RunOptions, policies: tuple[str, ...], ids: IdFile | None
) -> TelemetryConfig:
    http = None if options.http is None else (options.http.listener.fileno(), options.http.access)
    layout = layout_of(config)
    return TelemetryConfig(
        layout,
        config.model.rig,
        policies,
        http,
        options.panel_fd,
        options.mqtt,
        options.home_assistant,
        ids,
    )


class _Run:
    def __init__(
        self,
        config: ControllerConfig,
        options: RunOptions,
        policies: Mapping[str, Policy],
        telemetry: TelemetryClient,
        planner: PlannerClient | None,
        observers: Sequence[TickObserver],
    ) -> None:
        self._policies, self._observers = policies, observers
        self._options, self._telemetry, self._planner = options, telemetry, planner
        parts = (planner, *observers, telemetry.process)
        self._with_workers = [it for it in parts if isinstance(it, HasWorker)]
        self._link = options.link
        self._loop = ControlLoop(config, self._link)
        self._timer = PeriodicTimer(config.tuning.period_s)
        self._notifier = Notifier()
        self._link_failure: HeesError | None = None
        self._stopping = False
        self._origin_s = self._next_status_s = 0.0

    async def main(self) -> RunSummary:
        event_loop = asyncio.get_running_loop()
        self._origin_s = event_loop.time()
        for number in stop_signals():
            event_loop.add_signal_handler(number, setattr, self, "_stopping", True)
        all_off = self._loop.config.all_off()
        async with maintained(self._link, all_off, self._now_s, self._link_failed):
            try:
                await self._connect()
                await self._control()
            finally:
                self._notifier.stopping()
        self._notify_observers()
        self._publish()
        summary = summary_of(self._loop, self._timer, self._health())
        return summary if self._link_failure is None else replace(summary, state=str(State.FAULT))

    def _link_failed(self, error: HeesError) -> None:
        """Ends the run, as nothing would reconnect the link any more."""
        self._link_failure, self._stopping = error, True
        self._loop.note(Event(self._now_s(), "fault", "link_failed", str(error)))

    def _now_s(self) -> float:
        return asyncio.get_running_loop().time() - self._origin_s

    async def _connect(self) -> None:
        while self._loop.last is None and not self._stopping:
            check_connect_timeout(self._link, self._now_s(), self._loop.config.tuning.ttl_s)
            self._loop.tick(self._now_s())
            self._notify_observers()
            await asyncio.sleep(POLL_S)
        if self._link_failure is not None:
            raise self._link_failure

    async def _control(self) -> None:
        options, loop = self._options, self._loop
        remote = CommandExecutor(loop, self._origin_s, self._policies, self._planner)
        # A fault stays on show on a page or a broker. Without either, nobody would see it.
        is_shown = (options.http is not None and options.watched) or options.mqtt is not None
        if options.arm:
            loop.command(Trigger.ARM)
        end_s = self._now_s() + (options.duration_s or math.inf)
        while True:
            now_s = await self._timer.wait() - self._origin_s
            if self._stopping or now_s >= end_s:
                return
            remote.before_tick(now_s, self._telemetry.process.worker)
            loop.tick(now_s)
            if remote.after_tick():
                self._next_status_s = -math.inf
            self._notify_observers()
            if self._planner is not None:
                self._planner.exchange(now_s, loop)
            # The status waits a few ticks for one on which dispatch had nothing to solve.
            light = self._now_s() - now_s < _LIGHT_TICK_S
            if now_s >= self._next_status_s + (0 if light else _STATUS_S / 2):
                self._next_status_s = now_s + _STATUS_S - loop.config.tuning.period_s / 2
                self._check_link(now_s)
                self._telemetry.restart_if_needed(now_s, loop)
                self._publish()
                self._notifier.reset_watchdog(now_s, loop.state)
            self._timer.record_work(self._now_s() - now_s)
            if options.mission_s is not None and loop.state in (*SERVING, State.FAULT):
                end_s = min(end_s, now_s + options.mission_s)
            if loop.state == State.FAULT and not is_shown:
                return

    def _notify_observers(self) -> None:
        for observe in self._observers:
            observe(self._loop)

    def _check_link(self, now_s: float) -> None:
        """Trips at once if the link will take no more measurements, before the last grows stale."""
        link_error = self._link.error
        if link_error is not None and link_error.final and self._loop.state in ENERGISED:
            message = f"{link_error.message}; the rig is switched off"
            self._loop.trip(Event(now_s, "fault", "link_refused", message))

    def _health(self) -> tuple[WorkerHealth, ...]:
        return tuple(it.health() for it in self._with_workers)

    def _publish(self) -> None:
        loop, left_s = self._loop, None
        if self._planner is not None:
            left_s = self._planner.forecast_left_s(self._now_s(), loop.account.mission_s)
        if (sample := sample_of(loop, self._timer, self._health(), left_s)) is not None:
            self._telemetry.offer(sample)
