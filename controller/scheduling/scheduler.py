"""The scheduler, which a simulated mission and the live step both call."""

import math
from dataclasses import dataclass

import numpy as np

from controller.dispatch.policy import Plan
from controller.scheduling.dtypes import (
    LOAD_STATE,
    ON,
    RESERVES,
    SOURCE_STATE,
    STORE,
    Conditions,
)
from controller.scheduling.plan import SchedulePlan
from controller.scheduling.rules import EMPTY_SHARE, Rules
from controller.scheduling.shedding import on_demand_w, shed_for_power, switch_by_energy
from controller.scheduling.source_power import set_sources, watch_sources
from controller.scheduling.store import read_store
from hees.frozen import copied
from hees.kernel import kernel
from hees.models import sources as source_models
from hees.models.model import Model
from hees.models.port_results import new_schedule_tallies, tally_source, tally_switch
from hees.types import Floats, Ints, Records

_SUN_FADES_S = 3 * 3600.0


@dataclass(frozen=True, eq=False)
class ScheduleState:
    """What the scheduler has decided, what it remembers, and its tallies. It changes in place."""

    store: Records
    loads: Records
    sources: Records
    finished_soc: Floats
    first_soc: Floats
    source_tallies: Records
    switch_tallies: Records

    @classmethod
    def first(cls, model: Model, soc: Floats) -> "ScheduleState":
        store, loads = np.zeros(1, STORE), np.zeros(len(model.loads), LOAD_STATE)
        sources = np.zeros(len(model.sources), SOURCE_STATE)
        store["switched_s"] = loads["off_at_s"] = sources["switched_s"] = -math.inf
        finished_soc = np.full(len(model.banks), math.nan)
        return cls(store, loads, sources, finished_soc, soc.copy(), *new_schedule_tallies(model))

    def copy(self) -> "ScheduleState":
        return ScheduleState(*map(copied, vars(self).values()))

    @property
    def tallies(self) -> tuple[Records, Records]:
        return self.source_tallies, self.switch_tallies


class Scheduler:
    """Sets the sources and switches the loads of one rig."""

    def __init__(self, model: Model) -> None:
        self.rules = rules = Rules.of(model)
        self._rig = rules.banks, rules.loads, model.sources, rules.order, rules.standing_plan()
        # The bus voltage at which direct banks are full, or zero if there are none.
        tops_v = model.banks["max_voltage_v"][model.is_direct].tolist()
        self.top_v: float = min([*tops_v, model.rig.cti.max_voltage_v]) if tops_v else 0.0
        self._no_plan = SchedulePlan(np.zeros(2), np.zeros((2, RESERVES + len(model.loads))))

    def decide(
        self,
        schedule: ScheduleState,
        banks: tuple[Records, Records, Floats],
        powers_w: tuple[Floats, Floats],
        plan: Plan | None,
        at: Conditions,
    ) -> tuple[int, bool]:
        """Moves the schedule on. Returns the loads' switches, and whether only sources charge.

        `banks` has their records, terminals and SoC. The terminals are left with the charge limits
        that sources keep to. `powers_w` is what each load takes while on, and each source gives.
        """
        plan = plan if isinstance(plan, SchedulePlan) else self._no_plan
        if plan.table.shape[1] != self._no_plan.table.shape[1]:
            raise ValueError("the schedule's plan is for another rig")
        state = schedule.store, schedule.loads, schedule.sources, schedule.finished_soc
        return _decide(self._rig, state, banks, powers_w, plan.time_s, plan.table, at)

    def is_waiting(self, schedule: ScheduleState) -> bool:
        """Whether the banks are empty and every load is off, until a source returns."""
        return _is_waiting(schedule.store, schedule.loads, len(schedule.sources))

    def shed(
        self, schedule: ScheduleState, demand_w: Floats, missing_w: float, now_s: float
    ) -> bool:
        """Sheds loads to make up some power. Says whether there was one to shed."""
        store, rules = schedule.store[0], self.rules.loads
        return shed_for_power(store, rules, schedule.loads, demand_w, missing_w, now_s)

    def count(
        self,
        schedule: ScheduleState,
        demand_w: Floats,
        powers_w: tuple[Floats, Floats],
        span_s: float,
    ) -> None:
        """Adds a span to the tallies. `powers_w` is what each source gave, and what it had."""
        state = schedule.store, schedule.loads, schedule.sources
        _count(self._rig[2], state, schedule.tallies, demand_w, powers_w, span_s)


@kernel
def switches(loads: Records) -> int:
    """Bit j is set while load j is on."""
    bits = 0
    for j in range(len(loads)):
        bits |= (loads[j].cause == ON) << j
    return bits


@kernel
def _is_waiting(stores: Records, loads: Records, sources: int) -> bool:
    is_empty = stores[0].energy_j < 2 * EMPTY_SHARE * stores[0].whole_j
    return bool(sources > 0 and is_empty and switches(loads) == 0)


@kernel
def _decide(
    rig: tuple[Records, Records, Records, Ints, Floats],
    state: tuple[Records, Records, Records, Floats],
    banks: tuple[Records, Records, Floats],
    powers_w: tuple[Floats, Floats],
    time_s: Floats,
    table: Floats,
    at: Conditions,
) -> tuple[int, bool]:
    bank_rules, load_rules, sources, order, standing = rig
    (stores, loads, states, finished_soc), (demand_w, seen_w) = state, powers_w
    store, plan = stores[0], _row_at(time_s, table, standing, at.now_s + at.hold_s / 2)
    read_store(store, banks[0], bank_rules, banks[1], banks[2], finished_soc, at)
    supply_w = watch_sources(sources, states, seen_w, at)
    switch_by_energy(store, load_rules, loads, plan, demand_w, supply_w, at.now_s)
    store.demand_w, store.firm_w = on_demand_w(loads, demand_w) + at.stray_w, supply_w[1]
    if len(sources):
        set_sources(store, (sources, order), states, plan, seen_w, at)
    # Regeneration, and a fuel cell that is winding down, may use all the room that there is.
    only_sources_charge = len(sources) > 0 and store.demand_w >= 0
    for i in range(len(sources)):
        only_sources_charge &= not (sources[i].kind == source_models.FUEL_CELL and states[i].is_on)
    return switches(loads), only_sources_charge


@kernel
def _row_at(time_s: Floats, table: Floats, standing: Floats, now_s: float) -> Floats:
    """The plan at one time. Of one that has run out, only the last reserves are kept."""
    row, i = np.empty(len(standing)), 1
    while i < len(time_s) - 1 and time_s[i] < now_s:
        i += 1
    late = min(max((now_s - time_s[i - 1]) / max(time_s[i] - time_s[i - 1], 1e-9), 0.0), 1.0)
    for c in range(len(row)):
        row[c] = table[i - 1, c] + late * (table[i, c] - table[i - 1, c])
        if now_s >= time_s[-1] and c < RESERVES:
            row[c] = standing[c]
    return row


@kernel
def _count(
    sources: Records,
    state: tuple[Records, Records, Records],
    tallies: tuple[Records, Records],
    demand_w: Floats,
    powers_w: tuple[Floats, Floats],
    span_s: float,
) -> None:
    (stores, loads, states), (given_w, available_w) = state, powers_w
    stores[0].square_w2_s += stores[0].demand_w ** 2 * span_s
    for j in range(len(loads)):
        is_on = loads[j].cause == ON
        tally_switch(tallies[1][j], is_on, span_s)
        loads[j].on_s += span_s * is_on
        loads[j].served_j += demand_w[j] * span_s * is_on
    for i in range(len(sources)):
        source, own = sources[i], states[i]
        is_running = own.is_on != 0 and (given_w[i] > 0 or tallies[0][i].is_running != 0)
        tally_source(tallies[0][i], source, is_running, (given_w[i], available_w[i]), span_s)
        offered_w = source.max_w * (not own.is_out)
        if source.kind == source_models.SOLAR:
            # While the sun is curtailed, it is taken to fade slowly from what was last seen.
            is_curtailed = given_w[i] >= 0.95 * own.setpoint_w or given_w[i] < available_w[i]
            faded_w = own.sun_w * math.exp(-span_s / _SUN_FADES_S) * is_curtailed
            offered_w = own.sun_w = max(given_w[i], faded_w)
        own.offered_j += offered_w * span_s
        own.out_s += span_s * own.is_out
        own.longest_out_s = max(own.longest_out_s, own.out_s)
