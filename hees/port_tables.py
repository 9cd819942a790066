"""The results of each port, as tables for people."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from hees import output

if TYPE_CHECKING:
    from hees.models.port_results import BankResult, LoadResult, PortResults, SourceResult


def print_ports(ports: "PortResults") -> None:
    """Prints a table with a column for each bank, and others for the sources and the loads."""
    banks = {name: _bank_cells(it) for name, it in ports.banks.items()}
    for title, columns in (("Bank", banks), ("Source", _sources(ports)), ("Load", _loads(ports))):
        if columns:
            output.say("")
            output.print_wide_table([title, *columns], _rows(list(columns.values())))


def port_rows(runs: Sequence["PortResults"]) -> list[list[str]]:
    """Rows of a table with a column for each run of one rig."""
    rows = []
    for name in runs[0].banks:
        rows.append([f"Bank {name}", *("" for _ in runs)])
        rows += _rows([_bank_cells(it.banks[name]) for it in runs], "  ")
    for name in runs[0].sources:
        rows.append([f"Source {name}", *("" for _ in runs)])
        rows += _rows([_source_cells(it.sources[name]) for it in runs], "  ")
    # One load's figures are the totals.
    for name in runs[0].loads if len(runs[0].loads) > 1 else ():
        rows.append([f"Load {name}", *("" for _ in runs)])
        rows += _rows([_load_cells(it.loads[name]) for it in runs], "  ")
    return rows


def port_lines(ports: "PortResults") -> list[str]:
    """A short line for each bank and source, and for each of several loads."""
    lines = []
    for name, bank in ports.banks.items():
        rms, peak = map(output.figure, (bank.rms_current_a, bank.peak_current_a))
        parts = [f"{rms} A RMS", f"{peak} A peak", f"{output.figure(bank.throughput_ah)} Ah"]
        parts += [] if bank.final_soc is None else [f"SoC {bank.final_soc:.1%}"]
        parts += [] if bank.max_temperature_c is None else [f"{bank.max_temperature_c:.1f} °C"]
        lines.append(f"{name}: {', '.join(parts)}")
    for name, source in ports.sources.items():
        fuel = f", from {output.figure(source.fuel_j)} J of fuel" * (source.fuel_j > 0)
        lines.append(f"{name}: {output.figure(source.energy_j)} J given{fuel}")
        if source.curtailed_j:
            lines[-1] += f", {output.figure(source.curtailed_j)} J curtailed"
    for name, cells in _loads(ports).items() if len(ports.loads) > 1 else ():
        lines.append(f"{name}: {cells['Served, J']} J served, {cells['Unserved, J']} J unserved")
        if "Off, s" in cells:
            lines[-1] += f", off for {cells['Off, s']} s"
    return lines


def _rows(columns: Sequence[dict[str, str]], indent: str = "") -> list[list[str]]:
    labels = dict.fromkeys(label for cells in columns for label in cells)
    return [[indent + label, *(cells.get(label, "-") for cells in columns)] for label in labels]


def _sources(ports: "PortResults") -> dict[str, dict[str, str]]:
    return {name: _source_cells(it) for name, it in ports.sources.items()}


def _loads(ports: "PortResults") -> dict[str, dict[str, str]]:
    return {name: _load_cells(it) for name, it in ports.loads.items()}


def _bank_cells(bank: "BankResult") -> dict[str, str]:
    cells = {
        "RMS current, A": output.figure(bank.rms_current_a),
        "Peak current, A": output.figure(bank.peak_current_a),
        "Throughput, Ah": output.figure(bank.throughput_ah),
    }
    if bank.final_soc is not None:
        cells["Final SoC"] = f"{bank.final_soc:.1%}"
    if bank.max_temperature_c is not None:
        cells["Hottest, °C"] = f"{bank.max_temperature_c:.1f}"
    if bank.capacity_loss_fraction is not None:
        cells[f"Capacity loss, {bank.ageing_model}"] = f"{100 * bank.capacity_loss_fraction:.3g}%"
    return cells


def _source_cells(source: "SourceResult") -> dict[str, str]:
    cells = {"Given, J": output.figure(source.energy_j)}
    if (curtailed_j := source.curtailed_j) != 0:
        cells["Curtailed, J"] = "unknown" if curtailed_j is None else output.figure(curtailed_j)
    if source.starts:
        cells |= {"Fuel, J": output.figure(source.fuel_j), "Starts": str(source.starts)}
    if source.cost is not None:
        cells["Cost"] = output.figure(source.cost)
    return cells


def _load_cells(load: "LoadResult") -> dict[str, str]:
    unserved_j, scale_j = load.unserved_j, load.served_j
    cells = {
        "Served, J": output.figure(load.served_j),
        "Unserved, J": "unknown" if unserved_j is None else output.figure(unserved_j, scale_j),
    }
    if load.off_s:
        cells |= {"Off, s": output.figure(load.off_s), "Switched": str(load.switches)}
    return cells
