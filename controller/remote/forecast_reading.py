"""Reads the forecast of a command, as a profile's file is read. It is slow, so a thread runs it."""

import csv
import os
from typing import Any

from hees.errors import InputError, suggest
from hees.profile import Profile
from hees.profile_loading import load_profile
from hees.rig import Rig
from hees.rig.sources import Solar
from hees.tables.profiles import MAX_POWER_W

_TIME = "time_s"
_MAX_TIME_S = 366 * 86_400


def read_forecast(
    given: object, rig: Rig, now_unix_s: float, start_unix_s: float
) -> Profile | None:
    """The profile in a mapping of columns, or None for "learned". Raises an InputError."""
    if given == "learned":
        return None
    if not isinstance(given, dict):
        raise InputError(
            f'forecast: give "learned", or an object of {_TIME} and a list for each load'
        )
    _check_names(given, rig)
    for name, values in given.items():
        _check_numbers(name, values, _MAX_TIME_S if name == _TIME else MAX_POWER_W)
        if name in rig.source_names and min(values, default=0) < 0:
            raise InputError(f"forecast.{name}[{values.index(min(values))}]: must not be negative")
    _check_times(times := given[_TIME])
    if start_unix_s + times[-1] <= now_unix_s:
        clock = f"the controller's clock reads {now_unix_s:.0f}"
        raise InputError(f"start_unix_s: the forecast has already ended; {clock}")
    columns = {}
    for name, values in given.items():
        if len(values) not in (len(times), len(times) - 1):
            raise InputError(
                f"forecast.{name}: has {len(values)} values, and {_TIME} has {len(times)}; "
                "give one for each time, or for all but the last"
            )
        columns[name] = [*values, values[-1]][: len(times)]
    return _as_profile({_TIME: times} | columns, rig)


def _check_names(given: dict[str, Any], rig: Rig) -> None:
    needed = [_TIME, *rig.load_names, *(it.name for it in rig.sources if isinstance(it, Solar))]
    known = [_TIME, *rig.load_names, *rig.source_names]
    for name in given:
        if name not in known:
            raise InputError(
                f"forecast: no column is named {name[:64]!r}; {suggest(name[:64], known)}"
            )
    for name in needed:
        if name not in given:
            raise InputError(
                f"forecast.{name}: is missing; give a list for each of {', '.join(needed)}"
            )


def _check_numbers(name: str, values: object, most: float) -> None:
    if not isinstance(values, list):
        raise InputError(f"forecast.{name}: give a list of numbers")
    for row, value in enumerate(values):
        if type(value) not in (int, float) or not abs(value) <= most:
            raise InputError(f"forecast.{name}[{row}]: give a number of at most {most:g} in size")


def _check_times(times: list[float]) -> None:
    if len(times) < 2:
        raise InputError(
            f"forecast.{_TIME}: give two times or more, as the last only marks the end"
        )
    if times[0] != 0:
        raise InputError(f"forecast.{_TIME}[0]: must be 0; to begin later, give start_unix_s")
    for row in range(1, len(times)):
        if times[row] <= times[row - 1]:
            cause = f"must rise, but {times[row]:g} follows {times[row - 1]:g}"
            raise InputError(f"forecast.{_TIME}[{row}]: {cause}")


def _as_profile(columns: dict[str, list[float]], rig: Rig) -> Profile:
    with open(os.memfd_create("hees-forecast"), "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
        file.flush()
        path = f"/proc/self/fd/{file.fileno()}"
        try:
            return load_profile(path, rig=rig, time_column=1, power_unit="W", decimal="point")
        except InputError as error:
            raise InputError(str(error).replace(path, "forecast")) from error
