"""The sources and load switches of a simulated mission, one epoch at a time."""

from collections.abc import Callable

import numpy as np

from controller.dispatch.policy import Choice, PlanningTask, Policy
from controller.planning.schedule.net_load import plans_shedding
from controller.planning.schedule.outlook import bus_demand_w
from controller.planning.schedule.planner import SchedulePlanner
from controller.scheduling.dtypes import ON, Conditions
from controller.scheduling.scheduler import Scheduler, ScheduleState, switches
from hees.kernel import kernel
from hees.models import loads, sources
from hees.models.model import Model
from hees.profile import Profile, mean_of_rows
from hees.types import Floats, Records


class SimulatedSchedule:
    """The scheduler on a settled bus. `given_w` is what each source gave in the last epoch."""

    def __init__(self, task: PlanningTask, profile: Profile, policy: Policy) -> None:
        self._model = model = task.model
        self._scheduler, self._planner = Scheduler(model), SchedulePlanner(task)
        self._keeps_reserve, self.state = (
            plans_shedding(model, policy.planner),
            ScheduleState.first(model, model.initial_soc),
        )
        self._time_s, self._rows_w = profile.time_s, sources.available_rows(model.rig, profile)
        self.given_w, self.switches, self._bus_v = np.zeros(len(model.sources)), 0, model.resting_v

    def begin(
        self,
        model: Model,
        terminals: Records,
        soc: Floats,
        load_w: Floats,
        start_s: float,
        end_s: float,
    ) -> tuple[Records, Floats]:
        """Schedules an epoch. Returns the terminals and the loads for `Model.for_dispatch`."""
        rig, state, span_s = self._model, self.state, end_s - start_s
        self._start_s, self._span_s, self._load_w = start_s, span_s, load_w
        self._available_w = mean_of_rows(self._time_s, self._rows_w, start_s, end_s)
        self._demand_w = load_w
        if not rig.has_only_direct_loads:
            self._demand_w = bus_demand_w(rig.loads, load_w[None], self._bus_v)[0]
        # A fuel cell shows only what it gave. The others follow within the epoch.
        seen_w = _seen_w(rig.sources, self.given_w, self._available_w)
        plan = self._planner.plan(start_s, soc, state, self._keeps_reserve)
        at = Conditions(start_s, span_s, span_s, self._bus_v, *rig.bus_window_v)
        limited, powers_w = terminals.copy(), (self._demand_w, seen_w)
        self.switches, is_limited = self._scheduler.decide(
            state, (model.banks, limited, soc), powers_w, plan, at
        )
        return limited if is_limited else terminals, self._net_w()

    def settle(self, choose: Callable[[Floats], Choice], net_w: Floats) -> tuple[Choice, float]:
        """The policy's choice, with loads shed until the rest are served, and the power dumped."""
        choice, state = choose(net_w), self.state
        while (answer := choice.dispatch).served_fraction < 1:
            if not self._scheduler.shed(state, self._demand_w, 1e-9, self._start_s):
                break
            self.switches, net_w = switches(state.loads), self._net_w()
            choice = choose(net_w)
        self._bus_v, dumped_w = answer.cti_voltage_v, answer.dumped_w
        if dumped_w > 0:
            refused_w = loads.refused_w(self._model.loads, net_w, self._bus_v)[1]
            dumped_w = refused_w + _curtail(self._model.sources, self.given_w, dumped_w - refused_w)
        powers_w = self.given_w, self._available_w
        self._scheduler.count(state, self._demand_w, powers_w, self._span_s)
        return choice, dumped_w

    def _net_w(self) -> Floats:
        state, powers_w = self.state, (self._load_w, self._available_w)
        self.given_w, net_w = _flows_w(
            self._model.sources,
            state.sources,
            state.loads,
            powers_w,
            self._start_s + self._span_s / 2,
        )
        return net_w


@kernel
def _seen_w(rig_sources: Records, given_w: Floats, available_w: Floats) -> Floats:
    seen_w = np.empty(len(given_w))
    for i in range(len(given_w)):
        seen_w[i] = given_w[i] if rig_sources[i].kind == sources.FUEL_CELL else available_w[i]
    return seen_w


@kernel
def _flows_w(
    rig_sources: Records,
    states: Records,
    of_loads: Records,
    powers_w: tuple[Floats, Floats],
    middle_s: float,
) -> tuple[Floats, Floats]:
    """What each source gives, and the loads that are on, with the sources as one more."""
    load_w, available_w = powers_w
    given_w, net_w = np.empty(len(states)), np.zeros(len(load_w) + (len(states) > 0))
    for j in range(len(load_w)):
        net_w[j] = load_w[j] * (of_loads[j].cause == ON)
    for i in range(len(states)):
        source, state = rig_sources[i], states[i]
        has_started = middle_s - state.switched_s >= source.start_s
        given_w[i] = sources.given_w(source, state.setpoint_w, available_w[i]) * has_started
        net_w[-1] -= given_w[i]
    return given_w, net_w


@kernel
def _curtail(rig_sources: Records, given_w: Floats, surplus_w: float) -> float:
    """Takes a surplus off mains and then off the sun, in place. Returns what is left of it."""
    for kind in (sources.MAINS, sources.SOLAR):
        for i in range(len(given_w)):
            if rig_sources[i].kind == kind:
                cut_w = min(given_w[i], surplus_w)
                given_w[i], surplus_w = given_w[i] - cut_w, surplus_w - cut_w
    return surplus_w
