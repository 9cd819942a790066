"""What passes between the control loop and the telemetry process, beside statuses and events."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any


class Action(StrEnum):
    ARM = "arm"
    STOP = "stop"
    RESET = "reset"
    SET_POLICY = "set-policy"
    SET_FORECAST = "set-forecast"


class CommandSource(StrEnum):
    MQTT = "mqtt"
    HTTP = "http"


@dataclass(frozen=True)
class RemoteCommand:
    """A valid command. `policy` goes with set-policy, and `peer` is an HTTP client's address.

    Set-forecast has `start_unix_s`, and a `forecast`: as it was sent, then as a profile or None.
    """

    id: str | int
    action: Action
    expires_unix_s: float
    policy: str | None = None
    source: CommandSource = CommandSource.MQTT
    peer: str | None = None
    forecast: Any = None
    start_unix_s: float | None = None


@dataclass(frozen=True)
class Refusal:
    """Why a command is refused: `reason` is for programs, and `message` for people."""

    reason: str
    message: str


OVERTAKEN = Refusal("overtaken", "a stop came before its turn")


@dataclass(frozen=True)
class Answer:
    """The control loop's reply to a command, with the `state` and `policy` after it."""

    command: RemoteCommand
    refusal: Refusal | None
    state: str
    policy: str


@dataclass(frozen=True)
class ClockOrigin:
    """Where on the monotonic clock the run's `time_s` starts, for dating delayed events."""

    monotonic_s: float
