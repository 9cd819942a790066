"""A grid design in a buyer's words: what to buy, and what it costs to run."""

from offline_sizing.studies.buying import Part, Quote, Term
from offline_sizing.studies.cell_parts import cells_part
from offline_sizing.studies.grid.branch import BranchType
from offline_sizing.studies.grid.system import GridSystem
from offline_sizing.studies.study import Evaluation

TERMS = {
    f"{role}_{key}": Term(f"high-{role} {words}", unit)
    for role in ("power", "energy")
    for key, words, unit in (
        ("series", "cells in series", ""),
        ("parallel", "strings", ""),
        ("modules", "converter modules", ""),
        ("module_kw", "module rating", "kW"),
        ("c_rate", "rate limit", "C"),
        ("pack_kwh", "pack", "kWh"),
        ("pack_life_years", "pack's life", "years"),
    )
} | {
    "soc_window": Term("share of the capacity used", "%"),
    "link_v": Term("DC link", "V"),
    "efficiency": Term("efficiency", "%"),
    "weighted_efficiency": Term("efficiency, weighted by energy", "%"),
    "life_years": Term("life of the shorter-lived pack", "years"),
    "reliability": Term("chance that the hottest module lasts", "%"),
    "module_mtbf_h": Term("module's mean time between failures", "h"),
    "Power on offer over the load": Term("Least power on offer, over the load", "%"),
}


def wiring(power: BranchType, energy: BranchType) -> str:
    """Which cells there are, and how each pack reaches the grid."""
    first, second = (
        "through a DC link" if each.on_link else "with its own inverters"
        for each in (power, energy)
    )
    if first == second:
        return f"{power.chemistry.name} and {energy.chemistry.name}, each {first}"
    return f"{power.chemistry.name} {first}, {energy.chemistry.name} {second}"


def described(system: GridSystem) -> str:
    packs = " and ".join(
        f"{it.rated_kwh:.4g} kWh of {it.branch_type.chemistry.name} ({it.series} in series by "
        f"{it.parallel}, up to {it.c_rate:.2f}C) on {it.converter_kw:.4g} kW of converters"
        for it in system.branches
    )
    return f"{packs}, using {system.soc_window:.0%} of their capacity"


def quoted(system: GridSystem, found: Evaluation) -> Quote:
    parts = []
    for each in system.branches:
        kind = each.branch_type
        name, stage = kind.chemistry.name, kind.converter
        module = "DC/DC module" if kind.on_link else "Inverter module"
        size = f"{each.module_kw:.4g} kW, {stage.module_a:g} A"
        parts += [
            cells_part(f"{name} cell", kind.chemistry, each.series, each.parallel),
            Part(f"{module} for {name}", size, each.modules, each.module_kw * stage.price_per_kw),
        ]
    if system.inverters and (inverter := system.file.inverter):
        price = inverter.module_kw * inverter.price_per_kw
        size = f"{inverter.module_kw:g} kW"
        parts.append(Part("Inverter for the DC link", size, system.inverters, price))
    costs = found.breakdown
    running = {"Energy lost": costs["Losses"], "Battery replacement": costs["Replacement"]}
    return Quote(tuple(parts), running, f"over {system.file.finance.years:g} years")
