"""Fast charge at every stop, slow charge at the termini, and swapping packs at one station."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from heapq import nsmallest
from itertools import product

import numpy as np

from hees.rig.ageing import DataSheet, Rainflow
from hees.types import Floats
from offline_sizing.studies.rig_parts import rounded
from offline_sizing.studies.study import Baseline, Candidate, DesignLimit
from offline_sizing.studies.tram.life_cycle import battery_charging_w, capacitor_charging_w
from offline_sizing.studies.tram.rig import Visits
from offline_sizing.studies.tram.schema import TramBattery, TramCapacitor
from offline_sizing.studies.tram.scheme import Charging, Scheme
from offline_sizing.studies.tram.trip import Trip, recharge

_MOST_LEVELS = 200
# The controller fills supercapacitors to this share of their usable energy.
_FILLED_SHARE = 0.97


@dataclass(frozen=True, eq=False)
class FastCharge(Scheme):
    store: TramCapacitor
    charging_s: float

    @property
    def soc_window(self) -> tuple[float, float]:
        return math.sqrt(self.store.min_soc), math.sqrt(self.store.max_soc)

    @property
    def first_soc(self) -> float:
        low, top = self.store.min_soc, self.store.max_soc
        return math.sqrt(low + _FILLED_SHARE * (top - low))

    @property
    def title(self) -> str:
        return "fast charge at every stop"

    @property
    def supercapacitor_price(self) -> tuple[float, str]:
        return self.store.price_per_kwh, "a kWh"

    @cached_property
    def as_baselines(self) -> tuple[Baseline, ...]:
        """Its cheapest design, whatever the study's search; of a sample if there are many."""
        series, parallel = (each.levels for each in self.variables)
        parallel = parallel[:: -(-len(parallel) // _MOST_LEVELS)]
        series = series[::-1][:: -(-len(series) // _MOST_LEVELS)]
        most_kwh = self.file.limits.max_mass_kg * self.store.pack_wh_per_kg / 1e3
        designs = (
            {"series": count, "parallel": strings}
            for count, strings in product(series, parallel)
            if int(count) * int(strings) * self.store.cell_kwh <= most_kwh
        )
        found = (Baseline("Fast charge", each, self.evaluate(each), case=self) for each in designs)
        feasible = (each for each in found if each.evaluation.feasible)
        return tuple(nsmallest(1, feasible, key=lambda each: each.evaluation.cost))

    def charging(self, trip: Trip) -> Charging:
        cell, seconds = self.store.cell, self.charging_s
        top_v, lowest = cell.max_voltage_v * self.top_soc, float(trip.soc.min())
        arrivals_v = cell.max_voltage_v * trip.soc[np.append(self.refills, True)].clip(0)
        amps = cell.capacitance_f * (top_v - arrivals_v) / seconds
        terminal_v = (top_v + arrivals_v) / 2 + cell.series_resistance_ohm * amps
        trip_j = float(terminal_v @ amps) * seconds
        return Charging(
            lowest_soc=lowest * abs(lowest),
            seconds=seconds,
            peak_w=capacitor_charging_w(cell.capacitance_f, top_v, max(trip.lowest_v, 0), seconds),
            trip_j=trip_j,
            paid_j=trip_j * self.day.one_way_tariff_sum,
            wear_per_day=2 * self.day.round_trips * len(amps) / self.store.life_cycles,
            stations=len(amps) + 1,
            limits=(
                DesignLimit("Charging current", float(amps.max()), "A", most=cell.max_charge_a),
            ),
        )

    def visits(self, trip: Trip) -> Visits:
        seconds = self.charging_s
        depths = self.top_soc - trip.soc[np.append(self.refills, True)]
        depth = rounded(float(depths.mean().clip(0.01, 1)), 4)
        return Visits(
            departures_s=self.load.time_s[:-1][self.refills],
            seconds=seconds,
            cell_w=self.charging(trip).peak_w,
            amps=-depths * self.cell["capacity_c"][0] / seconds,
            spans_s=np.full(len(depths), seconds),
            ageing=DataSheet(cycles=max(self.store.life_cycles, 1.0), depth_fraction=depth),
            ways=1,
            note=f"The load is one way, with the charger connected for {seconds:g} s before each "
            "departure and at the end. A cycle of life is the mean swing between two stops. "
            f"The pack starts {_FILLED_SHARE:.0%} full, as the controller charges it no further.",
            reason="The study refills the pack at a constant current. The controller charges at "
            "the charger's full power, and feeds the auxiliaries from the charger meanwhile.",
            life_reason="The study counts one cycle a stop, and the rig counts the charge passed.",
        )


@dataclass(frozen=True, eq=False)
class _BatteryScheme(Scheme):
    store: TramBattery
    c_rate: float
    fast_charge: FastCharge | None

    def baselines(self, winner: Candidate) -> Sequence[Baseline]:
        return self.fast_charge.as_baselines if self.fast_charge else ()

    def curve(self, trip: Trip) -> tuple[Floats, Floats, Floats]:
        amps = self.c_rate * self.store.cell.capacity_ah
        rc_v = trip.rc_v if trip.soc[-1] > 0 else np.zeros_like(trip.rc_v)
        return recharge(self.cell, max(trip.soc[-1], 0.0), rc_v, self.top_soc, amps)

    def _visit(self, trip: Trip, ways: int, note: str) -> Visits:
        time_s, _, soc = self.curve(trip)
        spans_s = np.diff(time_s)
        return Visits(
            departures_s=np.zeros(0),
            seconds=float(time_s[-1]),
            cell_w=self.cell_charging_w,
            amps=-np.diff(soc) * self.cell["capacity_c"][0] / spans_s,
            spans_s=spans_s,
            ageing=Rainflow(kind="rainflow", terms=self.store.life.terms),
            ways=ways,
            note=f"{note} It is connected for the study's {time_s[-1] / 60:.1f} min.",
            reason=f"The study charges at a constant {self.c_rate:g}C. The controller takes the "
            "charger's full power, which is more current while the pack is below its top voltage.",
            life_reason="The study counts every swing of charge as a cycle, however slight, as its "
            "paper does. The controller's estimate leaves out swings below 0.2% of the capacity, "
            "such as most braking gives.",
        )

    @property
    def cell_charging_w(self) -> float:
        cell = self.store.cell
        return battery_charging_w(cell.max_voltage_v, cell.capacity_ah, self.c_rate)


@dataclass(frozen=True, eq=False)
class SlowCharge(_BatteryScheme):
    max_minutes: float

    @property
    def title(self) -> str:
        return f"{self.c_rate:g}C charge at the termini"

    def visits(self, trip: Trip) -> Visits:
        return self._visit(trip, 1, "The load is one way, and then the terminus's charger.")

    def charging(self, trip: Trip) -> Charging:
        seconds, trip_j, _ = (float(each[-1]) for each in self.curve(trip))
        return Charging(
            lowest_soc=float(trip.soc.min()),
            seconds=seconds,
            peak_w=self.cell_charging_w,
            trip_j=trip_j,
            paid_j=trip_j * self.day.one_way_tariff_sum,
            wear_per_day=2 * self.day.round_trips * self.store.life.wear(trip.soc),
            stations=2,
            limits=(DesignLimit("Charging time", seconds / 60, "min", most=self.max_minutes),),
        )


@dataclass(frozen=True, eq=False)
class Swap(_BatteryScheme):
    swap_s: float

    @property
    def title(self) -> str:
        return "packs swapped after each round trip"

    def visits(self, trip: Trip) -> Visits:
        note = "The load is a round trip, and then the pack's share of the swap station's charger."
        return self._visit(trip, 2, note)

    def charging(self, trip: Trip) -> Charging:
        time_s, energy_j, _ = self.curve(trip)
        seconds, station_w = float(time_s[-1]), self.day.swap_station_w(time_s, energy_j)
        return Charging(
            lowest_soc=float(trip.soc.min()),
            seconds=seconds,
            peak_w=max(float(station_w.max()), self.cell_charging_w),
            trip_j=float(energy_j[-1]) / 2,
            paid_j=60 * float(station_w @ self.day.tariff),
            wear_per_day=self.day.round_trips * self.store.life.wear(trip.soc),
            stations=1,
            spare_packs=self.day.spare_packs(seconds, self.swap_s),
        )
