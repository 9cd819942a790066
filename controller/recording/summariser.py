"""Sums ticks up into a record's summary, which outlasts them.

It covers every number of the export and every quantity of the report, whatever those are.
"""

import math
from dataclasses import replace

import numpy as np

from controller.recording import format
from controller.recording.export import columns_of
from controller.recording.measures import measures
from controller.recording.reader import Block, Chunk, Interval, RecordReader, named
from hees.types import Floats

# Ticks are summed up this many at a time, which costs less than a block at a time.
_ROWS_AT_ONCE = 1000
_TIMES = ("time_s", "tick", "time_unix_s")


class Summariser:
    """Makes an interval of each `span_s` of ticks from `next_tick` on. A gap ends one early."""

    def __init__(self, record: RecordReader, span_s: float, next_tick: int) -> None:
        self._record, self._span_s, self._next_tick = record, span_s, next_tick
        self._blocks: list[Block] = []
        self._open: Interval | None = None
        self._start_s = self._before_s = math.nan

    def column_names(self) -> dict[str, list[str]]:
        table, charts = self._columns(self._record.blank_chunk())
        return {"table": list(table), "charts": list(charts)}

    def add(self, block: Block) -> list[Interval]:
        """The intervals that this block completes. One that was added before is ignored."""
        if block.first_tick < self._next_tick:
            return []
        done = []
        if block.first_tick > self._next_tick:
            done, self._before_s = self.finish(), math.nan
        if not self._blocks and self._open is None:
            self._start_s = float(block.rows["time_s"][0])
        self._blocks.append(block)
        self._next_tick = block.first_tick + len(block.rows)
        if block.rows["time_s"][-1] + self._record.period_s >= self._start_s + self._span_s:
            return done + self.finish()
        if self._next_tick - self._blocks[0].first_tick >= _ROWS_AT_ONCE:
            self._sum_up()
        return done

    def finish(self) -> list[Interval]:
        """The interval so far, if there is one."""
        self._sum_up()
        interval, self._open = self._open, None
        return [] if interval is None else [interval]

    def _sum_up(self) -> None:
        if not (blocks := self._blocks):
            return
        self._blocks, rows = [], np.concatenate([it.rows for it in blocks])
        table, charts = self._columns(Chunk(blocks, rows))
        interval = Interval(
            blocks[0].first_tick,
            blocks[0].first_tick + len(rows) - 1,
            len(rows),
            blocks[0].unix_s,
            float(rows["time_s"][0]),
            float(rows["time_s"][-1]),
            named(rows["state"][-1:], format.STATES)[0],
            blocks[-1].policy,
            blocks[-1].totals,
            _statistics(np.array([*table.values(), *charts.values()], float)),
        )
        self._open = interval if self._open is None else joined(self._open, interval)
        self._before_s = interval.end_s

    def _columns(self, chunk: Chunk) -> tuple[dict[str, Floats], dict[str, Floats]]:
        with np.errstate(all="ignore"):
            table = columns_of(self._record, chunk).items()
            numbers = {key: it for key, it in table if it.dtype.kind in "iuf" and key not in _TIMES}
            return numbers, dict(measures(self._record, chunk.rows, self._before_s))


def joined(first: Interval, second: Interval) -> Interval:
    """Two intervals as one."""
    count, least, most, mean, rms = np.stack([first.statistics, second.statistics], axis=1)
    with np.errstate(all="ignore"):
        weights = count / count.sum(axis=0)
        statistics = [
            count.sum(axis=0),
            np.fmin(*least),
            np.fmax(*most),
            np.where(count > 0, mean * weights, weights).sum(axis=0),
            np.sqrt(np.where(count > 0, rms**2 * weights, weights).sum(axis=0)),
        ]
    return replace(
        second,
        first_tick=first.first_tick,
        ticks=first.ticks + second.ticks,
        unix_s=first.unix_s,
        start_s=first.start_s,
        statistics=np.array(statistics),
    )


def _statistics(columns: Floats) -> Floats:
    """Each column's, in the order of `format.STATISTICS`, over its finite values."""
    is_known = np.isfinite(columns)
    count, known, values = (
        is_known.sum(axis=1),
        np.where(is_known, columns, np.nan),
        np.where(is_known, columns, 0.0),
    )
    with np.errstate(all="ignore"):
        mean, rms = values.sum(axis=1) / count, np.sqrt((values**2).sum(axis=1) / count)
    return np.array(
        [count, np.fmin.reduce(known, axis=1), np.fmax.reduce(known, axis=1), mean, rms]
    )
