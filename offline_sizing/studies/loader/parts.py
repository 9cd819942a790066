"""A loader design in a buyer's words: what to buy, and what it costs to run."""

from offline_sizing.studies.buying import Part, Quote, Term
from offline_sizing.studies.cell_parts import cells_part
from offline_sizing.studies.loader.hybrid import PackSizes
from offline_sizing.studies.loader.life_cycle import daily_share
from offline_sizing.studies.loader.schema import LoaderFile
from offline_sizing.studies.study import Evaluation

TERMS = {
    "battery_series": Term("battery cells in series"),
    "battery_parallel": Term("battery strings"),
    "ultracapacitor_series": Term("ultracapacitors in series"),
    "ultracapacitor_parallel": Term("ultracapacitor strings"),
    "depth_of_discharge": Term("depth of discharge", "%"),
    "cycle_energy_kj": Term("energy for a work cycle", "kJ"),
    "battery_peak_c_rate": Term("battery's peak rate", "C"),
    "replacements": Term("battery replacements"),
}


def described(file: LoaderFile, sizes: PackSizes, depth: float) -> str:
    battery = (
        f"a {sizes.battery_kwh(file):.4g} kWh battery ({sizes.battery_series} in series by "
        f"{sizes.battery_parallel} in parallel, used to a depth of {depth:.0%})"
    )
    if not sizes.ultracapacitor_series:
        return f"{battery} with no ultracapacitor"
    return (
        f"{battery} with a {sizes.ultracapacitor_kwh(file):.3g} kWh ultracapacitor "
        f"({sizes.ultracapacitor_series} by {sizes.ultracapacitor_parallel})"
    )


def quoted(file: LoaderFile, sizes: PackSizes, found: Evaluation) -> Quote:
    battery, pack, converter = file.battery, file.ultracapacitor, file.converter
    parts = [cells_part("Battery cell", battery, sizes.battery_series, sizes.battery_parallel)]
    ratings_kw = {"Accessories' converter": file.accessories.power_kw}
    if sizes.ultracapacitor_series:
        counts = sizes.ultracapacitor_series, sizes.ultracapacitor_parallel
        parts.append(cells_part("Ultracapacitor", pack, *counts))
        ratings_kw = {"Ultracapacitor's converter": converter.power_kw} | ratings_kw
    parts += [
        Part(name, f"{power_kw:g} kW", 1, power_kw * converter.price_per_kw)
        for name, power_kw in ratings_kw.items()
        if power_kw
    ]
    finance, costs = file.finance, found.breakdown
    capital = daily_share(file) * sum(each.price for each in parts)
    return Quote(
        tuple(parts),
        {"Electricity": costs["Electricity"], "Battery replacement": costs["Replacement"]},
        "a day",
        f"The total adds the purchase as a loan at {finance.interest:.1%} over {finance.years:g} "
        f"years, which is {capital:,.2f} {finance.currency} a day.",
    )
