"""Statuses for tests, and telemetry as the first release sends it."""

import json

from controller.runtime.status_export import layout_of, sample_of
from controller.telemetry.fleet.rigs import Fleet
from controller.telemetry.status.builder import StatusBuilder
from controller.telemetry.status.schema import STATUS, as_json
from controller.timer import PeriodicTimer

RELEASED_BANK = {
    "name": "li2s",
    "mode": "on",
    "soc": 0.8,
    "voltage_v": 7.9,
    "array_current_a": 3.1,
    "bank_current_a": 1.9,
    "power_w": 22.8,
    "temperature_c": None,
}
RELEASED = {
    "seq": 1,
    "time": "2026-01-01T00:00:00.000Z",
    "rig": "four-bank",
    "policy": "gcr",
    "state": "running",
    "time_s": 0.0,
    "mission_s": 0.0,
    "sample_age_s": 0.004,
    "link_trouble": None,
    "cti_voltage_v": 12.0,
    "cti_reference_v": 12.01,
    "load_w": 20.0,
    "critical_power_w": None,
    "efficiency": 0.85,
    "delivered_j": 120.0,
    "cti_max_error_fraction": 0.01,
    "rate_hz": 100.0,
    "ticks": 600,
    "missed_ticks": 0,
    "tick_p99_s": 0.0008,
    "banks": [RELEASED_BANK],
    "event_count": 0,
    "events": [],
}


def telemetry(**fields):
    return json.dumps(RELEASED | fields).encode()


def status(**fields):
    return STATUS.validate_python(RELEASED | fields)


def status_of(bench, seconds):
    bench.advance(seconds)
    sample = sample_of(bench.loop, PeriodicTimer(0.01))
    return StatusBuilder(layout_of(bench.loop.config)).status(sample)


def heard(status):
    """A monitor that has had this status over MQTT."""
    fleet = Fleet("mqtt://broker")
    fleet.receive("hees/rig/telemetry", as_json(status), stored=False)
    return fleet
