"""The recorder's flags, which `run` and `demo` share, and the argument that names a record."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from hees.options import positive

KeptTicks = Literal["all", "faults"]

RecordOption = Annotated[
    Path | None, typer.Option("--record", metavar="FILE", help="Record every tick in a new file.")
]
RecordLimitOption = Annotated[
    float | None,
    typer.Option(
        "--record-limit-mb",
        metavar="MB",
        callback=positive,
        help="Past this size the record drops its oldest ticks; 1000 by default.",
    ),
]
RecordSummaryOption = Annotated[
    float | None,
    typer.Option(
        "--record-summary-s",
        metavar="S",
        callback=positive,
        help="The interval of the summary that the record keeps of the whole run; 60 by default.",
    ),
]
RecordTicksOption = Annotated[
    KeptTicks | None,
    typer.Option(
        "--record-ticks",
        help="Which ticks to write. With faults, only those around a fault and at the run's start "
        "and end, which spares an SD card.",
    ),
]
RecordArgument = Annotated[
    Path, typer.Argument(metavar="RECORD", help="A file that --record wrote, or is writing.")
]
