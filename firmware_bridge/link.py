"""What the controller needs from any link to a rig."""

from dataclasses import dataclass
from typing import Protocol

from firmware_bridge.messages import Ability, Measurements, Setpoints


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The newest measurements. `taken_s` is on the host's clock, `device_s` on the device's."""

    measured: Measurements
    taken_s: float
    device_s: float
    boot_id: int
    abilities: Ability


class Link(Protocol):
    """Neither method blocks or raises: a broken link only lets its snapshot grow old."""

    @property
    def trouble(self) -> str | None:
        """Why no measurements are being accepted, where that is known."""

    def receive(self, now_s: float) -> Snapshot | None: ...

    def send(self, setpoints: Setpoints) -> None: ...
