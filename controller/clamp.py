"""The last clamp. It trusts only the rig's limits and the raw sample, never a solver or filter."""

import math
from dataclasses import replace

import numpy as np

from firmware_bridge.messages import CHARGER, OFF, ON, Measurements, Setpoints
from hees.kernel import kernel
from hees.models import arrays, banks
from hees.models.model import Model
from hees.models.records import TERMINAL
from hees.types import Floats, Records


def clamp(model: Model, wanted: Setpoints, measured: Measurements, allowed: Floats) -> Setpoints:
    ramp, highest_v = wanted.reference, model.rig.cti.highest_v
    sound = (
        math.isfinite(measured.cti_v)
        and 0 <= wanted.dead_band_v <= ramp.start_v <= highest_v
        and 0 <= ramp.end_v <= highest_v
        and 0 <= ramp.v_per_s < math.inf
    )
    if not sound:
        return Setpoints.all_off(len(allowed), wanted.ttl_s, wanted.sample_period_s)
    chargers = _clamp(model.banks, wanted.chargers, measured.banks, measured.cti_v, allowed)
    return replace(wanted, chargers=chargers)


@kernel
def _clamp(
    rig_banks: Records, wanted: Records, readings: Records, cti_v: float, allowed: Floats
) -> Records:
    chargers = np.zeros(len(rig_banks), CHARGER)
    terminal = np.zeros(1, TERMINAL)[0]
    for k in range(len(rig_banks)):
        bank, asked, out = rig_banks[k], wanted[k], chargers[k]
        terminal.emf_v = readings[k].voltage_v + bank.series_ohm * readings[k].array_a
        everything = terminal.emf_v + asked.current_a + asked.min_a + asked.max_a
        everything += asked.up_a_per_v + asked.down_a_per_v
        if not (allowed[k] > 0 and OFF < asked.mode <= ON and math.isfinite(everything)):
            continue
        arrays.fill_limits(bank, 0.5, 0.0, 0.0, terminal)
        lowest_a, highest_a = banks.bus_range(bank, terminal, max(cti_v, 0.0))
        lowest_a = min(max(asked.min_a, lowest_a), 0.0)
        highest_a = max(min(asked.max_a, highest_a), 0.0)
        if lowest_a < highest_a:
            out.mode, out.min_a, out.max_a = asked.mode, lowest_a, highest_a
            out.current_a = min(max(asked.current_a, lowest_a), highest_a)
            out.up_a_per_v = max(asked.up_a_per_v, 0.0)
            out.down_a_per_v = max(asked.down_a_per_v, 0.0)
    return chargers
