"""The solver's working records.

A bank is in one of five modes: off, or discharging or charging on either side of the current at
which its converter changes between buck and boost. Within a mode cost is convex in power, so the
choice of modes is the only integer part of the problem.
"""

from typing import Any, Literal

import numpy as np

# A set of modes is a mask with bit m for mode m.
OFF, DISCHARGE, CHARGE, MODES = 0, 1, 3, 5
SUPERCAPACITORS, BATTERIES, ALL = 0, 1, 2
# Each bank keeps five points: those whose totals fall just under and just over the need, that at
# the latest price, the best at this voltage, and the best at any voltage.
UNDER, OVER, LATEST, FOUND, BEST = range(5)
MAX_SEGMENTS = 40
# Whether a rig has some feature. None is a type of its own, so numba leaves out the code for it.
Feature = Literal[True] | None


def _record(floats: str, integers: str = "", *others: tuple[str, Any, int]) -> np.dtype[np.void]:
    scalars = [(name, "f8") for name in floats.split()] + [(n, "i8") for n in integers.split()]
    return np.dtype([*scalars, *others])


# A parabola fitted to one segment. As x runs from 0 to 1, array current = from_a + x span_a,
# bus power = p0 + x (p1 + x p2), and cost = c0 + x (c1 + x c2).
ARC = _record("from_a span_a p0 p1 p2 c0 c1 c2")
# One mode at one voltage, between two current magnitudes. It has an arc for each segment from
# `first` to `last`; those from `low` to `high` have been fitted.
MODE = _record("from_a to_a cap_w profit", "first last low high", ("arcs", ARC, MAX_SEGMENTS))
# A range of current magnitudes and its cost, neither of which depends on the bus voltage.
SEGMENT = _record("from_a to_a c0 c1 c2", "has_cost")
# Discharge or charge. `picked` is the segment that was optimal at the last price, and `was_used`
# says that the warm start's answer ran in this direction.
DIRECTION = _record("limit_a", "count picked was_used", ("segments", SEGMENT, MAX_SEGMENTS))
# An operating point of one bank.
POINT = _record("array_a bus_w cost", "mode")
# One bank's Lagrangian subproblem (`sub`): maximise profit = price * bus power - cost. Its
# terminal voltage lies from `lowest_v` to `highest_v`. Interchangeable banks share `first_alike`.
SUBPROBLEM = _record(
    "emf_v price_v profit lowest_v highest_v kink_ohm path_ohm",
    "group first_alike",
    ("points", POINT, 5),
    ("directions", DIRECTION, 2),
    ("modes", MODE, MODES - 1),
)
# The dual problem at one voltage. The multiplier `price`, the dual function's `value` and the
# weight `blend` of the OVER points are by group. `bound` and the three prices after it describe
# the last relaxation. A bound at a price above `ref_price` must also hold for a need that is
# `need_margin_w` lower. `truncated` says that a step limit cut the search short. Limits that
# depend on the voltage are the loosest from `low_v` to `high_v`.
DUAL_PROBLEM = _record(
    "bus_v need_w floor_w tolerance bound low_price mean_price top_price ref_price need_margin_w "
    "low_v high_v",
    "steps floor_binds truncated",
    ("price", "f8", 3),
    ("value", "f8", 3),
    ("blend", "f8", 2),
)
# A trial voltage, a lower bound on its cost, and the prices that gave the bound. Unless `solved`,
# the bound is from a warm start. The interval above is `open` while it may hold a better answer.
# `priced_bound` is the bound as its prices alone give it, which looser limits lower by `saved`.
# `loose_bound` and `loose_price` hold under the loosest limits of the intervals beside it. With
# direct banks, a trial is their current, its merit, and masks of the converters that run.
TRIAL = _record(
    "bus_v need_w bound unserved_w low_price mean_price top_price loose_bound loose_price "
    "priced_bound saved direct_a merit",
    "solved open discharging charging",
)
# The problem's scalars, the incumbent (the best answer so far), and the scales taken from it.
# `cost_scale` sums the magnitudes of the banks' costs; tolerances are fractions of it. With
# `serve_only`, the search is for the voltage that serves the most, whatever it costs.
# `served` is the share that this serves, and `by_ratings` says that only ratings keep it there.
SEARCH = _record(
    "min_v max_v floor_w asked_w offered_w min_weight max_weight min_cost_scale ripple_per_ohm "
    "least_loss_w best_v best_cost unserved_w cost_scale price loss_w extra_margin "
    "served direct_v direct_ohm best_direct_a",
    "migrate budget trial_count has_limits has_bus_rating serve_only by_ratings",
)
