"""Telemetry to a broker and commands from it, under `hees/RIGNAME/`."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

from aiomqtt import Message, Will

from controller.events import Event
from controller.telemetry.gate import Gate, Refused
from controller.telemetry.messages import Answer, Command, Origin, Refusal
from controller.telemetry.outbox import Outbox
from controller.telemetry.status import Status
from controller.telemetry.turnstile import Turnstile
from controller.workers import Channel
from firmware_bridge.link import Trouble
from firmware_bridge.mqtt.broker import Broker
from firmware_bridge.mqtt.connection import Connection
from firmware_bridge.mqtt.session import Session

_ONLINE, _OFFLINE = b"online", b"offline"
# Far above a command's limit, so that an oversized one is reported, yet safe to hold in memory.
_MAX_PACKET_BYTES = 2**24
# The loop counts as frozen after this long with no status. At its slowest it sends one a second.
_SILENT_S = 5.0
_LOOK_AROUND_S = 0.5
# Brokers limit what may be unacknowledged; Mosquitto takes 20.
_BATCH = 10
_READ_AHEAD = 1000
_ESCAPES = str.maketrans({character: f"%{ord(character):02X}" for character in "%/+#"})


def topic_root(rig_name: str) -> str:
    """The name stays one level, and no two names share a topic."""
    return f"hees/{rig_name.translate(_ESCAPES)}/"


class Publisher:
    def __init__(
        self, broker: Broker, rig_name: str, policies: Sequence[str], channel: Channel
    ) -> None:
        self._root, self._url, self._channel = topic_root(rig_name), broker.url, channel
        self._gate, self._outbox = Gate(policies), Outbox()
        self._turnstile = Turnstile(channel.offer, self._settle)
        will = Will(self._root + "status", _OFFLINE, qos=1, retain=True)
        self._session = Session(broker, self._receive, _MAX_PACKET_BYTES, will)
        self._work = asyncio.Event()
        self._heard_s: float | None = None
        self._shown: bytes | None = None
        self._last_note = ""
        self._ending = False

    async def run(self) -> None:
        """Returns after `end`, once the broker has had all that was waiting."""
        await self._session.run(self._serve, self._lose)

    def take(self, message: Status | Answer | Origin) -> None:
        """From the control loop."""
        outbox = self._outbox
        if isinstance(message, Origin):
            outbox.origin_s = message.monotonic_s
        elif isinstance(message, Answer):
            outbox.state, outbox.policy = message.state, message.policy
            self._turnstile.answered(message)
        else:
            self._heard_s = time.monotonic()
            outbox.post(message)
            self._turnstile.advance()
        self._work.set()

    def end(self) -> None:
        self._ending = True
        self._turnstile.end()
        self._work.set()

    def _receive(self, message: Message) -> None:
        if message.topic.value == self._root + "status":
            self._check_status(message)
        elif not self._ending:
            verdict = self._gate.admit(message.payload, message.retain, time.time())
            if isinstance(verdict, Refused):
                self._outbox.acknowledge(verdict.id, verdict.action, verdict.refusal)
            else:
                self._turnstile.enter(verdict)
        self._work.set()

    def _check_status(self, message: Message) -> None:
        if message.retain:
            return
        if message.payload == _ONLINE:
            text = "another controller uses this rig's name, and obeys its commands; rename one"
            self._note("warning", "mqtt_name_shared", text)
        elif self._shown == _ONLINE:
            # The will of an earlier run can come long after this one has started.
            self._shown = None

    def _settle(self, command: Command, refusal: Refusal | None) -> None:
        self._outbox.acknowledge(command.id, command.action, refusal)

    def _lose(self, trouble: Trouble) -> None:
        self._note("warning", "mqtt_down", f"{trouble.message}. Control goes on without it")

    def _note(self, level: Literal["info", "warning"], name: str, text: str) -> None:
        """Goes by way of the control loop, so that the terminal and the page show it too."""
        if text != self._last_note:
            self._last_note = text
            self._channel.offer(Event(0.0, level, name, f"{self._url}: {text}"))

    async def _serve(self, connection: Connection) -> None:
        self._shown = None
        await connection.listen(self._root + "command")
        await connection.listen(self._root + "status", keep_retain_flag=False)
        self._note("info", "mqtt_up", f"connected, under {self._root}")
        while True:
            # Reading comes before reporting, as a stop may be waiting behind a flood.
            connection.catch_up(_READ_AHEAD)
            self._work.clear()
            if await self._publish(connection):
                continue
            if self._ending:
                await connection.post(self._root + "status", _OFFLINE, qos=1, retain=True)
                connection.hang_up()
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_AROUND_S):
                    await self._work.wait()

    async def _publish(self, connection: Connection) -> bool:
        """Whether there was anything to send."""
        root, outbox, status = self._root, self._outbox, None
        if self._heard_s is not None:
            status = _ONLINE if time.monotonic() - self._heard_s < _SILENT_S else _OFFLINE
        if status is not None and status != self._shown:
            self._shown = status
            await connection.post(root + "status", status, qos=1, retain=True)
            return True
        if (telemetry := outbox.take_telemetry()) is not None:
            await connection.post(root + "telemetry", telemetry)
        letters = outbox.peek(_BATCH)
        await asyncio.gather(*(connection.post(root + leaf, data, qos=1) for leaf, data in letters))
        outbox.delivered(letters)
        return telemetry is not None or bool(letters)
