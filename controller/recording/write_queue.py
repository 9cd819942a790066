"""The bounded queue from the control loop to the writer, and what is known of the writer."""

import pickle
import select
import time
from collections import deque
from typing import NamedTuple

from controller.recording.messages import Batch, Receipt
from controller.worker_watch import WatchedWorker
from controller.workers import MAX_MESSAGE_BYTES

# About a minute of eight banks at 100 Hz.
_MAX_BACKLOG_BYTES = 4_000_000
_MAX_BATCH_BYTES = MAX_MESSAGE_BYTES // 2
_BATCHES_A_TICK = 2
_SLOW_S = 2.0
# A problem is over after this many batches without any, so a marginal disk is reported once.
_GOOD_BATCHES = 8

# An event's name and message.
WriteProblem = tuple[str, str]
_SLOW = ("record_slow", "the record's disk is slow; ticks wait in memory")
_DROPPING = ("record_gap", "the record's writer is too far behind; ticks are not being recorded")
_NO_RECEIPT = Receipt(0, 0, 0, "")


class _Queued(NamedTuple):
    data: bytes
    since_s: float


class WriteQueue:
    """Batches that the writer has not confirmed, so that a new writer can be given them again.

    After a loss, `has_gap` is set until the next batch.
    """

    def __init__(self, writer: WatchedWorker) -> None:
        self._writer = writer
        self._backlog: deque[_Queued] = deque()
        self._sent = self._backlog_bytes = self._good_batches = 0
        self._receipt: Receipt | None = None
        self._failed: str | None = None
        self._may_have_lost = False
        self.ticks_written = 0
        self.problem: WriteProblem | None = None
        self.has_gap = False

    def put(self, batch: Batch) -> bool:
        """Queues a batch, or drops it and returns False. The run's last always finds room."""
        self._take_receipts()
        now_s, cause, self._failed = time.monotonic(), self._failed, None
        has_room = self._backlog_bytes < _MAX_BACKLOG_BYTES or batch.final_ticks is not None
        if has_room and len(data := pickle.dumps(batch)) > _MAX_BATCH_BYTES:
            has_room, cause = False, "a checkpoint or plan is too large"
        self.has_gap = cause is not None or not has_room or self._may_have_lost
        self._may_have_lost = False
        if cause is not None:
            message = f"the record cannot be written ({cause}); ticks are being lost"
            self.problem, self._good_batches = ("record_failed", message), 0
            self._writer.last_error = cause
        elif not has_room:
            self.problem, self._good_batches = _DROPPING, 0
        elif self._is_slow(now_s):
            self.problem, self._good_batches = self.problem or _SLOW, 0
        elif self._good_batches >= _GOOD_BATCHES:
            self.problem = None
        if has_room:
            self._backlog.append(_Queued(data, now_s))
            self._backlog_bytes += len(data)
            self._writer.expect_work()
        return has_room

    def send(self) -> None:
        for _ in range(min(_BATCHES_A_TICK, len(self._backlog) - self._sent)):
            # As a buffer, a large batch is not copied on each tick that finds the channel full.
            if not self._writer.offer(pickle.PickleBuffer(self._backlog[self._sent].data)):
                return
            self._sent += 1

    def start_over(self) -> None:
        """Gives the backlog to a new writer, without a batch on which the last one died at once."""
        if self._writer.restarts > 1 and self._receipt == _NO_RECEIPT and self._sent:
            self._drop_oldest()
        self._sent, self._receipt, self._may_have_lost = 0, None, True

    def drain(self, timeout_s: float) -> None:
        """Waits for the writer, for as long as it makes progress. Only once control has ended."""
        self._take_receipts()
        if self._backlog and self._writer.revive():
            self.start_over()
        while self._backlog and (worker := self._writer.worker) and not worker.closed:
            self.send()
            if not any(select.select([worker.socket], [], [], timeout_s)):
                return
            self._take_receipts()

    def _is_slow(self, now_s: float) -> bool:
        """Whether a writer that has begun is behind. One that is away has its own event."""
        has_begun = self._writer.worker is not None and (self._receipt or not self._writer.restarts)
        return bool(has_begun and self._backlog and now_s - self._backlog[0].since_s > _SLOW_S)

    def _take_receipts(self) -> None:
        while receipts := self._writer.poll():
            before, now = self._receipt or _NO_RECEIPT, receipts[-1]
            for _ in range(confirmed := now.batches - before.batches):
                self._drop_oldest()
            self._receipt, self._good_batches = now, self._good_batches + confirmed
            self.ticks_written += now.ticks_written - before.ticks_written
            if now.failures > before.failures:
                self._failed = now.cause
            self._writer.worked(owes_more=bool(self._backlog))

    def _drop_oldest(self) -> None:
        self._backlog_bytes -= len(self._backlog.popleft().data)
        self._sent -= 1
