"""The control loop's side of remote commands: it carries them out, and says what came of them.

The telemetry process has already checked them. It hands over one at a time, and a stop beside it.
"""

import time
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol

from controller.dispatch.policy import Policy
from controller.events import Event
from controller.loop import ControlLoop
from controller.remote.messages import (
    OVERTAKEN,
    Action,
    Answer,
    ClockOrigin,
    Refusal,
    RemoteCommand,
)
from controller.supervisor.states import ENERGISED, State, Trigger
from controller.workers import Channel
from hees.profile import Profile


class Planning(Protocol):
    """What commands need of the planner."""

    @property
    def is_alive(self) -> bool: ...

    def replace_forecast(self, profile: Profile | None, start_s: float) -> None: ...


class CommandExecutor:
    """Runs commands, which can choose only among `policies`."""

    def __init__(
        self,
        loop: ControlLoop,
        origin_s: float,
        policies: Mapping[str, Policy],
        planner: Planning | None,
    ) -> None:
        self._loop, self._origin_s, self._policies = loop, origin_s, policies
        self._planner = planner
        self._channel: Channel | None = None
        self._arming_refusal = loop.link.capabilities.arming_refusal
        self._taken: deque[RemoteCommand] = deque()
        self._current: RemoteCommand | None = None
        # The next command comes only after its answer, which bounds both queues.
        self._unsent: deque[Answer | ClockOrigin] = deque()

    def before_tick(self, now_s: float, channel: Channel | None) -> None:
        """Takes commands from the telemetry process. Answers for an earlier one are dropped."""
        if channel is not self._channel:
            self._channel, self._unsent = channel, deque([ClockOrigin(self._origin_s)])
        for message in () if channel is None else channel.poll():
            if isinstance(message, Event):
                self._loop.note(replace(message, time_s=now_s))
                continue
            while message.action is Action.STOP and self._taken:
                self._answer(self._taken.popleft(), OVERTAKEN)
            self._taken.append(message)
        # A tick takes one trigger, so `--arm` goes first, unless a stop cancels it.
        if self._taken and (self._taken[0].action is Action.STOP or not self._loop.is_busy):
            command = self._taken.popleft()
            if (refusal := self._refusal(command)) is not None:
                self._answer(command, refusal)
            else:
                self._start(command, now_s)

    def after_tick(self) -> bool:
        """Whether a command was carried out on this tick."""
        command, self._current = self._current, None
        if command is not None:
            self._answer(command, self._failure(command))
        while self._unsent and self._channel is not None and self._channel.offer(self._unsent[0]):
            self._unsent.popleft()
        return command is not None

    def _refusal(self, command: RemoteCommand) -> Refusal | None:
        action, state = command.action, self._loop.state
        if action is Action.STOP:
            return None
        if time.time() >= command.expires_unix_s:
            return Refusal("expired", "it expired while it waited for the control loop")
        if action is Action.ARM and state is State.FAULT:
            return Refusal("wrong_state", "the rig is in fault; reset it first")
        if action is Action.ARM and state is not State.IDLE:
            return Refusal("wrong_state", "the rig is already armed")
        if action is Action.ARM and (link_error := self._loop.link.error) is not None:
            return Refusal("link_down", link_error.message)
        if action is Action.ARM and self._arming_refusal is not None:
            return Refusal("not_allowed", self._arming_refusal)
        if action is Action.RESET and state in ENERGISED:
            return Refusal("wrong_state", "the rig is armed; stop it first")
        can_plan = self._planner is not None and self._planner.is_alive
        if command.policy is not None and self._policies[command.policy].planner and not can_plan:
            return Refusal("no_planner", "the planner has ended; try again once it is restarted")
        return None

    def _start(self, command: RemoteCommand, now_s: float) -> None:
        what = f"{command.action} {command.policy or ''}".strip()
        who = f"by command {command.id!r}" if command.peer is None else f"from {command.peer}"
        self._loop.note(Event(now_s, "info", "command", f"{what}, {who}"))
        if command.start_unix_s is not None:
            assert self._planner is not None  # A run that takes commands has one.
            start_s = now_s + command.start_unix_s - time.time()
            self._planner.replace_forecast(command.forecast, start_s)
        elif command.policy is not None:
            self._loop.set_policy(self._policies[command.policy])
        else:
            self._loop.command(Trigger(command.action.value))
        self._current = command

    def _failure(self, command: RemoteCommand) -> Refusal | None:
        """Why a command that was started did not hold, as the supervisor can overrule it."""
        state = self._loop.state
        if (command.action is Action.ARM and state not in ENERGISED) or (
            command.action is Action.RESET and state is State.FAULT
        ):
            return Refusal("tripped", f"a check keeps the rig in {state}; see the events")
        return None

    def _answer(self, command: RemoteCommand, refusal: Refusal | None) -> None:
        loop, command = self._loop, replace(command, forecast=None)
        self._unsent.append(Answer(command, refusal, str(loop.state), loop.config.policy.name))
