"""Compiles or loads every kernel of the step before a rig is armed."""

import numpy as np

from controller.dispatch.problem import Problem
from controller.planning.plan import Plan
from controller.step import Inputs, Setup, first_tick, step
from controller.supervisor.states import Trigger
from firmware_bridge.link import Snapshot
from firmware_bridge.messages import BANK_READING, LOAD_READING, Ability, Measurements


def warm_up(setup: Setup) -> None:
    """Steps through a made-up run that arms, serves a load and takes regeneration."""
    model, period_s = setup.model, setup.tuning.period_s
    terminals = model.rested(np.full(len(model.banks), 0.7))
    banks = np.zeros(len(model.banks), BANK_READING)
    banks["voltage_v"] = (model.banks["min_voltage_v"] + model.banks["max_voltage_v"]) / 2
    tick = None
    for i, share in enumerate((0, 0, 0, 0.5, -0.5, 0.1)):
        loads = np.zeros(len(model.loads), LOAD_READING)
        loads["power_w"] = share * setup.tuning.step_w
        measured = Measurements(True, model.rig.cti.max_voltage_v, banks, loads)
        snapshot = Snapshot(measured, i * period_s, i * period_s, 0, Ability(0))
        tick = tick or first_tick(setup, 0.0, snapshot)
        tick = step(setup, tick, Inputs(i * period_s, snapshot, Plan(0, 1, 0), Trigger.ARM))
        setup.policy.solve(
            Problem.over_whole_range(model, terminals, loads["power_w"].astype(float))
        )
