"""The host's side of the native protocol, on any transport."""

import math

from firmware_bridge.capabilities import native_capabilities
from firmware_bridge.link import LinkError, Snapshot
from firmware_bridge.messages import (
    ALL_LOADS,
    Greeting,
    Measurements,
    Packet,
    Setpoints,
)
from firmware_bridge.native.agreement import mismatch, unsupported, version_for
from firmware_bridge.native.codec import Malformed, OtherVersion, decode, encode, least_version
from firmware_bridge.native.framing import Deframer, frame
from firmware_bridge.transports.stream import Transport
from hees.frozen import changed
from hees.rig import Rig

# The device's clock may run this much slower than the host's without samples seeming old.
_CLOCK_TOLERANCE = 0.03


class NativeLink:
    """A link to one native device. It writes only once a greeting matches the rig file.

    A new connection, or a new boot of the device, needs a new greeting. Setpoints that the device
    cannot follow in full are never sent in part: the link sends "all off" and ends for good.
    """

    def __init__(self, rig: Rig, transport: Transport) -> None:
        self._rig, self._transport = rig, transport
        self.capabilities = native_capabilities(rig)
        self._deframer = Deframer()
        self._connection = transport.connection
        self._greeted: Greeting | None = None
        self._boot_id = 0
        self._snapshot: Snapshot | None = None
        self._clock_us: int | None = None
        self._sequence = 0
        self._refusal: str | None = None
        self._ended: str | None = None
        self._version = version_for(rig)
        self._counts = len(rig.banks), len(rig.loads), len(rig.sources)
        self._every_load = (1 << len(rig.loads)) - 1

    @property
    def name(self) -> str:
        return self._transport.name

    @property
    def error(self) -> LinkError | None:
        if self._transport.error is not None:
            return self._transport.error
        if refusal := self._ended or self._refusal:
            return LinkError(refusal, final=True)
        if self._greeted is not None:
            return None
        if self._deframer.rejected > 3:
            return LinkError("bytes arrive, but no greeting; check the baud rate and the firmware")
        return LinkError("no greeting has arrived; check that the device is on, and on this link")

    async def maintain(self) -> None:
        await self._transport.keep_open()

    async def close(self) -> None:
        self._transport.close()

    def receive(self, now_s: float) -> Snapshot | None:
        data = self._transport.read()
        if self._connection != self._transport.connection:
            self._connection, self._greeted, self._clock_us = self._transport.connection, None, None
        for payload in self._deframer.feed(data):
            try:
                self._accept(decode(payload), now_s)
            except OtherVersion as error:
                self._greeted, self._refusal = None, str(error)
            except Malformed:
                self._deframer.rejected += 1
        return self._snapshot

    def send(self, setpoints: Setpoints) -> None:
        if self._greeted is None or self._clock_us is None:
            return
        switches = setpoints.load_switches & self._every_load
        switches = ALL_LOADS if switches == self._every_load else switches
        if switches != setpoints.load_switches:
            setpoints = changed(setpoints, load_switches=switches)
        self._ended = self._ended or unsupported(setpoints, self._greeted)
        if self._ended:
            banks = len(self._rig.banks)
            setpoints = Setpoints.all_off(banks, setpoints.ttl_s, setpoints.sample_period_s)
        self._sequence = (self._sequence + 1) % 2**16
        version = max(self._version, least_version(setpoints))
        packet = Packet(self._sequence, self._boot_id, self._clock_us, setpoints, version)
        self._transport.write(frame(encode(packet)))

    def _accept(self, packet: Packet, now_s: float) -> None:
        if self._ended:  # The readings go stale, so the controller latches a fault.
            return
        body = packet.body
        if self._boot_id != packet.boot_id:
            self._boot_id, self._greeted, self._clock_us = packet.boot_id, None, None
        if isinstance(body, Greeting):
            self._refusal = mismatch(self._rig, body)
            self._greeted = None if self._refusal else body
        elif (
            isinstance(body, Measurements)
            and self._greeted is not None
            and (len(body.banks), len(body.loads), len(body.sources)) == self._counts
            and (self._clock_us is None or packet.clock_us > self._clock_us)
        ):
            # A sample was taken no later than it arrived, nor than its clock says after the
            # one before. So one that waited in a buffer is seen to be old.
            device_s, latest_s = packet.clock_us / 1e6, math.inf
            if self._clock_us is not None and self._snapshot is not None:
                elapsed_s = device_s - self._snapshot.device_s
                latest_s = self._snapshot.taken_s + elapsed_s * (1 + _CLOCK_TOLERANCE)
            self._clock_us = packet.clock_us
            taken_s = min(now_s, latest_s)
            self._snapshot = Snapshot(
                body,
                taken_s,
                device_s,
                packet.boot_id,
                self._greeted.capabilities,
                bank_taken_s=(taken_s,) * len(body.banks),
            )
