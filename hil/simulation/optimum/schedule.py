"""The optimal schedule of a whole mission."""

from dataclasses import dataclass

import numpy as np

from hees.models import packs
from hees.models.model import Model
from hees.types import Floats
from hil.simulation.optimum.operating_point import (
    OperatingPoint,
    Trajectory,
)
from hil.simulation.optimum.steps import Steps

# A window has at most this many steps times banks. The next one solves its end again.
_MOST_SIZE, _KEPT_SHARE = 3000, 0.95
_MOST_ROUNDS, _SETTLED = 6, 2e-3


@dataclass(frozen=True, eq=False)
class Schedule:
    """What to do from each `time_s`, by step and then by bank. Times and energies list the end."""

    time_s: Floats
    stored_j: Floats
    bus_v: Floats
    bus_w: Floats
    least_w: Floats


def optimal_schedule(model: Model, steps: Steps) -> Schedule:
    """Solves the mission window by window, so that the programme does not grow with its length."""
    states = packs.rested_states(model.initial_soc)
    stored_j = np.array(list(map(packs.stored_j, model.banks, model.initial_soc)))
    rc_v, size = states["rc_v"], _MOST_SIZE // len(model.banks)
    first, parts = 0, []
    while first < len(steps):
        window = steps.window(first, size)
        found, point = _settled(model, window, Trajectory.resting(stored_j, rc_v, len(window)))
        kept = len(window) if first + size >= len(steps) else int(_KEPT_SHARE * size)
        columns = (found.stored_j, point.bus_v, point.ports["bus_w"], point.least_w)
        parts.append([it[:kept].copy() for it in columns])
        stored_j, rc_v, first = found.stored_j[kept], found.rc_v[kept], first + kept
    energies_j, *rest = (np.concatenate(it) for it in zip(*parts, strict=True))
    return Schedule(steps.time_s[steps.edges], np.vstack([energies_j, stored_j]), *rest)


def _settled(model: Model, steps: Steps, found: Trajectory) -> tuple[Trajectory, OperatingPoint]:
    """Solves again around each solution, until voltages and losses agree with it."""
    from hil.simulation.optimum.programme import solve

    point, cost = OperatingPoint.of(model, steps, found), np.inf
    for _ in range(_MOST_ROUNDS):
        last_cost = cost
        found, cost = solve(model, steps, point, found)
        point = OperatingPoint.of(model, steps, found)
        if abs(cost - last_cost) <= _SETTLED * max(cost, 1e-3):
            break
    return found, point
