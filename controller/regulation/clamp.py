"""The last clamp. It trusts only the rig's limits and the sample, never a solver or filter."""

import math

import numpy as np

from firmware_bridge.messages import (
    CONVERTER_SETPOINT,
    OFF,
    ON,
    Measurements,
    Setpoints,
)
from hees.frozen import changed, copied
from hees.kernel import kernel
from hees.models import packs, ports
from hees.models.dtypes import DIRECT_COUPLED, TERMINAL
from hees.models.model import Model
from hees.types import Floats, Records


def clamp(
    model: Model,
    wanted: Setpoints,
    measured: Measurements,
    allowed: Floats,
    has_temperature: bool = False,
) -> Setpoints:
    """The setpoints within every port's limits, or "all off" if they make no sense."""
    ramp, highest_v = wanted.reference, model.rig.cti.highest_v
    sound = (
        math.isfinite(measured.bus_v)
        and 0 <= wanted.dead_band_v <= ramp.start_v <= highest_v
        and 0 <= ramp.end_v <= highest_v
        and 0 <= ramp.v_per_s < math.inf
        and 0 <= wanted.feed_forward_ohm < math.inf
        and math.isfinite(wanted.load_a)
    )
    if not sound:
        return Setpoints.all_off(len(allowed), wanted.ttl_s, wanted.sample_period_s)
    converters = np.zeros(len(allowed), CONVERTER_SETPOINT)
    _clamp(
        converters,
        model.banks,
        wanted.converters,
        measured.banks,
        measured.bus_v,
        has_temperature,
        allowed,
    )
    if not len(wanted.sources):
        return changed(wanted, converters=converters)
    sources = copied(wanted.sources)
    _clamp_sources(sources, model.sources, measured.bus_v > highest_v)
    return changed(wanted, converters=converters, sources=sources)


@kernel
def _clamp_sources(wanted: Records, sources: Records, is_bus_high: bool) -> None:
    for i in range(len(wanted)):
        asked = wanted[i]
        if is_bus_high or not (asked.power_w >= 0 and 0 < asked.max_bus_v < math.inf):
            asked.mode, asked.power_w, asked.max_bus_v = OFF, 0.0, 0.0
        asked.power_w = min(asked.power_w, sources[i].max_w)


@kernel
def _clamp(
    converters: Records,
    rig_banks: Records,
    wanted: Records,
    readings: Records,
    bus_v: float,
    has_temperature: bool,
    allowed: Floats,
) -> None:
    terminals = np.zeros(len(rig_banks), TERMINAL)
    for k in range(len(rig_banks)):
        bank, asked, out, terminal = rig_banks[k], wanted[k], converters[k], terminals[k]
        terminal.ocv_v = terminal.emf_v = (
            readings[k].voltage_v + bank.series_ohm * readings[k].array_a
        )
        everything = terminal.emf_v + asked.current_a + asked.min_a + asked.max_a
        everything += asked.up_a_per_v + asked.down_a_per_v
        if bank.coupling == DIRECT_COUPLED:
            # Its mode works the contactor, which only the supervisor may open.
            out.mode = ON if asked.mode == ON else OFF
        if not (allowed[k] > 0 and OFF < asked.mode <= ON and math.isfinite(everything)):
            continue
        packs.fill_limits(bank, (bank.min_soc + bank.max_soc) / 2, 0.0, 0.0, terminal)
        if has_temperature:
            packs.limit_by_cold(bank, np.float64(readings[k].temperature_c), terminal)
        lowest_a, highest_a = -terminal.charge_a, terminal.discharge_a
        if bank.coupling != DIRECT_COUPLED:
            lowest_a, highest_a = ports.working_range(bank, terminal, bus_v)
        lowest_a = min(max(asked.min_a, lowest_a), 0.0)
        highest_a = max(min(asked.max_a, highest_a), 0.0)
        if lowest_a < highest_a:
            out.mode, out.min_a, out.max_a = asked.mode, lowest_a, highest_a
            out.current_a = min(max(asked.current_a, lowest_a), highest_a)
            out.up_a_per_v = max(asked.up_a_per_v, 0.0)
            out.down_a_per_v = max(asked.down_a_per_v, 0.0)
