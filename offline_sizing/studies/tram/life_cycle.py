"""The line's daily cost (Yang et al.'s eq. 7-30), with no discounting."""

from dataclasses import dataclass

from offline_sizing.studies.costs import replacements
from offline_sizing.studies.tram.schema import Stations, TramFile, TramStorage

DAYS_PER_YEAR = 365


@dataclass(frozen=True)
class TramFleet:
    trams: int
    packs: int
    pack_price: float
    life_years: float
    stations: int
    charger_kw: float
    electricity_per_day: float


def mass_kg(store: TramStorage, rated_kwh: float) -> float:
    return 1e3 * rated_kwh / store.pack_wh_per_kg


def capacitor_charging_w(farads: float, top_v: float, lowest_v: float, charging_s: float) -> float:
    """Eq. 7: the peak, at the end, of a charge at constant current."""
    return farads * top_v * (top_v - lowest_v) / charging_s


def battery_charging_w(top_v: float, capacity_ah: float, c_rate: float) -> float:
    """Eq. 9: the full current at the top voltage."""
    return top_v * capacity_ah * c_rate


def charger_kw(stations: Stations, cells: int, cell_w: float) -> float:
    return cells * cell_w / stations.charger_efficiency / 1e3


def needed_kva(stations: Stations, charger_kw: float) -> float:
    """The transformer rating needed, from the charger's output as in the paper's tables."""
    return charger_kw * stations.charger_efficiency / (stations.load_rate * stations.power_factor)


def transformer_kva(stations: Stations, charger_kw: float) -> float:
    """The next standard size, or the need itself if none is large enough."""
    needed = needed_kva(stations, charger_kw)
    return min((size for size in stations.transformers_kva if size >= needed), default=needed)


def daily_costs(file: TramFile, fleet: TramFleet, source_factor: float = 1.0) -> dict[str, float]:
    """A day's costs. `source_factor` multiplies the price of chargers and transformers."""
    prices, years = file.stations, file.finance.years
    days = DAYS_PER_YEAR * years
    storage = fleet.packs * fleet.pack_price / days
    plant = prices.transformer_price_per_kva * transformer_kva(prices, fleet.charger_kw)
    plant += prices.charger_price_per_kw * fleet.charger_kw
    return {
        "Storage": storage,
        "Replacement": storage * replacements(years, fleet.life_years),
        "Electricity": fleet.electricity_per_day,
        "Stations": fleet.stations
        * (source_factor * plant / days + prices.demand_price_per_kw_day * fleet.charger_kw),
        "Upkeep": file.finance.upkeep_per_day * (fleet.trams + fleet.stations),
    }
