"""The energy that the store must hold at each time to get through what lies ahead."""

import math
from typing import NamedTuple

import numpy as np

from controller.scheduling.rules import Rules
from hees.kernel import kernel
from hees.models import packs, ports
from hees.types import Floats

_PROBES = (-0.5, -0.2, -0.05, 0.05, 0.2, 0.5)


class StoreModel(NamedTuple):
    """The banks as one store, whose loss at a bus power P is idle + linear |P| + square P²."""

    whole_j: float
    take_w: float
    idle_w: float
    linear: float
    square_per_w: float

    @classmethod
    def of(cls, rules: Rules) -> "StoreModel":
        """Fitted to the main banks when half full, sharing in proportion to their energy."""
        model, whole_j = rules.model, rules.whole_j
        banks, middle_j = model.banks.copy(), rules.banks["empty_j"] + whole_j / 2
        soc = np.array(list(map(packs.soc_at_energy, banks, middle_j.tolist())))
        terminals = model.rested(soc)
        direct_v = terminals["ocv_v"][model.is_direct]
        bus_v = float(direct_v.mean()) if len(direct_v) else model.resting_v
        ranges_a = [
            ports.working_range(*each, bus_v) for each in zip(banks, terminals, strict=True)
        ]
        take_w, give_w = bus_v * (rules.is_main @ abs(np.array(ranges_a)))
        banks["series_ohm"] += banks["rc_ohm"].sum(axis=1)
        shares = whole_j * rules.is_main / max(float(whole_j @ rules.is_main), 1e-9)
        given_w = np.array([it * (give_w if it > 0 else take_w) for it in _PROBES]) / 2
        drawn_w = [
            packs.spent_w(banks, terminals, ports.array_currents(banks, terminals, bus_v, it)).sum()
            for it in np.outer(given_w / bus_v, shares)
        ]
        terms = np.column_stack([given_w != 0, abs(given_w), given_w**2])
        idle_w, linear, square = np.linalg.lstsq(terms, drawn_w - given_w)[0].clip(0).tolist()
        leak_w = float(banks["leak_a_per_v"] @ terminals["ocv_v"] ** 2)
        return cls(float(whole_j.sum()), float(take_w), idle_w + leak_w, min(linear, 0.5), square)


class Stages(NamedTuple):
    """For each stage: its length, the load net of what is free, its variance, and what one more
    source could give."""

    span_s: Floats
    net_w: Floats
    variance_w2: Floats
    available_w: Floats


@kernel
def needed_j(
    store: StoreModel, stages: Stages, level_w: float, floor_j: float, end_j: float
) -> Floats:
    """At each edge, the least energy that keeps the store above `floor_j` and ends at `end_j`.

    The source gives up to `level_w`. More than the store holds is never asked for.
    """
    count = len(stages.span_s)
    needs_j = np.empty(count + 1)
    needs_j[count] = min(max(end_j, floor_j), store.whole_j)
    for i in range(count - 1, -1, -1):
        power_w = max(stages.net_w[i] - min(level_w, stages.available_w[i]), -store.take_w)
        square_w2 = power_w**2 + stages.variance_w2[i]
        loss_w = store.idle_w + store.linear * math.sqrt(square_w2) + store.square_per_w * square_w2
        needed = needs_j[i + 1] + (power_w + loss_w) * stages.span_s[i]
        needs_j[i] = min(max(needed, floor_j), store.whole_j)
    return needs_j


@kernel
def least_level_w(
    store: StoreModel, stages: Stages, most_w: float, ends_j: tuple[float, float], held_j: float
) -> float:
    """The least steady power with which the energy held now is enough, or else the most."""
    low_w, high_w = 0.0, most_w
    for _ in range(14):
        middle_w = (low_w + high_w) / 2
        if needed_j(store, stages, middle_w, ends_j[0], ends_j[1])[0] <= held_j:
            high_w = middle_w
        else:
            low_w = middle_w
    return high_w
