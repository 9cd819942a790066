"""What the telemetry process is told when it starts."""

from dataclasses import dataclass

from controller.remote.id_file import IdFile
from controller.telemetry.http.access import Access
from controller.telemetry.status.sample import Layout
from firmware_bridge.transports.mqtt.broker import Broker
from hees.rig import Rig


@dataclass(frozen=True)
class TelemetryConfig:
    """The outputs that the process serves, and the layout of the rig that it shows.

    `http` is a listening descriptor and its rules, and `panel_fd` leads to the demo's rig.
    A run that takes commands has `ids`. After a restart, `events_shown` counts those shown before.
    """

    layout: Layout
    rig: Rig
    policies: tuple[str, ...]
    http: tuple[int, Access] | None = None
    panel_fd: int | None = None
    broker: Broker | None = None
    home_assistant: bool = False
    ids: IdFile | None = None
    events_shown: int = 0

    @property
    def fds(self) -> list[int]:
        fds = (
            self.http[0] if self.http else None,
            self.panel_fd,
            self.ids.fd if self.ids else None,
        )
        return [fd for fd in fds if fd is not None]
