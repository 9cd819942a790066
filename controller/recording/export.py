"""A record's ticks, its summary and its events, as CSV."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Iterator
from typing import TextIO

import numpy as np

from controller.recording.format import COMMANDS, MODES, STATES, STATISTICS, is_set
from controller.recording.reader import (
    COLUMNS,
    Chunk,
    Interval,
    RecordReader,
    named,
    source_w,
    temperature_c,
)
from hees.files import spreadsheet_text
from hees.types import Records

_ROWS_AT_ONCE = 1000
_SUMMARISED = "summarised_ticks"
_INTERVAL_TITLES = ("time_s", "time_unix_s", "tick", "state", "policy")
_NOT_AVERAGED = (".fault_code", ".status_code", "missed_ticks")
_NAMES = {"state": STATES, "command": COMMANDS, "mode": MODES}


def columns_of(record: RecordReader, chunk: Chunk) -> dict[str, Records]:
    """The table's columns for a chunk's ticks, by title."""
    keys = [*zip(COLUMNS, COLUMNS, strict=True), *record.part_columns()]
    rows = chunk.rows
    return {
        **{title: _column(rows, key) for key, title in keys},
        **{f"{it}.power_w": source_w(rows, i) for i, it in enumerate(record.sources)},
        "policy": np.full(len(rows), chunk.blocks[0].policy),
        "tick": chunk.ticks,
        "time_unix_s": _unix_s(chunk),
        **{
            f"{it}.closed": is_set(rows, "contactors_closed", k)
            for k, it in record.contactors.items()
        },
        **{f"{it}.on": is_set(rows, "load_switches", j) for j, it in enumerate(record.loads)},
    }


def write_ticks(
    record: RecordReader, file: TextIO, show: Callable[[float], None]
) -> tuple[int, int]:
    """Writes a row for each tick, and for each interval of the summary that stands in for ticks.

    Returns how many of each there are.
    """
    ticks = intervals = 0
    titles = list(columns_of(record, record.blank_chunk()))
    ending = ",0" if record.lacks_summarised_ticks() else ""
    file.write(_line(map(spreadsheet_text, titles + [_SUMMARISED] * bool(ending))) + "\n")
    for part in record.whole_span():
        if isinstance(part, Interval):
            if ending:
                cells = _means(record, part)
                file.write(_line([*(cells.get(it, "") for it in titles), str(part.ticks)]) + "\n")
                intervals += 1
            continue
        # The policy's name is a user's text, so it is kept apart from the numbers.
        items, at = list(columns_of(record, part).items()), titles.index("policy")
        policy = _line([spreadsheet_text(part.blocks[0].policy)])
        file.writelines(
            f"{left},{policy},{right}{ending}\n"
            for left, right in zip(_cells(items[:at]), _cells(items[at + 1 :]), strict=True)
        )
        ticks += len(part.rows)
        show(record.share_read(part.blocks[-1]))
    return ticks, intervals


def write_summary(record: RecordReader, file: TextIO) -> None:
    """Writes a row for each interval, with the statistics of each column."""
    writer, count = csv.writer(file, lineterminator="\n"), len(record.summary_titles)
    titles = (f"{title}.{name}" for title in record.summary_titles for name in STATISTICS[1:])
    writer.writerow([*_INTERVAL_TITLES, "end_s", _SUMMARISED, *map(spreadsheet_text, titles)])
    for it in record.intervals():
        numbers = map(_number, it.statistics[1:, :count].T.ravel().tolist())
        writer.writerow([*_interval_cells(it), f"{it.end_s:.6f}", it.ticks, *numbers])


def _means(record: RecordReader, interval: Interval) -> dict[str, str]:
    _, _, most, mean, _ = interval.statistics.tolist()
    cells = {
        title: _number((most if title.endswith(_NOT_AVERAGED) else mean)[i])
        for i, title in enumerate(record.summary_titles)
    }
    return cells | dict(zip(_INTERVAL_TITLES, _interval_cells(interval), strict=True))


def _interval_cells(it: Interval) -> list[str]:
    texts = map(spreadsheet_text, (it.state, it.policy))
    return [f"{it.start_s:.6f}", f"{it.unix_s:.3f}", str(it.first_tick), *texts]


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.7g}"


def write_events(record: RecordReader, file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["time_s", "level", "name", "bank", "message"])
    for it in record.events():
        texts = (str(it.level), it.name, it.bank or "", it.message)
        writer.writerow([f"{it.time_s:.6f}", *map(spreadsheet_text, texts)])


def _column(rows: Records, key: str) -> Records:
    *place, name = key.split(".")
    if name in _NAMES:
        return np.array(named(rows[key], _NAMES[name]))
    return temperature_c(rows, int(place[1])) if name == "temperature_c" else rows[key]


def _cells(columns: list[tuple[str, Records]]) -> Iterator[str]:
    """Each row's cells. One with no value is left empty, which spreadsheets plot as a break."""
    layout = ",".join(_layout(*it) for it in columns)
    for start in range(0, len(columns[0][1]), _ROWS_AT_ONCE):
        some = (values[start : start + _ROWS_AT_ONCE].tolist() for _, values in columns)
        yield from ((layout % row).replace("nan", "") for row in zip(*some, strict=True))


def _layout(key: str, column: Records) -> str:
    if column.dtype.kind != "f":
        return "%s"
    if key == "time_unix_s":
        return "%.3f"
    return "%.6f" if key.endswith("_s") else "%.7g"


def _unix_s(chunk: Chunk) -> Records:
    starts_s = [it.unix_s - it.rows["time_s"][0] for it in chunk.blocks]
    return chunk.rows["time_s"] + np.repeat(starts_s, [len(it.rows) for it in chunk.blocks])


def _line(cells: Iterable[str]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue().removesuffix("\r\n")
