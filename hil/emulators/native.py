"""The virtual rig as a device of the native protocol. No I/O and no clock of its own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from firmware_bridge.messages import Greeting, Measurements, Packet, Setpoints, is_newer
from firmware_bridge.native.agreement import greeting_of, unsupported
from firmware_bridge.native.codec import Malformed, decode, encode, least_version
from firmware_bridge.native.framing import Deframer, frame
from hees.frozen import changed
from hees.models.sources import available_rows
from hees.profile import Profile
from hees.types import Floats
from hil.plants.plant import Plant, PlantInputs
from hil.plants.sensors import Sensors

_GREETING_US = 100_000
_LEAST_PERIOD_US = 1000
# The plant holds its resistances over a span.
_LONGEST_SPAN_US = 1_000_000


class VirtualDevice:
    """A plant and its sensors behind the native protocol.

    The profile starts when a load or a source is first switched on. After its end the loads draw
    nothing, and each source keeps what it last had available.
    """

    def __init__(self, plant: Plant, profile: Profile, boot_id: int = 1, seed: int = 0) -> None:
        self.plant, rig = plant, plant.model.rig
        self.sensors = Sensors(plant, np.abs(profile.power_w).max(axis=0), seed)
        self.clock_us = self.next_sample_us = 0
        self._profile, self._boot_id = profile, boot_id
        self._available_w = available_rows(rig, profile)
        self.longest_span_us = _LONGEST_SPAN_US
        self._greeting = greeting_of(rig)
        self._version = least_version(self._greeting)
        self._off = Setpoints.all_off(len(rig.banks), 0.0, 1 / rig.control.rate_hz)
        self._period_us = self._own_period_us = round(1e6 / rig.control.rate_hz)
        self._deframer = Deframer()
        self._held, self._held_sequence = self._off, 0
        self._base_us = self._expiry_us = self._next_greeting_us = self._sequence = 0
        self._started_us: int | None = None
        self._booted_us = 0
        # Where faults get in: another load or more of it, a short, and ports that disobey.
        self.fixed_load_w: Floats | None = None
        self.extra_load_w = self.short_a_per_v = 0.0
        self.distort: Callable[[Setpoints], Setpoints] = lambda held: held

    def reboot(self, identity: str | None = None) -> None:
        """Starts again with everything off and its clock at zero, perhaps as another device."""
        self._boot_id = (self._boot_id + 1) % 2**32
        self._booted_us = self._expiry_us = self._next_greeting_us = self.clock_us
        self._greeting = replace(self._greeting, identity=identity or self._greeting.identity)

    @property
    def following(self) -> bool:
        return self.clock_us < self._expiry_us

    def receive(self, data: bytes) -> None:
        for payload in self._deframer.feed(data):
            try:
                packet = decode(payload)
            except Malformed:
                continue
            packet = changed(packet, clock_us=packet.clock_us + self._booted_us)
            if isinstance(packet.body, Setpoints) and self._accepts(packet, packet.body):
                self._hold(packet, packet.body)

    def _accepts(self, packet: Packet, wanted: Setpoints) -> bool:
        return (
            packet.boot_id == self._boot_id
            and packet.version >= self._version
            and len(wanted.converters) == self._greeting.banks
            and not unsupported(wanted, self._greeting)
            and 0 <= self.clock_us - packet.clock_us < round(wanted.ttl_s * 1e6)
            and (not self.following or is_newer(packet.sequence, self._held_sequence))
            # Without setpoints in force, only "all off" is taken: a late host cannot re-energise.
            and (self.following or not wanted.energises)
        )

    def _hold(self, packet: Packet, wanted: Setpoints) -> None:
        self._held, self._held_sequence, self._base_us = wanted, packet.sequence, packet.clock_us
        self._expiry_us = packet.clock_us + round(wanted.ttl_s * 1e6)
        self._period_us = max(round(wanted.sample_period_s * 1e6), _LEAST_PERIOD_US)
        self.next_sample_us = min(self.next_sample_us, self.clock_us + self._period_us)
        if self._started_us is None and wanted.serves:
            self._started_us = self.clock_us

    def advance(self, until_us: int) -> bytes:
        """Runs the plant, and returns what the device sends at the end of that time."""
        while self.clock_us < until_us:
            end_us = min(until_us, self.clock_us + self.longest_span_us)
            if self.following:
                end_us = min(end_us, self._expiry_us)
            self._run_plant(end_us)
        out = b""
        if not self.following and self.clock_us >= self._next_greeting_us:
            self._next_greeting_us = self.clock_us + _GREETING_US
            out += self._frame(self._greeting)
        if self.clock_us >= self.next_sample_us:
            period_us = self._period_us if self.following else self._own_period_us
            self.next_sample_us += (
                (self.clock_us - self.next_sample_us) // period_us + 1
            ) * period_us
            out += self._frame(self.sensors.read(self.following))
        return out

    def _run_plant(self, end_us: int) -> None:
        """Up to `end_us`, or to the profile's next row if that comes first."""
        profile = self._profile
        load_w, row = np.zeros(profile.power_w.shape[1]), 0
        if self._started_us is not None:
            mission_us = self.clock_us - self._started_us
            row = int(profile.time_s.searchsorted((mission_us + 0.5) / 1e6, "right")) - 1
            if row < len(profile.power_w):
                load_w = np.array(profile.power_w[row])
                row_end_us = self._started_us + round(profile.time_s[row + 1] * 1e6)
                end_us = min(end_us, max(row_end_us, self.clock_us + 100))
            if self.fixed_load_w is not None:
                load_w = self.fixed_load_w.copy()
        load_w[0] += self.extra_load_w
        held = self.distort(self._held if self.following else self._off)
        age_s = (self.clock_us - self._base_us) / 1e6
        available_w = self._available_w[min(row, len(profile.power_w) - 1)]
        inputs = PlantInputs(held, age_s, load_w, self.short_a_per_v, available_w)
        self.plant.advance((end_us - self.clock_us) / 1e6, inputs)
        self.clock_us = end_us

    def _frame(self, body: Greeting | Measurements) -> bytes:
        self._sequence = (self._sequence + 1) % 2**16
        uptime_us = self.clock_us - self._booted_us
        return frame(encode(Packet(self._sequence, self._boot_id, uptime_us, body, self._version)))
