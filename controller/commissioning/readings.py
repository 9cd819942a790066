"""A series of samples, reduced to means."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firmware_bridge.link import Snapshot
from hees.types import Floats


@dataclass(frozen=True, eq=False)
class SampleMeans:
    """Means over some samples. `noise_v` is the standard error of each bank's mean voltage.

    `spread_a` is the standard deviation of one sample of a bank's noisier current sensor.
    """

    bus_v: float
    bus_v_per_s: float
    load_a: Floats
    voltage_v: Floats
    noise_v: Floats
    array_a: Floats
    bus_a: Floats
    duration_s: float
    spread_a: Floats
    count: int
    source_a: Floats

    @classmethod
    def of(cls, snapshots: Sequence[Snapshot]) -> "SampleMeans":
        """Averages two samples or more."""
        time_s = np.array([each.device_s for each in snapshots])
        bus_v = np.array([each.measured.bus_v for each in snapshots])
        banks = np.array([each.measured.banks for each in snapshots])
        voltage_v, array_a, bus_a = (
            banks[name].astype(float) for name in ("voltage_v", "array_a", "bus_a")
        )
        centred_s = time_s - time_s.mean()
        return cls(
            float(bus_v.mean()),
            float(centred_s @ bus_v / (centred_s @ centred_s)),
            np.mean([each.measured.loads["bus_a"] for each in snapshots], axis=0, dtype=float),
            voltage_v.mean(axis=0),
            voltage_v.std(axis=0) / np.sqrt(len(snapshots)),
            array_a.mean(axis=0),
            bus_a.mean(axis=0),
            float(time_s[-1] - time_s[0]),
            np.maximum(array_a.std(axis=0), bus_a.std(axis=0)),
            len(snapshots),
            np.mean([each.measured.sources["bus_a"] for each in snapshots], axis=0, dtype=float),
        )
