"""The buffer as one port on the bus, and the power that it gives for a level of battery power.

The *level* is what the other banks should give, and so is also the price of the buffer's energy.
For a demand D, the buffer gives the P that minimises (D - P)^2 + weight P^2 + 2 level drawn(P).
"""

import math

import numpy as np

from hees.kernel import inner
from hees.models import packs, ports
from hees.models.converters import loss_terms
from hees.types import Bools, Floats, Record, Records

BUFFER_PORT = np.dtype(
    [
        ("held_j", "f8"),
        ("whole_j", "f8"),
        ("least_w", "f8"),
        ("most_w", "f8"),
        # At a bus power P it loses idle_w + proportional |P| + square_per_w P^2.
        ("idle_w", "f8"),
        ("proportional", "f8"),
        ("square_per_w", "f8"),
        ("leak_w", "f8"),
        # The stress of a watt in the buffer, against one in the other banks. Only batteries count.
        ("weight", "f8"),
    ]
)
# A converter that runs stays on until it gains less than this share of its idle loss.
_STAYS_ON = 0.25


@inner
def strength_w(bank: Record, terminal: Record) -> float:
    """V^2 / R. Batteries make the least heat when they share a power in proportion to it."""
    is_in_use = terminal.discharge_a + terminal.charge_a > 0
    return float(terminal.ocv_v**2 / bank.series_ohm) if is_in_use else 0.0


@inner
def describe(
    banks: Records,
    terminals: Records,
    soc: Floats,
    in_buffer: Bools,
    free_j: Floats,
    bus_v: float,
    out: Record,
) -> None:
    """Fills a port of zeros. The two rows of `free_j` are each bank's least and most energy."""
    others_w = 0.0
    for k in range(len(banks)):
        bank, terminal = banks[k], terminals[k]
        span_j, own_w = free_j[1, k] - free_j[0, k], strength_w(bank, terminal)
        if not in_buffer[k]:
            others_w += own_w * packs.is_battery(bank)
        elif span_j > 0 and own_w > 0:
            out.whole_j += span_j
            out.held_j += min(max(packs.stored_j(bank, soc[k]) - free_j[0, k], 0.0), span_j)
            lowest_a, highest_a = ports.bus_range(bank, terminal, bus_v)
            out.least_w += bus_v * lowest_a
            out.most_w += bus_v * highest_a
            emf_v = max(terminal.emf_v, 0.02 * bank.max_voltage_v)
            ohms, volts, watts = loss_terms(bank.converter, emf_v, bus_v)
            # Banks that fill and empty together share the power as they do the energy.
            out.idle_w += watts
            out.proportional += span_j * volts / bus_v
            out.square_per_w += span_j**2 * (ohms / bus_v**2 + bank.series_ohm / emf_v**2)
            out.leak_w += packs.self_discharge_w(bank, terminal.ocv_v)
            out.weight += span_j**2 / own_w * packs.is_battery(bank)
    if out.whole_j > 0:
        out.proportional /= out.whole_j
        out.square_per_w /= out.whole_j**2
        out.weight *= others_w / out.whole_j**2


@inner
def loss_w(port: Record, power_w: float) -> float:
    if power_w == 0:
        return 0.0
    return float(port.idle_w + port.proportional * abs(power_w) + port.square_per_w * power_w**2)


@inner
def stiffness(port: Record, level_w: float) -> float:
    """How many watts the demand must rise for the buffer to give one more."""
    return float(1 + port.weight + 2 * abs(level_w) * port.square_per_w)


@inner
def dead_band_w(port: Record, level_w: float, is_on: bool) -> float:
    """How far the demand must be from the level for the buffer to gain more than it loses."""
    # The level's size prices the losses, so that a surplus is never burnt on purpose.
    idle_w = port.idle_w * (_STAYS_ON if is_on else 1.0)
    least_w = math.sqrt(2 * abs(level_w) * idle_w * stiffness(port, level_w))
    return float(port.proportional * abs(level_w) + max(least_w, 2 * idle_w))


@inner
def power_w(port: Record, level_w: float, demand_w: float, is_on: bool) -> float:
    """The buffer's power at this level, before its limits."""
    excess_w = demand_w - level_w
    if abs(excess_w) <= dead_band_w(port, level_w, is_on):
        return 0.0
    worthwhile_w = excess_w - math.copysign(port.proportional * level_w, excess_w)
    return worthwhile_w / stiffness(port, level_w)
