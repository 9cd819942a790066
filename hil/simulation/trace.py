"""The trace of a simulated mission, with a row an epoch: as arrays, or streamed to a CSV file."""

import csv
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hees.errors import option
from hees.files import spreadsheet_text, writing
from hees.rig import Rig
from hees.types import Floats
from hil.simulation.mission import Epoch

_BANK_COLUMNS = ("bank_current_a", "array_current_a", "ocv_v", "soc")


class TraceRows:
    """Turns epochs into rows. The last row, which marks the end, repeats the bus voltage."""

    def __init__(self, rig: Rig) -> None:
        self.names = ["time_s", "load_w", "cti_voltage_v"]
        self.names += [f"{name}.{key}" for name in rig.bank_names for key in _BANK_COLUMNS]
        # These come last, for scripts that read the others by position.
        self.names += [f"{name}.temperature_c" for name in rig.bank_names]
        self.names += [f"{name}.served_w" for name in rig.load_names]
        self.names += [f"{name}.power_w" for name in rig.source_names]
        self._bus_v = 0.0

    def row(self, epoch: Epoch) -> list[float]:
        bus_a = array_a = [0.0] * len(epoch.soc)
        if (answer := epoch.dispatch) is not None:
            self._bus_v = answer.cti_voltage_v
            bus_a, array_a = answer.bank_current_a.tolist(), answer.array_current_a.tolist()
        banks = zip(bus_a, array_a, epoch.ocv_v.tolist(), epoch.soc.tolist(), strict=True)
        row = [epoch.time_s, epoch.load_w, self._bus_v, *(it for bank in banks for it in bank)]
        return [
            *row,
            *np.concatenate([epoch.temperature_c, epoch.served_w, epoch.source_w]).tolist(),
        ]


class TraceArrays:
    """Keeps the whole trace in memory."""

    def __init__(self, rig: Rig) -> None:
        self._rows, self._values = TraceRows(rig), array("d")

    def add(self, epoch: Epoch) -> None:
        self._values.extend(self._rows.row(epoch))

    def columns(self) -> dict[str, Floats]:
        table = np.frombuffer(self._values).reshape(-1, len(self._rows.names))
        return {name: table[:, k].copy() for k, name in enumerate(self._rows.names)}


@contextmanager
def trace_writer(path: Path, rig: Rig) -> Iterator[Callable[[Epoch], None]]:
    """Yields a function that writes an epoch's row."""
    rows = TraceRows(rig)
    with writing(path, option("trace")) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(spreadsheet_text, rows.names))

        def write(epoch: Epoch) -> None:
            time_s, *values = rows.row(epoch)
            writer.writerow([f"{time_s:.14g}", *values])

        yield write
