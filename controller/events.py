"""Things that happened, for people and records."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Event:
    """One event. `name` is for programs, and `message` for people.

    `bank` names the bank that it is about, or else the source or the load.
    """

    time_s: float
    level: Literal["info", "warning", "fault"]
    name: str
    message: str
    bank: str | None = None

    @property
    def full_name(self) -> str:
        """`name`, or `name:bank`."""
        return self.name if self.bank is None else f"{self.name}:{self.bank}"
