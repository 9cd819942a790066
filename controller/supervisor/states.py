"""The states of a rig, and every way between them.

Nothing is energised until the operator arms. Precharge raises the bus with the loads off.
A rig is derated while any check is past its derate level or a bank is lost. A fault switches
everything off and stays until a reset, which leads to idle and never straight back to running.
"""

from enum import StrEnum


class State(StrEnum):
    IDLE = "idle"
    PRECHARGE = "precharge"
    RUNNING = "running"
    DERATED = "derated"
    FAULT = "fault"


class Trigger(StrEnum):
    ARM = "arm"
    STOP = "stop"
    RESET = "reset"
    BUS_READY = "bus_ready"
    DEGRADE = "degrade"
    RECOVER = "recover"
    TRIP = "trip"


SERVING = frozenset({State.RUNNING, State.DERATED})
ENERGISED = SERVING | {State.PRECHARGE}

_TRANSITIONS = {
    (State.IDLE, Trigger.ARM): State.PRECHARGE,
    (State.PRECHARGE, Trigger.BUS_READY): State.RUNNING,
    (State.RUNNING, Trigger.DEGRADE): State.DERATED,
    (State.DERATED, Trigger.RECOVER): State.RUNNING,
    **{(state, Trigger.STOP): State.IDLE for state in ENERGISED},
    **{(state, Trigger.TRIP): State.FAULT for state in (*ENERGISED, State.IDLE)},
    (State.FAULT, Trigger.RESET): State.IDLE,
}


def after(state: State, trigger: Trigger) -> State:
    """A trigger with no row changes nothing."""
    return _TRANSITIONS.get((state, trigger), state)
