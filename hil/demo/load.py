"""The demo's default load: pulses that suit the rig."""

import numpy as np

from controller.tuning import Tuning, peak_bus_w
from hees.models import direct, packs
from hees.models.model import Model
from hees.profile import Profile

# Seconds, and the share of the pulse's power.
_CYCLE = ((2, 0.05), (6, 1.0), (8, 0.05), (4, 0.5), (3, -0.3), (7, 0.05))
_MAX_CYCLES = 120
_PULSE_SHARE = 0.15
# The load stays within this share of what the banks can take, and of what direct ones can give.
_MOST_SHARE = 0.5
_LEAST_W = 1e-3


def demo_load(model: Model, rate_hz: float | None) -> Profile:
    """An hour of pulses that the rig can carry; less where that would take half the energy."""
    pulse_w, taken_w = easy_powers_w(model, rate_hz)
    span_s, shares = np.transpose(_CYCLE)
    shares = shares.clip(min=-_MOST_SHARE * taken_w / pulse_w)
    usable_j = packs.usable_j(model.banks, model.initial_soc).sum()
    cycles = int(min(max(usable_j / 2 / (pulse_w * span_s @ shares), 1), _MAX_CYCLES))
    each_w = np.tile(shares * pulse_w / len(model.loads), cycles)
    time_s = np.concatenate([[0], np.tile(span_s, cycles).cumsum()])
    return Profile(time_s, np.repeat(each_w[:, None], len(model.loads), axis=1))


def easy_powers_w(model: Model, rate_hz: float | None) -> tuple[float, float]:
    """A round load that the rig carries with ease, and the most that its banks take at first."""
    tuning, soc, model = Tuning.of(model, rate_hz), model.initial_soc, model.at_ambient()
    pulse_w = min(_PULSE_SHARE * peak_bus_w(model, soc), tuning.step_w)
    terminals = model.rested(soc)
    taken_w = terminals["emf_v"] @ terminals["charge_a"]
    if model.has_direct_bank:
        # Whatever the policy, the direct banks may be left with the whole load.
        banks, terminals = model.banks[model.is_direct], terminals[model.is_direct]
        emf_v = direct.equivalent(banks, terminals)[0]
        lowest_a, highest_a = direct.current_range(banks, terminals)
        pulse_w, taken_w = min(pulse_w, _MOST_SHARE * emf_v * highest_a), -emf_v * lowest_a
    else:
        most_dip = tuning.max_dip_fraction
        while pulse_w > _LEAST_W and tuning.window(model, pulse_w).dip_fraction > most_dip:
            pulse_w /= 2
    pulse_w = max(pulse_w, _LEAST_W)
    unit_w = 10 ** np.floor(np.log10(pulse_w))
    return float(np.floor(pulse_w / unit_w) * unit_w), float(taken_w)
