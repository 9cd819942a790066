"""Profiles as the Python API takes them: read before the rig is known, or made from arrays."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from hees.arguments import FilePath
from hees.errors import InputError, as_flag, option, spelling_options, suggest
from hees.examples import locate
from hees.profile import Profile
from hees.profile_options import ColumnChoice, DateOrder, DecimalMark, ProfileOptions
from hees.rig.reader import RigSource, load_rig
from hees.rig.schema import Rig
from hees.rig.sources import Solar
from hees.tables import read_profile, read_table
from hees.tables.kinds import Kind
from hees.tables.labels import OTHER_WORDS
from hees.tables.profiles import MAX_POWER_W
from hees.tables.time_column import choose_time, holds, is_index
from hees.tables.units import Quantity

ProfileSource = Profile | FilePath


class _Ports(NamedTuple):
    """The names that a file's columns are matched to."""

    loads: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()

    @classmethod
    def of(cls, rig: Rig) -> "_Ports":
        return cls(tuple(rig.load_names), tuple(rig.source_names))


@dataclass(frozen=True)
class _Origin:
    """The file behind a profile, and what it gave for each set of ports so far."""

    path: Path
    options: ProfileOptions
    version: tuple[int, int] | None
    by_ports: dict[_Ports, Profile] = field(default_factory=dict)


class FileProfile(Profile):
    """A profile that remembers its file, whose header says which column is which load."""

    origin: _Origin | None = None


def load_profile(
    source: ProfileSource,
    *,
    rig: RigSource | None = None,
    scale: float = 1.0,
    time_column: ColumnChoice | None = None,
    power_column: ColumnChoice | Sequence[ColumnChoice] | None = None,
    voltage_column: ColumnChoice | None = None,
    current_column: ColumnChoice | None = None,
    time_unit: str | None = None,
    power_unit: str | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    time_zone: str | None = None,
    sort_time: bool = False,
    sheet: str | None = None,
) -> Profile:
    """Reads a load profile from a table of time and power. Its `notes` say what was assumed.

    A column is given by its name, or by its position from 1. What is left out is worked out from
    the file.

    Args:
        source: The path of a text file, workbook or MATLAB file, or a bundled name such as
            "radio-1-4h". A `Profile` is returned as it is.
        rig: The rig whose loads and sources the columns are for. Without it, several columns stay
            in the file's order, and are matched by name when the profile is used.
        scale: A factor on the loads' power. A negative one flips the sign.
        time_column: The column of time.
        power_column: The column of power, or one for each load in the rig's order.
        voltage_column: A column of voltage, which gives power with `current_column`.
        current_column: A column of current, which gives power with `voltage_column`.
        time_unit: "us", "ms", "s", "min", "h" or "d". It overrides the header.
        power_unit: "mW", "W", "kW" or "MW". It overrides the header.
        date_order: "dmy", "mdy" or "ymd", to settle a date such as 01/02/2024.
        decimal: "point" or "comma", to settle a number such as 1,234.
        time_zone: The zone of dates that state none, such as "Europe/Berlin".
        sort_time: Whether to put the rows in order of time.
        sheet: The worksheet or MATLAB variable that holds the table.
    """
    options = ProfileOptions.of(
        {
            "scale": scale,
            "time_column": time_column,
            "power_column": power_column,
            "voltage_column": voltage_column,
            "current_column": current_column,
            "time_unit": time_unit,
            "power_unit": power_unit,
            "date_order": date_order,
            "decimal": decimal,
            "time_zone": time_zone,
            "sort_time": sort_time,
            "sheet": sheet,
        }
    )
    checked = None if rig is None else load_rig(rig)
    if isinstance(source, Profile):
        refuse_unused(options)
        return source if checked is None else profile_for(source, checked, options)
    path = locate(source, "profile")
    origin = _Origin(path.absolute(), options, _version(path))
    read = _read_alone(path, options) if checked is None else profile_for(path, checked, options)
    profile = FileProfile(read.time_s, read.power_w, read.notes, read.available_w)
    profile.origin = origin
    if checked is not None:
        origin.by_ports[_Ports.of(checked)] = profile
    return profile


def profile_for(source: ProfileSource, rig: Rig, options: ProfileOptions) -> Profile:
    """The profile with a column for each load, in order. `options` apply only to a file."""
    if isinstance(source, Profile):
        profile, path = _matched(source, _Ports.of(rig)), file_of(source)
    else:
        path = locate(source, "profile")
        profile = _read(path, options, _Ports.of(rig))
    for name in (it.name for it in rig.sources if isinstance(it, Solar)):
        if name not in profile.available_w:
            remedy = f"add one named {name}_w" if path else f"give available_w={{{name!r}: ...}}"
            raise InputError(
                f"{path or 'available_w'}: has no column for the solar source {name!r}, so its "
                f"available power is unknown; {remedy}"
            )
    return profile


def _matched(source: Profile, ports: _Ports) -> Profile:
    columns = source.power_w.shape[1]
    origin = source.origin if isinstance(source, FileProfile) else None
    if origin is not None and (ports.sources or not columns == len(ports.loads) == 1):
        if ports not in origin.by_ports:
            if _version(origin.path) != origin.version:
                raise InputError(
                    f"{origin.path}: has changed since it was loaded, so its columns cannot be "
                    f"matched to the loads; load it again, with {option('rig')}"
                )
            origin.by_ports[ports] = _read(origin.path, origin.options, ports)
        return origin.by_ports[ports]
    if columns != len(ports.loads):
        raise InputError(
            f"power_w: the profile needs a column for each of the rig's loads, "
            f"{', '.join(ports.loads)}, and has {columns}"
        )
    if abs(source.power_w).max() > MAX_POWER_W:
        raise InputError(f"power_w: is more than {MAX_POWER_W:g} W; correct it or its unit")
    for name in source.available_w if ports.sources else ():
        if name not in ports.sources:
            remedy = suggest(name, ports.sources)
            raise InputError(f"available_w: the rig has no source named {name!r}; {remedy}")
    return source


def file_of(source: object) -> Path | None:
    """The file that a profile was loaded from, if any."""
    return source.origin.path if isinstance(source, FileProfile) and source.origin else None


def refuse_unused(options: ProfileOptions) -> None:
    """Refuses options for reading a file where there is none, rather than ignore them."""
    if options != ProfileOptions():
        raise InputError(
            f"{option('scale')} and the other options for reading apply to a file, not to a "
            "Profile; give them to load_profile with the file's path"
        )


def _read(path: Path, options: ProfileOptions, ports: _Ports) -> Profile:
    """Reads a file. Notes name flags, so that a summary is the same as the command's JSON."""
    with suppress(InputError), spelling_options(as_flag):
        return read_profile(path, options, *ports)
    # This fails again, with the options spelled as the caller gives them.
    return read_profile(path, options, *ports)


def _version(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _read_alone(path: Path, options: ProfileOptions) -> Profile:
    """Reads one load or, failing that, every column that could be named after a load."""
    try:
        return _read(path, options, _Ports())
    except InputError:
        if options.power_columns or options.voltage_column or options.current_column:
            raise
        table = read_table(path, options.sheet)
        time = choose_time(table, options.time_column, [])
        numeric = [
            column
            for column in table.columns
            if column not in time and holds(table, column) == Kind.NUMBER
            if not is_index(table, column)
        ]
        powers = [column for column in numeric if column.label.quantity == Quantity.POWER]
        # A name such as `pump_a` only looks like a current.
        others = [
            column
            for column in numeric
            if column.label.quantity in (None, Quantity.CURRENT)
            and not column.label.has(OTHER_WORDS | {"current", "i"})
        ]
        chosen = powers if len(powers) > 1 else [it for it in numeric if it in (*powers, *others)]
        if len(chosen) < 2:
            raise
    positions = tuple(str(column.index + 1) for column in chosen)
    names = [f"load {k}" if it in powers else it.name for k, it in enumerate(chosen)]
    read = _read(path, replace(options, power_columns=positions), _Ports(tuple(names)))
    note = f"took each of columns {', '.join(positions)} as the power of a load"
    return replace(read, notes=(*read.notes, note))
