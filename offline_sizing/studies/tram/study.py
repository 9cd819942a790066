"""The tram study as a whole, and what a longer time on charge saves."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hees.errors import InputError
from hees.models.cells import cell_records
from hees.pages import Chart, Page, Series, thinned
from hees.types import Bools
from offline_sizing.studies.loads import EvenSteps, StudyLoad, even_steps, read_load
from offline_sizing.studies.study import Candidate, CaseOutcome, Objective, Study
from offline_sizing.studies.tram.charging import FastCharge, SlowCharge, Swap
from offline_sizing.studies.tram.parts import TERMS
from offline_sizing.studies.tram.schema import TramBattery, TramCapacitor, TramFile
from offline_sizing.studies.tram.scheme import Scheme
from offline_sizing.studies.tram.timetable import ServiceDay
from offline_sizing.studies.variables import Design

_BANDS_MIN = (2.0, 4.0, 6.0, 8.0, 10.0, None)


@dataclass(frozen=True)
class ChargingTimeBand:
    """The cheapest design tried that charges within a time. Savings are over fast charge."""

    within_min: float | None
    scheme: str
    design: Design
    cost: float
    mass_kg: float
    charging_time_min: float
    cost_saving: float | None
    mass_saving: float | None


def saving(new: float, old: float) -> float | None:
    return 1 - new / old if old else None


@dataclass(frozen=True, eq=False, kw_only=True)
class TramStudy(Study):
    day: ServiceDay

    def extra_results(self, outcomes: Sequence[CaseOutcome]) -> Mapping[str, object]:
        return {"round_trips": self.day.round_trips, "charging_time": list(_bands(outcomes))}

    def remarks(self, outcomes: Sequence[CaseOutcome]) -> Sequence[str]:
        bands = list(_bands(outcomes))
        if not bands or bands[-1].cost_saving is None or bands[-1].mass_saving is None:
            return ()
        best, titles = bands[-1], {each.case.name: each.case.title for each in outcomes}
        if not best.cost_saving:
            return ["No battery scheme undercuts fast charge."]
        return [
            f"Against fast charge, the cheapest scheme ({titles[best.scheme]}) saves "
            f"{best.cost_saving:.1%} of the cost and {best.mass_saving:.1%} of the mass, and "
            f"charges in {best.charging_time_min:.1f} min."
        ]

    def add_sections(self, page: Page, outcomes: Sequence[CaseOutcome]) -> None:
        page.heading("Cost against charging time")
        page.text(
            "Each row is the cheapest design tried that charges within its time, and its savings "
            "are over fast charge. A swapped pack charges off the tram."
        )
        header = ["Time allowed", "Scheme", "Pack", "Takes, min", self.cost_unit, "Mass, kg"]
        page.table(
            [*header, "Cost saved", "Mass saved"], map(_row, _bands(outcomes)), words=3, stacks=True
        )
        curves = [_trade_off(each, i) for i, each in enumerate(outcomes) if each.winner]
        page.charts(Chart("Least cost within a charging time", "Minutes", self.cost_unit, curves))
        page.heading("Each scheme's best pack")
        charts = [
            Chart("Charge between refills", "Time, s", "State of charge", list(_socs(outcomes)))
        ]
        hours = np.arange(len(self.day.tariff)) / 60
        tariff = Series("Tariff", hours, self.day.tariff, "steps")
        charts.append(Chart("Price of electricity", "Hour of the day", "Per kWh", [tariff]))
        page.charts(*charts)


def _fact(candidate: Candidate, key: str) -> float:
    return float(candidate.evaluation.facts[key])


def _bands(outcomes: Sequence[CaseOutcome]) -> Iterator[ChargingTimeBand]:
    fast = next((each.winner for each in outcomes if isinstance(each.case, FastCharge)), None)
    feasible = [
        (it.case.name, one) for it in outcomes for one in it.tried if one.evaluation.feasible
    ]
    # Of packs that cost the same, one with no warning comes first.
    feasible.sort(key=lambda pair: (pair[1].evaluation.cost, len(pair[1].evaluation.flags)))
    for within in _BANDS_MIN:
        for name, best in feasible:
            minutes, mass_kg = _fact(best, "charging_time_min"), _fact(best, "mass_kg")
            if within is None or minutes <= within:
                cost = best.evaluation.cost
                cheaper = saving(cost, fast.evaluation.cost) if fast else None
                lighter = saving(mass_kg, _fact(fast, "mass_kg")) if fast else None
                yield ChargingTimeBand(
                    within, name, best.design, cost, mass_kg, minutes, cheaper, lighter
                )
                break


def _row(band: ChargingTimeBand) -> list[str]:
    savings = (band.cost_saving, band.mass_saving)
    return [
        "any" if band.within_min is None else f"{band.within_min:g} min",
        band.scheme,
        f"{band.design['series']} in series by {band.design['parallel']}",
        f"{band.charging_time_min:.1f}",
        f"{band.cost:,.0f}" if band.cost >= 100 else f"{band.cost:.3g}",
        f"{band.mass_kg:,.0f}",
        *("" if each is None else f"{each:.1%}" for each in savings),
    ]


def _trade_off(outcome: CaseOutcome, colour: int) -> Series:
    feasible = (each for each in outcome.tried if each.evaluation.feasible)
    points = {(_fact(each, "charging_time_min"), each.evaluation.cost) for each in feasible}
    minutes, cost = np.array(sorted(points)).T
    least = np.minimum.accumulate(cost)
    if least[0] == least[-1]:
        return Series(outcome.case.name, minutes[:1], least[:1], "points", colour)
    return Series(outcome.case.name, *thinned(minutes, least, 500), "steps", colour)


def _socs(outcomes: Sequence[CaseOutcome]) -> Iterator[Series]:
    for colour, outcome in enumerate(outcomes):
        case, winner = outcome.case, outcome.winner
        if winner and isinstance(case, Scheme):
            soc = case.trip(int(winner.design["series"]) * int(winner.design["parallel"])).soc
            soc = soc**2 if isinstance(case, FastCharge) else soc
            yield Series(case.name, *thinned(case.load.time_s, soc), colour=colour)


def build(file: TramFile, path: Path) -> Study:
    load, day = read_load(file.load, path), ServiceDay.of(file)
    one_way, notes = even_steps(load.profile, file.step_s, path), list(load.notes)

    def shared(store: TramBattery | TramCapacitor, steps: EvenSteps) -> dict[str, Any]:
        # Each change of sign is a turning point, and rainflow counting is the slow part.
        turns = int(np.count_nonzero(np.diff(steps.mean_w > 0)))
        return {
            "variables": (store.series.variable("series"), store.parallel.variable("parallel")),
            "seconds_each": 2e-4 + 6e-8 * len(steps.mean_w) + 1e-6 * turns,
            "file": file,
            "day": day,
            "store": store,
            "cell": cell_records(store.cell),
            "load": steps,
            "refills": np.zeros(len(steps.mean_w), bool),
        }

    cases: list[Scheme] = []
    fast = None
    if file.fast_charge and file.ultracapacitor:
        parts = shared(file.ultracapacitor, one_way)
        parts["refills"] = _refills(file, load, one_way, path, notes)
        fast = FastCharge("fast charge", charging_s=file.fast_charge.charging_s, **parts)
        cases.append(fast)
    if file.slow_charge and file.battery:
        parts = shared(file.battery, one_way) | {"max_minutes": file.slow_charge.max_minutes}
        rates = {f"slow charge, {rate:g}C": rate for rate in file.slow_charge.c_rates}
        cases += (SlowCharge(it, c_rate=rates[it], fast_charge=fast, **parts) for it in rates)
    if file.swap and file.battery:
        parts = shared(file.battery, one_way.twice()) | {"fast_charge": fast}
        cases.append(Swap("swap", c_rate=file.swap.c_rate, swap_s=file.swap.swap_s, **parts))
    notes.append("The way back is taken to need the same power as the way out.")
    if 2 * one_way.duration_s > day.round_trip_s:
        notes.append(
            f"The load lasts {one_way.duration_s:,.0f} s one way, which does not fit the "
            f"timetable's round trip of {day.round_trip_s:,.0f} s; check its trams and headways."
        )
    return TramStudy(
        cases=cases,
        cost_unit=f"{file.finance.currency}/day",
        trade_off=Objective("mass_kg", "Mass, kg"),
        inputs=load.inputs,
        stand_in=load.stand_in,
        notes=tuple(notes),
        terms=TERMS,
        day=day,
    )


def _refills(
    file: TramFile, load: StudyLoad, steps: EvenSteps, path: Path, notes: list[str]
) -> Bools:
    """Marks the first step after each stop on the way."""
    given, end_s = file.route.departures_s, steps.duration_s
    times_s: Sequence[float] | None = load.departures_s if given is None else given
    if given and given[-1] >= end_s:
        raise InputError(
            f"{path}: route.departures_s: {given[-1]:g} s is not within the load, which lasts "
            f"{end_s:g} s; list only the stops between the termini"
        )
    if times_s is None:
        if file.route.stops is None:
            raise InputError(
                f"{path}: route: a load of power does not show its stops, which fast charge needs; "
                "give departures_s, or stops to space them evenly"
            )
        times_s = np.linspace(0, end_s, file.route.stops)[1:-1].tolist()
        notes.append(
            f"The {file.route.stops} stops are taken to be evenly spaced in time; "
            "route.departures_s gives their real times."
        )
    elif given is None and file.route.stops not in (None, len(times_s) + 2):
        notes.append(f"The load shows {len(times_s) + 2} stops, so route.stops is not used.")
    refills = np.isin(np.arange(len(steps.mean_w)), np.round(np.array(times_s) / steps.step_s))
    refills[0] = False
    return refills
