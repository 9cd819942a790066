"""The averaged plant's bus: its capacitor, its brake chopper, and the extremes that it reaches."""

import math

import numpy as np

from hees.kernel import inner
from hees.models.model import Model
from hees.types import Record, Records
from hil.plants.plant import TURN_FRACTION

BUS = np.dtype(
    [
        (name, "f8")
        for name in (
            *("capacitance_f", "lag_s", "brown_out_v", "dead_v", "chopper_v", "short_step_s"),
            *("bus_v", "error_fraction", "worst_error_fraction", "short_a_per_v", "chopped_j"),
            *("shed_j", "lowest_v", "highest_v", "turns", "heading", "furthest_v"),
        )
    ]
)


def new_bus(model: Model, peak_w: float) -> Records:
    """A dead bus, as an array of one element. Its step suits ports that move up to `peak_w`."""
    cti, buses = model.rig.cti, np.zeros(1, BUS)
    bus = buses[0]
    bus["capacitance_f"], bus["lag_s"] = cti.capacitance_f, model.rig.control.charger_lag_s
    bus["brown_out_v"], bus["dead_v"] = 0.9 * cti.min_voltage_v, 0.8 * cti.min_voltage_v
    halfway_v = (cti.max_voltage_v + cti.highest_v) / 2
    bus["chopper_v"] = halfway_v if model.rig.virtual.chopper else np.inf
    bus["lowest_v"], bus["highest_v"], bus["heading"] = np.inf, -np.inf, 1.0
    draining_s = cti.capacitance_f * cti.min_voltage_v**2 / max(peak_w, 1e-9)
    # A direct bank holds the bus, however small its capacitor is.
    draining_s = np.inf if model.has_direct_bank else draining_s
    bus["short_step_s"] = min(max(min(bus["lag_s"] / 8, draining_s / 20), 1e-5), 1e-3)
    return buses


@inner
def response(bus: Record, net_a: float, total_s: float, step_s: float) -> tuple[float, float]:
    """Where `move` would take the bus with no chopper, and how much higher for each ampere more."""
    net_a, total_s = net_a - bus.short_a_per_v * bus.bus_v, total_s + bus.short_a_per_v
    ohms = step_s / bus.capacitance_f
    if total_s > 0:
        ohms = -math.expm1(-total_s * ohms) / total_s
    return bus.bus_v + net_a * ohms, ohms


@inner
def move(bus: Record, joules: Record, net_a: float, total_s: float, step_s: float) -> float:
    """Moves the bus voltage by one step, and returns its mean.

    `net_a` flows into the bus at its present voltage, and falls by `total_s` for each volt more.
    The step is exact for that, since a battery charges a small bus in microseconds.
    """
    before_v, capacitance_f, short_s = bus.bus_v, bus.capacitance_f, bus.short_a_per_v
    net_a, total_s = net_a - short_s * before_v, total_s + short_s
    mean_v, free_v = before_v, before_v + net_a * step_s / capacitance_f
    if total_s > 0:
        final_v, time_constants = before_v + net_a / total_s, total_s * step_s / capacitance_f
        moved = -math.expm1(-time_constants)
        free_v = before_v + (final_v - before_v) * moved
        mean_v = final_v + (before_v - final_v) * moved / time_constants
    bus.bus_v = min(max(free_v, 0.0), bus.chopper_v)
    moved_c = capacitance_f * (bus.bus_v - before_v)
    if free_v > bus.chopper_v:
        mean_v = bus.chopper_v
        chopped_j = max((net_a - total_s * (mean_v - before_v)) * step_s - moved_c, 0.0) * mean_v
        bus.chopped_j += chopped_j
        joules.dumped += chopped_j
    joules.dumped += short_s * mean_v**2 * step_s
    # A current that decays within the step heats its path by more than its mean does.
    decay_j = (mean_v - (before_v + bus.bus_v) / 2) * moved_c
    if short_s > 0:
        joules.dumped += decay_j
    elif total_s > 0:
        joules.series_resistance += decay_j
    return float(mean_v)


@inner
def watch(bus: Record, bus_v: float, reference_v: float) -> None:
    """Keeps the extremes of the bus and of its error, and counts its turns."""
    bus.lowest_v, bus.highest_v = min(bus.lowest_v, bus_v), max(bus.highest_v, bus_v)
    if reference_v > 0:
        bus.error_fraction = 1 - bus_v / reference_v
        bus.worst_error_fraction = max(bus.worst_error_fraction, abs(bus.error_fraction))
    back_v = bus.heading * (bus.furthest_v - (bus_v - reference_v))
    if back_v > TURN_FRACTION * max(reference_v, bus_v):
        bus.turns, bus.heading, bus.furthest_v = bus.turns + 1, -bus.heading, bus_v - reference_v
    elif back_v < 0:
        bus.furthest_v = bus_v - reference_v
