"""The limits that firmware keeps by itself, which need no link."""

import math
from dataclasses import replace

import numpy as np

from controller.tuning import Tuning
from firmware_bridge.messages import OFF, Setpoints
from hees.kernel import kernel
from hees.models.model import Model
from hees.types import Bools, Floats, Records
from hil.emulators.native import VirtualDevice
from hil.scenarios.safety_oracle import CELL_LIMITS, direction, is_wired, past_limits

# The firmware looks at least this often, however slowly the host ticks.
_PASS_US = 10_000


class LocalLimit:
    """Trips as the C library does, at the supervisor's levels and debounces, for the whole run.

    A bank that trips has its converter kept off. If that cannot stop it, everything is kept off.
    """

    def __init__(self, device: VirtualDevice, model: Model, tuning: Tuning) -> None:
        self._device, self._distort, self._banks = device, device.distort, model.banks
        self._waits_s = np.array(
            [
                [check.bank_wait_s(model, tuning, k) for check in CELL_LIMITS.values()]
                for k in range(len(model.banks))
            ]
        )
        self._since_s = np.full(self._waits_s.shape, np.inf)
        self._halted = False
        device.distort, device.longest_span_us = self._guard, _PASS_US

    def _guard(self, held: Setpoints) -> Setpoints:
        device, plant, fault = self._device, self._device.plant, self._device.sensors.fault
        now_s = device.clock_us / 1e6
        tripped, halts = _trip(
            fault, self._since_s, self._waits_s, self._banks, plant.banks, plant.bus_v, now_s
        )
        self._halted |= halts
        if self._halted:
            held = Setpoints.all_off(len(fault), held.ttl_s, held.sample_period_s)
        elif tripped:
            held = replace(held, converters=held.converters.copy())
            held.converters["mode"][fault] = OFF
        return self._distort(held)


@kernel
def _trip(
    fault: Bools,
    since_s: Floats,
    waits_s: Floats,
    rig_banks: Records,
    true: Records,
    bus_v: float,
    now_s: float,
) -> tuple[bool, bool]:
    """Sets each bank's `fault`. Tells whether any has one, and whether the rig must stop for it."""
    tripped = halts = False
    for k in range(len(rig_banks)):
        bank, way = rig_banks[k], direction(rig_banks[k], true[k])
        found = past_limits(bank, true[k], bus_v)
        for i in range(waits_s.shape[1]):
            # A bank may be brought back into its window.
            past = found[i] and not (i < 2 and way == 1 - 2 * i)
            since_s[k, i] = min(since_s[k, i], now_s) if past else math.inf
            fault[k] |= way != 0 and now_s - since_s[k, i] >= waits_s[k, i] - 1e-9
        tripped |= fault[k]
        halts |= fault[k] and way != 0 and is_wired(bank, true[k], bus_v)
    return tripped, halts
