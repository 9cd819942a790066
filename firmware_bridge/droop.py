"""The law by which a charger turns its setpoint and the bus voltage into a current."""

from firmware_bridge.messages import OFF, STANDBY
from hees.kernel import kernel
from hees.types import Record


@kernel
def target_a(charger: Record, error_v: float, dead_band_v: float) -> float:
    """`error_v` is the reference less the bus voltage."""
    if charger.mode == OFF:
        return 0.0
    base_a = charger.current_a
    if charger.mode == STANDBY:
        base_a = 0.0
        error_v -= min(max(error_v, -dead_band_v), dead_band_v)
    gain_a_per_v = charger.up_a_per_v if error_v > 0 else charger.down_a_per_v
    return float(min(max(base_a + gain_a_per_v * error_v, charger.min_a), charger.max_a))
