"""Things that happened, for people and records."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Event:
    time_s: float
    level: Literal["info", "warning", "fault"]
    name: str
    message: str
    bank: str | None = None
