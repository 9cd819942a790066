"""What the three ways of charging have in common."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from hees.models.ageing import life_years
from hees.rig.parts import Bank
from hees.rig.sources import Mains
from hees.types import Bools, Records
from offline_sizing.studies import rig_parts
from offline_sizing.studies.buying import AS_GIVEN, Expected, Quote, Subject, Variation
from offline_sizing.studies.costs import replacement_flags, replacements
from offline_sizing.studies.loads import EvenSteps
from offline_sizing.studies.priced_cells import J_PER_KWH
from offline_sizing.studies.rig_parts import rounded
from offline_sizing.studies.study import (
    Baseline,
    Candidate,
    Case,
    DesignLimit,
    Evaluation,
    PowerSplit,
    RigDesign,
)
from offline_sizing.studies.tram import life_cycle
from offline_sizing.studies.tram.parts import quoted
from offline_sizing.studies.tram.rig import CHARGER, Visits, tram_rig, with_charger
from offline_sizing.studies.tram.schema import TramBattery, TramCapacitor, TramFile
from offline_sizing.studies.tram.timetable import ServiceDay
from offline_sizing.studies.tram.trip import Trip, drive
from offline_sizing.studies.variables import Design, Variable

_NEAR_RATING = 0.975


@dataclass(frozen=True)
class Charging:
    """What a scheme makes of one cell's trip. `paid_j` is a day's energy, weighted by its price."""

    lowest_soc: float
    seconds: float
    peak_w: float
    trip_j: float
    paid_j: float
    wear_per_day: float
    stations: int
    spare_packs: int = 0
    limits: tuple[DesignLimit, ...] = ()


@dataclass(frozen=True, eq=False)
class Scheme(Case):
    """A way of charging. `load` runs from one full charge at a terminus or depot to the next."""

    name: str
    variables: tuple[Variable, ...]
    seconds_each: float
    file: TramFile
    day: ServiceDay
    store: TramBattery | TramCapacitor
    cell: Records
    load: EvenSteps
    refills: Bools
    variation: Variation = field(default=AS_GIVEN, kw_only=True)

    @abstractmethod
    def charging(self, trip: Trip) -> Charging: ...

    @abstractmethod
    def visits(self, trip: Trip) -> Visits: ...

    @property
    def soc_window(self) -> tuple[float, float]:
        """The pack's window, as a rig file counts it."""
        return self.store.min_soc, self.store.max_soc

    @property
    def top_soc(self) -> float:
        """The SoC after a charge, as a rig file counts it."""
        return self.soc_window[1]

    @property
    def first_soc(self) -> float:
        """The SoC at which the controller ends a charge."""
        return self.top_soc

    def trip(self, cells: int) -> Trip:
        load = self.load
        mean_w, peak_w = load.mean_w / cells, load.peak_w / cells
        return drive(self.cell, mean_w, peak_w, self.refills, load.step_s, self.top_soc)

    def evaluate(self, design: Design) -> Evaluation:
        series, limits = int(design["series"]), self.file.limits
        common, cell_v = self._of_count(series * int(design["parallel"]))
        top_v, lowest_v = series * self.store.cell.max_voltage_v, series * cell_v
        voltages = [DesignLimit("Top voltage", top_v, "V", limits.min_drive_v, limits.max_drive_v)]
        flags = common.flags
        if limits.min_loaded_v:
            voltages.append(
                DesignLimit("Voltage under load", lowest_v, "V", least=limits.min_loaded_v)
            )
        elif lowest_v < limits.min_drive_v:
            flags += (
                f"Under load the pack falls to {lowest_v:.0f} V, below the drive's "
                f"{limits.min_drive_v:g} V",
            )
        return replace(common, limits=(*voltages, *common.limits), flags=flags)

    @lru_cache(maxsize=8192)  # noqa: B019 - packs with as many cells differ only in voltage.
    def _of_count(self, cells: int) -> tuple[Evaluation, float]:
        file, store, stations = self.file, self.store, self.file.stations
        trip = self.trip(cells)
        charging = self.charging(trip)
        kwh, packs = cells * store.cell_kwh, self.day.trams + charging.spare_packs
        supply = stations.charger_efficiency * stations.transformer_efficiency
        fleet = life_cycle.TramFleet(
            trams=self.day.trams,
            packs=packs,
            pack_price=kwh * store.price_per_kwh,
            life_years=life_years(life_cycle.DAYS_PER_YEAR * charging.wear_per_day / packs),
            stations=charging.stations,
            charger_kw=life_cycle.charger_kw(stations, cells, charging.peak_w),
            electricity_per_day=cells * charging.paid_j / J_PER_KWH / supply,
        )
        costs, mass_kg = self._costs(fleet), life_cycle.mass_kg(store, kwh)
        kva = life_cycle.needed_kva(stations, fleet.charger_kw)
        most_a = (1 - file.limits.current_margin_fraction) * store.cell.max_discharge_a
        limits = (
            DesignLimit("Mass", mass_kg, "kg", most=file.limits.max_mass_kg),
            DesignLimit("Lowest SoC", charging.lowest_soc, least=store.min_soc),
            DesignLimit("Cell current", trip.highest_a, "A", most=most_a),
            DesignLimit("Lowest cell voltage", trip.lowest_v, "V", least=store.cell.min_voltage_v),
            DesignLimit("Share of the cell's greatest power", trip.highest_share, most=1.0),
            DesignLimit("Transformer", kva, "kVA", most=max(stations.transformers_kva)),
            *charging.limits,
        )
        facts = {
            "storage_kwh": kwh,
            "mass_kg": mass_kg,
            "charging_time_min": charging.seconds / 60,
            "lowest_soc": charging.lowest_soc,
            "one_way_kwh": cells * charging.trip_j / J_PER_KWH,
            "life_years": fleet.life_years,
            "replacements": replacements(file.finance.years, fleet.life_years),
            "spare_packs": charging.spare_packs,
            "stations": charging.stations,
            "charger_kw": fleet.charger_kw,
            "transformer_kva": life_cycle.transformer_kva(stations, fleet.charger_kw),
        }
        flags = replacement_flags(file.finance.years, fleet.life_years, self._kind)
        return Evaluation(sum(costs.values()), costs, limits, facts, flags), trip.lowest_v

    def power_split(self, design: Design) -> PowerSplit:
        cells, load = int(design["series"]) * int(design["parallel"]), self.load
        given_w = cells * self.trip(cells).given_w
        sources_w = {self._kind.capitalize(): given_w}
        if not np.allclose(given_w, load.mean_w):
            sources_w["Brakes"] = load.mean_w - given_w
        return PowerSplit(load.time_s, load.mean_w, sources_w)

    def describe(self, design: Design) -> str:
        series, parallel = _counts(design)
        kwh = series * parallel * self.store.cell_kwh
        return f"{kwh:.4g} kWh {self._kind} packs ({series} in series by {parallel} in parallel)"

    def quote(self, candidate: Candidate | Baseline) -> Quote:
        found = candidate.evaluation
        return quoted(self.file, self.store, _counts(candidate.design), self._fleet(found), found)

    def varied(self, variation: Variation) -> Case | None:
        if variation.subject == "load":
            return replace(self, load=self.load.scaled(variation.factor))
        applies = variation.subject in (self._price, "life", "source price", "energy price")
        return replace(self, variation=variation) if applies else None

    def repriced(self, candidate: Candidate) -> Evaluation:
        costs = self._costs(self._fleet(candidate.evaluation))
        return replace(candidate.evaluation, cost=sum(costs.values()), breakdown=costs)

    def _fleet(self, found: Evaluation) -> life_cycle.TramFleet:
        facts = found.facts
        return life_cycle.TramFleet(
            trams=self.day.trams,
            packs=self.day.trams + int(facts["spare_packs"]),
            pack_price=float(facts["storage_kwh"]) * self.store.price_per_kwh,
            life_years=float(facts["life_years"]),
            stations=int(facts["stations"]),
            charger_kw=float(facts["charger_kw"]),
            electricity_per_day=found.breakdown["Electricity"],
        )

    def _costs(self, fleet: life_cycle.TramFleet) -> dict[str, float]:
        on = self.variation.on
        if self.variation != AS_GIVEN:
            fleet = replace(
                fleet,
                pack_price=on(self._price) * fleet.pack_price,
                life_years=on("life") * fleet.life_years,
                electricity_per_day=on("energy price") * fleet.electricity_per_day,
            )
        return life_cycle.daily_costs(self.file, fleet, on("source price"))

    def hardware(self, design: Design) -> RigDesign:
        (series, parallel), kind, stations = _counts(design), self._kind, self.file.stations
        trip, cells = self.trip(series * parallel), series * parallel
        visits, charging = self.visits(trip), self.charging(trip)
        low_soc, top_soc = map(rounded, self.soc_window)
        bank = Bank(
            name=kind,
            cell=kind,
            series=series,
            parallel=parallel,
            direct=True,
            contactor=True,
            initial_soc=rounded(self.first_soc),
            min_soc=low_soc,
            max_soc=top_soc,
        )
        daily_j = 2 * self.day.round_trips * charging.trip_j
        supply = stations.charger_efficiency * stations.transformer_efficiency
        charger = Mains(
            kind="mains",
            name=CHARGER,
            max_power_w=rounded(cells * visits.cell_w) or 1.0,
            price_per_kwh=rounded(charging.paid_j / (daily_j or 1.0) / supply, 4),
        )
        load = with_charger(self.load, visits, charger.max_power_w)
        notes = [
            f"The rig is one tram. {visits.note}",
            "The charger's power is at the pack. Its price is the tariff's mean over the day's "
            "charging, with the losses of charger and transformer.",
            rig_parts.CONTACTOR_NOTE,
            rig_parts.BUS_NOTE,
        ]
        if trip.highest_a > _NEAR_RATING * self.store.cell.max_discharge_a:
            notes.append(
                "The pack peaks near its rated current, above which the load is shed; for room, "
                "size with limits.current_margin_fraction = 0.03."
            )
        lowest_v = series * trip.lowest_v
        rig = tram_rig(self.file, self.store, bank, charger, visits.ageing, load, lowest_v, notes)
        expected = self._expected(design, trip, visits, load.duration_s)
        return RigDesign(rig, load, tuple(notes), expected=expected)

    def _expected(self, design: Design, trip: Trip, visits: Visits, whole_s: float) -> Expected:
        parallel, found = _counts(design)[1], self.evaluate(design)
        step_s, fleet = self.load.step_s, self._fleet(found)
        before = np.where(self.refills, self.top_soc, trip.soc[:-1])
        driving_a = (before - trip.soc[1:]) * self.cell["capacity_c"][0] / step_s
        amps = parallel * np.concatenate([driving_a, visits.amps])
        spans_s = np.concatenate([np.full(len(driving_a), step_s), visits.spans_s])
        figures = rig_parts.figures_of(amps, spans_s, fleet.life_years)
        # Charges at the stops take none of the study's time.
        rms_a = figures.rms_current_a * float(np.sqrt(spans_s.sum() / whole_s))
        charged_j = visits.ways * J_PER_KWH * float(found.facts["one_way_kwh"])
        daily_runs = 2 * self.day.round_trips / visits.ways / fleet.packs
        return Expected(
            drawn_j=charged_j,
            banks={self._kind: replace(figures, rms_current_a=rms_a)},
            sources_j={CHARGER: charged_j},
            runs_per_year=life_cycle.DAYS_PER_YEAR * daily_runs,
            reasons={"energy": visits.reason, "current": visits.reason, "life": visits.life_reason},
        )

    @property
    def _price(self) -> Subject:
        return "battery price" if isinstance(self.store, TramBattery) else "supercapacitor price"

    @property
    def _kind(self) -> str:
        return "battery" if isinstance(self.store, TramBattery) else "ultracapacitor"


def _counts(design: Design) -> tuple[int, int]:
    return int(design["series"]), int(design["parallel"])
