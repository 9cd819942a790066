"""Tells a bus that swings by itself from one that answers its load, on the plant's true voltage."""

import numpy as np

from controller.tuning import Tuning
from hees.models.sources import available_rows
from hees.profile import Profile
from hees.rig import Rig
from hil.plants.plant import TURN_FRACTION

# A step of power may turn the bus this often. A swing has this many turns more, over this long.
_TURNS_A_STEP, _LEAST_TURNS, _LASTING_S = 4, 8, 1.0
# It has ended when the bus has not turned for this long, or for this many loop delays.
_QUIET_S, _QUIET_DELAYS = 0.5, 20


class SwingWatch:
    """Counts the turns that the load does not explain. `found_s` is when a swing began to last."""

    def __init__(self, rig: Rig, tuning: Tuning, profile: Profile) -> None:
        # A step explains turns if, left to the capacitor for one delay, it would move the bus.
        stored_j = rig.cti.capacitance_f * rig.cti.min_voltage_v**2
        powers_w = np.hstack([profile.power_w, available_rows(rig, profile)])
        steps_w = np.abs(np.diff(powers_w, axis=0, prepend=0, append=0)).sum(axis=1)
        self._steps_s = profile.time_s[steps_w * tuning.delay_s > TURN_FRACTION / 4 * stored_j]
        self._quiet_s = max(_QUIET_S, _QUIET_DELAYS * tuning.delay_s)
        self._turns = self._steps = self._unexplained = 0
        self._since_s = self._turned_s = 0.0
        self.found_s: float | None = None

    def observe(self, now_s: float, turns: int) -> None:
        """Takes the plant's count of turns, at a time of the profile."""
        if turns == self._turns or self.found_s is not None:
            return
        if now_s - self._turned_s > self._quiet_s:
            self._unexplained = 0
        steps = int(self._steps_s.searchsorted(now_s))
        left = max(self._unexplained - _TURNS_A_STEP * (steps - self._steps), -_TURNS_A_STEP)
        if left <= 0:
            self._since_s = now_s
        self._unexplained = left + turns - self._turns
        self._turns, self._steps, self._turned_s = turns, steps, now_s
        if self._unexplained >= _LEAST_TURNS and now_s - self._since_s >= _LASTING_S:
            self.found_s = now_s
