"""The averaged plant's sources: what each makes of its setpoint, and the current that it gives."""

import math

from firmware_bridge.messages import OFF, ON, RUNNING, STARTING, STOPPED
from hees.kernel import inner
from hees.models.converters import LEAST_V
from hees.models.sources import FUEL_CELL
from hees.types import Record, Records
from hil.plants.couplings import SETTLED_SHARE

# A source's current falls from its limit to nothing over this share of `max_bus_v`.
_FOLDBACK_SHARE = 0.01
# In one long step, a source that is slewing moves by at most this share of its rating.
_SLEW_SHARE = 0.005
# A setpoint travels in single precision.
_ROUNDING = 1 - 1e-6


@inner
def follow(
    source: Record, flow: Record, fault: Record, setpoint: Record, step: tuple[float, float]
) -> float:
    """Moves on the power that a source tries to give. Returns how long a step it could take next.

    `step` has its length, and the share of the way that a converter goes in that time.
    """
    step_s, share = step
    if setpoint.mode == OFF or flow.available_w <= 0 or flow.available_w < source.min_w:
        flow.state, flow.on_s = STOPPED, 0.0
    elif flow.state != RUNNING:
        is_ready = flow.on_s >= source.start_s and not fault.stalled
        flow.state, flow.on_s = RUNNING if is_ready else STARTING, flow.on_s + step_s
    wanted_w, up_w_per_s, down_w_per_s = 0.0, source.slew_w_per_s, math.inf
    if setpoint.mode == ON and flow.state == RUNNING:
        if setpoint.power_w >= _ROUNDING * source.min_w:
            wanted_w = min(setpoint.power_w, flow.available_w)
        if setpoint.w_per_s > 0:
            up_w_per_s, down_w_per_s = min(up_w_per_s, setpoint.w_per_s), setpoint.w_per_s
    before_w = min(flow.tried_w, flow.available_w)
    free_w = before_w + share * (wanted_w - before_w)
    highest_w = max(before_w, source.min_w) + up_w_per_s * step_s
    flow.tried_w = min(max(free_w, before_w - down_w_per_s * step_s), highest_w)
    if flow.tried_w != free_w:
        return float(
            _SLEW_SHARE * source.max_w / (up_w_per_s if free_w > before_w else down_w_per_s)
        )
    if abs(wanted_w - free_w) > SETTLED_SHARE * source.max_w:
        return 0.0
    flow.tried_w = wanted_w
    return source.start_s - flow.on_s if flow.state == STARTING and not fault.stalled else math.inf


@inner
def give(
    sources: Records, flows: Records, setpoints: Records, bus: Record, free: tuple[float, float]
) -> float:
    """Sets each source's current for one step, and returns their sum.

    `free` is the bus's `response` without them. Foldback acts on the voltage at the end of the
    step, which keeps it stable on any bus.
    """
    low_v, ohms = free
    high_v = low_v + ohms * _set_currents(sources, flows, setpoints, bus, -math.inf)
    total_a = _set_currents(sources, flows, setpoints, bus, min(high_v, bus.chopper_v))
    if low_v + ohms * total_a == high_v:
        return total_a
    for _ in range(32):
        middle_v = (low_v + high_v) / 2
        total_a = _set_currents(sources, flows, setpoints, bus, min(middle_v, bus.chopper_v))
        if free[0] + ohms * total_a > middle_v:
            low_v = middle_v
        else:
            high_v = middle_v
    for i in range(len(sources)):
        if sources[i].kind == FUEL_CELL:  # It slews up again from what it was cut to.
            cut_w = max(flows[i].bus_a * bus.bus_v, sources[i].min_w)
            flows[i].tried_w = min(flows[i].tried_w, cut_w)
    return total_a


@inner
def _set_currents(
    sources: Records, flows: Records, setpoints: Records, bus: Record, end_v: float
) -> float:
    total_a = 0.0
    for i in range(len(sources)):
        limit_a, top_v = sources[i].max_w / bus.brown_out_v, setpoints[i].max_bus_v
        if top_v > 0:
            limit_a *= min(max((top_v - end_v) / (_FOLDBACK_SHARE * top_v), 0.0), 1.0)
        flows[i].bus_a = min(flows[i].tried_w / max(bus.bus_v, LEAST_V), limit_a)
        total_a += flows[i].bus_a
    return total_a
