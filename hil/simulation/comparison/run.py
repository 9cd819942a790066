"""One run of a comparison: under a policy, on a baseline, or by the optimal schedule."""

from dataclasses import dataclass

from hees.models.model import Model
from hees.models.port_results import RunResults
from hil.simulation.comparison.time_series import TimeSeries
from hil.simulation.stress import BatteryCurrent, BatteryStress, stress_weights


@dataclass(frozen=True)
class Run:
    """A run's results. `battery` is None on a rig with no battery."""

    energy: RunResults
    battery: BatteryStress | None
    current: BatteryCurrent
    fixed_voltage_v: float | None = None
    series: TimeSeries | None = None

    @classmethod
    def of(cls, model: Model, energy: RunResults, current: BatteryCurrent) -> "Run":
        has_battery = stress_weights(model).any()
        return cls(
            energy, BatteryStress.of(model, energy, current) if has_battery else None, current
        )

    @property
    def served(self) -> bool:
        return self.energy.unserved_j <= 1e-9 * self.energy.delivered_j

    @property
    def rms_current_a(self) -> float:
        return 0.0 if self.battery is None else self.battery.rms_current_a
