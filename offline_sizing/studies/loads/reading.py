"""From a `[load]` table to its profile."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from hees.errors import InputError, spelling_options
from hees.examples import bundled, locate
from hees.profile import Profile
from hees.profile_options import ProfileOptions
from hees.tables import read_profile
from hees.tables.profiles import MAX_POWER_W
from hees.tables.quantities import Measured, flag_unit
from hees.tables.units import Quantity
from offline_sizing.studies.loads import stand_ins
from offline_sizing.studies.loads.driving import departures_s, driving_power, read_schedule
from offline_sizing.studies.loads.frequency import read_deviation_hz, response_power
from offline_sizing.studies.loads.logs import LogReader
from offline_sizing.studies.loads.schema import (
    LoadTable,
    LogFile,
    PowerLog,
    PowerSteps,
    SpeedLog,
    StandInLoad,
)
from offline_sizing.studies.loads.steps import MAX_STEPS


@dataclass(frozen=True, eq=False)
class StudyLoad:
    """A study's load. `stand_in` says how it was made up, if it was; `inputs` are the files read.

    `departures_s` are the times of leaving each stop on the way, where the load shows them.
    """

    profile: Profile
    stand_in: str | None = None
    inputs: tuple[Path, ...] = ()
    departures_s: tuple[float, ...] | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(f"Load: {note}" for note in self.profile.notes)


def read_load(
    table: LoadTable, study: Path, load_names: Sequence[str] = (), source_names: Sequence[str] = ()
) -> StudyLoad:
    """Reads a load, with files beside `study`.

    Only a table of power can serve several loads, or say what is available from each source.
    """
    if len(load_names) > 1 and not isinstance(table, PowerLog):
        raise InputError(
            f"{study}: load: gives one load, but there are {len(load_names)}; give a file with a "
            f"column of power for each: {', '.join(load_names)}"
        )
    try:
        with spelling_options(_as_key):
            load = _repeated(_built(table, study.parent, load_names, source_names), table.repeat)
    except InputError as error:
        raise InputError(f"{study}: load: {error}") from error
    peak_w = np.abs(load.profile.power_w).max()
    if not 0 < peak_w <= MAX_POWER_W:
        size = "is zero throughout" if peak_w == 0 else f"exceeds {MAX_POWER_W:g} W"
        raise InputError(f"{study}: load: its power {size}; check its columns, units and scale")
    return replace(load, stand_in=table.stand_in or load.stand_in)


def _built(
    table: LoadTable, folder: Path, load_names: Sequence[str], source_names: Sequence[str]
) -> StudyLoad:
    if isinstance(table, StandInLoad):
        load = _stand_in(table.name)
    elif isinstance(table, PowerSteps):
        spans_s, power = np.array(table.steps, dtype=float).T
        unit = flag_unit(table.power_unit, Quantity.POWER)
        assert unit is not None
        load = StudyLoad(
            Profile(np.append(0, np.cumsum(spans_s)), Measured(power, unit).si[:, None])
        )
    else:
        path = (
            folder / Path(table.file).expanduser()
            if table.file[:2] == "~/"
            else folder / table.file
        )
        if isinstance(table, PowerLog):
            return _power_log(table, path, load_names, source_names)
        log = LogReader(path, _options(table))
        if isinstance(table, SpeedLog):
            speed, grade = read_schedule(log, table)
            profile = driving_power(log.time_s, speed, grade, table.vehicle)
            departures = departures_s(log.time_s, speed)
        else:
            profile = response_power(log.time_s, read_deviation_hz(log, table), table.response)
            departures = None
        load = StudyLoad(replace(profile, notes=tuple(log.notes)), None, (path,), departures)
    return replace(load, profile=replace(load.profile, power_w=load.profile.power_w * table.scale))


def _power_log(
    table: PowerLog, path: Path, load_names: Sequence[str], source_names: Sequence[str]
) -> StudyLoad:
    try:
        # Made absolute, since a bare name would be looked for among the bundled ones.
        path = locate(path.absolute(), "profile")
    except InputError:
        if table.file not in bundled("profile"):
            raise
        path = bundled("profile")[table.file]
    options = replace(_options(table), power_columns=tuple(table.power_column))
    return StudyLoad(read_profile(path, options, load_names, source_names), inputs=(path,))


def _stand_in(name: str) -> StudyLoad:
    if name == "tram":
        profile, departures = stand_ins.tram()
        return StudyLoad(profile, stand_ins.ORIGINS[name], departures_s=departures)
    profile = stand_ins.loader() if name == "loader" else stand_ins.grid()
    return StudyLoad(profile, stand_ins.ORIGINS[name])


def _options(table: LogFile) -> ProfileOptions:
    names = {each.name for each in fields(ProfileOptions)}
    return ProfileOptions(**{key: value for key, value in table if key in names})


def _repeated(load: StudyLoad, times: int) -> StudyLoad:
    once = load.profile
    if times == 1:
        return load
    if (rows := times * len(once.power_w)) > MAX_STEPS:
        raise InputError(f"repeat gives {rows:,} rows, and the limit is {MAX_STEPS:,}; lower it")
    starts_s = once.duration_s * np.arange(times)[:, None]
    time_s = np.append(starts_s + once.time_s[:-1], times * once.duration_s)
    departures = load.departures_s
    if departures is not None:
        departures = tuple((starts_s + np.append(0, departures)).ravel()[1:].tolist())
    available_w = {name: np.tile(it, times) for name, it in once.available_w.items()}
    profile = Profile(time_s, np.tile(once.power_w, (times, 1)), once.notes, available_w)
    return replace(load, profile=profile, departures_s=departures)


def _as_key(name: str, value: object) -> str:
    """An option of the table reader, spelled as the key of `[load]` that sets it."""
    return f"load.{name}" if value is None else f"load.{name} {value}"
