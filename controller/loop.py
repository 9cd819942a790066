"""The control loop: it carries the pure step from tick to tick over a link."""

from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from time import perf_counter
from typing import NamedTuple

import numpy as np

from controller.dispatch.policy import Plan, Policy
from controller.estimation.energy_account import EnergyAccount
from controller.estimation.usage import Activity, Usage
from controller.events import Event
from controller.planning.tracking import Progress, Tracker
from controller.state import ControllerConfig, ControllerState, StepInputs, initial_state
from controller.step import step
from controller.supervisor.states import ENERGISED, SERVING, State, Trigger
from firmware_bridge.link import Link
from hees.types import Records

_MAX_COMMANDS = 8
_MAX_EVENTS = 20
_MAX_FAULTS = 1000
_REPORT_S = 1.0
# More than one tick of the largest rig can raise.
_MAX_JOURNAL = 1000
_ACTIVITIES = (
    dict.fromkeys(State, Activity.OFF)
    | dict.fromkeys(ENERGISED, Activity.ENERGISED)
    | dict.fromkeys(SERVING, Activity.SERVING)
)


class StepCall(NamedTuple):
    """One call of the step. `work_s` runs from reading the link to having sent the setpoints."""

    config: ControllerConfig
    before: ControllerState
    inputs: StepInputs
    after: ControllerState
    work_s: float


class ControlLoop:
    """Reads the link, steps, and sends. It is told the time, and never waits.

    `events` holds the latest few, for a status; `journal` holds more, for a record.
    """

    def __init__(self, config: ControllerConfig, link: Link) -> None:
        self.config, self.link = config, link
        self.plan: Plan | None = None
        self.last: ControllerState | None = None
        self.events: deque[Event] = deque(maxlen=_MAX_EVENTS)
        self.journal: deque[Event] = deque(maxlen=_MAX_JOURNAL)
        self.event_count = 0
        self.stepped: StepCall | None = None
        self.faults: list[Event] = []
        self._commands: deque[Trigger] = deque(maxlen=_MAX_COMMANDS)
        self._report_s = 0.1

    @property
    def state(self) -> State:
        return State.IDLE if self.last is None else self.last.supervision.state

    @property
    def account(self) -> EnergyAccount:
        return EnergyAccount() if self.last is None else self.last.account

    @cached_property
    def usage(self) -> Usage:
        return Usage(self.config.model, self.config.tuning.ttl_s, self.config.usage)

    @property
    def is_busy(self) -> bool:
        """Whether a command given now would have to wait for more than the next tick."""
        return bool(self._commands)

    def set_policy(self, policy: Policy) -> None:
        """Changes the policy from the next tick on. Its kernels must be compiled already."""
        self.config = replace(self.config, policy=policy)
        if self.last is not None:
            self.last = replace(self.last, allocation=self.last.allocation.for_new_policy())

    def set_peaks(self, peaks: Records) -> None:
        """Changes what the reserve is kept for, from the next tick on."""
        assert self.last is not None
        self.last = replace(self.last, allocation=replace(self.last.allocation, peaks=peaks))

    def trip(self, cause: Event) -> None:
        """Trips the rig, for a fault that the step cannot see. It overrides whatever is waiting."""
        self.note(cause)
        self._commands.clear()
        self._commands.append(Trigger.TRIP)

    def command(self, trigger: Trigger) -> None:
        """Queues a command for a later tick. A stop overrides whatever waits, but for a trip."""
        if trigger == Trigger.STOP and Trigger.TRIP not in self._commands:
            self._commands.clear()
        if len(self._commands) < _MAX_COMMANDS:
            self._commands.append(trigger)

    def tick(self, now_s: float) -> None:
        started_s = perf_counter()
        snapshot = self.link.receive(now_s)
        if self.last is None:
            # The first step waits until the device shows that it hears this host.
            if snapshot is None or not snapshot.measured.following:
                self.link.send(self.config.all_off())
                return
            self.last = initial_state(self.config, now_s, snapshot)
        command = self._commands.popleft() if self._commands else None
        inputs = StepInputs(now_s, snapshot or self.last.snapshot, self.plan, command)
        before, self.last = self.last, step(self.config, self.last, inputs)
        self.link.send(self.last.setpoints)
        self.stepped = StepCall(self.config, before, inputs, self.last, perf_counter() - started_s)
        activity = _ACTIVITIES[self.last.supervision.state]
        self.usage.add(now_s, self.last.snapshot, activity, self.last.estimate.states)
        for event in self.last.supervision.events:
            self.note(event)

    def note(self, event: Event) -> None:
        self.events.append(event)
        self.journal.append(event)
        self.event_count += 1
        if event.level == "fault" and len(self.faults) < _MAX_FAULTS:
            self.faults.append(event)

    def progress(self) -> Progress | None:
        """A report for the planner, when one is due."""
        last, account = self.last, self.account
        if last is None or self.state not in SERVING or account.mission_s < self._report_s:
            return None
        self._report_s = account.mission_s + _REPORT_S
        soc = np.where(last.supervision.lost, 0.0, np.nan_to_num(last.estimate.soc))
        given_j = float(last.schedule.source_tallies["energy_j"].sum()) if last.schedule else 0.0
        return Progress(
            self.config.policy.name,
            account.mission_s,
            account.delivered_j - account.regenerated_j - given_j,
            tuple(soc.tolist()),
            tuple(last.allocation.smooth_w.tolist()),
            last.schedule,
        )

    def plan_in_line(self, tracker: Tracker) -> None:
        """Plans between ticks where one is due, for a loop that is not on the wall clock."""
        if self.config.needs_plans and (progress := self.progress()) is not None:
            self.plan = tracker.follow(progress) or self.plan


# An observer is called after every tick and once more at the end, and must never wait. Its context
# is entered before the kernels load, and left once the converters are off.
TickObserver = Callable[[ControlLoop], None]
ObserverContext = AbstractContextManager[TickObserver]
