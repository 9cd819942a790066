"""The level of battery power for a load that is known only from its past.

It is the load's mean, raised while the buffer holds too little for the bursts seen so far, and
lowered to spend the rest by the end of a mission. Every constant is a pure number, so the rule
suits a rig of any size. They were fitted to the tuning loads that `benchmarks/stress.py` names.
"""

import math

import numpy as np

from controller.planning import buffer_port
from hees.kernel import inner
from hees.types import Record

# What the policy keeps between decisions. Records hold it as plain numbers, in this order.
MEMORY = np.dtype(
    [
        ("mean_w", "f8"),
        ("square_w2", "f8"),
        ("covered_s", "f8"),  # The time that those two means cover.
        ("started", "f8"),  # The share of the mean that the level has risen to.
        ("trend_w", "f8"),  # The recent load, less the mean.
        ("burst_j", "f8"),  # The energy of the present burst, and of the largest of late.
        ("largest_j", "f8"),
        ("owed_j", "f8"),  # What the converter's dead band has held back.
        # The last decision: the demand with the buffer's loss, its power, and what was held back.
        ("demand_w", "f8"),
        ("buffer_w", "f8"),
        ("held_back_w", "f8"),
    ]
)

# The means forget at this rate, for each time that the load's swings move the buffer's energy.
_FORGETTING = 0.2
# A first load may be a pulse. So the level rises to the mean over this share of the mission, or
# sooner, once the load has taken this multiple of what the buffer holds.
_START_SHARE, _START_ENERGY = 0.038, 1.5
# The trend covers the time in which the load moves this share of the buffer's energy.
_TREND_ENERGY = 0.65
# The rest count power in swings, which are standard deviations of the load. A burst is whatever
# lies this far above the mean.
_BURST_SWINGS = 0.6
# The buffer is led to hold this many largest bursts, but no more than this many swings could take
# in the rest of the mission, or than this fill.
_KEPT_BURSTS, _KEPT_SWINGS, _MOST_KEPT = 2.4, 0.37, 0.6
# For the fill that it lacks, the level rises by these multiples of a swing and of a rising trend.
_SWING_GAIN, _TREND_GAIN = 0.2, 1.6
# The level also rises by RISE / (fill + OFFSET), until the rest of the mission could move only
# about this share of the buffer's energy.
_RISE, _OFFSET, _FADING = 0.014, 0.02, 0.9
# All but one largest burst is spent, at this share of the rate that would just do so by the end.
# That one goes as the time left grows too short for this many swings to take it.
_SPENDING, _LAST_SWINGS = 0.67, 2.0
# Within these shares of empty and of full, the buffer hands over to the batteries.
_NEAR_EMPTY, _NEAR_FULL = 0.135, 0.39
# Below this fill, a steady load counts as one that swings by up to this share of itself.
_READY_FILL, _STEADY_SWING = 0.2, 0.3
# The converter starts for a power within its dead band once this share of the energy is owed.
_MOST_OWED = 0.02
_LEAST_W = 1e-9


@inner
def learn(memory: Record, port: Record, demand_w: float, span_s: float, mission_s: float) -> None:
    """Adds a span at this demand. `mission_s` is the mission's length, which may be infinite."""
    whole_j, fill = _worth_j(port), port.held_j / port.whole_j
    forgotten = _FORGETTING * abs(demand_w - memory.mean_w) * span_s / whole_j
    memory.covered_s = memory.covered_s / (1 + forgotten) + span_s
    share = span_s / memory.covered_s
    memory.mean_w += share * (demand_w - memory.mean_w)
    memory.square_w2 += share * (demand_w**2 - memory.square_w2)
    excess_w, moved = demand_w - memory.mean_w, math.sqrt(memory.square_w2) * span_s / whole_j
    spare = max(fill if memory.mean_w > 0 else 1 - fill, 1e-9)
    risen = moved / (_START_ENERGY * spare) + span_s / (_START_SHARE * mission_s)
    memory.started = min(memory.started + risen, 1.0)
    memory.trend_w += (excess_w - memory.trend_w) * moved / (moved + _TREND_ENERGY)
    burst_j = memory.burst_j + (excess_w - _BURST_SWINGS * _swing_w(memory)) * span_s
    memory.burst_j = min(max(burst_j, 0.0), whole_j)
    memory.largest_j = max(memory.largest_j * (1 - share), memory.burst_j)


@inner
def power_w(
    memory: Record, port: Record, demand_w: float, hold_s: float, left_s: float
) -> tuple[float, float]:
    """The buffer's power for the next `hold_s`, and what the dead band holds back of it."""
    level_w = _level_w(memory, port, left_s)
    # A power too small for the converter is saved up, and given later as a larger one.
    band_w = buffer_port.dead_band_w(port, level_w, False)
    owed_w = memory.owed_j * min(band_w / (_MOST_OWED * port.whole_j), 1 / hold_s)
    buffer_w = buffer_port.power_w(port, level_w, demand_w + owed_w, memory.buffer_w != 0)
    held_back_w = (demand_w - level_w) / buffer_port.stiffness(port, level_w) - buffer_w
    if buffer_w == 0:
        return 0.0, held_back_w
    spare_j = port.held_j if buffer_w > 0 else port.whole_j - port.held_j
    near_j = port.whole_j * (_NEAR_EMPTY if buffer_w > 0 else _NEAR_FULL)
    # Under the square root, the batteries' power rises in a straight line.
    share = math.sqrt(min(spare_j / min(near_j, abs(buffer_w) * left_s), 1.0))
    return share * buffer_w, held_back_w


@inner
def _level_w(memory: Record, port: Record, left_s: float) -> float:
    whole_j, fill = _worth_j(port), port.held_j / port.whole_j
    steady_w = _STEADY_SWING * abs(memory.mean_w) * (1 - fill / _READY_FILL)
    swing_w = max(_swing_w(memory), steady_w, _LEAST_W)
    # As shares of the buffer: the largest burst, and what one swing moves until the end.
    burst, reach = memory.largest_j / whole_j, swing_w * left_s / whole_j
    kept = min(_KEPT_BURSTS * burst, _KEPT_SWINGS * reach, _MOST_KEPT)
    gain_w = _SWING_GAIN * swing_w + _TREND_GAIN * max(memory.trend_w, 0.0)
    level_w = memory.started * memory.mean_w + gain_w * max(kept - fill, 0.0)
    level_w += swing_w * _RISE / (fill + _OFFSET) / (1 + _FADING / reach)
    spare = max(fill - min(burst, _LAST_SWINGS * reach, _MOST_KEPT), 0.0)
    spending_w = _SPENDING * whole_j / left_s
    return float(level_w - min(max(level_w, spending_w * (fill - 1)), spending_w * spare))


@inner
def _swing_w(memory: Record) -> float:
    return math.sqrt(max(memory.square_w2 - memory.mean_w**2, 0.0))


@inner
def _worth_j(port: Record) -> float:
    """The buffer's energy as the level sees it. A battery gives only a part of the difference."""
    return float(port.whole_j * (1 + port.weight))
