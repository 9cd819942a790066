"""Compiles or loads every kernel of the step before a rig is armed."""

from dataclasses import replace

import numpy as np

from controller.dispatch.peaks import with_load
from controller.dispatch.policy import PolicyContext
from controller.dispatch.problem import Problem
from controller.dispatch.reserve import Reserve, choose_with_reserve
from controller.estimation.sample import read_sample
from controller.estimation.usage import Usage
from controller.planning.prices import Prices
from controller.policies.dead_band import priced_w
from controller.state import ControllerConfig, StepInputs, initial_state
from controller.step import step
from controller.supervisor.monitors import SupervisorInputs
from controller.supervisor.states import State, Trigger
from firmware_bridge.link import Snapshot
from firmware_bridge.messages import (
    BANK_READING,
    LOAD_READING,
    SOURCE_READING,
    Capability,
    Measurements,
)
from hees.models.packs import scaled


def warm_up(config: ControllerConfig) -> None:
    """Steps through a made-up run that arms, serves a load and takes regeneration."""
    model, period_s = config.model, config.tuning.period_s
    # A plug-in must not remember this run.
    config, count = replace(config, policy=config.policy.fresh()), len(model.banks)
    plan = Prices.flat(np.zeros(count, bool), np.ones(count), np.zeros(1))
    terminals = model.rested(np.full(len(model.banks), 0.7))
    banks = np.zeros(len(model.banks), BANK_READING)
    banks["voltage_v"] = (model.banks["min_voltage_v"] + model.banks["max_voltage_v"]) / 2
    usage = Usage(model, config.tuning.ttl_s)
    usage.rest(0.0)
    usage.report()
    state, sources = None, np.zeros(len(model.sources), SOURCE_READING)
    for i, share in enumerate((0, 0, 0, 0.5, -0.5, 0.1)):
        loads = np.zeros(len(model.loads), LOAD_READING)
        loads["power_w"] = share * config.tuning.step_w
        measured = Measurements(True, model.rig.cti.max_voltage_v, banks, loads, sources=sources)
        snapshot = Snapshot(measured, i * period_s, i * period_s, 0, Capability(0))
        state = state or initial_state(config, 0.0, snapshot)
        state = step(config, state, StepInputs(i * period_s, snapshot, plan, Trigger.ARM))
        # Whatever the supervisor makes of these readings, the next tick serves.
        serving = replace(config.supervisor.idle(), state=State.RUNNING)
        state = replace(state, supervision=serving)
        sample = read_sample(model, config.tuning, snapshot, 0, snapshot)
        seen = SupervisorInputs(0.0, model, sample, state.setpoints, 1.0, 1.0, state.estimate)
        config.supervisor.warm_up(serving, seen)
        if config.scheduler is not None and state.schedule is not None:
            config.scheduler.shed(state.schedule.copy(), sample.load_w, 1.0, 0.0)
        load_w = np.full(len(sample.shared_w), float(loads["power_w"][0]))
        problem = Problem.over_whole_range(model.for_dispatch, terminals, load_w)
        context = PolicyContext(0.0, 0.0, 1.0, state.estimate.soc, banks, False, plan)
        peaks = with_load(state.allocation.peaks, problem.model, problem.load_w, 0.0)
        choice = choose_with_reserve(config.policy, problem, context, peaks)
        # A reserve that no choice can keep, so that one is moved.
        unmet = Reserve(np.ones(count), -np.ones(count), np.zeros(count, bool))
        answer = unmet.kept(problem, choice).dispatch
        scaled(terminals, np.ones(count), 1.0)
        priced_w(plan.constrain(problem, 0.0, context.soc), answer)
