"""The level of battery power for a load that is known only from its past.

It is the load's mean, raised as the buffer empties, and lowered to spend the buffer by the end of a
mission. Every constant is a pure number, so the rule suits a rig of any size. They were fitted to
the tuning loads of `benchmarks/stress.py`.
"""

import math

from controller.planning import buffer_port
from hees.kernel import inner
from hees.types import Floats, Record

# What the policy keeps between decisions: the load's mean and mean square, the time that they
# cover, how far the start has come, the last demand with the buffer's loss, the buffer's last
# power, what the dead band held back of that, and the energy that it has held back in all.
_MEAN_W, _SQUARE_W2, _COVERED_S, _STARTED, _DEMAND_W, _BUFFER_W, _HELD_BACK_W, _OWED_J = range(8)
MEMORY_SIZE = 8

# The mean forgets at this rate, for each time that the load's swings move the buffer's energy.
_FORGETTING = 0.28
# A first load may be a pulse. So the level rises to the mean over this share of the mission, or
# sooner, once the load has taken this multiple of the buffer's energy.
_START_SHARE, _START_ENERGY = 0.04, 1.5
# The level rises by the load's standard deviation times RISE / (fill + OFFSET) - FALL fill.
_RISE, _OFFSET, _FALL = 0.029, 0.03, 0.04
# That fades once the rest of the mission could move only this share of the buffer's energy.
_FADING = 0.4
# The buffer is spent at this share of the rate that would just empty it by the end.
_SPENDING = 0.62
# Within these shares of empty and of full, the buffer hands over to the batteries.
_NEAR_EMPTY, _NEAR_FULL = 0.12, 0.35
# Below this fill, a steady load counts as one that swings by up to this share of itself.
_READY_FILL, _STEADY_SWING = 0.3, 0.2
# The converter starts for a power within its dead band once this share of the energy is owed.
_MOST_OWED = 0.02
_LEAST_W = 1e-9


@inner
def is_on(memory: Floats) -> bool:
    return bool(memory[_BUFFER_W] != 0)


@inner
def learn(memory: Floats, port: Record, elapsed_s: float, mission_s: float) -> None:
    """Counts the last decision's demand as having lasted until now."""
    if memory[_COVERED_S] > 0 and elapsed_s > 0:
        learnt = _with_demand(memory, port, memory[_DEMAND_W], elapsed_s, mission_s)
        memory[_MEAN_W], memory[_SQUARE_W2], memory[_COVERED_S], memory[_STARTED] = learnt
        memory[_OWED_J] += memory[_HELD_BACK_W] * elapsed_s
    memory[_HELD_BACK_W] = 0.0


@inner
def remember(memory: Floats, port: Record, demand_w: float, buffer_w: float) -> None:
    """Keeps a decision until the next."""
    memory[_DEMAND_W] = demand_w + buffer_port.loss_w(port, buffer_w) + port.leak_w
    memory[_BUFFER_W], memory[_COVERED_S] = buffer_w, max(memory[_COVERED_S], 1e-12)


@inner
def power_w(
    memory: Floats, port: Record, demand_w: float, times_s: tuple[float, float, float, float]
) -> float:
    """The buffer's power. `times_s` are as in `aim`."""
    _, hold_s, left_s, mission_s = times_s
    left_s = max(left_s, hold_s)
    level_w = _level_w(memory, port, demand_w, hold_s, left_s, mission_s)
    # A power too small for the converter is saved up, and given later as a larger one.
    band_w = buffer_port.dead_band_w(port, level_w, False)
    owed_w = memory[_OWED_J] * min(band_w / (_MOST_OWED * port.whole_j), 1 / hold_s)
    buffer_w = buffer_port.power_w(port, level_w, demand_w + owed_w, is_on(memory))
    memory[_HELD_BACK_W] = (demand_w - level_w) / buffer_port.stiffness(port, level_w) - buffer_w
    if buffer_w == 0:
        return 0.0
    spare_j = port.held_j if buffer_w > 0 else port.whole_j - port.held_j
    near_j = port.whole_j * (_NEAR_EMPTY if buffer_w > 0 else _NEAR_FULL)
    # Under the square root, the batteries' power rises in a straight line.
    return buffer_w * math.sqrt(min(spare_j / min(near_j, abs(buffer_w) * left_s), 1.0))


@inner
def _level_w(
    memory: Floats, port: Record, demand_w: float, hold_s: float, left_s: float, mission_s: float
) -> float:
    mean_w, square_w2, _, started = _with_demand(memory, port, demand_w, hold_s, mission_s)
    fill, whole_j = port.held_j / port.whole_j, _worth_j(port)
    swing_w = math.sqrt(max(square_w2 - mean_w**2, 0.0))
    swing_w = max(swing_w, _STEADY_SWING * abs(mean_w) * (1 - fill / _READY_FILL), _LEAST_W)
    swing_w /= 1 + _FADING * whole_j / (swing_w * left_s)
    level_w = started * mean_w + swing_w * (_RISE / (fill + _OFFSET) - _FALL * fill)
    spent_w = _SPENDING * whole_j / left_s
    return float(level_w - min(max(level_w, spent_w * (fill - 1)), spent_w * fill))


@inner
def _with_demand(
    memory: Floats, port: Record, demand_w: float, span_s: float, mission_s: float
) -> tuple[float, float, float, float]:
    """The first four entries of the memory, after a further span at this demand."""
    mean_w, square_w2, whole_j = memory[_MEAN_W], memory[_SQUARE_W2], _worth_j(port)
    forgotten = _FORGETTING * abs(demand_w - mean_w) * span_s / whole_j
    covered_s = memory[_COVERED_S] / (1 + forgotten) + span_s
    mean_w += (demand_w - mean_w) * span_s / covered_s
    square_w2 += (demand_w**2 - square_w2) * span_s / covered_s
    fill = port.held_j / port.whole_j
    spare_j = whole_j * max(fill if mean_w > 0 else 1 - fill, 1e-9)
    per_s = math.sqrt(square_w2) / (_START_ENERGY * spare_j) + 1 / (_START_SHARE * mission_s)
    return mean_w, square_w2, covered_s, min(memory[_STARTED] + per_s * span_s, 1.0)


@inner
def _worth_j(port: Record) -> float:
    """The buffer's energy as the level sees it. A battery gives only a part of the difference."""
    return float(port.whole_j * (1 + port.weight))
