"""What the step is given, and what it hands from one tick to the next."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from controller.dispatch.allocation import Allocation
from controller.dispatch.peaks import expected_peaks
from controller.dispatch.policy import Plan, Policy
from controller.dispatch.voltage_floor import FloorTimer
from controller.estimation import Estimate, estimate
from controller.estimation.energy_account import EnergyAccount
from controller.planning.schedule.net_load import net_forecast
from controller.regulation import regulator_for
from controller.regulation.limits import untrimmed
from controller.regulation.strategy import Regulator, RegulatorState
from controller.scheduling.scheduler import Scheduler, ScheduleState
from controller.supervisor.states import Trigger
from controller.supervisor.supervisor import Supervisor, SupervisorState
from controller.tuning import Tuning, VoltageWindow
from firmware_bridge.link import Snapshot
from firmware_bridge.messages import Capability, Setpoints
from hees.frozen import frozen
from hees.models.model import Model
from hees.profile import Profile
from hees.types import Floats, Records


@dataclass(frozen=True, eq=False)
class ControllerConfig:
    """What stays the same from tick to tick.

    `prior` is an estimate to start from, and `peaks` is what the forecast says of the load's peaks.
    `usage` is what the banks have gone through in earlier runs.
    """

    model: Model
    tuning: Tuning
    policy: Policy
    supervisor: Supervisor
    regulator: Regulator
    scheduler: Scheduler | None
    prior: Estimate | None = None
    peaks: Records | None = None
    usage: Records | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        tuning: Tuning,
        policy: Policy,
        only_checks: Collection[str] | None = None,
    ) -> "ControllerConfig":
        """`only_checks` is for replaying a record that was made before some checks were added."""
        supervisor = Supervisor(model, tuning, only_checks)
        scheduler = Scheduler(model) if model.rig.sheds_loads else None
        return cls(model, tuning, policy, supervisor, regulator_for(model), scheduler)

    @property
    def needs_plans(self) -> bool:
        return self.policy.planner is not None or self.scheduler is not None

    def expecting(self, forecast: Profile | None) -> "ControllerConfig":
        model = self.model
        return replace(
            self, peaks=expected_peaks(model.for_dispatch, net_forecast(model, forecast))
        )

    def all_off(self) -> Setpoints:
        return Setpoints.all_off(len(self.model.banks), self.tuning.ttl_s, self.tuning.period_s)


class StepInputs(NamedTuple):
    """All that reaches the step from outside on one tick. A record holds these."""

    now_s: float
    snapshot: Snapshot
    plan: Plan | None = None
    command: Trigger | None = None


@frozen
class ControllerState:
    """All that one tick hands to the next, with the setpoints to send.

    `snapshot` is the sample as the stages took it, with its `outliers` held at their last values.
    `schedule` is None on a rig whose loads are all switched together.
    """

    now_s: float
    snapshot: Snapshot
    load_w: float
    estimate: Estimate
    supervision: SupervisorState
    window: VoltageWindow
    allocation: Allocation
    regulation: RegulatorState
    account: EnergyAccount
    setpoints: Setpoints
    outliers: int = 0
    floor_timer: FloorTimer = field(default_factory=FloorTimer)
    trims: Floats = field(default_factory=lambda: untrimmed(0))
    schedule: ScheduleState | None = None
    source_w: float = 0.0


def initial_state(config: ControllerConfig, now_s: float, snapshot: Snapshot) -> ControllerState:
    """The state of an idle controller that has seen one sample."""
    model, readings = config.model, snapshot.measured.banks
    has_temperature = Capability.TEMPERATURE in snapshot.capabilities
    prior = config.prior or Estimate.unknown(model)
    window = config.tuning.window(model, config.tuning.step_w)
    peaks = expected_peaks(model, None) if config.peaks is None else config.peaks
    banks = estimate(model, prior, readings, 0.0, 0.0, has_temperature)
    return ControllerState(
        now_s,
        snapshot,
        0.0,
        banks,
        config.supervisor.idle(),
        window,
        Allocation.empty(model.for_dispatch, window.clip(model.rig.fixed_voltage_v), peaks),
        RegulatorState.starting_at(0.0, len(model.banks)),
        EnergyAccount.opened(model),
        config.all_off(),
        trims=untrimmed(len(model.banks)),
        schedule=ScheduleState.first(model, banks.soc) if config.scheduler else None,
    )
