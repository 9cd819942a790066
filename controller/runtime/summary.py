"""The summary of a finished run, read off the control loop."""

from dataclasses import dataclass, replace

import numpy as np

from controller.estimation.usage import BankLife, BatteryStress
from controller.events import Event
from controller.loop import ControlLoop
from controller.scheduling.scheduler import ScheduleState
from controller.supervisor.states import State
from controller.timer import PeriodicTimer
from controller.worker_watch import WorkerHealth
from hees.models.port_results import PortResults, with_schedule
from hees.models.wear import capacity_loss_fraction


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


def measured_error_fraction(loop: ControlLoop) -> float | None:
    """The worst bus error in any sample. It has no meaning with a direct bank."""
    return None if loop.config.model.has_direct_bank else loop.account.cti_max_error_fraction


def measured_ports(loop: ControlLoop) -> PortResults:
    """Each port's results. What a load asked for while it was off is not known."""
    model = loop.config.model
    soc = np.full(len(model.banks), np.nan) if loop.last is None else loop.last.estimate.soc
    ports = loop.account.ports(model, soc)
    # The account knows only the temperatures that are measured.
    for (name, life), run in zip(
        loop.usage.report().life.items(), loop.usage.banks["run"], strict=True
    ):
        if life.temperature_is_modelled and run["time_s"] > 0:
            ports.banks[name] = replace(
                ports.banks[name],
                max_temperature_c=float(run["hottest_c"]),
                capacity_loss_fraction=capacity_loss_fraction(run["wear"]),
            )
    if loop.config.scheduler is not None:
        schedule = None if loop.last is None else loop.last.schedule
        ports = with_schedule(ports, model, (schedule or ScheduleState.first(model, soc)).tallies)
    direct = {bank.name for bank in model.rig.banks if bank.direct}
    has_tripped = loop.state is State.FAULT or any(it.bank in (None, *direct) for it in loop.faults)
    loads = {
        name: replace(it, unserved_j=None) if has_tripped or it.off_s else it
        for name, it in ports.loads.items()
    }
    return replace(ports, loads=loads)
