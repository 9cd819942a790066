"""What the monitors' kernels are told, beside the readings."""

from typing import NamedTuple

# A quantity's value where its check does not apply.
FINE = -1e9
# A direct bank is past a limit beyond this share of its rating, which allows for a sensor's offset.
OFFSET_SHARE = 0.008
# It may stay past a limit by this share of it.
LIMIT_SHARE = 0.02


class RigLimits(NamedTuple):
    """The rig's constants, as the kernels take them."""

    lowest_v: float
    min_v: float
    max_v: float
    highest_v: float
    stale_s: float
    stray_a: float
    max_dip_fraction: float
    capacitance_f: float
    filter_s: float
    latency_s: float
    leak_per_s: float


class Conditions(NamedTuple):
    """One tick's scalars, as the kernels take them. `forming_bank` is -1 where there is none."""

    age_s: float
    span_s: float
    bus_v: float
    load_w: float
    source_a: float
    reference_v: float
    reference_v_per_s: float
    target_v: float
    dead_band_v: float
    feed_forward_v: float
    closed: int
    welded: int
    forming_bank: int
    has_temperature: bool
    rebooted: bool
    following: bool
    serving: bool
    precharging: bool
    ramp_has_stopped: bool
    has_direct_bank: bool
