"""All that a report shows of a record, gathered in one pass and in bounded memory."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby, islice, pairwise
from typing import Generic, TypeVar, cast

import numpy as np

from controller.events import Event
from controller.recording.format import STATES
from controller.recording.measures import measures
from controller.recording.reader import Block, Chunk, Interval, RecordReader, Totals, named
from hees.pages import thinned
from hees.types import Floats

# A page holds about this many points, and no curve more than the second number.
_PAGE_POINTS, _CURVE_POINTS = 120_000, 3000
_INTERVALS_AT_ONCE = 2000
_BEFORE_S, _AFTER_S = 2.0, 1.0
_CLOSE_UP_KEYS = (
    "cti_voltage_v",
    "cti_reference_v",
    "load_w",
    "critical_power_w",
    ".voltage_v",
    ".bank_current_a",
    ".closed",
    ".given_w",
    ".setpoint_w",
    ".on",
)
_WORK_EDGES_S = np.geomspace(1e-6, 100, 932)

_Item = TypeVar("_Item")


class HeadAndTail(Generic[_Item]):
    """The first and the last few of any number of items."""

    def __init__(self, each: int) -> None:
        self._each, self.count = each, 0
        self._first: list[_Item] = []
        self._last: deque[_Item] = deque(maxlen=each)

    def add(self, item: _Item) -> None:
        (self._first if self.count < self._each else self._last).append(item)
        self.count += 1

    @property
    def kept(self) -> list[_Item]:
        return [*self._first, *self._last]


class Curve:
    """A time series, thinned as it grows. It keeps the extremes, so a one-tick spike shows."""

    def __init__(self) -> None:
        self._x, self._y = np.empty(0), np.empty(0)

    def add(self, x: Floats, y: Floats, points: int) -> None:
        x, y = thinned(x, np.where(np.isfinite(y), y, np.nan), points)
        self._x, self._y = np.append(self._x, x), np.append(self._y, y)
        if len(self._x) > 3 * _CURVE_POINTS:
            self._x, self._y = thinned(self._x, self._y, _CURVE_POINTS)

    def add_gap(self) -> None:
        self._x, self._y = np.append(self._x, self._x[-1:]), np.append(self._y, np.nan)

    @property
    def points(self) -> tuple[Floats, Floats]:
        return self._x, self._y[: len(self._x)]

    @property
    def known(self) -> Floats:
        known: Floats = self._y[np.isfinite(self._y)]
        return known


Curves = defaultdict[str, Curve]


@dataclass
class StateInterval:
    """A time with one state and one policy, and no gap."""

    start_s: float
    end_s: float
    state: str
    policy: str


class RecordSummary:
    """A record's events, states and curves. Curves are named by column, or are derived.

    `summarised` counts the intervals of the record's summary that stand in for ticks.
    """

    def __init__(self, record: RecordReader, show: Callable[[float], None]) -> None:
        self._record = record
        self.events, self.faults = HeadAndTail[Event](250), HeadAndTail[Event](50)
        self.intervals = HeadAndTail[StateInterval](50)
        self.event_counts = Counter[tuple[str, str]]()
        self.close_ups: list[tuple[Event, Curves]] = [
            (fault, defaultdict(Curve)) for fault in self._read_events()
        ]
        self.curves: Curves = defaultdict(Curve)
        self.ticks = self.missed_ticks = self._next_tick = 0
        self._work = np.zeros(len(_WORK_EDGES_S), np.int64)
        self._end_s = math.nan
        self.summarised = 0
        self.start_s = self.end_s = math.nan
        for is_summary, parts in groupby(record.whole_span(), lambda it: isinstance(it, Interval)):
            while some := list(islice(parts, _INTERVALS_AT_ONCE if is_summary else 1)):
                with np.errstate(all="ignore"):
                    if isinstance(chunk := some[0], Chunk):
                        self._take(chunk)
                        show(record.share_read(self.last))
                    else:
                        self._take_summary(cast(list[Interval], some))

    def work_s(self, quantile: float) -> float:
        """A quantile of the ticks' work times, rounded up by 2 % at most."""
        counts = self._work.cumsum()
        return float(_WORK_EDGES_S[counts.searchsorted(quantile * counts[-1])])

    def _read_events(self) -> list[Event]:
        """Returns the faults that get a close-up. Those that follow at once share it."""
        onsets, onset_s = HeadAndTail[Event](3), -math.inf
        for event in self._record.events():
            self.events.add(event)
            self.event_counts[str(event.level), event.name] += 1
            if event.level == "fault":
                self.faults.add(event)
                if event.time_s > onset_s + _AFTER_S:
                    onsets.add(event)
                    onset_s = event.time_s
        return onsets.kept

    def _take(self, chunk: Chunk) -> None:
        rows, time_s = chunk.rows, np.array(chunk.rows["time_s"], float)
        if not self.ticks:
            self.first: Block = chunk.blocks[0]
        self.last: Block = chunk.blocks[-1]
        points = self._move_on(chunk.blocks[0].first_tick, len(rows), time_s[0], time_s[-1])
        for key, values in measures(self._record, rows, self._end_s):
            self.curves[key].add(time_s, values, points)
            for fault, curves in self.close_ups if key.endswith(_CLOSE_UP_KEYS) else ():
                start, end = time_s.searchsorted(
                    (fault.time_s - _BEFORE_S, fault.time_s + _AFTER_S)
                )
                if start < end:
                    curves[key].add(time_s[start:end], values[start:end], 400)
        ends_s = np.array([it.rows["time_s"][-1] for it in chunk.blocks])
        self._take_totals(ends_s, [it.totals for it in chunk.blocks], points)
        self._take_intervals(chunk, time_s)
        bins = _WORK_EDGES_S[:-1].searchsorted(rows["work_s"])
        self._work += np.bincount(bins, minlength=len(self._work))
        self.ticks, self.missed_ticks = self.ticks + len(rows), int(rows["missed_ticks"][-1])
        self._end_s, self.state = time_s[-1], self.intervals.kept[-1].state

    def _take_summary(self, intervals: list[Interval]) -> None:
        """Draws each interval as its least and greatest value, as ticks are drawn when thinned."""
        first, last, record = intervals[0], intervals[-1], self._record
        ticks = last.last_tick + 1 - first.first_tick
        points = self._move_on(first.first_tick, ticks, first.start_s, last.end_s)
        # A third point breaks the curve where ticks are missing from the summary too.
        gaps = [b.first_tick > a.last_tick + 1 for a, b in pairwise(intervals)]
        drawn = np.array([(True, True, gap) for gap in (*gaps, False)]).ravel()
        time_s = np.repeat([it.start_s for it in intervals], 3)[drawn]
        _, least, most, _, _ = np.stack([it.statistics for it in intervals], axis=2)
        for i, key in enumerate(record.summary_keys, len(record.summary_titles)):
            values = np.column_stack([least[i], most[i], np.full(len(intervals), np.nan)])
            self.curves[key].add(time_s, values.ravel()[drawn], points)
        starts_s = np.array([it.start_s for it in intervals])
        self._take_totals(starts_s, [it.totals for it in intervals], points)
        self.summarised, self.state = self.summarised + len(intervals), last.state
        self._end_s = math.nan

    def _move_on(self, first_tick: int, ticks: int, start_s: float, end_s: float) -> int:
        """Breaks the curves if ticks are missing before these, and returns their points."""
        if first_tick > self._next_tick:
            self._end_s = math.nan
            for curves in (self.curves, *(curves for _, curves in self.close_ups)):
                for curve in curves.values():
                    curve.add_gap()
        self._next_tick = first_tick + ticks
        self.start_s, self.end_s = np.fmin(self.start_s, start_s), end_s
        record = self._record
        scheduled = 3 * len(record.sources) + 2 * len(record.loads) * record.sheds_loads
        most = min(_CURVE_POINTS, _PAGE_POINTS // (7 * len(record.banks) + scheduled + 12))
        return max(math.ceil(most * ticks / max(record.whole_ticks, ticks)), 4)

    def _take_totals(self, time_s: Floats, totals: list[Totals], points: int) -> None:
        self.totals = totals[-1]
        for k, name in enumerate(self._record.banks):
            lost = [it.life.get(name, {}).get("capacity_loss_fraction") for it in totals]
            lost_percent = np.array([100 * it if type(it) is float else np.nan for it in lost])
            self.curves[f"banks.{k}.lost_percent"].add(time_s, lost_percent, max(points // 10, 4))
        percent = np.array([100 * it.efficiency or np.nan for it in totals])
        self.curves["efficiency_percent"].add(time_s, percent, points)
        for cause in totals[-1].losses_j:
            joules = np.array([it.losses_j.get(cause, np.nan) for it in totals])
            self.curves[f"losses.{cause}"].add(time_s, joules, max(points // 10, 4))

    def _take_intervals(self, chunk: Chunk, time_s: Floats) -> None:
        codes, policy = chunk.rows["state"], chunk.blocks[0].policy
        starts = np.append(0, np.flatnonzero(codes[1:] != codes[:-1]) + 1)
        ends_s = np.append(time_s[starts[1:]], time_s[-1]).tolist()
        for start, end_s, state in zip(starts, ends_s, named(codes[starts], STATES), strict=True):
            if start == 0 and not math.isnan(self._end_s):
                before = self.intervals.kept[-1]
                is_same = (before.state, before.policy) == (state, policy)
                before.end_s = end_s if is_same else time_s[0]
                if is_same:
                    continue
            self.intervals.add(StateInterval(time_s[start], end_s, state, policy))
