"""One run of a comparison: under a policy, on a baseline, or by the optimal schedule."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hees import output
from hees.models.model import Model
from hees.models.port_results import RunResults
from hees.rig.sources import Mains
from hil.simulation.comparison.time_series import TimeSeries
from hil.simulation.stress import BatteryCurrent, BatteryStress, stress_weights


@dataclass(frozen=True)
class Run:
    """A run's results. `battery` is None on a rig with no battery."""

    energy: RunResults
    battery: BatteryStress | None
    current: BatteryCurrent
    mains_j: float
    fixed_voltage_v: float | None = None
    series: TimeSeries | None = None

    @classmethod
    def of(cls, model: Model, energy: RunResults, current: BatteryCurrent) -> "Run":
        battery = BatteryStress.of(model, energy, current) if stress_weights(model).any() else None
        mains = (energy.sources[it.name] for it in model.rig.sources if isinstance(it, Mains))
        return cls(energy, battery, current, sum(it.energy_j for it in mains))

    @property
    def served(self) -> bool:
        return self.energy.unserved_j <= 1e-9 * self.energy.delivered_j

    @property
    def rms_current_a(self) -> float:
        return 0.0 if self.battery is None else self.battery.rms_current_a

    @property
    def fuel_j(self) -> float:
        return sum(it.fuel_j for it in self.energy.sources.values())

    @property
    def bought_j(self) -> float:
        return self.fuel_j + self.mains_j

    @property
    def curtailed_j(self) -> float:
        return sum(it.curtailed_j or 0.0 for it in self.energy.sources.values())

    def unserved_j(self, names: Sequence[str]) -> float:
        return sum(self.energy.loads[name].unserved_j or 0.0 for name in names)

    def unserved_share(self, names: Sequence[str] = ()) -> float:
        """The share of what these loads asked for that they did not get; by default, all loads."""
        names = names or list(self.energy.loads)
        served_j = sum(self.energy.loads[name].served_j for name in names)
        return self.unserved_j(names) / (self.unserved_j(names) + served_j or 1.0)


def amperes(run: Run, runs: Mapping[str, Run]) -> str:
    """A run's RMS current as text, with the decimals that suit the largest among `runs`."""
    return f"{output.figure(run.rms_current_a, max(it.rms_current_a for it in runs.values()))} A"
