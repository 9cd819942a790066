"""The CSV trace of a simulated mission."""

import csv
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from hees.errors import InputError
from hil.mission import Epoch

_BANK_COLUMNS = ("bank_current_a", "array_current_a", "ocv_v", "soc")


@contextmanager
def trace_writer(path: Path, bank_names: Sequence[str]) -> Iterator[Callable[[Epoch], None]]:
    """Yields a function that writes a row."""
    try:
        with _replacing(path) as file:
            writer = csv.writer(file, lineterminator="\n")
            columns = [f"{_as_text(name)}.{key}" for name in bank_names for key in _BANK_COLUMNS]
            writer.writerow(["time_s", "load_w", "cti_voltage_v", *columns])
            cti_v = 0.0

            def write(epoch: Epoch) -> None:
                nonlocal cti_v
                bus_a = array_a = [0.0] * len(bank_names)
                if (answer := epoch.dispatch) is not None:
                    cti_v = answer.cti_voltage_v
                    bus_a, array_a = answer.bank_current_a.tolist(), answer.array_current_a.tolist()
                banks = zip(bus_a, array_a, epoch.ocv_v.tolist(), epoch.soc.tolist(), strict=True)
                values = [value for bank in banks for value in bank]
                writer.writerow([f"{epoch.time_s:.14g}", epoch.load_w, cti_v, *values])

            yield write
    except OSError as error:
        raise InputError(f"--trace: {path} cannot be written: {error.strerror}") from error


@contextmanager
def _replacing(path: Path) -> Iterator[TextIO]:
    """An earlier trace stays until the new one is whole."""
    if path.exists() and not path.is_file():
        with path.open("w", encoding="utf-8", newline="") as stream:
            yield stream
        return
    target = path.resolve()
    partial = target.with_name(f"{target.name}.{os.getpid()}.part")
    try:
        with partial.open("x", encoding="utf-8", newline="") as file:
            yield file
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name
