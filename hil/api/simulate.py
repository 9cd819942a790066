"""`hees.simulate`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from controller.policies.registry import policy_for
from controller.rules.view import Decider
from hees.arguments import FilePath, ProgressCallback
from hees.pages import Chart, Series, thinned, to_figure
from hees.profile_loading import ProfileSource
from hees.profile_options import ProfileKeywords, ProfileOptions
from hees.rig.reader import RigSource
from hees.types import Floats
from hil.api.mission import Mission
from hil.simulation.comparison.charts import time_unit
from hil.simulation.trace import TraceArrays

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


@dataclass(frozen=True, eq=False)
class SimulationResult:
    """One policy's run over a mission.

    Attributes:
        summary: What `hees simulate --json` prints.
        trace: The columns of `hees simulate --trace`, as arrays. A row has the state at the start
            of an epoch, and the last row marks the end.
        bank_names: The banks, in the rig's order.
    """

    summary: dict[str, Any]
    trace: dict[str, Floats] = field(repr=False)
    bank_names: list[str] = field(repr=False)

    def plot(self) -> "Figure":
        """A plotly figure of the powers, the states of charge and the bus voltage over time."""
        trace, names = self.trace, self.bank_names
        x_title, unit_s = time_unit(trace["time_s"][-1])
        time, bus_v = trace["time_s"] / unit_s, trace["cti_voltage_v"]
        powers = [Series("load", *thinned(time, trace["load_w"]), "steps", len(names))]
        states = []
        for k, name in enumerate(names):
            power_w = trace[f"{name}.bank_current_a"] * bus_v
            powers.append(Series(name, *thinned(time, power_w), "steps", k))
            states.append(Series(name, *thinned(time, 100 * trace[f"{name}.soc"]), "line", k))
        for k, name in enumerate(self.summary["sources"], len(names) + 1):
            powers.append(Series(name, *thinned(time, trace[f"{name}.power_w"]), "steps", k))
        if any(load["off_s"] for load in self.summary["loads"].values()):
            served_w = np.sum([trace[f"{it}.served_w"] for it in self.summary["loads"]], axis=0)
            powers.append(Series("load served", *thinned(time, served_w), "steps", len(powers)))
        voltages = [Series("bus", *thinned(time, bus_v), "steps", len(names))]
        return to_figure(
            Chart(f"{self.summary['policy']}: power", x_title, "W", powers, link="time"),
            Chart("State of charge", x_title, "%", states, link="time"),
            Chart("Bus voltage", x_title, "V", voltages, link="time"),
        )


def simulate(
    rig: RigSource,
    profile: ProfileSource,
    policy: str | Decider | None = None,
    forecast: ProfileSource = "perfect",
    epoch_s: float | None = None,
    *,
    trace: FilePath | None = None,
    progress: ProgressCallback | None = None,
    **reading: Unpack[ProfileKeywords],
) -> SimulationResult:
    """Runs a policy over a whole mission, epoch by epoch, with the bus taken as settled.

    Args:
        rig: A `Rig`, the path of a rig file, or a bundled name.
        profile: The load: a `Profile`, the path of a table, or a bundled name.
        policy: A policy's name, "module:Class", or an object with a `decide` method. By default
            it is the rig's `control.policy`; without that, "min-stress" on a rig with a direct
            battery, and "gcr" on any other.
        forecast: What the planner expects: "perfect" is the profile itself, "learned" is the load
            so far, and anything else is another profile.
        epoch_s: The time between dispatches in seconds. By default it is the rig's
            `control.epoch_s`.
        trace: A CSV file to write the trace to as well.
        progress: A function that is called with the fraction done, from 0 to 1.
        reading: How to read a profile that is given as a file: the keywords of `load_profile`.
    """
    mission = Mission.read(rig, profile, forecast, epoch_s, ProfileOptions.of(reading))
    chosen = policy_for(mission.model.rig, policy)
    names = mission.model.rig.bank_names
    arrays = TraceArrays(mission.model.rig)
    energy = mission.run(chosen, progress, [arrays.add], trace)
    return SimulationResult(mission.summary(chosen, energy), arrays.columns(), names)
