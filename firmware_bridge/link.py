"""What the controller needs from any link to a rig."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

from firmware_bridge.messages import Capability, Measurements, Setpoints
from hees.frozen import frozen


@frozen
class Snapshot:
    """The newest measurements. `taken_s` is on the host's clock, `device_s` on the device's.

    `forming_bank` is the bank whose converter holds the bus by itself, if one does.
    `bank_taken_s` has the time of each bank's reading; it is empty in a sample from a record.
    """

    measured: Measurements
    taken_s: float
    device_s: float
    boot_id: int
    capabilities: Capability
    forming_bank: int | None = None
    bank_taken_s: tuple[float, ...] = ()


def overall_taken_s(bank_taken_s: Sequence[float], ignored: Collection[int] = ()) -> float:
    """A snapshot's `taken_s`: its oldest reading's, without `ignored` banks unless all are."""
    return min([at_s for k, at_s in enumerate(bank_taken_s) if k not in ignored] or bank_taken_s)


@dataclass(frozen=True)
class LinkError:
    """Why no measurements are accepted. If it is `final`, waiting will not help."""

    message: str
    final: bool = False
    is_bad_input: bool = False
    left_on: bool = False  # After `close`: an output did not confirm that it is off.


@dataclass(frozen=True)
class LinkCapabilities:
    """What the controller may ask of a link. It is known before anything is opened."""

    native_frames: bool
    features: Capability  # The most that the controller can use; a snapshot has what is there.
    usual_ttl_s: float
    least_ttl_s: float = 0.0
    poll_s: float | None = None  # One round on the slowest port; None if samples come unasked.
    banks_without_watchdog: tuple[str, ...] = ()
    arming_refusal: str | None = None  # Why the rig file does not allow energising anything.


class Link(Protocol):
    """The way to a rig. `receive` and `send` never block or raise: a broken link goes stale."""

    @property
    def name(self) -> str:
        """What messages call this link. It holds no secret."""

    @property
    def capabilities(self) -> LinkCapabilities: ...

    @property
    def error(self) -> LinkError | None: ...

    def receive(self, now_s: float) -> Snapshot | None: ...

    def send(self, setpoints: Setpoints) -> None: ...

    async def maintain(self) -> None:
        """Connects, and reconnects with back-off, until it is cancelled."""

    async def close(self) -> None:
        """Closes in bounded time. Called after "all off" is sent, while `maintain` runs."""
