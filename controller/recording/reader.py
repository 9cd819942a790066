"""Reads a record by its documented tables alone, a little at a time."""

import json
import math
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import numpy as np

from controller.events import Event
from controller.recording import format
from controller.recording.opening import connect
from hees.errors import InputError
from hees.types import Floats, Ints, Records

# Each query is short, as a writer cannot fold its log in while one is open.
_ROWS_A_QUERY = 64
_CHUNK_BYTES = 2**22
_MAX_TICK = 2**48
_UNREADABLE = (ValueError, TypeError, LookupError, AttributeError, OverflowError)
_TOTALS = ("mission_s", "efficiency", "delivered_j", "regenerated_j", "drawn_j")
# The columns that every record has.
COLUMNS = (
    *("time_s", "mission_s", "state", "command", "cti_voltage_v", "cti_reference_v", "load_w"),
    *("critical_power_w", "loads_on", "sample_taken_s", "work_s", "missed_ticks"),
)
BANK_COLUMNS = (
    *("voltage_v", "array_current_a", "bank_current_a", "temperature_c", "fault_code", "soc"),
    *("soc_sigma", "ocv_v", "mode", "setpoint_a", "min_a", "max_a", "allowed_fraction", "lost"),
)
LOAD_COLUMNS = ("load_power_w", "load_current_a")
_SOURCE_COLUMNS = (
    *("source_current_a", "available_w", "status_code", "fault_code", "out"),
    *("mode", "setpoint_w"),
)
# The totals that are large and change slowly, and so are stored only beside a checkpoint.
SLOW_TOTALS = ("battery", "life", "banks", "sources", "loads")


@dataclass(frozen=True)
class Totals:
    """The controller's account since the run began. A bus with a direct bank has no error.

    Those from `battery` on are as in a run's summary, and up to ten seconds older than the rest.
    """

    mission_s: float
    efficiency: float
    delivered_j: float
    regenerated_j: float
    drawn_j: float
    cti_max_error_fraction: float | None
    losses_j: dict[str, float]
    battery: dict[str, Any] | None = None
    life: dict[str, dict[str, Any]] = field(default_factory=dict)
    banks: dict[str, dict[str, Any]] = field(default_factory=dict)
    sources: dict[str, dict[str, Any]] = field(default_factory=dict)
    loads: dict[str, dict[str, Any]] = field(default_factory=dict)


NO_TOTALS = Totals(0.0, 0.0, 0.0, 0.0, 0.0, None, {})


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive ticks, as stored. `checkpoint` and `plan` stay packed for replay to read."""

    first_tick: int
    unix_s: float
    policy: str
    policy_set: bool
    totals: Totals
    checkpoint: bytes | None
    plan: bytes | None
    rows: Records


@dataclass(frozen=True, eq=False)
class Chunk:
    """Blocks with one policy and no gap between them, and all their rows."""

    blocks: list[Block]
    rows: Records

    @property
    def ticks(self) -> Ints:
        return self.blocks[0].first_tick + np.arange(len(self.rows))


@dataclass(frozen=True, eq=False)
class Interval:
    """A row of the summary. `state`, `policy` and `totals` are those at its end.

    `statistics` has a row for each of `format.STATISTICS`, and a column for each summarised one.
    """

    first_tick: int
    last_tick: int
    ticks: int
    unix_s: float
    start_s: float
    end_s: float
    state: str
    policy: str
    totals: Totals
    statistics: Floats

    @classmethod
    def of(cls, row: Sequence[Any], columns: int) -> "Interval":
        """From a row of the table."""
        first, last, ticks, unix_s, start_s, end_s, state, policy, totals, data = row
        if not 0 <= first < first + ticks <= last + 1 <= _MAX_TICK or not start_s <= end_s:
            raise ValueError
        return cls(
            first,
            int(last),
            int(ticks),
            float(unix_s),
            float(start_s),
            float(end_s),
            str(state),
            str(policy),
            totals_of(format.unpack_state(totals), NO_TOTALS),
            format.unpack_statistics(data, columns),
        )

    def row(self) -> tuple[object, ...]:
        *facts, totals, statistics = vars(self).values()
        return *facts, format.pack_state(vars(totals)), format.pack_statistics(statistics)


@contextmanager
def open_record(path: Path, even_newer: bool = False) -> Iterator["RecordReader"]:
    """Opens a record to read. With `even_newer`, a newer format is read as far as possible."""
    with ExitStack() as stack:
        db, version, damage = connect(path, stack)
        newer = None
        if version > format.FORMAT:
            newer = InputError(
                f"{path}: this record has format {version}, and this hees reads up to "
                f"{format.FORMAT}; upgrade hees"
            )
            if not even_newer:
                raise newer
        db.text_factory = lambda data: data.decode(errors="replace")
        try:
            try:
                record = RecordReader(path, db, damage, newer)
            except (ValueError, TypeError, LookupError, RecursionError, OverflowError) as error:
                cause = f"is {damage or 'damaged'}, and nothing can be read; copy it again"
                raise newer or InputError(f"{path}: {cause}") from error
            yield record
        except sqlite3.Error as error:
            raise newer or InputError(f"{path}: is damaged: {error}") from error


class RecordReader:
    """An open record, up to where it ended when opened. `gaps` fills as blocks are read."""

    def __init__(
        self, path: Path, db: sqlite3.Connection, damage: str | None, newer: InputError | None
    ) -> None:
        self.path, self._db, self._damage, self.newer = path, db, damage, newer
        self._meta = dict(db.execute("SELECT key, value FROM meta"))
        self.rig_name, self.version = str(self.meta("rig_name")), str(self.meta("hees_version"))
        self.banks = [str(name) for name in self.meta("banks")]
        self.loads = [str(name) for name in self.meta("loads")]
        self.sources = [str(name) for name in self._optional("sources", ())]
        self.sheds_loads = bool(self._optional("sheds_loads", False))
        self.direct_banks, self.contactors = (
            self._banks_in("direct_banks"),
            self._banks_in("contactors"),
        )
        self.period_s = float(self.meta("period_s"))
        self.row = np.dtype([(name, str(kind)) for name, kind in self.meta("columns")])
        wanted = [*COLUMNS, "abilities", *(column for column, _ in self.part_columns())]
        if not 0 < self.period_s < math.inf or any(
            self.row[name].kind not in "iuf" for name in [*wanted, *(self.row.names or ())]
        ):
            raise ValueError
        ending = db.execute("SELECT ticks FROM ending WHERE typeof(ticks) = 'integer'").fetchone()
        self._final_ticks: int | None = ending and ending[0]
        self._first, self._last = db.execute(
            "SELECT coalesce(min(first_tick), 0), coalesce(max(first_tick), -1) FROM blocks "
            f"WHERE first_tick BETWEEN 0 AND {_MAX_TICK}"
        ).fetchone()
        self.gaps: list[range] = []
        self._unreadable = 0
        # The summary's columns: those of the export, and then the quantities of the report.
        names = self._optional("summary_columns", {})
        self.summary_titles = [str(it) for it in names.get("table", ())]
        self.summary_keys = [str(it) for it in names.get("charts", ())]
        self._summarised_ticks, summary_end = 0.0, 0
        if self.summary_titles:
            self._summarised_ticks, summary_end = db.execute(
                "SELECT total(ticks), coalesce(max(last_tick), 0) FROM summary "
                f"WHERE last_tick BETWEEN 0 AND {_MAX_TICK}"
            ).fetchone()
        # About how many ticks the ticks and the summary span together.
        self.whole_ticks = int(max(summary_end, self._last) + 1 if summary_end else self.span_ticks)
        self._keeps_all_ticks = self._optional("kept_ticks", "all") == "all"

    def meta(self, key: str) -> Any:
        return json.loads(self._meta[key])

    def _optional(self, key: str, default: object) -> Any:
        """A key that earlier records lack."""
        return self.meta(key) if key in self._meta else default

    def _banks_in(self, key: str) -> dict[int, str]:
        """The banks that a key lists, by position."""
        listed = self._optional(key, ())
        return {k: name for k, name in enumerate(self.banks) if name in listed}

    def part_columns(self) -> list[tuple[str, str]]:
        """Each column of a port: its name in the file, and with that port's own name."""
        groups = (
            ("banks", self.banks, BANK_COLUMNS),
            ("loads", self.loads, LOAD_COLUMNS),
            ("sources", self.sources, _SOURCE_COLUMNS),
        )
        return [
            (f"{group}.{k}.{key}", f"{name}.{key}")
            for group, names, keys in groups
            for k, name in enumerate(names)
            for key in keys
        ]

    @property
    def span_ticks(self) -> int:
        """About how many ticks there are."""
        return int(self._last - self._first + 1)

    def share_read(self, block: Block) -> float:
        return float(block.first_tick - self._first) / self.span_ticks

    def events(self) -> Iterator[Event]:
        for _, time_s, level, name, message, bank in self._table("events", _MAX_TICK):
            if isinstance(time_s, float | int):
                yield Event(time_s, level, str(name), str(message), bank and str(bank))

    def blocks(self) -> Iterator[Block]:
        self.gaps, self._unreadable, due = [], 0, None
        latest = NO_TOTALS
        for first, ticks, unix_s, policy, policy_set, totals, *states, data in self._table(
            "blocks", self._last
        ):
            try:
                rows = format.unpack_rows(data, self.row)
                latest = totals_of(json.loads(totals), latest)
                facts = (float(unix_s), str(policy), bool(policy_set), latest)
                if not 0 < len(rows) == ticks or first < (due or 0):
                    raise ValueError
            except _UNREADABLE:
                self._unreadable += 1
                continue
            if due is None:
                self._first = first
            elif first > due:
                self.gaps.append(range(due, first))
            due = first + ticks
            yield Block(first, *facts, states[0], states[1], rows)
        if due is None:
            state = f"is {self._damage or 'damaged'}, and " if self.is_damaged else ""
            raise self.newer or InputError(f"{self.path}: {state}holds no tick that can be read")
        if (self._final_ticks or 0) > due:
            self.gaps.append(range(due, self._final_ticks or 0))

    def chunks(self) -> Iterator[Chunk]:
        """The blocks in groups, for work that costs less over many rows at once."""
        most = _CHUNK_BYTES // self.row.itemsize
        for _, group in groupby(
            self.blocks(), lambda it: (it.policy, len(self.gaps), it.first_tick // most)
        ):
            blocks = list(group)
            rows = np.frombuffer(b"".join(it.rows.tobytes() for it in blocks), self.row)
            yield Chunk(blocks, rows)

    def intervals(self) -> Iterator[Interval]:
        """The summary. A record of format 1 has none."""
        columns, due = len(self.summary_titles) + len(self.summary_keys), 0
        for row in self._table("summary", _MAX_TICK) if columns else ():
            try:
                interval = Interval.of(row, columns)
            except _UNREADABLE:
                self._unreadable += 1
                continue
            if interval.first_tick >= due:
                due = interval.last_tick + 1
                yield interval

    def blank_chunk(self) -> Chunk:
        """One tick of zeros, from which to learn the names of columns."""
        block = Block(0, 0.0, "", False, NO_TOTALS, None, None, np.zeros(1, self.row))
        return Chunk([block], block.rows)

    def lacks_summarised_ticks(self) -> bool:
        """Whether the summary covers ticks that the record does not hold."""
        return bool(
            self.summary_titles
            and self._db.execute(
                "SELECT (SELECT total(ticks) FROM summary) > (SELECT total(ticks) FROM blocks "
                "WHERE first_tick <= (SELECT max(last_tick) FROM summary))"
            ).fetchone()[0]
        )

    def whole_span(self) -> Iterator[Chunk | Interval]:
        """The ticks, and the summary wherever it has ticks that are no longer kept, in order.

        An interval that overlaps the ticks before it is dated from their end.
        """
        intervals, due, due_s = self.intervals(), 0, -math.inf
        interval = next(intervals, None)
        for chunk in chain(self.chunks(), [None]):
            start = _MAX_TICK if chunk is None else chunk.blocks[0].first_tick
            while interval is not None and interval.first_tick < start:
                if interval.last_tick >= due and due < start:
                    late_s = max(due_s - interval.start_s, 0.0)
                    yield replace(
                        interval,
                        first_tick=max(interval.first_tick, due),
                        start_s=interval.start_s + late_s,
                        unix_s=interval.unix_s + late_s,
                    )
                if interval.last_tick >= start:
                    break
                interval = next(intervals, None)
            if chunk is not None:
                yield chunk
                due, due_s = start + len(chunk.rows), chunk.rows["time_s"][-1] + self.period_s

    @property
    def is_damaged(self) -> bool:
        return bool(self._damage or self._unreadable)

    def notes(self) -> list[str]:
        """What is missing, once the blocks have been read."""
        notes = []
        if self.is_damaged:
            notes.append(
                f"the record is {self._damage or 'damaged'}; only the ticks and events that are "
                "still whole were read"
            )
        elif self._final_ticks is None:
            notes.append(
                "the record was not closed: the run goes on, or was killed, or its disk failed, "
                "or the -wal file beside it was left behind"
            )
        if self._first > 0:
            why = "" if self.is_damaged else ", dropped by rotation or never written"
            notes.append(f"the first {self._first:,} ticks are missing{why}")
        if not self._keeps_all_ticks:
            notes.append("ticks were kept only around faults, and at the start and the end")
        elif self.gaps:
            count = "a gap" if len(self.gaps) == 1 else f"{len(self.gaps):,} gaps"
            notes.append(
                f"{sum(map(len, self.gaps)):,} ticks are missing in {count}, "
                f"from tick {self.gaps[0].start:,}"
            )
        if self.summary_titles and (self._first > 0 or not self._keeps_all_ticks):
            of_all = "" if self._final_ticks is None else f" of the run's {self._final_ticks:,}"
            notes.append(f"the summary covers {self._summarised_ticks:,.0f}{of_all} ticks")
        return notes

    def _table(self, name: str, last_key: int) -> Iterator[Any]:
        columns = [column.split()[0] for column in format.TABLES[name]]
        query = (
            f"SELECT rowid, {', '.join(columns[1:])} FROM {name} WHERE rowid > ? AND rowid <= ? "
            f"ORDER BY rowid LIMIT {_ROWS_A_QUERY}"
        )
        key = -1
        while rows := self._db.execute(query, (key, last_key)).fetchall():
            yield from rows
            key = rows[-1][0]


def totals_of(found: Any, before: Totals) -> Totals:
    """Stored totals. Those that are stored only now and then are taken from `before`."""
    mission_s, efficiency, delivered_j, regenerated_j, drawn_j = (float(found[k]) for k in _TOTALS)
    error = found["cti_max_error_fraction"]
    error = None if error is None else float(error)
    losses_j = {cause: float(joules) for cause, joules in found["losses_j"].items()}
    battery = found.get("battery", before.battery)
    by_port = (
        {name: dict(it) for name, it in found[key].items()} if key in found else vars(before)[key]
        for key in SLOW_TOTALS[1:]
    )
    account = mission_s, efficiency, delivered_j, regenerated_j, drawn_j, error, losses_j
    return Totals(*account, battery and dict(battery), *by_port)


def named(codes: Ints, names: tuple[str, ...]) -> list[str]:
    """The name of each code. One that this release does not know stays a number."""
    return [names[int(it)] if 0 <= it < len(names) else str(it) for it in codes.tolist()]


def source_w(rows: Records, source: int) -> Floats:
    """The power that a source gives to the bus on each tick."""
    with np.errstate(all="ignore"):
        power_w: Floats = rows[f"sources.{source}.source_current_a"] * rows["cti_voltage_v"]
    return power_w


def temperature_c(rows: Records, bank: int) -> Records:
    """A bank's temperature on each tick, or NaN where the device has no such sensor."""
    return np.where(rows["abilities"] & 4, rows[f"banks.{bank}.temperature_c"], np.float32("nan"))
