"""A tram design in a buyer's words: what to buy for the line, and what it costs to run."""

from offline_sizing.studies.buying import Part, Quote, Term
from offline_sizing.studies.cell_parts import cells_part
from offline_sizing.studies.study import Evaluation
from offline_sizing.studies.tram.life_cycle import DAYS_PER_YEAR, TramFleet
from offline_sizing.studies.tram.schema import TramBattery, TramCapacitor, TramFile

TERMS = {
    "series": Term("cells in series"),
    "parallel": Term("strings"),
    "storage_kwh": Term("each pack", "kWh"),
    "mass_kg": Term("each pack's mass", "kg"),
    "lowest_soc": Term("lowest state of charge", "%"),
    "one_way_kwh": Term("energy for one way", "kWh"),
    "replacements": Term("replacements of each pack"),
    "Lowest SoC": Term("Lowest state of charge", "%"),
    "Share of the cell's greatest power": Term("Share of the cell's greatest power", "%"),
}


def quoted(
    file: TramFile,
    store: TramBattery | TramCapacitor,
    counts: tuple[int, int],
    fleet: TramFleet,
    found: Evaluation,
) -> Quote:
    prices, costs, kva = file.stations, found.breakdown, float(found.facts["transformer_kva"])
    name = "Battery cell" if isinstance(store, TramBattery) else "Ultracapacitor cell"
    charger_kw, count = fleet.charger_kw, fleet.stations
    parts = (
        cells_part(name, store, *counts, fleet.packs),
        Part("Charger", f"{charger_kw:,.0f} kW", count, charger_kw * prices.charger_price_per_kw),
        Part("Transformer", f"{kva:,g} kVA", count, kva * prices.transformer_price_per_kva),
    )
    running = {
        "Electricity": costs["Electricity"],
        "Demand charge": count * charger_kw * prices.demand_price_per_kw_day,
        "Pack replacement": costs["Replacement"],
        "Upkeep": costs["Upkeep"],
    }
    years = file.finance.years
    daily = sum(each.price for each in parts) / (DAYS_PER_YEAR * years)
    basis = (
        f"The total adds the purchase spread evenly over {years:g} years, which is {daily:,.2f} "
        f"{file.finance.currency} a day."
    )
    return Quote(parts, running, "a day", basis)
