"""Options that the simulating commands share."""

from typing import Annotated

import typer

from hees.options import positive

EpochOption = Annotated[
    float | None,
    typer.Option(
        "--epoch-s", metavar="S", callback=positive, help="Time between dispatches; 1 s by default."
    ),
]
