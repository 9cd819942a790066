"""`hees.open_record`."""

from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from controller.recording import reader
from controller.recording.export import columns_of
from controller.recording.format import STATES
from hees.arguments import FilePath, as_path
from hees.json_values import json_value
from hees.pages import Chart, Series, thinned, to_figure

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class RecordedRun:
    """A recorded run, up to the moment at which it was opened. It holds no file open.

    Attributes:
        summary: `ticks` and `notes` as `hees export --json` prints them; the last `state` and
            `policy`; `missed_ticks` and `faults`; the controller's account of the energy; and
            `battery`, `life`, `banks`, `sources` and `loads` as `hees run --json` prints them.
        events: A dict for each event, with `time_s`, `level`, `name`, `message` and `bank`.
        bank_names: The banks, in the rig's order.
        source_names: The sources, in that order.
    """

    def __init__(self, record: reader.RecordReader) -> None:
        self._path: Path = record.path.absolute()
        self.bank_names: list[str] = record.banks
        self.source_names: list[str] = record.sources
        self.events: list[dict[str, Any]] = [json_value(event) for event in record.events()]
        ticks = 0
        # The reader refuses a record with no block.
        for last in record.blocks():
            ticks += len(last.rows)
        self._end_tick = last.first_tick + len(last.rows)
        self.summary: dict[str, Any] = json_value(
            {
                "rig": record.rig_name,
                "ticks": ticks,
                "state": reader.named(last.rows["state"][-1:], STATES)[0],
                "policy": last.policy,
                "missed_ticks": int(last.rows["missed_ticks"][-1]),
                "faults": [event for event in self.events if event["level"] == "fault"],
                **asdict(last.totals),
                "notes": record.notes(),
            }
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """There is nothing to close."""

    def __repr__(self) -> str:
        return f"<RecordedRun of {self.summary['ticks']:,} ticks in {self._path}>"

    @cached_property
    def trace(self) -> dict[str, NDArray[Any]]:
        """The columns of `hees export`, with a row a tick. They are read at the first use."""
        with reader.open_record(self._path) as record:
            chunks = [columns_of(record, chunk) for chunk in record.chunks()]
        kept = np.concatenate([chunk["tick"] for chunk in chunks]) < self._end_tick
        trace = {}
        for name in list(chunks[0]):
            column = np.concatenate([chunk.pop(name) for chunk in chunks])[kept]
            # The file's narrow types would overflow or lose digits in a user's arithmetic.
            wide = {"f": np.float64, "i": np.int64, "u": np.int64}.get(column.dtype.kind)
            trace[name] = column if wide is None else column.astype(wide)
        return trace

    def plot(self) -> "Figure":
        """A plotly figure of the load, the sources, the bus, and each bank's current and charge."""
        trace = self.trace
        gaps = np.flatnonzero(np.diff(trace["tick"]) > 1) + 1
        time_s = np.insert(trace["time_s"], gaps, trace["time_s"][gaps])

        def chart(title: str, unit: str, columns: dict[str, str], factor: float = 1.0) -> Chart:
            series = [
                Series(name, *thinned(time_s, np.insert(factor * trace[key], gaps, np.nan)))
                for name, key in columns.items()
            ]
            return Chart(title, "Time, s", unit, series, link="time")

        banks, volts = self.bank_names, {"measured": "cti_voltage_v"}
        if self.summary["cti_max_error_fraction"] is not None:
            volts["reference"] = "cti_reference_v"
        sources = {f"from {it}": f"{it}.power_w" for it in self.source_names}
        return to_figure(
            chart("Load" + " and sources" * bool(sources), "W", {"load": "load_w", **sources}),
            chart("Bus voltage", "V", volts),
            chart("Current into the bus", "A", {it: f"{it}.bank_current_a" for it in banks}),
            chart("State of charge, as estimated", "%", {it: f"{it}.soc" for it in banks}, 100),
        )


def open_record(path: FilePath) -> RecordedRun:
    """Opens the record of a run, which may still be going on. It works with or without `with`.

    Args:
        path: A file that `hees run --record` or `hees demo --record` wrote.
    """
    with reader.open_record(as_path("path", path)) as record:
        return RecordedRun(record)
