"""Decides whether a payload is a fresh, well-formed command. No I/O and no clock."""

import heapq
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from controller.remote.id_file import EarlierIds
from controller.remote.messages import Action, Refusal, RemoteCommand
from hees.errors import suggest

MAX_COMMAND_BYTES = 4096
MAX_FORECAST_BYTES = 2**20
MAX_LIFE_S = 600.0
MAX_REMEMBERED = 4096
_MAX_ID_CHARACTERS = 128
# The keys that go with one action only.
_OWN_KEYS = {
    "policy": Action.SET_POLICY,
    "forecast": Action.SET_FORECAST,
    "start_unix_s": Action.SET_FORECAST,
}
_KEYS = ("id", "action", "expires_unix_s", *_OWN_KEYS)
# A forecast starts within this time of now, which also catches a time in milliseconds.
_MAX_START_S = 366 * 86_400


@dataclass(frozen=True)
class Refused:
    """A payload that was refused, with its `id` and `action` where they could be read."""

    id: str | int | None
    action: Action | None
    refusal: Refusal


class _SeenIds:
    """The ids seen. When it is full, the first to expire goes, and `forgotten_s` is its expiry."""

    def __init__(self) -> None:
        self.ids: set[str] = set()
        self.forgotten_s = 0.0
        self._by_expiry: list[tuple[float, str]] = []

    def add(self, key: str, expires_unix_s: float) -> None:
        self.ids.add(key)
        heapq.heappush(self._by_expiry, (expires_unix_s, key))
        if len(self.ids) > MAX_REMEMBERED:
            expiry_s, oldest = heapq.heappop(self._by_expiry)
            self.ids.remove(oldest)
            self.forgotten_s = max(self.forgotten_s, expiry_s)


class CommandValidator:
    """Checks format, expiry and repetition. `earlier` holds the ids from before a restart."""

    def __init__(self, policies: Sequence[str], earlier: EarlierIds | None = None) -> None:
        self.policies, self._earlier = policies, earlier
        # Apart, so that a flood of other commands can neither shut a stop out nor let one repeat.
        self._stops, self._others = _SeenIds(), _SeenIds()

    def validate(
        self,
        payload: bytes,
        retained: bool,
        now_unix_s: float,
        defaults: Mapping[str, object] | None = None,
    ) -> RemoteCommand | Refused:
        """The command in a payload, or why it is refused. `defaults` fills in missing keys."""
        fields = _parse(payload) if len(payload) <= MAX_FORECAST_BYTES else None
        if fields is not None:
            fields = {**(defaults or {}), **fields}
        name, action = _id_of(fields or {}), _action_of(fields or {})
        if len(payload) > MAX_COMMAND_BYTES and action is not Action.SET_FORECAST:
            most = f"{MAX_COMMAND_BYTES}, or {MAX_FORECAST_BYTES} as a well-formed set-forecast"
            message = f"it has {len(payload)} bytes; send at most {most}"
            return Refused(None, None, Refusal("oversized", message))
        if retained:
            message = "it was published with retain; send it without, and clear the topic"
            return Refused(name, action, Refusal("retained", message))
        if (error := self._format_error(fields, now_unix_s)) is not None:
            return Refused(name, action, Refusal("malformed", error))
        assert fields is not None
        assert name is not None
        assert action is not None
        command = RemoteCommand(name, action, fields["expires_unix_s"], fields.get("policy"))
        if action is Action.SET_FORECAST:
            start_s = now_unix_s if fields.get("start_unix_s") is None else fields["start_unix_s"]
            command = replace(command, forecast=fields.get("forecast"), start_unix_s=start_s)
        refusal = _expiry_refusal(command, now_unix_s) or self._repeated(command)
        return command if refusal is None else Refused(name, action, refusal)

    def _format_error(self, fields: dict[str, Any] | None, now_unix_s: float) -> str | None:
        if fields is None:
            return "it is not one JSON object in UTF-8, with each key once"
        if unknown := [key for key in fields if key not in _KEYS]:
            return f"no key is named {unknown[0][:40]!r}; {suggest(unknown[0][:40], _KEYS)}"
        if _id_of(fields) is None:
            return f"id: give an integer, or 1 to {_MAX_ID_CHARACTERS} printable characters"
        if (action := _action_of(fields)) is None:
            return f"action: choose from {', '.join(Action)}"
        if type(fields.get("expires_unix_s")) not in (int, float):
            return "expires_unix_s: give a number of seconds since 1970"
        if action is Action.SET_POLICY and fields.get("policy") not in self.policies:
            return f"policy: choose from {', '.join(self.policies)}"
        for key, own in _OWN_KEYS.items():
            if action is not own and fields.get(key) is not None:
                return f"{key}: goes with {own} only; leave it out"
        if (start_s := fields.get("start_unix_s")) is not None and not (
            type(start_s) in (int, float)
            and now_unix_s - _MAX_START_S < start_s < now_unix_s + _MAX_START_S
        ):
            return "start_unix_s: give a number of seconds since 1970, within a year of now"
        return None

    def _repeated(self, command: RemoteCommand) -> Refusal | None:
        key, earlier = str(command.id), self._earlier
        used = key, command.expires_unix_s
        if key in self._stops.ids or key in self._others.ids or (earlier and earlier.has(used)):
            return Refusal("repeated", "this id has been used; give each command its own")
        seen = self._stops if command.action is Action.STOP else self._others
        # In doubt, a stop is obeyed and anything else is not.
        in_doubt = used[1] <= seen.forgotten_s or (earlier and earlier.may_have_had(used))
        if seen is self._others and in_doubt:
            message = "after a flood of commands this may be a repeat; send one that expires later"
            return Refusal("repeated", message)
        seen.add(key, command.expires_unix_s)
        return None


def _expiry_refusal(command: RemoteCommand, now_unix_s: float) -> Refusal | None:
    clock = f"the controller's clock reads {now_unix_s:.0f}"
    if command.expires_unix_s <= now_unix_s:
        return Refusal("expired", f"expires_unix_s has passed; {clock}")
    if command.expires_unix_s > now_unix_s + MAX_LIFE_S:
        return Refusal("far_future", f"expires_unix_s is over {MAX_LIFE_S:g} s ahead; {clock}")
    return None


def _parse(payload: bytes) -> dict[str, Any] | None:
    try:
        value = json.loads(payload.decode(), object_pairs_hook=_each_once, parse_constant=_not_json)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def _each_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # Parsers differ on which of two actions they keep.
    if len(fields := dict(pairs)) != len(pairs):
        raise ValueError("a key stands twice")
    return fields


def _not_json(word: str) -> None:
    # NaN is neither before nor after any time, so it would never expire.
    raise ValueError(word)


def _id_of(fields: dict[str, Any]) -> str | int | None:
    value = fields.get("id")
    if type(value) not in (str, int):
        return None
    text = str(value)
    return value if 0 < len(text) <= _MAX_ID_CHARACTERS and text.isprintable() else None


def _action_of(fields: dict[str, Any]) -> Action | None:
    return next((action for action in Action if action == fields.get("action")), None)
