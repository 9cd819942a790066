"""The controller's own account of a run, from measurements, while it serves the loads."""

import math
from dataclasses import dataclass

import numpy as np

from firmware_bridge.messages import Measurements
from hees.kernel import kernel
from hees.models import arrays, loads
from hees.models.ledger import efficiency
from hees.models.model import Model
from hees.types import Floats, Records


@dataclass(frozen=True)
class Meter:
    """`drawn_j` counts the bus capacitor as one more store."""

    mission_s: float = 0.0
    delivered_j: float = 0.0
    regenerated_j: float = 0.0
    drawn_j: float = 0.0
    cti_max_error_fraction: float = 0.0

    @property
    def efficiency(self) -> float:
        return efficiency(self.delivered_j, self.drawn_j, self.regenerated_j)


def count(
    model: Model,
    before: Meter,
    measured: Measurements,
    load_w: Floats,
    terminals: Records,
    reference_v: float,
    earlier_cti_v: float,
    span_s: float,
) -> Meter:
    drawn_w, asked_w, offered_w = _powers_w(model.banks, terminals, measured.banks, load_w)
    released_j = model.rig.cti.capacitance_f * (earlier_cti_v**2 - measured.cti_v**2) / 2
    drawn_j = drawn_w * span_s + released_j
    if not math.isfinite(drawn_j + asked_w + offered_w):
        return before
    return Meter(
        before.mission_s + span_s,
        before.delivered_j + asked_w * span_s,
        before.regenerated_j + offered_w * span_s,
        before.drawn_j + drawn_j,
        max(before.cti_max_error_fraction, abs(measured.cti_v / float(reference_v) - 1)),
    )


@kernel
def _powers_w(
    rig_banks: Records, terminals: Records, of_banks: Records, load_w: Floats
) -> tuple[float, float, float]:
    drawn_w = 0.0
    for k in range(len(rig_banks)):
        array_a = np.float64(of_banks[k].array_a)
        if math.isfinite(array_a):
            drawn_w += arrays.drawn_w(rig_banks[k], terminals[k].ocv_v, array_a)
    asked_w, offered_w = loads.split_w(load_w)
    return drawn_w, asked_w, offered_w
