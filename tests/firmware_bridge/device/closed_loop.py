"""The C library in the place of the virtual device: between the real pilot and the plant."""

import numpy as np

from controller.pilot import Pilot
from controller.planning.planner import Planner
from controller.planning.tracking import Tracker
from controller.policies import find_policy
from controller.step import Setup
from controller.supervisor.states import Trigger
from controller.tuning import Tuning
from firmware_bridge.codec import decode
from firmware_bridge.framing import Deframer
from firmware_bridge.messages import CHARGER, ON, Ramp, Setpoints
from firmware_bridge.native import NativeLink
from hil.bench import Wire
from hil.plant import Plant
from hil.sensors import Sensors
from tests.firmware_bridge.device.structures import readings_of


class Loop:
    """The library sees only noisy sensors, once a pass. The plant gets only its currents.

    The host ticks one pass before each sample, so it always answers an old one.
    """

    def __init__(self, probe, model, step_w, pass_us=1000, config=None):
        self._probe, self._pass_us, self._wire = probe, pass_us, Wire()
        assert probe.start(config or probe.example_config())
        tuning = Tuning.of(model, None, step_w)
        setup = Setup.of(model, tuning, find_policy("gcr"))
        self.pilot = Pilot(setup, NativeLink(model.rig, self._wire))
        self.plant = Plant(model, step_w)
        self._sensors = Sensors(self.plant, np.array([float(step_w)]), 0)
        self._tracker = Tracker(Planner(model, None, 3600.0))
        self._period_us = round(tuning.period_s * 1e6)
        self._reference = Ramp(0, 0, 0)
        self.clock_us = self.echoed_us = 0
        self.host_alive = True

    def start(self, load_w):
        self.pilot.command(Trigger.ARM)
        while self.pilot.state != "running":
            assert self.clock_us < 10_000_000, (self.pilot.state, self.pilot.faults)
            self.run(0.01, load_w)
        return self

    def run(self, seconds, load_w):
        for _ in range(round(seconds * 1e6 / self._pass_us)):
            if self.host_alive and (self.clock_us + self._pass_us) % self._period_us == 0:
                self._tick()
            readings = readings_of(self._sensors.read(False))
            self.outputs, sent = self._probe.step(self.clock_us, readings)
            self._wire.inbound += sent
            self._drive_plant(load_w)
            self.clock_us += self._pass_us

    def _tick(self):
        self.pilot.tick(self.clock_us / 1e6)
        if (progress := self.pilot.progress()) is not None:
            self.pilot.plan = self._tracker.follow(progress) or self.pilot.plan
        sent, self._wire.outbound = self._wire.outbound, b""
        assert self._probe.receive(self.clock_us, sent).refused == 0
        for packet in map(decode, Deframer().feed(sent)):
            self._reference, self.echoed_us = packet.body.reference, packet.clock_us

    def _drive_plant(self, load_w):
        """With no gains, the plant uses the host's reference only to measure the bus's error."""
        commands = self.outputs.chargers[: len(self.plant.banks)]
        rows = np.array([(ON * c.on, c.bus_a, -1e6, 1e6, 0, 0) for c in commands], CHARGER)
        held = Setpoints(1.0, 1.0, self.outputs.loads_on, self._reference, 0.0, rows)
        age_s = (self.clock_us - self.echoed_us) / 1e6
        self.plant.advance(self._pass_us / 1e6, held, age_s, np.array([float(load_w)]))
