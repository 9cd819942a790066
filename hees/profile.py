"""A load profile: piecewise-constant power for each load, and what each source could give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hees.arguments import wrong
from hees.errors import InputError
from hees.types import Floats


@dataclass(frozen=True, eq=False, init=False)
class Profile:
    """The power of each load over time. A value holds until the next time.

    The arguments are copied. Afterwards time starts at 0, and `power_w[i, j]` is load `j` from
    `time_s[i]` to `time_s[i + 1]`.

    Args:
        time_s: Strictly rising times in seconds, of which the last marks the end. They are
            counted from the first.
        power_w: Power in watts, with a value for each time or for all but the last. With several
            loads it has a column for each, in the rig's order. Negative power is regeneration.
        notes: What was assumed in making the profile. Results repeat them.
        available_w: For each source by name, the power in watts that it could give, with values
            as in `power_w`. A solar source needs this. Any other is always available without it.
    """

    time_s: Floats
    power_w: Floats
    notes: tuple[str, ...] = ()
    available_w: dict[str, Floats] = field(default_factory=dict)

    def __init__(
        self,
        time_s: ArrayLike,
        power_w: ArrayLike,
        notes: Sequence[str] = (),
        available_w: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        times_s = _checked_times(time_s)
        if not isinstance(notes, list | tuple) or not all(isinstance(it, str) for it in notes):
            raise wrong("notes", "a list of strings", notes)
        object.__setattr__(self, "time_s", times_s)
        object.__setattr__(self, "power_w", _checked_powers(power_w, len(times_s)))
        object.__setattr__(self, "notes", tuple(notes))
        object.__setattr__(self, "available_w", _checked_available(available_w, len(times_s)))

    @property
    def duration_s(self) -> float:
        """The length in seconds."""
        return float(self.time_s[-1])

    @cached_property
    def total_w(self) -> Floats:
        """The power of all loads together in watts, for each interval."""
        total: Floats = self.power_w.sum(axis=1)
        return total

    @property
    def energy_j(self) -> float:
        """The energy that the loads draw, less what they regenerate, in joules."""
        return float(self.total_w @ np.diff(self.time_s))

    @property
    def largest_step_w(self) -> float:
        """The largest change between rows, counting the start from zero and the end."""
        return float(np.abs(np.diff(self.total_w, prepend=0.0, append=0.0)).max())

    def mean_w(self, start_s: float, end_s: float) -> Floats:
        """Each load's mean power in watts, from `start_s` to `end_s` seconds into the profile."""
        return mean_of_rows(self.time_s, self.power_w, start_s, end_s)


def mean_of_rows(time_s: Floats, rows: Floats, start_s: float, end_s: float) -> Floats:
    """The mean over a span of rows that each hold from one time to the next."""
    # Slivers of a neighbouring row, left by rounding, would switch an idle converter on.
    slack_s = 1e-7 * (end_s - start_s)
    first, last = time_s.searchsorted((start_s + slack_s, end_s - slack_s), "right").tolist()
    first, last = first - 1, min(last, len(rows)) - 1
    if first >= last:
        return np.array(rows[last])
    spans_s = np.diff(np.clip(time_s[first : last + 2], start_s, end_s))
    mean: Floats = spans_s @ rows[first : last + 1] / spans_s.sum()
    return mean


def _as_array(name: str, given: ArrayLike) -> Floats:
    try:
        array = np.asarray(given)
        # Dates, text and complex numbers would convert to floats with another meaning.
        if array.dtype.kind in "iufO":
            copy = np.array(array, dtype=float, order="C")
            if isinstance(given, np.ma.MaskedArray):
                copy[np.ma.getmaskarray(given)] = np.nan
            return copy
    except (TypeError, ValueError, OverflowError):
        pass
    raise wrong(name, "a list or an array of numbers", given)


def _require_finite(name: str, values: Floats) -> None:
    if not (is_finite := np.isfinite(values)).all():
        place = np.argwhere(~is_finite)[0].tolist()
        raise InputError(f"{name}{place}: should be a finite number, not {values[tuple(place)]}")


def _checked_times(given: ArrayLike) -> Floats:
    time_s = _as_array("time_s", given)
    if time_s.ndim != 1 or len(time_s) < 2:
        raise wrong("time_s", "a list of two times or more, as the last only marks the end", given)
    _require_finite("time_s", time_s)
    elapsed_s: Floats = time_s - time_s[0]
    if not (rises := np.diff(elapsed_s) > 0).all():
        row = int(rises.argmin()) + 1
        raise InputError(
            f"time_s[{row}]: must rise, but {time_s[row]:.15g} follows {time_s[row - 1]:.15g}"
        )
    return elapsed_s


def _checked_powers(given: ArrayLike, times: int) -> Floats:
    power_w = _as_array("power_w", given)
    if power_w.ndim not in (1, 2) or len(power_w) not in (times, times - 1) or not power_w.size:
        raise InputError(
            f"power_w: has shape {power_w.shape}, and time_s has {times} values; give a row for "
            "each time, or for all but the last, and a column for each load"
        )
    _require_finite("power_w", power_w[: times - 1])
    return power_w[: times - 1].reshape(times - 1, -1)


def _checked_available(given: Mapping[str, ArrayLike] | None, times: int) -> dict[str, Floats]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise wrong("available_w", "a mapping from each source's name to its powers", given)
    columns = {}
    for name, values in given.items():
        place = f"available_w[{name!r}]"
        column = _as_array(place, values)
        if column.shape not in ((times,), (times - 1,)):
            raise InputError(
                f"{place}: has shape {column.shape}, and time_s has {times} values; give a value "
                "for each time, or for all but the last"
            )
        columns[name] = column = column[: times - 1]
        _require_finite(place, column)
        if (column < 0).any():
            raise InputError(f"{place}[{column.argmin()}]: must not be negative")
    return columns
