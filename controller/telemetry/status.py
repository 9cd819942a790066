"""The state of a run as plain values. Its fields are the keys of `/api/state`."""

from typing import NamedTuple

from controller.events import Event


# Tuples, because the control loop pays for building and pickling them.
class BankStatus(NamedTuple):
    name: str
    mode: str
    soc: float
    voltage_v: float
    array_current_a: float
    bank_current_a: float
    power_w: float
    temperature_c: float | None


class Status(NamedTuple):
    """Times count from the first tick. `events` are the latest of `event_count` so far."""

    rig: str
    policy: str
    state: str
    time_s: float
    mission_s: float
    sample_age_s: float
    link_trouble: str | None
    cti_voltage_v: float
    cti_reference_v: float | None
    load_w: float
    critical_power_w: float | None
    efficiency: float
    delivered_j: float
    cti_max_error_fraction: float
    rate_hz: float
    ticks: int
    missed_ticks: int
    tick_p99_s: float
    banks: tuple[BankStatus, ...]
    event_count: int
    events: tuple[Event, ...]
