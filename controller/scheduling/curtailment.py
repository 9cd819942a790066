"""Whether a source is held back by its setpoint, as far as its readings can show."""

from typing import TypeVar

from hees.types import Floats

# A source follows its setpoint to within this share of it, and this share of its rating.
_OF_SETPOINT, _OF_RATING = 0.05, 0.005

_Watts = TypeVar("_Watts", float, Floats)


def headroom_w(given_w: _Watts, setpoint_w: _Watts, rated_w: float) -> _Watts:
    """How far a source is clearly below its setpoint. At zero or less, it may have more to give."""
    return (1 - _OF_SETPOINT) * setpoint_w - _OF_RATING * rated_w - given_w
