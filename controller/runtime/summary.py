"""The summary of a finished run, read off the control loop."""

from dataclasses import dataclass

from controller.estimation.usage import BankLife, BatteryStress
from controller.events import Event
from controller.loop import ControlLoop
from controller.measured import measured_error_fraction, measured_ports
from controller.supervisor.states import State
from controller.timer import PeriodicTimer
from controller.worker_watch import WorkerHealth
from hees.models.port_results import PortResults


@dataclass(frozen=True)
class RunSummary(PortResults):
    """How a run went. `state` is the one it ended in, before the converters were switched off."""

    state: str
    ticks: int
    missed_ticks: int
    tick_p99_s: float
    efficiency: float
    cti_max_error_fraction: float | None
    faults: tuple[Event, ...]
    mission_s: float
    delivered_j: float
    drawn_j: float
    regenerated_j: float
    workers: tuple[WorkerHealth, ...]
    battery: BatteryStress | None
    life: dict[str, BankLife]

    @property
    def exit_status(self) -> int:
        return int(self.state == State.FAULT)


def summary_of(
    loop: ControlLoop, timer: PeriodicTimer, workers: tuple[WorkerHealth, ...]
) -> RunSummary:
    account = loop.account
    return RunSummary(
        str(loop.state),
        timer.ticks,
        timer.missed,
        timer.work_s(0.99),
        account.efficiency,
        measured_error_fraction(loop),
        tuple(loop.faults),
        account.mission_s,
        account.delivered_j,
        account.drawn_j,
        account.regenerated_j,
        workers,
        *loop.usage.report(),
        **vars(measured_ports(loop)),
    )
