"""A mission's powers and states over time, in memory that does not grow with its length."""

import math

import numpy as np

from hees.types import Floats
from hil.simulation.mission import Epoch

_MOST_POINTS = 1500


class TimeSeries:
    """Epochs merged into points: the state at `time_s[i]`, and the mean powers until the next."""

    def __init__(self, epochs: int, banks: int, sources: int = 0) -> None:
        self.epochs_per_point = math.ceil(epochs / _MOST_POINTS)
        points = math.ceil(epochs / self.epochs_per_point) + 1
        self.time_s, self.soc = np.zeros(points), np.zeros((points, banks))
        self._energy_j = np.zeros((points - 1, banks + sources + 1))
        self._count = 0
        self._held: tuple[int, float, Floats] | None = None

    def add(self, epoch: Epoch) -> None:
        if self._held is not None:
            point, since_s, power_w = self._held
            self._energy_j[point] += power_w * (epoch.time_s - since_s)
        point, within = divmod(self._count, self.epochs_per_point)
        self._count += 1
        if epoch.dispatch is None:
            point = -1
        else:
            bank_w = epoch.dispatch.bank_current_a * epoch.dispatch.cti_voltage_v
            self._held = (
                point,
                epoch.time_s,
                np.concatenate([bank_w, epoch.source_w, [epoch.load_w]]),
            )
        if within == 0 or epoch.dispatch is None:
            self.time_s[point], self.soc[point] = epoch.time_s, epoch.soc

    @property
    def power_w(self) -> Floats:
        """By point, for each bank, each source and the load. The last repeats the one before."""
        power_w = self._energy_j / np.diff(self.time_s)[:, None]
        return np.vstack([power_w, power_w[-1]])
