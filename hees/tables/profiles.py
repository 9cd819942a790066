"""A table taken as a load profile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from hees.errors import InputError, option
from hees.examples import locate
from hees.profile import Profile
from hees.profile_options import ProfileOptions
from hees.tables.dates import find_zone
from hees.tables.labels import bare_unit
from hees.tables.opening import read_table
from hees.tables.power_columns import Reading, choose_available, choose_power
from hees.tables.quantities import flag_unit, read_quantity, refuse_beyond
from hees.tables.table import Cells, Column, Table, quoted
from hees.tables.time_column import choose_time
from hees.tables.times import Times, read_times
from hees.tables.units import Quantity, is_unit
from hees.types import Floats, Ints

MAX_POWER_W = 1e12
_GAP_STEPS = 10
_NIGHT_SHARE = 0.05
_DEFAULTS = ProfileOptions()


@dataclass(frozen=True)
class UsedColumn:
    role: str
    position: int
    name: str
    unit: str


@dataclass(frozen=True)
class ProfileReading:
    """A profile, and how its file was read."""

    profile: Profile
    path: Path
    encoding: str
    separator: str
    header_line: int | None
    rows: int
    columns: tuple[UsedColumn, ...]
    sheet: str | None = None


def read_profile(
    source: str | Path,
    options: ProfileOptions = _DEFAULTS,
    load_names: Sequence[str] = (),
    source_names: Sequence[str] = (),
) -> Profile:
    """Reads a file or a bundled name. Power has a column for each of `load_names`, in order."""
    return inspect_profile(source, options, load_names, source_names).profile


def inspect_profile(
    source: str | Path,
    options: ProfileOptions = _DEFAULTS,
    load_names: Sequence[str] = (),
    source_names: Sequence[str] = (),
) -> ProfileReading:
    if not math.isfinite(options.scale):
        raise InputError(
            f"{option('scale')} {options.scale} is not finite; give a number such as -1 or 0.5"
        )
    if options.time_zone is not None:
        find_zone(options.time_zone)
    power_unit = flag_unit(options.power_unit, Quantity.POWER)

    table = read_table(locate(source, "profile"), options.sheet)
    notes = list(table.notes)
    time_columns = choose_time(table, options.time_column, notes)
    of_sources = choose_available(table, time_columns, source_names)
    of_loads = choose_power(table, time_columns, options, load_names, notes, of_sources.values())
    readings = [*of_loads, *map(Reading, of_sources.values())]
    time_field = time_columns if len(time_columns) > 1 else _with_unit(table, time_columns[0])
    fields = [time_field, *(_with_unit(table, each.column) for each in readings)]
    time_cells, *value_cells = table.read(fields, notes)
    if len(time_cells.texts) < 2:
        raise InputError(
            f"{table.path}, line {table.first_line}: a profile needs at least two rows, since "
            "the last only marks the end; add a row with the end time"
        )

    times = read_times(table, time_cells, options, notes)
    if times.elapsed_s[-1] > times.elapsed_s[:-1].max():
        value_cells = [_with_end_filled(cells) for cells in value_cells]
    used = [UsedColumn("time", c.index + 1, c.name, times.form) for c in time_columns]
    values = []
    for each, cells in zip(readings, value_cells, strict=True):
        read = read_quantity(
            table, cells, each.quantity, notes, given=power_unit, decimal=options.decimal
        )
        values.append(read.si)
        column = each.column
        used.append(
            UsedColumn(each.quantity.value, column.index + 1, column.name, read.unit.symbol)
        )
    count = len(of_loads)
    available_w = list(map(partial(_available_w, notes), value_cells[count:], values[count:]))
    values, value_cells = values[:count], value_cells[:count]
    if available_w and options.scale != 1:
        notes.append(f"{option('scale')} applies to the loads, and not to the sources")
    if of_loads[0].quantity == Quantity.VOLTAGE:
        larger = int(np.abs(values[1]).max() > np.abs(values[0]).max())
        values, value_cells = [values[0] * values[1]], [value_cells[larger]]
    with np.errstate(over="ignore"):
        # Adding zero turns the -0.0 of a negative scale into 0.0.
        power_w = np.column_stack(values) * options.scale + 0.0
    scaled = "" if options.scale == 1 else f" after {option('scale')}"
    for cells, load_w in zip(value_cells, power_w.T, strict=True):
        refuse_beyond(cells, load_w, MAX_POWER_W, f"gives more than {MAX_POWER_W:g} W{scaled}")

    columns_w = np.column_stack([power_w, *available_w]) if available_w else power_w
    time_s, columns_w = _held(time_cells, times, columns_w, options.sort_time, notes)
    power_w, columns_w = np.hsplit(columns_w, [len(values)])
    if options.scale > 0 and power_w.sum(axis=1) @ np.diff(time_s) < 0:
        notes.append(
            "the load returns more energy than it draws; if the file counts discharge as "
            f"negative, give a negative {option('scale')}"
        )
    return ProfileReading(
        profile=Profile(time_s, power_w, notes, dict(zip(of_sources, columns_w.T, strict=True))),
        path=table.path,
        encoding=table.grid.encoding,
        separator=table.grid.separator,
        header_line=table.header.line if table.header else None,
        rows=len(time_cells.texts),
        columns=tuple(used),
        sheet=table.sheet,
    )


def _available_w(notes: list[str], cells: Cells, power_w: Floats) -> Floats:
    """A source's column. An inverter's own draw at night shows in a log as a little below zero."""
    refuse_beyond(cells, power_w, MAX_POWER_W, f"gives more than {MAX_POWER_W:g} W")
    if (lowest_w := power_w.min()) < 0:
        row = int(power_w.argmin())
        if -lowest_w > _NIGHT_SHARE * power_w.max():
            raise cells.error(row, "a source's available power is never negative; correct its sign")
        notes.append(f"line {cells.lines[row]}: took a source's power below zero as zero")
    return np.maximum(power_w, 0.0)


def _with_unit(table: Table, column: Column) -> tuple[Column, ...]:
    """Some loggers put the unit in a column of its own, after the value."""
    for after in table.columns[column.index + 1 : column.index + 2]:
        cells = table.sample_of(after)
        is_for_units = not after.name or "unit" in after.name.lower()
        if is_for_units and cells and all(is_unit(bare_unit(cell)) for cell in cells):
            return column, after
    return (column,)


def _with_end_filled(cells: Cells) -> Cells:
    """The last row only marks the end, so its value may be left empty."""
    if cells.texts[-1]:
        return cells
    return replace(cells, texts=[*cells.texts[:-1], cells.texts[-2]])


def _held(
    cells: Cells, times: Times, power_w: Floats, sort: bool, notes: list[str]
) -> tuple[Floats, Floats]:
    """Strictly rising times from 0, and the power between them."""
    time_s, rows = times.elapsed_s, np.arange(len(power_w))
    if (back := np.flatnonzero(np.diff(time_s) < 0)).size:
        row = int(back[0]) + 1
        if not sort:
            remedy = (
                f"correct it, choose another {option('time_column')}, or give {option('sort_time')}"
            )
            if times.form == "date" and time_s[row - 1] - time_s[row] <= 3600:
                remedy += f"; if the clocks went back, give {option('time_zone')}"
            raise cells.error(
                row,
                f"time runs backwards, from {quoted(cells.texts[row - 1])} to "
                f"{quoted(cells.texts[row])}; {remedy}",
            )
        # In a file that runs newest first, the later of two rows at one time is the upper.
        rows = rows[::-1] if (np.diff(time_s) <= 0).all() else np.argsort(time_s, kind="stable")
        time_s, power_w = time_s[rows] - time_s.min(), power_w[rows]
    lasts = np.diff(time_s) > 0
    if not lasts.any():
        raise cells.error(
            len(rows) - 1,
            "every row has the same time; give a later end time, or choose another "
            f"{option('time_column')}",
        )
    if not lasts.all():
        line, count = cells.lines[int(rows[lasts.argmin() + 1])], int((~lasts).sum())
        more = f" and {count - 1} more" if count > 1 else ""
        notes.append(f"line {line}{more}: time is repeated, and the last row at each time holds")
    time_s = np.append(time_s[:-1][lasts], time_s[-1])
    _note_gaps(cells, rows[:-1][lasts], np.diff(time_s), notes)
    return time_s, power_w[:-1][lasts]


def _note_gaps(cells: Cells, rows: Ints, steps_s: Floats, notes: list[str]) -> None:
    """A long step is a dropout in an evenly sampled log, but ordinary in a list of changes."""
    usual_s = np.median(steps_s)
    is_even = np.mean(np.abs(steps_s - usual_s) < usual_s / 2) >= 0.9
    if is_even and (count := int((steps_s > _GAP_STEPS * usual_s).sum())):
        longest = int(steps_s.argmax())
        among = f", the longest of {count}," if count > 1 else ""
        notes.append(
            f"line {cells.lines[int(rows[longest])]}: the value holds over a gap of "
            f"{steps_s[longest]:,.6g} s{among} where rows are usually {usual_s:.6g} s apart"
        )
