"""A whole mission, epoch by epoch, with the bus taken as settled."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controller.dispatch.peaks import expected_peaks, with_load
from controller.dispatch.policy import Choice, PlanningTask, Policy, PolicyContext
from controller.dispatch.problem import Dispatch, Problem
from controller.dispatch.reserve import choose_with_reserve
from controller.planning.schedule.net_load import policy_task
from firmware_bridge.messages import ALL_LOADS, BANK_READING
from hees.errors import InputError, option
from hees.kernel import kernel
from hees.models import direct, loads, packs
from hees.models.ledger import book_bank, book_load, new_ledger
from hees.models.model import Model
from hees.models.port_results import (
    RunResults,
    new_tallies,
    port_results,
    run_results,
    tally_bank,
    tally_load,
    with_schedule,
)
from hees.profile import Profile
from hees.types import Floats, Record, Records
from hil.simulation.scheduled import SimulatedSchedule

MAX_EPOCHS = 20_000_000


@dataclass(frozen=True, eq=False)
class Epoch:
    """One epoch: the state at `time_s`, and what is done from then. At the end, nothing is."""

    time_s: float
    load_w: float
    soc: Floats
    ocv_v: Floats
    dispatch: Dispatch | None
    temperature_c: Floats
    served_w: Floats
    source_w: Floats


def count_epochs(profile: Profile, epoch_s: float) -> int:
    epochs = profile.duration_s / epoch_s
    if epochs > MAX_EPOCHS:
        raise InputError(
            f"{option('epoch_s')}: {profile.duration_s:g} s in epochs of {epoch_s:g} s makes "
            f"{epochs:,.3g}, and the limit is {MAX_EPOCHS:,}; choose a longer epoch"
        )
    # Rounding must not leave a sliver of an epoch at the end.
    return max(math.ceil(epochs - 1e-6), 1)


def run_mission(
    model: Model,
    profile: Profile,
    policy: Policy,
    forecast: Profile | None,
    epoch_s: float,
    watch: Callable[[Epoch], None] = lambda epoch: None,
) -> RunResults:
    """Runs a policy over a profile, and gives each epoch to `watch`.

    With no `forecast`, a policy that plans learns from the load so far.
    """
    epochs, policy, cti = count_epochs(profile, epoch_s), policy.fresh(), model.rig.cti
    task = PlanningTask(model.at_ambient(), forecast, profile.duration_s, epoch_s)
    scheduled = SimulatedSchedule(task, profile, policy) if model.rig.sheds_loads else None
    task, shared = policy_task(task), model.for_dispatch
    planner = None if policy.planner is None else policy.planner(task)
    states, ledger = (
        packs.rested_states(model.initial_soc, model.rig.virtual.temperature_c),
        new_ledger(),
    )
    readings, tallies = np.zeros(len(states), BANK_READING), new_tallies(model)
    answer, plan, memory = None, None, tuple[float, ...]()
    peaks = expected_peaks(shared, task.forecast)
    has_paralleled_banks = model.is_direct.sum() > 1
    switches, source_w = ALL_LOADS, np.zeros(0)

    def choose(net_w: Floats) -> Choice:
        problem = Problem(seen, offered, net_w, cti.min_voltage_v, cti.max_voltage_v, start=answer)
        return choose_with_reserve(policy, problem, context, peaks)

    for index in range(epochs):
        start_s = index * epoch_s
        end_s = profile.duration_s if index == epochs - 1 else (index + 1) * epoch_s
        span_s, soc = end_s - start_s, states["soc"].copy()
        load_w = net_w = profile.mean_w(start_s, end_s)
        temperature_c = states["temperature_c"].copy()
        warmed = shared.at_temperatures(temperature_c)
        terminals = _measure(warmed.banks, states, span_s, readings)
        seen, paralleled = warmed, None
        if has_paralleled_banks:
            paralleled = _Paralleled(warmed, states, span_s)
            seen, terminals = paralleled.model, paralleled.terminals
        offered = terminals
        if scheduled is not None:
            offered, net_w = scheduled.begin(seen, terminals, soc, load_w, start_s, end_s)
        if planner is not None:
            planner.observe(float(net_w.sum()), span_s, net_w)
            plan = planner.plan(start_s, soc)
        elapsed_s = epoch_s * (index > 0)
        context = PolicyContext(start_s, elapsed_s, span_s, soc, readings, True, plan, memory)
        peaks = with_load(peaks, shared, net_w, end_s)
        if scheduled is None:
            answer, decision = choose(net_w)
            dumped_w = answer.dumped_w
        else:
            (answer, decision), dumped_w = scheduled.settle(choose, net_w)
            switches, source_w = scheduled.switches, scheduled.given_w
        memory = () if decision is None else tuple(decision.memory)
        bus_v = answer.cti_voltage_v
        flows = switches, answer.served_fraction, bus_v, dumped_w, source_w
        served_w = _deliver(model.loads, load_w, *flows, span_s, ledger, tallies[1])
        total_w, ocv_v = float(load_w.sum()), terminals["ocv_v"]
        watch(Epoch(start_s, total_w, soc, ocv_v, answer, temperature_c, served_w, source_w))
        currents_a = answer.array_current_a, answer.bank_current_a
        means = terminals if paralleled is None else paralleled.mean_terminals(currents_a[0])
        _spend(warmed.banks, means, states, currents_a, bus_v, span_s, readings, ledger, tallies[0])
    soc = states["soc"].copy()
    ocv_v, idle_w = model.rested(soc)["ocv_v"], (np.zeros(len(model.loads)), 0 * source_w)
    watch(Epoch(profile.duration_s, 0.0, soc, ocv_v, None, states["temperature_c"], *idle_w))
    ports = port_results(model, tallies, soc)
    if scheduled is not None:
        ports = with_schedule(ports, model, scheduled.state.tallies)
    return run_results(ledger[0], ports)


class _Paralleled:
    """Banks that are wired together, as dispatch must see them over one epoch.

    They even each other out in a time that may be far shorter than the epoch. Each one's fall in
    voltage therefore counts as resistance, so that Ohm's law gives its mean current over the epoch.
    """

    def __init__(self, model: Model, states: Records, span_s: float) -> None:
        banks, faded = model.banks.copy(), states.copy()
        # For each ampere, how far the mean OCV falls, and how far the RC branches take the EMF.
        self._ocv_ohm, self._rc_ohm = np.zeros((2, len(banks)))
        siemens = [direct.siemens(bank) for bank in banks]
        for k in np.flatnonzero(model.is_direct).tolist():
            bank = banks[k]
            branches = slice(bank["branches"])
            spans = span_s / bank["rc_time_s"][branches]
            kept = -np.expm1(-spans) / spans
            faded["rc_v"][k, branches] *= kept
            self._rc_ohm[k] = bank["rc_ohm"][branches] @ (1 - kept)
            fall_ohm = packs.ocv_slope_v(bank, states["soc"][k]) * span_s / bank["capacity_c"]
            self._ocv_ohm[k] = fall_ohm / 2
            loop_ohm = 1 / siemens[k] + 1 / sum(siemens[:k] + siemens[k + 1 :])
            # Exact for a current that decays: half the fall in a short epoch, all in a long one.
            decays = max(fall_ohm / loop_ohm, 1e-4)
            share = -1 / math.expm1(-decays) - 1 / decays
            bank["series_ohm"] += self._rc_ohm[k] + share * fall_ohm
        self.model = replace(model, banks=banks)
        self.terminals = packs.terminals(banks, faded, span_s)

    def mean_terminals(self, array_a: Floats) -> Records:
        """The terminals with their mean voltages over the epoch, at these currents."""
        means = self.terminals.copy()
        means["ocv_v"] -= self._ocv_ohm * array_a
        means["emf_v"] -= (self._ocv_ohm + self._rc_ohm) * array_a
        return means


@kernel
def _measure(rig_banks: Records, states: Records, span_s: float, readings: Records) -> Records:
    """The terminals for an epoch. Also reads the voltages, under the last epoch's currents."""
    terminals = packs.terminals(rig_banks, states, span_s)
    for k in range(len(rig_banks)):
        readings[k].voltage_v = terminals[k].emf_v - rig_banks[k].series_ohm * readings[k].array_a
        readings[k].temperature_c = states[k].temperature_c
    return terminals


@kernel
def _spend(
    rig_banks: Records,
    terminals: Records,
    states: Records,
    currents_a: tuple[Floats, Floats],
    bus_v: float,
    span_s: float,
    readings: Records,
    ledger: Records,
    tallies: Records,
) -> None:
    """Holds each bank's power for an epoch, so its store falls by exactly what is booked."""
    for k in range(len(rig_banks)):
        bank, array_a, bus_a = rig_banks[k], currents_a[0][k], currents_a[1][k]
        book_bank(ledger[0], bank, terminals[k], array_a, bus_a * bus_v, span_s)
        drawn_c = _drawn_c(bank, states[k].soc, terminals[k].ocv_v, array_a, span_s)
        tally_bank(tallies[k], array_a, states[k].temperature_c, span_s / 2)
        packs.advance(bank, states[k], array_a, span_s, drawn_c)
        tally_bank(tallies[k], array_a, states[k].temperature_c, span_s / 2)
        readings[k].array_a, readings[k].bus_a = array_a, bus_a


@kernel
def _drawn_c(bank: Record, soc: float, open_v: float, array_a: float, span_s: float) -> float:
    """The charge that leaves a store whose power is booked at `open_v`."""
    drawn_j = packs.drawn_w(bank, open_v, array_a) * span_s
    if drawn_j == 0:
        return 0.0
    left_j = packs.stored_j(bank, soc) - drawn_j
    # Over a span longer than its time constant, a leak must not go below nothing.
    after = packs.soc_at_energy(bank, left_j if packs.is_battery(bank) else max(left_j, 0.0))
    return float((soc - after) * bank.capacity_c)


@kernel
def _deliver(
    rig_loads: Records,
    load_w: Floats,
    switches: int,
    served: float,
    bus_v: float,
    dumped_w: float,
    source_w: Floats,
    span_s: float,
    ledger: Records,
    tallies: Records,
) -> Floats:
    """Books the loads and sources. Returns what each load gets, negative if it gives back."""
    served_w = np.empty(len(rig_loads))
    ledger[0].dumped += dumped_w * span_s
    for power_w in source_w:
        ledger[0].drawn += power_w * span_s
    for j in range(len(rig_loads)):
        share = 0.0
        if switches >> j & 1:
            book_load(ledger[0], rig_loads[j], load_w[j], served, bus_v, span_s)
            carried_w = loads.carried_w(rig_loads[j], load_w[j], bus_v)
            share = served * (carried_w / load_w[j]) if load_w[j] > 0 else 1.0
            # What a load's own converter refuses has been booked with that load.
            ledger[0].dumped -= max(carried_w - load_w[j], 0.0) * span_s
        else:
            ledger[0].unserved += max(load_w[j], 0.0) * span_s
        tally_load(tallies[j], load_w[j], share, span_s)
        served_w[j] = load_w[j] * share
    return served_w
