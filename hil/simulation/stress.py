"""Battery stress: what a rig's batteries go through, as figures for all of them together."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from hees.models.dtypes import BATTERY
from hees.models.model import Model
from hees.models.port_results import PortResults
from hees.profile import Profile
from hees.rig.ageing import Throughput
from hees.types import Floats
from hil.simulation.mission import Epoch, count_epochs

_MOST_POINTS = 4000
# Bins of the histogram in the current that the load's peak would take from the batteries.
_BINS = 400


def stress_weights(model: Model) -> Floats:
    """Each battery's resistance over that of all batteries in parallel; zero for other banks."""
    ohms, is_battery = model.banks["series_ohm"], model.banks["chemistry"] == BATTERY
    return np.array(is_battery * ohms * (is_battery / ohms).sum())


def battery_rms_a(model: Model, results: PortResults) -> float:
    """The current that would make the same heat in the batteries, were they one.

    For one battery it is its RMS current, and for equal ones that share equally, their sum.
    """
    weights = dict(zip(model.rig.bank_names, stress_weights(model), strict=True))
    return math.sqrt(sum(weights[name] * it.rms_current_a**2 for name, it in results.banks.items()))


class BatteryCurrent:
    """The current whose RMS is `battery_rms_a`, over a mission, in memory that does not grow.

    `bank_names` are the banks that run, which may be fewer than the model's.
    """

    def __init__(
        self, model: Model, profile: Profile, epoch_s: float, bank_names: list[str] | None = None
    ) -> None:
        names, weights = model.rig.bank_names, stress_weights(model)
        self._weights = weights[[names.index(it) for it in bank_names or names]]
        battery_v = model.banks["max_voltage_v"][weights > 0].max(initial=1.0)
        self.bin_a = float(max(abs(profile.total_w).max(), 1e-3) / battery_v / _BINS)
        self.seconds_by_bin: dict[int, float] = defaultdict(float)
        self.peak_a = 0.0
        epochs = count_epochs(profile, epoch_s)
        self._epochs_per_point = 1 if epochs <= _MOST_POINTS else -(-2 * epochs // _MOST_POINTS)
        # The lowest and highest current of each stretch of epochs, each with its time.
        self._extremes: list[list[tuple[float, float]]] = []
        self._count, self._held = 0, (0.0, 0.0)

    def add(self, epoch: Epoch) -> None:
        held_a, since_s = self._held
        self.seconds_by_bin[round(held_a / self.bin_a)] += epoch.time_s - since_s
        if epoch.dispatch is None:
            self._extremes.append([(held_a, epoch.time_s)])
            return
        array_a = epoch.dispatch.array_current_a
        weighted_a = self._weights * array_a
        current_a = math.copysign(math.sqrt(weighted_a @ array_a), weighted_a @ abs(array_a))
        self.peak_a, self._held = max(self.peak_a, abs(current_a)), (current_a, epoch.time_s)
        if self._count % self._epochs_per_point == 0:
            self._extremes.append([self._held, self._held])
        lowest, highest = self._extremes[-1]
        self._extremes[-1] = [min(lowest, self._held), max(highest, self._held)]
        self._count += 1

    def curve(self) -> tuple[Floats, Floats]:
        """Times and currents. A long mission keeps the extremes of each stretch."""
        points = sorted({(time_s, it) for pair in self._extremes for it, time_s in pair})
        time_s, current_a = np.transpose(points)
        return time_s, current_a


@dataclass(frozen=True)
class BatteryStress:
    """The batteries' run. The rise is the warmest one's, and the life the shortest.

    Each of those two is None unless a battery's cell has the data for it.
    """

    rms_current_a: float
    peak_current_a: float
    throughput_ah: float
    temperature_rise_k: float | None
    life_missions: float | None
    ageing_model: str | None

    @classmethod
    def of(cls, model: Model, results: PortResults, current: BatteryCurrent) -> "BatteryStress":
        rig, throughput_ah, rises_k, lives = model.rig, 0.0, [], []
        for bank, weight in zip(rig.banks, stress_weights(model), strict=True):
            if weight == 0 or (ran := results.banks.get(bank.name)) is None:
                continue
            cell = rig.cells[bank.cell]
            throughput_ah += ran.throughput_ah
            if cell.heat_capacity_j_per_k and ran.max_temperature_c is not None:
                rises_k.append(ran.max_temperature_c - rig.virtual.temperature_c)
            if (law := cell.ageing) is not None and ran.capacity_loss_fraction:
                exponent = law.exponent if isinstance(law, Throughput) else 1.0
                missions = (law.end_of_life_loss / ran.capacity_loss_fraction) ** (1 / exponent)
                lives.append((missions, str(law.kind)))
        rms_a, rise_k = battery_rms_a(model, results), max(rises_k, default=None)
        life = min(lives) if lives else (None, None)
        return cls(rms_a, current.peak_a, throughput_ah, rise_k, *life)
