"""What passes between the control loop and the writer. It names none of the step's types."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from controller.recording.format import Columns

EventRow = tuple[int, float, str, str, str, str | None]


@dataclass(frozen=True)
class WriterConfig:
    """The record to write. Rows arrive as `sent`, and are stored as `stored`.

    `place` is the option that named the file, for messages. A writer that `resumes` goes on in the
    file that an earlier one began.
    """

    path: Path
    limit_bytes: int
    meta: dict[str, object]
    sent: Columns
    stored: Columns
    place: str
    summary_s: float
    keeps_all_ticks: bool
    resumes: bool = False


class BlockHeader(NamedTuple):
    """What is in force at a block's first tick.

    `plan` is given only if it is new. With a new forecast it is a pair, of that and the peaks.
    """

    first_tick: int
    unix_s: float
    policy: str
    policy_set: bool
    checkpoint: object
    plan: object


class Batch(NamedTuple):
    """A block of ticks, with the events so far. The run's last batch gives its `final_ticks`."""

    header: BlockHeader | None
    rows: bytes
    totals: dict[str, object]
    events: list[EventRow]
    final_ticks: int | None = None


class Receipt(NamedTuple):
    """The writer's progress. It counts from its start, so one that is dropped loses nothing."""

    batches: int
    ticks_written: int
    failures: int
    cause: str
