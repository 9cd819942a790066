"""The state file: its format, and taking one into use without harming anything."""

import fcntl
import itertools
import json
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, BinaryIO, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from controller.runtime.autosave.writer import BEHIND_BYTES, is_state_file
from hees.errors import InputError, option
from hees.files import check_output
from hees.models.dtypes import MAX_RC_BRANCHES
from hees.models.wear import WEAR
from hees.text import read_decoded

FORMAT = 2
_MAX_BYTES = 2**20
# The writer of a run that was killed may still be ending.
_LOCK_WAIT_S = 2.0


_Total = Annotated[float, Field(ge=0)]
_Turn = Annotated[float, Field(ge=-1e15, le=1e15)]
_Celsius = Annotated[float, Field(ge=-273.15)]


class _StrictModel(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)


class SavedBank(_StrictModel):
    """One bank's estimate. `cells` is a hash of what gives the SoC its meaning."""

    name: str
    cells: str
    soc: Annotated[float, Field(ge=-1, le=2)]
    soc_sigma: Annotated[float, Field(ge=0, le=1)]
    direction: Annotated[float, Field(ge=-1, le=1)]
    rc_v: Annotated[
        list[Annotated[float, Field(ge=-1e15, le=1e15)]], Field(max_length=MAX_RC_BRANCHES)
    ]


class SavedWear(_StrictModel):
    """The share of a bank's life that is `used`, by the `model` of that name.

    Rainflow counting also keeps the `turns` of its own count of `soc` whose cycles are still open.
    """

    model: str
    used: _Total
    soc: _Turn
    turns: Annotated[list[_Turn], Field(min_length=1, max_length=WEAR["turns"].shape[0])]


class SavedLife(_StrictModel):
    """What a bank has gone through. `cells` is as in its estimate."""

    name: str
    cells: str
    age_s: _Total
    unobserved_s: _Total
    throughput_ah: _Total
    heat_j: _Total
    temperature_c: _Celsius | None
    max_temperature_c: _Celsius | None
    wear: SavedWear | None


class Saved(_StrictModel):
    """The file's content. `ended` is false during a run, and so after one that was cut off.

    Format 1 has no `lives`.
    """

    kind: Literal["hees-state"]
    format: Annotated[int, Field(ge=1)]
    rig: str
    saved_unix_s: Annotated[float, Field(ge=-1e12, le=1e12)]
    ended: bool
    banks: list[SavedBank]
    lives: list[SavedLife] = []


@dataclass(frozen=True)
class Claim:
    """A state file, this run's until `lock` is closed. `problem` is why estimates are lost."""

    path: Path
    lock: BinaryIO
    saved: Saved | None
    problem: str | None


def claim(path: Path, rig: str) -> Claim:
    try:
        check_output(path, option("state"))
        # Before the lock is made, so that a mistaken name leaves nothing behind.
        _read(path, rig)
        target = Path(os.path.realpath(path))
        lock = _lock(path, target.with_name(target.name + ".lock"))
        try:
            saved, problem = _read(path, rig)
            if problem is not None:
                problem = f"{path} is damaged ({problem}), and is kept as {_set_aside(target).name}"
            elif saved is not None and os.fstat(lock.fileno()).st_size == BEHIND_BYTES:
                # A life that lacks its last part is still the best that is known.
                saved = saved.model_copy(update={"banks": []})
                problem = f"{path} is out of date, as the last run could not save it"
        except BaseException:
            lock.close()
            raise
    except OSError as error:
        raise _refused(f"{path} cannot be used: {error.strerror}") from error
    return Claim(target, lock, saved, problem)


def _refused(cause: str) -> InputError:
    return InputError(f"{option('state')}: {cause}")


def _read(path: Path, rig: str) -> tuple[Saved | None, str | None]:
    """What the file holds, or how it is damaged. Raises if it is not this run's to replace."""
    try:
        size = path.stat().st_size
    except FileNotFoundError:
        return None, None
    if not is_state_file(path):
        raise _refused(f"{path} is not a hees state file; choose another name")
    if size == 0:
        return None, None
    try:
        data = json.loads(read_decoded(path, _MAX_BYTES).text)
    except (InputError, ValueError, RecursionError):
        return None, "it is not whole JSON"
    if "kind" not in data or data["kind"] != "hees-state":
        raise _refused(f"{path} is not a hees state file; choose another name")
    if type(version := data.get("format")) is int and version > FORMAT:
        raise _refused(
            f"{path} has format {version}, and this hees reads up to {FORMAT}; "
            "upgrade hees, or choose another name"
        )
    if isinstance(owner := data.get("rig"), str) and owner != rig:
        raise _refused(
            f"{path} belongs to the rig {owner[:64]!r}, not {rig!r}; give each rig its "
            'own file, or change "rig" in it if the rig was renamed'
        )
    try:
        return Saved.model_validate(data), None
    except ValidationError as error:
        first = error.errors()[0]
        return None, f"{'.'.join(map(str, first['loc']))}: {first['msg'].lower()}"


def _lock(path: Path, lock_path: Path) -> BinaryIO:
    """Locks a file beside the state file, which is itself replaced at each save."""
    if os.path.lexists(lock_path) and (
        lock_path.is_symlink() or not lock_path.is_file() or not _is_blank(lock_path)
    ):
        raise _refused(f"{lock_path} is in the way of the lock; choose another name")
    if os.path.isdir(lock_path.parent) and not os.access(lock_path.parent, os.W_OK):
        raise _refused(f"{path} cannot be written: its folder is read-only")
    lock, deadline_s = lock_path.open("ab"), time.monotonic() + _LOCK_WAIT_S
    while True:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() < deadline_s:
                time.sleep(0.05)
                continue
            lock.close()
            remedy = "stop that one, or choose another name"
            raise _refused(f"{path} is in use by another hees; {remedy}") from None
        return lock


def _is_blank(lock_path: Path) -> bool:
    return lock_path.stat().st_size <= BEHIND_BYTES and not any(lock_path.read_bytes())


def _set_aside(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.damaged-{n}") for n in itertools.count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))
