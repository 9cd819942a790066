"""The loader study as a whole, and whether its ultracapacitor pays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from hees.errors import InputError
from hees.pages import Chart, Page, Series, thinned
from offline_sizing.studies.buying import Term
from offline_sizing.studies.loader.case import Machine, WorkingTime, cost_key
from offline_sizing.studies.loader.hybrid import MAX_STATES, Hybrid, PackSizes
from offline_sizing.studies.loader.life_cycle import daily_share, working_h
from offline_sizing.studies.loader.parts import TERMS
from offline_sizing.studies.loader.schema import RULES, LoaderFile, Rule
from offline_sizing.studies.loads import even_steps, read_load
from offline_sizing.studies.study import CaseOutcome, Objective, Study
from offline_sizing.studies.variables import Design

_SECONDS_PER_MOVE = 1e-9


@dataclass(frozen=True)
class BatteryOnlyComparison:
    """The cheapest hybrid tried and the cheapest battery alone, under one ageing rule.

    `break_even_price_per_kwh` is the ultracapacitor price at which those two cost the same.
    """

    working_time_h: float
    ageing_rule: Rule
    hybrid: Design | None
    hybrid_cost: float | None
    battery_only: Design | None
    battery_only_cost: float | None
    battery_only_is_cheaper: bool
    break_even_price_per_kwh: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class LoaderStudy(Study):
    machine: Machine

    def extra_results(self, outcomes: Sequence[CaseOutcome]) -> Mapping[str, object]:
        return {"battery_only": [self._compare(it, rule) for it in outcomes for rule in RULES]}

    def remarks(self, outcomes: Sequence[CaseOutcome]) -> Sequence[str]:
        asked = next(each for each in outcomes if each.case.competes)
        chosen = self.machine.file.ageing.rule
        rules = sorted(RULES, key=lambda rule: rule != chosen)
        return [
            text for rule in rules if (text := self._comparison_text(self._compare(asked, rule)))
        ]

    def add_sections(self, page: Page, outcomes: Sequence[CaseOutcome]) -> None:
        page.heading("When is a battery alone cheaper?")
        page.text(
            "The battery alone is wired straight to the bus, and is held to its cell's ratings "
            "and not to the hybrid's C-rate. Each ageing rule picks its own cheapest design. The "
            "consistent rule adds up damage; the published one reproduces the paper's tables, but "
            "is not physical. Sizes are in series by in parallel, the battery's first."
        )
        rows = sorted(
            (self._compare(each, rule) for each in outcomes for rule in RULES),
            key=lambda row: row.working_time_h,
        )
        header = ["Working time", "Ageing rule", "Cheaper", "Hybrid", "Battery alone"]
        header += [f"Hybrid, {self.cost_unit}", f"Alone, {self.cost_unit}", "Break-even price/kWh"]
        page.table(header, map(_row, rows), words=5, stacks=True)
        page.charts(*(self._against_hours(outcomes, rule) for rule in RULES))
        for outcome in outcomes:
            if outcome.case.competes and outcome.winner:
                page.heading("The best hybrid's ultracapacitor")
                page.charts(self._voltage(outcome.winner.design))

    def _compare(self, outcome: CaseOutcome, rule: Rule) -> BatteryOnlyComparison:
        case, key, file = outcome.case, cost_key(rule), self.machine.file
        assert isinstance(case, WorkingTime)
        feasible = (each for each in outcome.tried if each.evaluation.feasible)
        hybrid = min(feasible, key=lambda each: float(each.evaluation.facts[key]), default=None)
        alone = case.cheapest_battery_only(rule)
        hybrid_cost = float(hybrid.evaluation.facts[key]) if hybrid else None
        alone_cost = float(alone.evaluation.facts[key]) if alone else None
        price = None
        if hybrid and hybrid_cost is not None and alone_cost is not None:
            per_price = daily_share(file) * PackSizes.of(hybrid.design).ultracapacitor_kwh(file)
            price = file.ultracapacitor.price_per_kwh + (alone_cost - hybrid_cost) / per_price
        return BatteryOnlyComparison(
            working_time_h=case.hours,
            ageing_rule=rule,
            hybrid=hybrid.design if hybrid else None,
            hybrid_cost=hybrid_cost,
            battery_only=alone.design if alone else None,
            battery_only_cost=alone_cost,
            battery_only_is_cheaper=alone_cost is not None
            and (hybrid_cost is None or alone_cost < hybrid_cost),
            break_even_price_per_kwh=price,
        )

    def _comparison_text(self, row: BatteryOnlyComparison) -> str | None:
        start = f"With {row.ageing_rule} ageing at {row.working_time_h:g} h,"
        if row.battery_only is None:
            return f"{start} no battery of these sizes serves the load alone."
        alone = f"a battery alone ({_sizes(row.battery_only)})"
        costs = f"{_money(row.battery_only_cost)} {self.cost_unit}"
        if row.break_even_price_per_kwh is None:
            return f"{start} {alone} serves the load for {costs}."
        costs += f" against the hybrid's {_money(row.hybrid_cost)}"
        if not row.battery_only_is_cheaper:
            return f"{start} {alone} is dearer: {costs}."
        price = row.break_even_price_per_kwh
        even = f"breaks even at {price:,.0f} a kWh" if price > 0 else "would not pay even if free"
        return f"{start} {alone} is cheaper: {costs}. The ultracapacitor {even}."

    def _against_hours(self, outcomes: Sequence[CaseOutcome], rule: Rule) -> Chart:
        file = self.machine.file
        tried = (each.evaluation for outcome in outcomes for each in outcome.tried)
        hybrids = (
            (float(found.facts["working_time_h"]), float(found.facts[cost_key(rule)]))
            for found in tried
            if all(limit.holds for limit in found.limits[1:])
        )
        depth = file.battery.depth_of_discharge.max
        alone = (
            (working_h(file, run.sizes, depth, run.mean_kw), run.costs[rule].total)
            for run in self.machine.plain_packs()
            if all(limit.holds for limit in run.limits)
        )
        series = [_cheapest_lasting("Hybrid", hybrids), _cheapest_lasting("Battery alone", alone)]
        title = f"Least cost against working time, {rule} ageing"
        return Chart(title, "Working time asked for, h", self.cost_unit, series)

    def _voltage(self, design: Design) -> Chart:
        load = self.machine.load
        volts = Hybrid(self.machine.file, load, PackSizes.of(design)).split().volts
        assert volts is not None
        series = Series("Ultracapacitor", *thinned(load.time_s, volts))
        return Chart("Voltage over the load", "Time, s", "V", [series])


def _cheapest_lasting(name: str, points: Iterable[tuple[float, float]]) -> Series:
    """The least cost among designs that last at least each time."""
    hours, cost = np.array(sorted(set(points))).reshape(-1, 2).T
    least = np.minimum.accumulate(cost[::-1])[::-1]
    return Series(name, *thinned(hours, np.append(least[1:], least[-1:])), "steps")


def _row(row: BatteryOnlyComparison) -> list[str]:
    price = row.break_even_price_per_kwh
    return [
        f"{row.working_time_h:g} h",
        row.ageing_rule,
        "battery alone" if row.battery_only_is_cheaper else "hybrid" if row.hybrid else "neither",
        _sizes(row.hybrid),
        _sizes(row.battery_only),
        _money(row.hybrid_cost),
        _money(row.battery_only_cost),
        "none" if price is None or price < 0 else f"{price:,.0f}",
    ]


def _sizes(design: Design | None) -> str:
    if design is None:
        return "none"
    packs = [
        (design[f"{it}_series"], design[f"{it}_parallel"]) for it in ("battery", "ultracapacitor")
    ]
    return " + ".join(f"{series} by {parallel}" for series, parallel in packs if series)


def _money(amount: float | None) -> str:
    return "none" if amount is None else f"{amount:,.2f}" if amount >= 1 else f"{amount:.3g}"


def build(file: LoaderFile, path: Path) -> Study:
    load = read_load(file.load, path)
    profile, extra = load.profile, file.accessories
    if not extra.in_load:
        profile = replace(
            profile, power_w=profile.power_w + 1e3 * extra.power_kw / extra.efficiency
        )
    steps = even_steps(profile, file.step_s, path)
    machine, battery, pack = Machine(file, steps), file.battery, file.ultracapacitor
    depth = battery.depth_of_discharge
    variables = (
        battery.series.variable("battery_series"),
        battery.parallel.variable("battery_parallel"),
        pack.series.variable("ultracapacitor_series"),
        pack.parallel.variable("ultracapacitor_parallel"),
        # Depth enters only the working time, so the deepest is never worse.
        depth.variable("depth_of_discharge", (depth.max,)),
    )
    seconds, asked = _seconds_each(machine, path), file.duty.working_hours
    times = {f"{hours:g} h": hours for hours in (asked, *file.duty.compare_hours)}
    times[f"{asked:g} h"] = asked
    notes = [*load.notes, f"Costs use the {file.ageing.rule} ageing rule."]
    if interval := file.finance.replacement_interval_years:
        notes.append(
            f"Replacements are discounted as if {interval:g} years apart, whatever the battery's "
            "life; remove finance.replacement_interval_years to use that life."
        )
    cost_unit = f"{file.finance.currency}/day"
    return LoaderStudy(
        cases=[
            WorkingTime(name, variables, seconds, machine, h, h == asked)
            for name, h in times.items()
        ],
        cost_unit=cost_unit,
        trade_off=Objective("working_time_h", "Working time, h", maximise=True),
        inputs=load.inputs,
        stand_in=load.stand_in,
        notes=tuple(notes),
        terms=TERMS | {cost_key(it): Term(f"cost with {it} ageing", cost_unit) for it in RULES},
        machine=machine,
    )


def _seconds_each(machine: Machine, path: Path) -> float:
    """One evaluation's time, from the space's corners. Refuses a split too large for memory."""
    file, steps = machine.file, len(machine.load.mean_w)
    packs = (file.battery, file.ultracapacitor)
    ends = [(it.min, it.max) for pack in packs for it in (pack.series, pack.parallel)]
    corners = [Hybrid(file, machine.load, PackSizes(*corner)) for corner in product(*ends)]
    levels = max(len(each.volts) for each in corners)
    if steps * levels > MAX_STATES:
        raise InputError(
            f"{path}: step_s: one power split would hold {steps:,} steps of {levels:,} voltages, "
            f"and the limit is {MAX_STATES:,} in all; raise step_s or "
            "ultracapacitor.voltage_step_v, or shorten the load"
        )
    moves = float(np.mean([len(each.volts) * each.reach for each in corners]))
    return 3e-4 + moves * (steps / 2 + 100) * _SECONDS_PER_MOVE
