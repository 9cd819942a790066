"""The controller and a virtual rig on one virtual clock, talking the native protocol."""

from collections.abc import Callable

from controller.dispatch.policy import PlanningTask, Policy
from controller.loop import ControlLoop
from controller.planning.schedule.tracking import MissionTracker
from controller.policies.registry import POLICIES, find_policy
from controller.state import ControllerConfig, ControllerState
from controller.supervisor.states import SERVING, State, Trigger
from controller.tuning import Tuning
from firmware_bridge.link import Link, LinkError
from firmware_bridge.native.link import NativeLink
from firmware_bridge.transports.stream import Transport
from hees.models.model import Model
from hees.profile import Profile
from hees.rig import Rig
from hil.emulators.native import VirtualDevice
from hil.plants.averaged import AveragedPlant
from hil.plants.plant import PlantFactory

# As in a serial driver, what a stalled host has not read piles up to this, and the rest is lost.
_BUFFER_BYTES = 4096


class Wire:
    """A transport in memory. Replace `to_host` or `to_device` to tamper with the bytes."""

    def __init__(self) -> None:
        self.name, self.connection = "virtual", 1
        self.error: LinkError | None = None
        self.to_host: Callable[[bytes], bytes] = bytes
        self.to_device: Callable[[bytes], bytes] = bytes
        self.inbound = self.outbound = b""

    async def keep_open(self) -> None:
        """Memory needs no connecting."""

    def close(self) -> None:
        self.inbound = self.outbound = b""

    def read(self) -> bytes:
        data, self.inbound = self.inbound, b""
        return self.to_host(data)

    def write(self, data: bytes) -> None:
        self.outbound += self.to_device(data)


class Bench:
    """A closed loop that runs one tick at a time.

    Each tick comes `phase` of a period after a sample; near 1 is the slowest case.
    `plant_model` lets the hardware differ from what the controller believes.
    """

    def __init__(
        self,
        model: Model,
        profile: Profile,
        policy: str | Policy = "gcr",
        *,
        known_ahead: bool = True,
        phase: float = 0.99,
        seed: int = 0,
        plant_model: Model | None = None,
        make_plant: PlantFactory = AveragedPlant,
        make_link: Callable[[Rig, Transport], Link] = NativeLink,
    ) -> None:
        forecast = profile if known_ahead else None
        tuning = Tuning.of(model, None, profile.largest_step_w if known_ahead else None)
        chosen = find_policy(policy) if isinstance(policy, str) else policy
        self.device = VirtualDevice(make_plant(plant_model or model, profile), profile, seed=seed)
        self.wire = Wire()
        config = ControllerConfig.of(model, tuning, chosen).expecting(forecast)
        self.loop = ControlLoop(config, make_link(model.rig, self.wire))
        self.host_alive = self.planner_alive = True
        task = PlanningTask(model, forecast, profile.duration_s, model.rig.control.epoch_s)
        self._tracker = MissionTracker(
            task, {it.name: it.planner for it in (*POLICIES.values(), chosen)}
        )
        self._period_us = round(tuning.period_s * 1e6)
        self._phase_us = round(phase * self._period_us)
        self.ticks = 0

    @property
    def now_s(self) -> float:
        return self.ticks * self._period_us / 1e6

    @property
    def last(self) -> ControllerState:
        assert self.loop.last is not None, "the device has not been heard yet"
        return self.loop.last

    @property
    def state(self) -> State:
        return self.loop.state

    def tick(self) -> None:
        device, wire, loop = self.device, self.wire, self.loop
        tick_us = self.ticks * self._period_us + self._phase_us
        while device.next_sample_us <= tick_us:
            wire.inbound += device.advance(device.next_sample_us)
        wire.inbound += device.advance(tick_us)
        self.ticks += 1
        if not self.host_alive:
            wire.inbound = wire.inbound[:_BUFFER_BYTES]
            return
        loop.tick(tick_us / 1e6)
        device.receive(wire.outbound)
        wire.outbound = b""
        if self.planner_alive:
            loop.plan_in_line(self._tracker)

    def advance(self, seconds: float) -> None:
        for _ in range(round(seconds * 1e6 / self._period_us)):
            self.tick()

    def start(self, within_s: float = 60.0) -> "Bench":
        """Arms, and runs until the loads are on or the rig has faulted."""
        self.loop.command(Trigger.ARM)
        deadline_s = self.now_s + within_s
        while self.state not in (*SERVING, State.FAULT) and self.now_s < deadline_s:
            self.tick()
        return self
