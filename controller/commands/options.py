"""Options that the commands which run a policy share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from typing import Annotated, Any

import typer

from controller.recording.options import (
    RecordLimitOption,
    RecordOption,
    RecordSummaryOption,
    RecordTicksOption,
)
from hees.options import Duration, Json


def _rate(value: float | None) -> float | None:
    from hees.rig.settings import MAX_RATE_HZ, MIN_RATE_HZ

    if value is not None and not MIN_RATE_HZ <= value <= MAX_RATE_HZ:
        raise typer.BadParameter(f"must be from {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g}")
    return value


_POLICIES = "min-stress, gcr, lookahead, icr, ecd, sbf, mebt, lowpass, or your own as module:Class."
PolicyOption = Annotated[str, typer.Option("--policy", metavar="NAME", help=_POLICIES)]
RigPolicyOption = Annotated[
    str | None,
    typer.Option(
        "--policy",
        metavar="NAME",
        help=f"{_POLICIES} By default the rig's control.policy; without that, min-stress on a rig "
        "with a direct battery, and gcr on any other.",
    ),
]
ForecastOption = Annotated[
    str,
    typer.Option(
        "--forecast",
        metavar="perfect|learned|FILE",
        help="What the planner expects: the profile itself, the load so far, or another profile.",
    ),
]
RateOption = Annotated[
    float | None,
    typer.Option("--rate-hz", metavar="F", callback=_rate, help="Ticks a second; 100 by default."),
]
HttpOption = Annotated[
    str | None,
    typer.Option(
        "--http",
        metavar="HOST:PORT",
        help="Serve the dashboard here. Beyond loopback, commands need the token in "
        "HEES_HTTP_TOKEN_FILE.",
    ),
]
MqttOption = Annotated[
    str | None,
    typer.Option(
        "--mqtt",
        metavar="URL",
        help="Publish telemetry to, and take commands from, mqtt://HOST:PORT or mqtts://. "
        "The login comes from HEES_MQTT_USERNAME and HEES_MQTT_PASSWORD_FILE.",
    ),
]
HomeAssistantOption = Annotated[
    bool,
    typer.Option("--home-assistant", help="Announce the rig to Home Assistant; needs --mqtt."),
]


@dataclass(frozen=True)
class LiveOptions:
    """The flags that `run` and `demo` share."""

    policy: RigPolicyOption = None
    duration_s: Duration = None
    rate_hz: RateOption = None
    http: HttpOption = None
    mqtt: MqttOption = None
    home_assistant: HomeAssistantOption = False
    record: RecordOption = None
    record_limit_mb: RecordLimitOption = None
    record_summary_s: RecordSummaryOption = None
    record_ticks: RecordTicksOption = None
    as_json: Json = False


def with_live_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces a command's keyword-only `options: LiveOptions` with the flags that fill it."""
    signature = inspect.signature(command)
    flags = inspect.signature(LiveOptions).parameters.values()
    parameters = [each for each in signature.parameters.values() if each.name != "options"]
    parameters += [each.replace(kind=each.KEYWORD_ONLY) for each in flags]

    @wraps(command)
    def with_flags(**keywords: Any) -> None:
        given = {each.name: keywords.pop(each.name) for each in fields(LiveOptions)}
        command(options=LiveOptions(**given), **keywords)

    with_flags.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return with_flags
