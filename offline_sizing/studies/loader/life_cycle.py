"""Daily cost over the machine's life (Liu et al.'s eq. 23-33)."""

from dataclasses import dataclass

import numpy as np

from hees.models.ageing import life_years
from hees.types import Floats
from offline_sizing.studies.buying import AS_GIVEN, Variation
from offline_sizing.studies.costs import capital_recovery, present_worth, replacements
from offline_sizing.studies.loader.hybrid import PackSizes
from offline_sizing.studies.loader.schema import LoaderFile, Rule

# A load that returns all that it takes never empties the battery.
_LONGEST_H = 1e4


@dataclass(frozen=True)
class DailyCost:
    capital: float
    electricity: float
    replacement: float
    replacements: int
    life_years: float

    @property
    def total(self) -> float:
        return self.capital + self.electricity + self.replacement

    @property
    def breakdown(self) -> dict[str, float]:
        return {
            "Capital": self.capital,
            "Electricity": self.electricity,
            "Replacement": self.replacement,
        }


def daily_share(file: LoaderFile) -> float:
    """What each unit of a purchase price costs a day."""
    return capital_recovery(file.finance.interest, file.finance.years) / file.duty.days_per_year


def daily_cost(
    file: LoaderFile,
    sizes: PackSizes,
    converter_kw: float,
    mean_kw: float,
    wear_per_s: float,
    variation: Variation = AS_GIVEN,
) -> DailyCost:
    """A day's cost, from the battery's mean power and the share of its life used each second."""
    finance, duty, on = file.finance, file.duty, variation.on
    battery = on("battery price") * file.battery.price_per_kwh * sizes.battery_kwh(file)
    caps = file.ultracapacitor.price_per_kwh * sizes.ultracapacitor_kwh(file)
    converters = file.converter.price_per_kw * (converter_kw + file.accessories.power_kw)
    others = on("supercapacitor price") * caps + on("converter price") * converters
    life = on("life") * life_years(wear_per_s * duty.running_s_per_year)
    count = replacements(finance.years, life)
    worth = present_worth(count, finance.replacement_interval_years or life, finance.interest)
    daily_kwh = max(mean_kw, 0.0) * duty.running_h_per_day
    return DailyCost(
        capital=(battery + others) * daily_share(file),
        electricity=on("energy price") * daily_kwh * finance.electricity_per_kwh,
        replacement=battery * worth * daily_share(file),
        replacements=count,
        life_years=life,
    )


def wear_per_s(file: LoaderFile, sizes: PackSizes, battery_w: Floats, rule: Rule) -> float:
    c_rate = np.abs(battery_w) / (1e3 * sizes.battery_kwh(file))
    capacity_ah, parallel = file.battery.cell.capacity_ah, sizes.battery_parallel
    return file.ageing.wear_by_rule(rule, c_rate, 1 / len(c_rate), capacity_ah, parallel)


def working_h(file: LoaderFile, sizes: PackSizes, depth: float, mean_kw: float) -> float:
    usable_kwh = sizes.battery_kwh(file) * depth
    return usable_kwh / max(mean_kw, usable_kwh / _LONGEST_H)
