"""The record file, as docs/records.md describes it. What stands here never changes its meaning."""

import base64
import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from hees.types import Floats, Records

FORMAT = 2
APPLICATION_ID = int.from_bytes(b"hees")
PAGE_BYTES = 4096

# No two tables have as many columns, which is how the rows of a damaged file are told apart.
TABLES = {
    "meta": ("key TEXT PRIMARY KEY", "value TEXT"),
    "ending": ("id INTEGER PRIMARY KEY", "ticks INTEGER", "unix_s REAL"),
    "events": (
        "id INTEGER PRIMARY KEY",
        "time_s REAL",
        "level TEXT",
        "name TEXT",
        "message TEXT",
        "bank TEXT",
    ),
    "blocks": (
        "first_tick INTEGER PRIMARY KEY",
        "ticks INTEGER",
        "unix_s REAL",
        "policy TEXT",
        "policy_set INTEGER",
        "totals TEXT",
        "checkpoint BLOB",
        "plan BLOB",
        "data BLOB",
    ),
    "summary": (
        "first_tick INTEGER PRIMARY KEY",
        "last_tick INTEGER",
        "ticks INTEGER",
        "unix_s REAL",
        "start_s REAL",
        "end_s REAL",
        "state TEXT",
        "policy TEXT",
        "totals BLOB",
        "data BLOB",
    ),
}
FORMAT_1_TABLES = ("meta", "ending", "events", "blocks")
SCHEMA = "".join(f"CREATE TABLE {name} ({', '.join(it)});" for name, it in TABLES.items())

# A row holds the position in one of these. They only ever grow at the end.
STATES = ("idle", "precharge", "running", "derated", "fault")
COMMANDS = ("", "arm", "stop", "reset", "trip", "bus_ready", "degrade", "recover")
MODES = ("off", "standby", "on")
# What the summary holds of each column. The count is of its finite values.
STATISTICS = ("count", "min", "max", "mean", "rms")

_ZERO_IF_ABSENT = (
    *("contactors_closed", "contactors_welded", "contactors_failed_to_close"),
    *("feed_forward_load_a", "feed_forward_ohm"),
)

# Far more than is ever written, so that a bad file cannot unpack without end.
_MAX_UNPACKED_BYTES = 2**24

Columns = list[tuple[str, str]]


def insertion(table: str) -> str:
    return f"INSERT OR REPLACE INTO {table} VALUES ({','.join('?' * len(TABLES[table]))})"


def files_of(path: Path) -> list[Path]:
    """A record, and the files that SQLite keeps beside it."""
    return [Path(f"{path}{end}") for end in ("", "-wal", "-shm", "-journal")]


def column(rows: Records, name: str) -> Records:
    """A column of ticks. One that is newer than the record holds what its absence meant."""
    if name not in (rows.dtype.names or ()):
        if name == "load_switches":
            return np.where(rows["loads_on"], 2**16 - 1, 0)
        if name in _ZERO_IF_ABSENT:
            return np.zeros(len(rows), int)
    return rows[name]


def is_set(rows: Records, name: str, bit: int) -> Records:
    """1 on each tick on which a column has this bit set, and 0 on the others."""
    return column(rows, name).astype(np.int64) >> bit & 1


def pack_rows(rows: Records) -> bytes:
    """Compresses rows. A byte changes little between ticks, so its changes go side by side."""
    table = rows.view(np.uint8).reshape(len(rows), -1)
    return zlib.compress(np.diff(table, axis=0, prepend=np.uint8(0)).T.tobytes())


def unpack_rows(data: bytes, row: np.dtype[np.void]) -> Records:
    changes = np.frombuffer(_unpacked(data), np.uint8).reshape(row.itemsize, -1).T
    return np.frombuffer(changes.cumsum(axis=0, dtype=np.uint8).tobytes(), row)


def pack_statistics(statistics: Floats) -> bytes:
    with np.errstate(over="ignore"):
        return zlib.compress(statistics.astype("<f4").tobytes())


def unpack_statistics(data: bytes, columns: int) -> Floats:
    return np.frombuffer(_unpacked(data), "<f4").reshape(len(STATISTICS), columns).astype(float)


def as_json(value: object) -> str:
    return json.dumps(
        value, separators=(",", ":"), default=lambda it: base64.b64encode(it).decode()
    )


def pack_state(value: object) -> bytes | None:
    return None if value is None else zlib.compress(as_json(value).encode())


def unpack_state(data: bytes) -> Any:
    return json.loads(_unpacked(data))


def _unpacked(data: bytes) -> bytes:
    stream = zlib.decompressobj()
    try:
        whole = stream.decompress(data, _MAX_UNPACKED_BYTES)
    except zlib.error as error:
        raise ValueError("its checksum is wrong") from error
    if not stream.eof:
        raise ValueError("it is not whole")
    return whole
