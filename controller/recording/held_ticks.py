"""Chooses the ticks that reach the disk, for a record that spares its flash memory."""

import math
from collections import deque

from controller.recording.reader import Block

_BEFORE_S, _AFTER_S = 30.0, 10.0


class HeldTicks:
    """The newest blocks, from a checkpoint on. Those around a fault or at an end are written."""

    def __init__(self) -> None:
        self._held: deque[Block] = deque()
        self._passing_until_s = -math.inf
        self._is_first = True

    def take(self, block: Block, has_fault: bool) -> list[Block]:
        """The blocks to write now."""
        now_s = float(block.rows["time_s"][-1])
        if has_fault or self._is_first:
            self._passing_until_s, self._is_first = now_s + _AFTER_S, False
        if block.checkpoint is not None and not has_fault:
            old = (i for i, it in enumerate(self._held) if _is_start(it, now_s - _BEFORE_S))
            for _ in range(max(old, default=0)):
                self._held.popleft()
        self._held.append(block)
        return self.release() if now_s <= self._passing_until_s else []

    def release(self) -> list[Block]:
        blocks = list(self._held)
        self._held.clear()
        return blocks


def _is_start(block: Block, latest_s: float) -> bool:
    return block.checkpoint is not None and block.rows["time_s"][0] <= latest_s
