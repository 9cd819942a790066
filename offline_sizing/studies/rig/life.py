"""A bank's life in years, from its wear in one mission and in the time between missions."""

from typing import NamedTuple

import numpy as np

from hees.models import wear
from hees.models.ageing import life_years
from hees.models.model import Model
from hees.models.port_results import PortResults
from hees.rig.ageing import Ageing, Throughput
from hees.types import Record

YEAR_S = 365 * 86_400
_RECHARGE_C_RATE = 0.5


class YearlyWear(NamedTuple):
    """The shares of a bank's life that a year uses up."""

    in_missions: float
    between_missions: float

    @property
    def life_years(self) -> float:
        return life_years(sum(self))


def yearly_wear(
    model: Model, results: PortResults, mission_s: float, missions_per_year: float
) -> dict[str, YearlyWear]:
    """The wear of each bank whose cell has an `ageing` table.

    After each mission a bank goes back to its initial SoC, and it rests at ambient for the
    remainder of the year.
    """
    rig, found = model.rig, {}
    for bank, record, initial_soc in zip(rig.banks, model.banks, model.initial_soc, strict=True):
        if (law := rig.cells[bank.cell].ageing) is None:
            continue
        ran, capacity_c = results.banks[bank.name], float(record["capacity_c"])
        recharge_a = min(_RECHARGE_C_RATE * capacity_c / 3600, record["max_charge_a"] or np.inf)
        recharge_s = abs(initial_soc - (ran.final_soc or 0.0)) * capacity_c / recharge_a
        rest_s = max(YEAR_S - missions_per_year * (mission_s + recharge_s), 0.0)
        recharging, resting = both = np.zeros(2, wear.WEAR)
        for tally, array_a, span_s in zip(
            both, (-recharge_a, 0.0), (recharge_s, rest_s), strict=True
        ):
            wear.fill(tally, law, capacity_c, bank.parallel)
            wear.add(tally, float(array_a), rig.virtual.temperature_c, float(span_s))
        found[bank.name] = YearlyWear(
            missions_per_year * _used(law, ran.capacity_loss_fraction),
            missions_per_year * _used_by(law, recharging) + _used_by(law, resting),
        )
    return found


def _used_by(law: Ageing, tally: Record) -> float:
    return _used(law, wear.capacity_loss_fraction(tally))


def _used(law: Ageing, loss_fraction: float | None) -> float:
    """The share of a life that a loss of capacity stands for. Unlike losses, shares add up."""
    exponent = law.exponent if isinstance(law, Throughput) else 1.0
    return float(((loss_fraction or 0.0) / law.end_of_life_loss) ** (1 / exponent))
