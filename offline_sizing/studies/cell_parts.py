"""Priced cells as a line of the parts list."""

from offline_sizing.studies.buying import Part
from offline_sizing.studies.priced_cells import PricedBattery, PricedCapacitor


def cells_part(
    name: str, store: PricedBattery | PricedCapacitor, series: int, parallel: int, packs: int = 1
) -> Part:
    if isinstance(store, PricedBattery):
        cell = f"{store.cell_v:.3g} V, {store.cell.capacity_ah:g} Ah"
    else:
        cell = f"{store.cell.max_voltage_v:g} V, {store.cell.capacitance_f:g} F"
    kwh = series * parallel * store.cell_kwh
    pack = f"{series} in series by {parallel} in parallel, {kwh:.4g} kWh"
    size = f"{cell}; {pack}" if packs == 1 else f"{cell}; {packs} packs, each {pack}"
    return Part(name, size, packs * series * parallel, store.cell_kwh * store.price_per_kwh)
