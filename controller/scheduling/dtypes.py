"""The records that the scheduler's kernels take. Powers are on the bus side."""

import math
from typing import NamedTuple

import numpy as np

# Why a load is off.
ON, EMPTY, BELOW_SOC, RESERVE, POWER = range(5)
# A load is switched off at most this often in an hour.
OFFS_AN_HOUR = 3

# The ends are the stored energies between which a bank is of use. The main banks give the SoC.
BANK_RULE = np.dtype([("empty_j", "f8"), ("full_j", "f8"), ("soc_weight_j", "f8")])
# Rank 0 is the most important. The levels are minus infinity where they do not apply.
LOAD_RULE = np.dtype([("rank", "i8"), ("empty_share", "f8"), ("below_soc", "f8")])

# `demand_w` is what the load took when it was last on, and `off_at_s` has the newest time first.
LOAD_STATE = np.dtype(
    [
        ("cause", "i8"),
        *((name, "f8") for name in ("demand_w", "retry_s", "on_s", "served_j")),
        ("off_at_s", "f8", OFFS_AN_HOUR),
    ]
)
# A source `is_out` while it gives nothing though asked. `offered_j` is what it could have given,
# and `sun_w` the estimate of that for a solar source.
SOURCE_STATE = np.dtype(
    [
        (name, "f8")
        for name in (
            *("setpoint_w", "is_on", "switched_s", "silent_s", "retry_s"),
            *("is_out", "out_s", "longest_out_s", "sun_w", "offered_j"),
        )
    ]
)
# The banks taken together. `energy_j` is what they hold above empty, and `floor_j` is the least
# that has every load on. `firm_w` is what the sources can be counted on for.
STORE = np.dtype(
    [
        (name, "f8")
        for name in (
            *("energy_j", "whole_j", "soc", "soc_weight_j", "floor_j", "give_w", "take_w"),
            *("demand_w", "peak_w", "square_w2_s", "trim_w", "is_charging", "switched_s"),
            *("firm_w", "strained_s"),
        )
    ]
)

# The columns of a plan. Fuel cells start below START and stop above STOP, and give LEVEL between.
# Below LEAST every source gives its most. Mains holds MAINS. PEAK is the heaviest load in view.
# From RESERVES on, there is for each load the energy that more important loads will need.
START, STOP, LEVEL, LEAST, MAINS, PEAK, RESERVES = range(7)


class Conditions(NamedTuple):
    """One decision's scalars. `span_s` has passed since the last, and it will hold for `hold_s`.

    The bus may be from `low_v` to `high_v`. A source may rise by `step_w` above what it is seen to
    give. `excess_w` is what the bus is seen to get beyond what the loads take, and `stray_w` is
    what loads take though they are off.
    """

    now_s: float
    span_s: float
    hold_s: float
    bus_v: float
    low_v: float
    high_v: float
    step_w: float = math.inf
    excess_w: float = 0.0
    stray_w: float = 0.0
    is_live: bool = False
