"""The fuel-cell study as a whole, and the prices over which each design is the cheapest."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hees.output import figure
from hees.pages import Chart, Page, Series
from hees.profile import Profile
from offline_sizing.results.text import number
from offline_sizing.studies.fuel_cell.case import POWER, TERMS, FuelCellCase, mean_kw
from offline_sizing.studies.fuel_cell.schema import FuelCell, FuelCellFile, PowerRange
from offline_sizing.studies.loads import read_load
from offline_sizing.studies.study import (
    Candidate,
    CaseOutcome,
    Objective,
    Study,
)
from offline_sizing.studies.variables import Discrete


@dataclass(frozen=True)
class PriceBand:
    """The fuel-cell prices over which one design is the cheapest."""

    from_price_per_kw: float
    to_price_per_kw: float
    fuel_cell_kw: float
    hybridity: float
    recharges: bool


def price_bands(designs: Sequence[Candidate]) -> list[PriceBand]:
    """The cheapest design at each price: the exact lower envelope of the designs' cost lines."""
    feasible = [each for each in designs if each.evaluation.feasible]
    power_kw = np.array([float(each.design[POWER]) for each in feasible])
    battery = np.array([each.evaluation.breakdown["battery"] for each in feasible])
    bands: list[PriceBand] = []
    price, best = 0.0, int(np.lexsort((power_kw, battery))[0]) if feasible else 0
    while feasible and price < math.inf:
        smaller = np.flatnonzero(power_kw < power_kw[best])
        crossings = (battery[smaller] - battery[best]) / (power_kw[best] - power_kw[smaller])
        until, facts = float(crossings.min(initial=math.inf)), feasible[best].evaluation.facts
        if until > price * (1 + 1e-9):
            figures = float(power_kw[best]), float(facts["hybridity"]), bool(facts["recharges"])
            bands.append(PriceBand(price, until, *figures))
            price = until
        best = int(smaller[crossings.argmin()]) if len(smaller) else best
    return bands


@dataclass(frozen=True, eq=False, kw_only=True)
class _FuelCellStudy(Study):
    fuel_cell: FuelCell

    def _sweep(self, outcome: CaseOutcome) -> tuple[list[PriceBand], float, float]:
        price, sweep = self.fuel_cell.price_per_kw, self.fuel_cell.price_sweep_per_kw
        low, high = (price / 4, price * 4) if sweep is None else (sweep.min, sweep.max)
        bands = price_bands(outcome.tried)
        met = [it for it in bands if it.from_price_per_kw <= high and it.to_price_per_kw >= low]
        return met, low, high

    def extra_results(self, outcomes: Sequence[CaseOutcome]) -> Mapping[str, object]:
        rows = [
            {**each.design, "cost": each.evaluation.cost, **each.evaluation.facts}
            for each in _by_power(outcomes[0])
        ]
        return {"designs": rows, "price_sweep": self._sweep(outcomes[0])[0]}

    def remarks(self, outcomes: Sequence[CaseOutcome]) -> Sequence[str]:
        winner, lines = outcomes[0].winner, []
        for band in price_bands(outcomes[0].tried):
            if winner is not None and band.fuel_cell_kw == winner.design[POWER]:
                lines.append(
                    f"The best design has {band.hybridity:.0%} of its installed power in the "
                    "battery, and is the cheapest at fuel-cell "
                    f"prices {_prices(band, f' {self.cost_unit}/kW')}."
                )
        short = [it.design[POWER] for it in _by_power(outcomes[0]) if it.evaluation.flags]
        if short:
            lines.append(
                f"Designs of {short[-1]:g} kW and less cannot recharge within a period, so their "
                "battery lasts for one period only."
            )
        return lines

    def add_sections(self, page: Page, outcomes: Sequence[CaseOutcome]) -> None:
        designs, (bands, low, high) = _by_power(outcomes[0]), self._sweep(outcomes[0])
        page.heading("Fuel-cell power and price")
        by_power = [
            Series(
                name,
                [float(it.design[POWER]) for it in designs if bool(it.evaluation.flags) == short],
                [it.evaluation.cost for it in designs if bool(it.evaluation.flags) == short],
                "points",
                colour,
            )
            for name, short, colour in (("recharges", False, 0), ("cannot recharge", True, 3))
        ]
        prices = [*(max(it.from_price_per_kw, low) for it in bands), high][: len(bands) * 2]
        powers = [it.fuel_cell_kw for it in (*bands, *bands[-1:])]
        per_kw, cheapest = f"{self.cost_unit}/kW", Series("cheapest", prices, powers, "steps")
        page.charts(
            Chart("Cost by fuel-cell power", "Fuel cell, kW", self.cost_unit, by_power),
            Chart(
                "Price sweep", f"Fuel-cell price, {per_kw}", "Cheapest fuel cell, kW", [cheapest]
            ),
        )
        page.table(
            [
                f"Price, {per_kw}",
                "Cheapest fuel cell, kW",
                "Battery's share of the power",
                "Recharges",
            ],
            [
                [_prices(it), f"{it.fuel_cell_kw:g}", f"{it.hybridity:.0%}", number(it.recharges)]
                for it in bands
            ],
        )


def _prices(band: PriceBand, unit: str = "") -> str:
    if band.to_price_per_kw == math.inf:
        return f"from {figure(band.from_price_per_kw)}{unit} upwards"
    return f"from {figure(band.from_price_per_kw)} to {figure(band.to_price_per_kw)}{unit}"


def _by_power(outcome: CaseOutcome) -> list[Candidate]:
    return sorted(outcome.tried, key=lambda each: each.design[POWER])


def _powers_kw(powers: PowerRange | None, load: Profile) -> list[float]:
    """The fuel-cell powers to try; by default from the mean load to the peak, in round steps."""
    low, high = max(mean_kw(load), 0.0), max(float(load.total_w.max()) / 1e3, 0.0)
    if powers is not None:
        low, high = powers.min, powers.max
    if high - low <= 1e-9 * high:
        return [high]
    step = (powers and powers.step) or 10.0 ** math.floor(math.log10((high - low) / 20))
    if powers is None:
        low, high = math.ceil(low / step) * step, math.ceil(high / step) * step
    return [float(f"{low + i * step:.12g}") for i in range(int((high - low) / step + 1e-6) + 1)]


def build(file: FuelCellFile, path: Path) -> Study:
    load = read_load(file.load, path)
    power = Discrete(POWER, _powers_kw(file.fuel_cell.power_kw, load.profile))
    seconds_each = 5e-5 + 3e-8 * len(load.profile.time_s)
    return _FuelCellStudy(
        cases=[FuelCellCase("hybrid", (power,), seconds_each, file, load.profile)],
        cost_unit=file.currency,
        trade_off=Objective("battery_kwh", "Battery, kWh"),
        inputs=load.inputs,
        stand_in=load.stand_in,
        notes=load.notes,
        terms=TERMS,
        fuel_cell=file.fuel_cell,
    )
