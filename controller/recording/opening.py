"""Opens a record's database without changing a byte of it, or adding a file beside it."""

import shutil
import sqlite3
import stat
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from controller.recording import format
from controller.recording.salvage import salvage
from hees.errors import InputError, option

_MAGIC = b"SQLite format 3\0"
_HEADER_BYTES = 100


def connect(path: Path, stack: ExitStack) -> tuple[sqlite3.Connection, int, str | None]:
    """The database, its format, and what is wrong with the file if its rows had to be recovered."""
    try:
        header = _header(path)
        file = path.resolve()
        size = file.stat().st_size
        try:
            db = stack.enter_context(closing(sqlite3.connect(_uri(file, stack), uri=True)))
            # SQLite pads a last page that is cut short. Only the log can make that good.
            is_whole = not size % format.PAGE_BYTES or format.files_of(file)[1].exists()
            if is_whole and _is_sound(db):
                return db, db.execute("PRAGMA user_version").fetchone()[0], None
        except (sqlite3.DatabaseError, UnicodeError):
            pass
        whole = int.from_bytes(header[28:32]) * format.PAGE_BYTES
        damage = "damaged"
        if size < whole:
            damage = f"truncated, to {size:,} of {whole:,} bytes"
        return stack.enter_context(closing(salvage(file))), int.from_bytes(header[60:64]), damage
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    except sqlite3.Error as error:
        raise InputError(f"{path}: is damaged, and no copy could be made: {error}") from error


def _header(path: Path) -> bytes:
    remedy = f"give a file that `{option('record')}` wrote"
    if not stat.S_ISREG(path.stat().st_mode):
        raise InputError(f"{path}: is not a file; {remedy}")
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if not header:
        raise InputError(f"{path}: is empty, so it is not a hees record; {remedy}")
    if not _MAGIC.startswith(header[: len(_MAGIC)]):
        raise InputError(f"{path}: is not a hees record; {remedy}")
    if len(header) < _HEADER_BYTES:
        raise InputError(f"{path}: is truncated, and nothing can be read; copy it again")
    if int.from_bytes(header[68:72]) != format.APPLICATION_ID:
        raise InputError(f"{path}: is another program's database, not a hees record; {remedy}")
    return header


def _uri(file: Path, stack: ExitStack) -> str:
    """A read-only URI. With a plain one, SQLite would make a log and its index beside the file."""
    _, log, index, _ = format.files_of(file)
    if not log.exists():
        return f"{file.as_uri()}?immutable=1"
    if index.exists():
        return f"{file.as_uri()}?mode=ro&readonly_shm=1"
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    for each in (file, log):
        shutil.copyfile(each, folder / each.name)
    return (folder / file.name).as_uri()


def _is_sound(db: sqlite3.Connection) -> bool:
    # A view in a table's place would run the file's own SQL.
    db.execute("PRAGMA trusted_schema = OFF")
    tables = db.execute("SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0")
    names = {name for (name,) in tables}
    is_other = db.execute("PRAGMA user_version").fetchone()[0] != format.FORMAT
    if not names >= set(format.FORMAT_1_TABLES if is_other else format.TABLES):
        return False
    return bool(db.execute("PRAGMA quick_check(1)").fetchall() == [("ok",)])
