"""Which of a table's columns give each load's power, and what each source could give."""

from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass, replace

from hees.errors import InputError, option
from hees.profile_options import ProfileOptions
from hees.tables.kinds import Kind
from hees.tables.labels import LOAD_WORDS, OTHER_WORDS, POWER_WORDS, QUALIFIERS, compact
from hees.tables.table import Column, Table, listed
from hees.tables.time_column import holds, is_index
from hees.tables.units import Quantity, is_unit

_PLAIN_WORDS = POWER_WORDS | LOAD_WORDS | {"p"}
_SOURCE_WORDS = POWER_WORDS | {"p", "available"}


@dataclass(frozen=True)
class Reading:
    """A column and what it measures. A voltage is followed by the current it multiplies."""

    column: Column
    quantity: Quantity = Quantity.POWER


def choose_power(
    table: Table,
    time: Sequence[Column],
    options: ProfileOptions,
    load_names: Sequence[str],
    notes: list[str],
    of_sources: Iterable[Column] = (),
) -> list[Reading]:
    readings, taken = _from_options(table, options, load_names), [*time, *of_sources]
    if not readings:
        free = _free(table, taken)
        if len(load_names) > 1:
            readings = _for_several(table, free, load_names, notes)
        elif load_names and (named := _named_after(table, free, load_names[0])):
            readings = [Reading(named)]
            _note_unused(free, readings, notes)
        else:
            readings = _for_one(table, free, notes)
    used = [column.index for column in (*taken, *(each.column for each in readings))]
    if twice := [table.columns[index] for index in used if used.count(index) > 1]:
        raise table.error(
            f"{twice[0]} is chosen twice; give {option('time_column')} and the other flags a "
            "column each"
        )
    return readings


def choose_available(
    table: Table, time: Sequence[Column], source_names: Sequence[str]
) -> dict[str, Column]:
    """The column of each source that has one named after it."""
    free = _free(table, time) if source_names else []
    found = {name: _named_after(table, free, name, _SOURCE_WORDS) for name in source_names}
    return {name: column for name, column in found.items() if column is not None}


def _free(table: Table, taken: Sequence[Column]) -> list[Column]:
    used = {column.index for column in taken}
    return [c for c in table.columns if c.index not in used and holds(table, c) != Kind.TEXT]


def _remedy() -> str:
    pair = f"{option('voltage_column')} with {option('current_column')}"
    return f"choose with {option('power_column')}, once per load, or {pair}"


def _from_options(
    table: Table, options: ProfileOptions, load_names: Sequence[str]
) -> list[Reading]:
    voltage, current = options.voltage_column, options.current_column
    if voltage is None and current is None:
        columns = [table.find(each, option("power_column")) for each in options.power_columns]
        if columns and load_names and len(columns) != len(load_names):
            raise InputError(
                f"{table.path}: {option('power_column')} names {len(columns)} of the columns; "
                f"give it once per load, in rig order: {', '.join(load_names)}"
            )
        return [Reading(_without_name(c, load_names) or c) for c in columns]
    if voltage is None or current is None:
        raise InputError(
            f"{option('voltage_column')} and {option('current_column')} go together; give both"
        )
    if options.power_columns or options.power_unit:
        raise InputError(
            f"{option('power_column')} and {option('power_unit')} do not go with "
            f"{option('voltage_column')} and {option('current_column')}; leave out one or the "
            f"other ({option('scale')} multiplies their product)"
        )
    if len(load_names) > 1:
        raise InputError(
            f"{table.path}: a voltage and a current give one load, but the rig has "
            f"{len(load_names)}; give a column of power for each: {', '.join(load_names)}"
        )
    return [
        Reading(table.find(voltage, option("voltage_column")), Quantity.VOLTAGE),
        Reading(table.find(current, option("current_column")), Quantity.CURRENT),
    ]


def _without_name(column: Column, load_names: Sequence[str]) -> Column | None:
    """The column if it bears just a load's name, such as `pump_a`, which then is no unit."""
    if compact(column.name) in map(compact, load_names):
        return replace(column, is_all_name=True)
    return None


def _named_after(
    table: Table, columns: Sequence[Column], load: str, plain_words: Set[str] = _PLAIN_WORDS
) -> Column | None:
    found = []
    for column in columns:
        label = column.label
        own = "".join(word for word in label.words if word not in plain_words)
        if whole := _without_name(column, [load]):
            found.append(whole)
        elif compact(load) in (own, "".join(label.words)):
            found.append(column)
        elif compact(load) == compact(label.unit or "") and not own and label.words:
            found.append(replace(column, is_all_name=True))  # As in `Power (radio)`.
    is_other = (Quantity.VOLTAGE, Quantity.CURRENT, Quantity.TIME)
    found = [c for c in found if c.label.unit is None or c.label.quantity not in is_other]
    found = [c for c in found if c.label.quantity == Quantity.POWER] or found
    if len(found) > 1:
        if plain_words is _SOURCE_WORDS:
            raise table.error(f"source {load!r} could be {listed(found)}; rename all but one")
        raise table.error(
            f"load {load!r} could be {listed(found)}; choose with {option('power_column')}"
        )
    return found[0] if found else None


def _for_several(
    table: Table, free: list[Column], load_names: Sequence[str], notes: list[str]
) -> list[Reading]:
    numeric = [column for column in free if holds(table, column) == Kind.NUMBER]
    if table.header is None and len(numeric) == len(load_names):
        notes.append(f"assumed that the columns are in rig order: {', '.join(load_names)}")
        return [Reading(column) for column in numeric]
    readings = []
    for load in load_names:
        if (column := _named_after(table, free, load)) is None:
            raise table.error(
                f"no column of power is named after load {load!r} among {listed(table.columns)}; "
                f"rename one, or give {option('power_column')} once per load: "
                f"{', '.join(load_names)}"
            )
        readings.append(Reading(column))
    _note_unused(free, readings, notes)
    return readings


def _note_unused(free: list[Column], readings: list[Reading], notes: list[str]) -> None:
    used = {each.column.index for each in readings}
    if unused := [c for c in _measuring(free, Quantity.POWER) if c.index not in used]:
        notes.append(f"left out {listed(unused)}, for which the rig has no load")


def _measuring(columns: Sequence[Column], quantity: Quantity) -> list[Column]:
    return [column for column in columns if column.label.quantity == quantity]


def _for_one(table: Table, free: list[Column], notes: list[str]) -> list[Reading]:
    powers = _measuring(free, Quantity.POWER)
    # `Load [%]` does not rival a column of watts, though `Power [hp]` does.
    powers = [
        c for c in powers if c.label.has(POWER_WORDS) or c.label.unit not in ("%", "pct", "kg")
    ] or powers
    volts, amps = _measuring(free, Quantity.VOLTAGE), _measuring(free, Quantity.CURRENT)
    is_plain = len(powers) == 1 and (_PLAIN_WORDS | QUALIFIERS).issuperset(powers[0].label.words)
    if len(powers) == 1 and (is_plain or not (volts and amps)):
        return [Reading(powers[0])]
    if not powers and len(volts) == len(amps) == 1:
        notes.append(f"found no power, so it is taken as {volts[0]} times {amps[0]}")
        return [Reading(volts[0], Quantity.VOLTAGE), Reading(amps[0], Quantity.CURRENT)]
    if powers or (volts and amps):
        choices = [listed(powers)] if powers else []
        if volts and amps:
            choices.append(f"a voltage, {listed(volts)}, times a current, {listed(amps)}")
        raise table.error(f"power could be {'; or '.join(choices)}; {_remedy()}")
    numeric = [c for c in free if holds(table, c) == Kind.NUMBER and not is_index(table, c)]
    numeric = numeric or free[:1]
    if len(numeric) == 1:
        label = numeric[0].label
        if label.unit is not None and is_unit(label.unit):
            return [Reading(numeric[0])]  # Refused for its unit, unless an option overrides that.
        if not (label.quantity or label.has(OTHER_WORDS)):
            notes.append(f"assumed that {numeric[0]} is power; {option('power_column')} sets it")
            return [Reading(numeric[0])]
    if len(table.columns) < 2:
        raise table.error(
            "the table has one column; give time and power, separated by commas, semicolons, "
            "tabs or spaces"
        )
    among = numeric if len(numeric) > 1 else table.columns
    raise table.error(f"cannot tell which is power among {listed(among)}; {_remedy()}")
