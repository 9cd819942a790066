"""The search over the fuel cell's power."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hees.output import figure
from hees.profile import Profile
from hees.types import Floats
from offline_sizing.studies.buying import Part, Quote, Term, Variation
from offline_sizing.studies.fuel_cell.rig import fuel_cell_rig
from offline_sizing.studies.fuel_cell.schema import FuelCellFile
from offline_sizing.studies.study import (
    Baseline,
    Candidate,
    Case,
    DesignLimit,
    Evaluation,
    PowerSplit,
    RigDesign,
)
from offline_sizing.studies.variables import Design, Discrete

POWER = "fuel_cell_kw"
TERMS = {
    "nominal_kwh": Term("part of the battery that is used", "kWh"),
    "battery_kwh": Term("battery to install", "kWh"),
    "battery_kw": Term("battery's rated power", "kW"),
    "total_kw": Term("installed power", "kW"),
    "hybridity": Term("battery's share of the power", "%"),
    "drain_kwh": Term("drain over a period, if nothing is spilt", "kWh"),
}


def mean_kw(load: Profile) -> float:
    return load.energy_j / load.duration_s / 1e3


def drawdown_kwh(steps_kwh: Floats) -> float:
    """The deepest that a store falls which starts full, and cannot be filled past that."""
    taken = np.cumsum(np.append(0.0, steps_kwh))
    return float((taken - np.minimum.accumulate(taken)).max())


def priced(
    file: FuelCellFile, power_kw: float, nominal_kwh: float, peak_kw: float = 0.0
) -> Evaluation:
    """The cost of a fuel cell, and of a battery with `nominal_kwh` usable and `peak_kw`."""
    battery = file.battery
    energy_kwh = max(nominal_kwh / battery.depth_of_discharge, peak_kw / battery.kw_per_kwh)
    battery_kw = battery.kw_per_kwh * energy_kwh
    parts = {
        "fuel cell": file.fuel_cell.price_per_kw * power_kw,
        "battery": battery.price_per_kwh * energy_kwh,
    }
    facts = {
        "nominal_kwh": nominal_kwh,
        "battery_kwh": energy_kwh,
        "battery_kw": battery_kw,
        "total_kw": power_kw + battery_kw,
        "hybridity": battery_kw / (power_kw + battery_kw) if battery_kw else 0.0,
    }
    return Evaluation(sum(parts.values()), parts, facts=facts)


@dataclass(frozen=True, eq=False)
class FuelCellCase(Case):
    name: str
    variables: tuple[Discrete]
    seconds_each: float
    file: FuelCellFile
    load: Profile

    def _net_w(self, design: Design) -> Floats:
        return self.load.total_w - 1e3 * float(design[POWER])

    def evaluate(self, design: Design) -> Evaluation:
        net_w, battery = self._net_w(design), self.file.battery
        factor = np.where(net_w > 0, 1 / battery.efficiency, battery.efficiency)
        steps_kwh = net_w * factor * np.diff(self.load.time_s) / 3.6e6
        peak_kw = max(float(net_w.max()), 0.0) / 1e3
        found = priced(self.file, float(design[POWER]), drawdown_kwh(steps_kwh), peak_kw)
        drain = DesignLimit("drain over a period", float(steps_kwh.sum()), "kWh", most=0.0)
        flag = f"The battery cannot recharge, and ends each period {figure(drain.value)} kWh lower"
        return Evaluation(
            found.cost,
            found.breakdown,
            (drain,) * battery.must_recharge,
            {**found.facts, "drain_kwh": drain.value, "recharges": drain.holds},
            () if drain.holds else (flag,),
        )

    def baselines(self, winner: Candidate) -> Sequence[Baseline]:
        designs = {
            "fuel cell at the mean load": {POWER: max(mean_kw(self.load), 0.0)},
            "no battery": {POWER: max(float(self.load.total_w.max()) / 1e3, 0.0)},
        }
        found = ((name, it, self.evaluate(it)) for name, it in designs.items())
        # One that cannot recharge is no answer, however cheap.
        return [Baseline(*each, is_option=not each[2].flags) for each in found]

    def power_split(self, design: Design) -> PowerSplit:
        net_w = self._net_w(design)
        sources = {"fuel cell": self.load.total_w - net_w, "battery, or spilt if full": net_w}
        return PowerSplit(self.load.time_s, self.load.total_w, sources)

    def hardware(self, design: Design) -> RigDesign | None:
        energy_kwh = float(self.evaluate(design).facts["battery_kwh"])
        power_w = 1e3 * float(design[POWER])
        return fuel_cell_rig(self.file, self.load, power_w, energy_kwh) if energy_kwh else None

    def describe(self, design: Design) -> str:
        energy_kwh = self.evaluate(design).facts["battery_kwh"]
        battery = f"a battery of {energy_kwh:.4g} kWh" if energy_kwh else "no battery"
        return f"a fuel cell of {design[POWER]:.4g} kW with {battery}"

    def quote(self, candidate: Candidate | Baseline) -> Quote:
        facts, costs = candidate.evaluation.facts, candidate.evaluation.breakdown
        power_kw, parts = candidate.design[POWER], []
        if power_kw:
            parts.append(Part("Fuel cell", f"{power_kw:.4g} kW", 1, costs["fuel cell"]))
        if energy_kwh := float(facts["battery_kwh"]):
            used_kwh = float(facts["nominal_kwh"])
            size = (
                f"{energy_kwh:.4g} kWh and {facts['battery_kw']:,.0f} kW; the load uses "
                f"{used_kwh:.3g} kWh of it, which is {used_kwh / energy_kwh:.1%}"
            )
            parts.append(Part("Battery", size, 1, costs["battery"]))
        return Quote(tuple(parts), basis="This study counts no fuel and no replacements.")

    def varied(self, variation: Variation) -> Case | None:
        file, factor = self.file, variation.factor
        if variation.subject == "load":
            return replace(self, load=Profile(self.load.time_s, factor * self.load.power_w))
        prices = {
            "battery price": ("battery", "price_per_kwh"),
            "source price": ("fuel_cell", "price_per_kw"),
        }
        if variation.subject not in prices:
            return None
        name, key = prices[variation.subject]
        table = getattr(file, name)
        table = table.model_copy(update={key: factor * getattr(table, key)})
        return replace(self, file=file.model_copy(update={name: table}))
