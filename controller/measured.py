"""The results of a run so far, as the controller measured them."""

from dataclasses import replace

import numpy as np

from controller.loop import ControlLoop
from controller.scheduling.scheduler import ScheduleState
from controller.supervisor.states import State
from hees.models.port_results import PortResults, with_schedule
from hees.models.wear import capacity_loss_fraction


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
