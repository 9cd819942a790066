"""What a scenario measured, and how that stands against its pass limits."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from hees.models.port_results import PortResults
from hil.scenarios.scenario import Expect


@dataclass(frozen=True, kw_only=True)
class Figures(PortResults):
    """A scenario's figures. One that has no meaning, or cannot be measured on a link, is None.

    `shed_j` is the part of `unserved_j` that loads asked for while they were switched off.
    `chopped_j` is the part of `dumped_j` that the chopper burned.
    """

    cti_max_error_fraction: float | None = None
    efficiency: float | None = None
    unserved_j: float | None = None
    shed_j: float | None = None
    dumped_j: float | None = None
    chopped_j: float | None = None


@dataclass(frozen=True)
class ScenarioOutcome(Figures):
    """How a scenario went. `duration_s` is its own time, and `skipped` says why it was not run.

    Each of `warnings` starts with its name.
    """

    name: str
    failures: tuple[str, ...] = ()
    events: tuple[str, ...] = ()
    duration_s: float = 0.0
    skipped: str | None = None
    warnings: tuple[str, ...] = ()


def limits_of(expect: Expect, figures: Figures) -> Iterator[tuple[str, float | None, float | None]]:
    """Each limit on a figure: its key, its value and what was measured."""
    short_j = None if figures.shed_j is None else (figures.unserved_j or 0.0) - figures.shed_j
    yield "max_cti_error_fraction", expect.max_cti_error_fraction, figures.cti_max_error_fraction
    yield "max_unserved_j", expect.max_unserved_j, short_j
    yield "max_dumped_j", expect.max_dumped_j, figures.dumped_j
    yield "min_efficiency", expect.min_efficiency, figures.efficiency
    for kind in ("banks", "sources", "loads"):
        for name, limits in getattr(expect, kind).items():
            for key, limit in limits:
                figure = key if key == "max_temperature_c" else key.partition("_")[2]
                yield f"{kind}.{name}.{key}", limit, getattr(getattr(figures, kind)[name], figure)


def missed(key: str, limit: float, value: float) -> str | None:
    """The failure, if a value is on the wrong side of its limit. The key says which side."""
    sign = -1 if key.rpartition(".")[2].startswith("min_") else 1
    if not math.isnan(value) and sign * (value - limit) <= 1e-9:
        return None
    return f"{key} is {limit:g}, and {value:.4g} was measured"


def wrong_names(kind: str, seen: Collection[str], expected: list[str] | None) -> str | None:
    if expected is None or sorted(seen) == sorted(expected):
        return None
    return f"the {kind} were {list(seen)}, and should be {expected}"
