"""Writes a record, and keeps it under its limit: old ticks go, and the summary grows coarser."""

import os
import re
import sqlite3
import time
from collections import deque
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np

from controller.recording import format
from controller.recording.held_ticks import HeldTicks
from controller.recording.messages import Batch, EventRow, WriterConfig
from controller.recording.reader import (
    NO_TOTALS,
    SLOW_TOTALS,
    Block,
    Interval,
    RecordReader,
    totals_of,
)
from controller.recording.summariser import Summariser, joined
from hees.errors import InputError

# The log is folded into the file, and both are synced, whenever it has this many pages.
_LOG_PAGES = 32
# Of the limit, this is left for the log, its index and the pages of one write.
_RESERVE_BYTES = 360_000
_BYTES_FOR_EACH_EVENT = 4000
_MAX_MESSAGE = 500
_MAX_UNWRITTEN_EVENTS = 1000
_MAX_UNWRITTEN_INTERVALS = 1000
# The summary's data takes at most one part in so many of the record.
_SUMMARY_PARTS = 4
_LOGIN = re.compile(r"(?<=://)[^/\s\"]*@")


def refuse_existing(path: Path, place: str) -> None:
    for file in format.files_of(path):
        if os.path.lexists(file):
            cause = f"{file} exists, and a record is never overwritten"
            raise InputError(f"{place}: {cause}; choose a new name")


class RecordStore:
    def __init__(self, config: WriterConfig) -> None:
        self._path = config.path
        self._sent, self._stored = np.dtype(config.sent), np.dtype(config.stored)
        self._room_bytes = config.limit_bytes - _RESERVE_BYTES
        self._most_events = config.limit_bytes // _BYTES_FOR_EACH_EVENT
        self._events: deque[EventRow] = deque(maxlen=_MAX_UNWRITTEN_EVENTS)
        self._intervals: deque[Interval] = deque(maxlen=_MAX_UNWRITTEN_INTERVALS)
        self._held = None if config.keeps_all_ticks else HeldTicks()
        self._totals, self._summary_bytes, self._summary_columns = NO_TOTALS, 0, 0
        self._summary_room_bytes, self._joined_tick = self._room_bytes // _SUMMARY_PARTS, -1
        self.ticks, self._is_new = 0, not config.resumes
        try:
            self._db = self._create(config) if self._is_new else self._reopen(config)
            self._begin_summary(config.summary_s)
            self._set_up_log()
        except (OSError, sqlite3.Error) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            if self._is_new and not isinstance(error, OSError):
                self._remove()
            raise InputError(f"{config.place}: {self._path} cannot be written: {cause}") from error

    def write(self, batch: Batch) -> None:
        """Stores a batch. If that fails, its ticks are lost, and the rest waits for the next."""
        for number, time_s, level, name, message, bank in batch.events:
            text = _LOGIN.sub("", message)[:_MAX_MESSAGE].encode(errors="replace").decode()
            self._events.append((number, time_s, level, name, text, bank))
        self._totals, blocks = totals_of(batch.totals, self._totals), []
        with np.errstate(all="ignore"):
            rows = np.frombuffer(batch.rows, self._sent).astype(self._stored)
        if (it := batch.header) is not None:
            states = map(format.pack_state, (it.checkpoint, it.plan))
            facts = (it.first_tick, it.unix_s, it.policy, it.policy_set, self._totals)
            blocks = [Block(*facts, next(states), next(states), rows)]
            self._intervals += self._summariser.add(blocks[0])
            if self._held is not None:
                blocks = self._held.take(blocks[0], any(it[2] == "fault" for it in batch.events))
        if batch.final_ticks is not None:
            blocks += self._unfinished()
        self._commit(blocks, batch.final_ticks)
        self.ticks += len(rows)

    def _unfinished(self) -> list[Block]:
        """Ends the summary's interval, and returns the blocks that were held back."""
        self._intervals += self._summariser.finish()
        return [] if self._held is None else self._held.release()

    def _commit(self, blocks: list[Block], final_ticks: int | None = None) -> None:
        summary_bytes = self._summary_bytes
        with self._db as db:
            if self._events:
                db.executemany(format.insertion("events"), self._events)
                oldest = self._events[-1][0] - self._most_events
                db.execute("DELETE FROM events WHERE id <= ?", (oldest,))
            for interval in self._intervals:
                summary_bytes += self._add_interval(interval)
                while summary_bytes > self._summary_room_bytes and (saved := self._join_two()):
                    summary_bytes -= saved
                self._make_room(0)
            for block in blocks:
                self._add_block(block)
            if final_ticks is not None:
                db.execute(
                    "UPDATE blocks SET totals = ? WHERE first_tick + ticks = ? "
                    "AND first_tick = (SELECT max(first_tick) FROM blocks)",
                    (format.as_json(vars(self._totals)), final_ticks),
                )
                db.execute(format.insertion("ending"), (0, final_ticks, time.time()))
        self._summary_bytes = summary_bytes
        self._events.clear()
        self._intervals.clear()

    def _add_block(self, block: Block) -> None:
        blobs = (block.checkpoint, block.plan, format.pack_rows(block.rows))
        left_out = SLOW_TOTALS if block.checkpoint is None else ()
        totals = {key: it for key, it in vars(block.totals).items() if key not in left_out}
        self._make_room(sum(len(blob) for blob in blobs if blob))
        facts = (block.first_tick, len(block.rows), block.unix_s, block.policy, block.policy_set)
        self._db.execute(format.insertion("blocks"), (*facts, format.as_json(totals), *blobs))

    def _add_interval(self, interval: Interval) -> int:
        self._db.execute(format.insertion("summary"), row := interval.row())
        return _size(row)

    def _join_two(self) -> int:
        """Joins two intervals, the next pair at each call, and returns the bytes that it saves."""
        for after in (self._joined_tick, -1):
            query = "SELECT * FROM summary WHERE first_tick > ? ORDER BY first_tick LIMIT 2"
            if len(pair := self._db.execute(query, (after,)).fetchall()) == 2:
                both = joined(*(Interval.of(row, self._summary_columns) for row in pair))
                self._db.execute("DELETE FROM summary WHERE first_tick = ?", (pair[1][0],))
                self._joined_tick = both.first_tick
                return sum(map(_size, pair)) - self._add_interval(both)
        return 0

    def _begin_summary(self, span_s: float) -> None:
        last, size = self._db.execute(
            "SELECT coalesce(max(last_tick), -1), total(length(totals) + length(data)) FROM summary"
        ).fetchone()
        self._summariser = Summariser(
            RecordReader(self._path, self._db, None, None), span_s, last + 1
        )
        names = self._summariser.column_names()
        self._summary_bytes, self._summary_columns = int(size), sum(map(len, names.values()))
        if self._is_new:
            with self._db as db:
                db.execute(format.insertion("meta"), ("summary_columns", format.as_json(names)))

    def close(self) -> None:
        """Closes the record, and removes it if it has no tick, so its name can be used again."""
        with suppress(sqlite3.Error):
            self._commit(self._unfinished())
        # Closing folds the log in too, but not while somebody reads.
        with suppress(sqlite3.Error):
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        self._db.close()
        if self._is_new and not self.ticks:
            self._remove()

    def _create(self, config: WriterConfig) -> sqlite3.Connection:
        refuse_existing(self._path, config.place)
        self._path.touch(exist_ok=False)
        db = sqlite3.connect(self._path.absolute(), timeout=1.0)
        # The header is written before the log begins, so the file is a record even without it.
        db.executescript(
            f"PRAGMA page_size = {format.PAGE_BYTES}; BEGIN;"
            f"PRAGMA application_id = {format.APPLICATION_ID};"
            f"PRAGMA user_version = {format.FORMAT}; {format.SCHEMA}"
        )
        meta = config.meta | {"columns": config.stored}
        texts = [(key, _LOGIN.sub("", format.as_json(value))) for key, value in meta.items()]
        db.executemany(format.insertion("meta"), texts)
        db.commit()
        return db

    def _reopen(self, config: WriterConfig) -> sqlite3.Connection:
        """Opens this run's record. Anything else at its path is left as it is."""
        uri = self._path.absolute().as_uri()
        # Unlike a connection that can write, this one folds no log into another's file.
        with closing(sqlite3.connect(f"{uri}?immutable=1", uri=True)) as db:
            db.execute("PRAGMA writable_schema = ON")  # A log that is half folded in is no error.
            found = db.execute("SELECT value FROM meta WHERE key = 'run_id'").fetchone()
        if found != (format.as_json(config.meta["run_id"]),):
            raise InputError(f"{config.place}: another file has taken the place of {self._path}")
        return sqlite3.connect(f"{uri}?mode=rw", timeout=1.0, uri=True)

    def _set_up_log(self) -> None:
        self._db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA secure_delete = FAST;"
            f"PRAGMA cache_size = {2 * _LOG_PAGES};"  # It only appends.
            f"PRAGMA wal_autocheckpoint = {_LOG_PAGES};"
            f"PRAGMA journal_size_limit = {2 * _LOG_PAGES * format.PAGE_BYTES};"
            # A read opens the log, by which readers know that the file may change.
            "SELECT count(*) FROM meta;"
        )
        if self._held is not None:  # Writes are rare, so each can be synced.
            self._db.execute("PRAGMA synchronous = FULL")

    def _make_room(self, needed_bytes: int) -> None:
        """Drops the oldest blocks up to a checkpoint, so that all that is left can be replayed."""
        while self._used_bytes() + needed_bytes > self._room_bytes:
            dropped = self._db.execute(
                "DELETE FROM blocks WHERE first_tick < coalesce(("
                " SELECT first_tick FROM blocks WHERE checkpoint IS NOT NULL"
                " AND first_tick > (SELECT min(first_tick) FROM blocks) ORDER BY first_tick LIMIT 1"
                "), (SELECT min(first_tick) + 1 FROM blocks))"
            )
            if not dropped.rowcount:
                return

    def _used_bytes(self) -> int:
        (pages,) = self._db.execute("PRAGMA page_count").fetchone()
        (free,) = self._db.execute("PRAGMA freelist_count").fetchone()
        return int(pages - free) * format.PAGE_BYTES

    def _remove(self) -> None:
        for file in format.files_of(self._path):
            with suppress(OSError):
                file.unlink()


def _size(summary_row: Sequence[Any]) -> int:
    return sum(map(len, summary_row[-2:]))
