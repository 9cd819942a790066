"""The ids of commands on disk, so that no restart lets an old command be obeyed again.

The file has a fixed size and is written in place, so it still works on a full disk. Its slots
hold the ids that expire last. An `owner` stands for all the runs with one state file, or for one
run without. An id counts as used if its owner used it, or if anyone used it with the same expiry.
"""

import fcntl
import hashlib
import os
import secrets
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hees.errors import InputError, option
from hees.types import Records

SLOTS = 4096
_MAGIC = b"hees command ids, format 1\n".ljust(32, b"\0")
_SLOT = np.dtype([("key", "V16"), ("owner", "<u8"), ("expires_unix_s", "<f8")])
# One more slot comes first. It holds the latest expiry of an id that had to be forgotten.
_BYTES = len(_MAGIC) + (1 + SLOTS) * _SLOT.itemsize
_STATE_FILES_OWNER = 1

# A command's id as text, and its expiry.
UsedId = tuple[str, float]


class EarlierIds:
    """The ids that the file held when a process started."""

    def __init__(self, slots: Records, owner: int, now_unix_s: float) -> None:
        (_, forgotten_by, forgotten_s), *rows = slots.tolist()
        self._forgotten_s = forgotten_s if forgotten_by == owner else 0.0
        self._exact = {(key, expiry_s) for key, _, expiry_s in rows}
        self._own = {key for key, by, expiry_s in rows if by == owner and expiry_s > now_unix_s}

    def has(self, used: UsedId) -> bool:
        key = _key(used[0])
        return key in self._own or (key, used[1]) in self._exact

    def may_have_had(self, used: UsedId) -> bool:
        return bool(used[1] <= self._forgotten_s)


@dataclass(frozen=True)
class IdFile:
    """An open file of ids. Workers inherit `fd`."""

    path: Path
    fd: int
    owner: int

    def earlier(self, now_unix_s: float) -> EarlierIds:
        return EarlierIds(self._slots(), self.owner, now_unix_s)

    def store(self, ids: Sequence[UsedId]) -> None:
        """Returns once the ids would survive a power cut, or raises an OSError."""
        fcntl.lockf(self.fd, fcntl.LOCK_EX)
        try:
            slots = self._slots()
            places = 1 + np.argsort(slots["expires_unix_s"][1:])[: len(ids)]
            dropped_s = slots["expires_unix_s"][places][slots["owner"][places] == self.owner]
            if len(dropped_s):
                before_s = slots["expires_unix_s"][0] if slots["owner"][0] == self.owner else 0.0
                self._write(0, b"", max(before_s, dropped_s.max()))
            for place, (name, expiry_s) in zip(places.tolist(), ids, strict=True):
                self._write(place, _key(name), expiry_s)
        finally:
            fcntl.lockf(self.fd, fcntl.LOCK_UN)
        os.fdatasync(self.fd)

    def _slots(self) -> Records:
        data = os.pread(self.fd, _BYTES, 0).ljust(_BYTES, b"\0")
        return np.frombuffer(data, _SLOT, offset=len(_MAGIC))

    def _write(self, place: int, key: bytes, expiry_s: float) -> None:
        slot = np.array((key, self.owner, expiry_s), _SLOT).tobytes()
        os.pwrite(self.fd, slot, len(_MAGIC) + place * _SLOT.itemsize)


@contextmanager
def open_ids(state: Path | None, rig_name: str) -> Iterator[IdFile]:
    """The file beside the state file or, with none, the user's own file for this rig."""
    if state is None:
        file = _open_usual(rig_name)
    else:
        path = Path(f"{os.path.realpath(state)}.commands")
        try:
            file = IdFile(path, _open(path), _STATE_FILES_OWNER)
        except OSError as error:
            cause = f"{path} cannot hold the ids of commands: {error.strerror}"
            raise InputError(f"{option('state')}: {cause}; choose another name") from error
    try:
        yield file
    finally:
        os.close(file.fd)


def _open_usual(rig_name: str) -> IdFile:
    home = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "hees")
    name, owner = f"{_key(rig_name).hex()}.commands", secrets.randbits(64)
    for folder in (home, Path(os.environ.get("TMPDIR") or "/tmp", f"hees-{os.getuid()}")):
        with suppress(OSError):
            folder.mkdir(0o700, parents=True, exist_ok=True)
            if folder.lstat().st_uid == os.getuid():
                return IdFile(folder / name, _open(folder / name), owner)
    remedy = f"give {option('state')}, or set XDG_STATE_HOME to a folder that can be written"
    raise InputError(f"{home}: cannot hold the ids of commands; {remedy}")


def _open(path: Path) -> int:
    fd = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    try:
        is_file = stat.S_ISREG(os.fstat(fd).st_mode)
        # A power cut can leave a new file empty, or full of zeros.
        if not is_file or not _MAGIC.startswith(os.pread(fd, len(_MAGIC), 0).rstrip(b"\0")):
            raise FileExistsError(0, "another file is in the way")
        os.pwrite(fd, _MAGIC, 0)
        os.posix_fallocate(fd, 0, _BYTES)
        os.fsync(fd)
    except OSError:
        os.close(fd)
        raise
    return fd


def _key(text: str) -> bytes:
    return hashlib.sha256(text.encode()).digest()[:16]
