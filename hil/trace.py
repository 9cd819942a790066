"""The CSV trace of a simulated mission."""

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from hees.errors import InputError
from hees.files import replacing
from hil.mission import Epoch

_BANK_COLUMNS = ("bank_current_a", "array_current_a", "ocv_v", "soc")


@contextmanager
def trace_writer(path: Path, bank_names: Sequence[str]) -> Iterator[Callable[[Epoch], None]]:
    """Yields a function that writes a row."""
    try:
        with replacing(path) as file:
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


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name
