"""Money over a project's life: annuities, replacements and tariffs."""

import math
import re
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from hees.toml_file import KeyProblem, NonNegative, Section
from hees.types import Floats, Ints

MINUTES_PER_DAY = 1440
Years = Annotated[float, Field(ge=0.1, le=100)]


def capital_recovery(interest: float, years: float) -> float:
    """The yearly payment that repays a loan of 1."""
    return interest / -math.expm1(-years * math.log1p(interest)) if interest else 1 / years


def replacements(years: float, life_years: float) -> int:
    """How many packs are bought after the first. One that lasts just to the end is enough."""
    return max(math.ceil(years / life_years - 1e-9) - 1, 0)


def replacement_flags(years: float, life_years: float, pack: str) -> tuple[str, ...]:
    """A warning if a slightly shorter life costs another pack, as no ageing model is that sure."""
    if replacements(years, life_years) == replacements(years, 0.97 * life_years):
        return ()
    return (f"The {pack} lasts {life_years:.3g} years, and 3% less would cost another replacement",)


def present_worth(count: int, interval_years: float, interest: float) -> float:
    """The present worth of `count` payments of 1, the first after one interval."""
    decay = interval_years * math.log1p(interest)
    return math.exp(-decay) * math.expm1(-count * decay) / math.expm1(-decay) if decay else count


def falling_price_worth(
    years: float, life_years: float, yearly_fall: float, falling_years: int
) -> float:
    """All replacements, each at the price of the year it falls in, over today's price."""
    due = [replacements(years, life_years)]
    due[:0] = (min(int(year / life_years + 1e-9), due[0]) for year in range(falling_years))
    return sum(
        (after - before) * (1 - yearly_fall) ** min(year, falling_years)
        for year, (before, after) in enumerate(zip([0, *due], due, strict=False))
    )


def _clock(text: str) -> str:
    if not re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9]|24:00", text):
        raise ValueError(f'should be a time of day such as "07:30", not {text[:20]!r}')
    return text


class Period(Section):
    """A part of the day. One that ends at or before its start runs past midnight."""

    start: Annotated[str, AfterValidator(_clock)]
    end: Annotated[str, AfterValidator(_clock)]

    @property
    def minutes(self) -> range:
        first, end = (60 * int(it[:-3]) + int(it[-2:]) for it in (self.start, self.end))
        first %= MINUTES_PER_DAY
        return range(first, end if end > first else end + MINUTES_PER_DAY)


class TariffBand(Period):
    price_per_kwh: NonNegative


def period_by_minute(periods: Sequence[Period], key: str) -> Ints:
    """The period that each minute of the day lies in, or -1. An overlap is a KeyProblem."""
    found = np.full(MINUTES_PER_DAY, -1)
    for i, period in enumerate(periods):
        minutes = np.array(period.minutes) % MINUTES_PER_DAY
        if (found[minutes] >= 0).any():
            raise KeyProblem("overlaps an earlier period; correct its start or end", key, i)
        found[minutes] = i
    return found


def tariff_by_minute(bands: Sequence[TariffBand]) -> Floats:
    """Each minute's price. Raises a KeyProblem unless the bands cover the day once."""
    found = period_by_minute(bands, "tariff")
    if found.min() < 0:
        hour, minute = divmod(int(found.argmin()), 60)
        raise KeyProblem(f"has no price at {hour:02}:{minute:02}; add a band", "tariff")
    return np.array([band.price_per_kwh for band in bands])[found]
