"""A comparison as tables for people, in the terminal and in the report."""

from collections.abc import Sequence

from hees import output
from hees.models.ledger import LOSSES, EnergyBalance
from hees.port_tables import port_rows
from hees.rig.parts import Battery
from hil.simulation.comparison.baselines import PASSIVE
from hil.simulation.comparison.results import Comparison

_SOURCE_COLUMNS = {
    "fuel-cell": ("Fuel, Wh", "fuel_j"),
    "mains": ("Mains, Wh", "mains_j"),
    "solar": ("Curtailed, Wh", "curtailed_j"),
}
_BATTERY_COLUMNS = {
    "RMS, A": "rms_current_a",
    "Peak, A": "peak_current_a",
    "Throughput, Ah": "throughput_ah",
    "Rise, K": "temperature_rise_k",
    "Life, missions": "life_missions",
}


def overview(comparison: Comparison) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each run. A column that no run has a figure for is left out."""
    labels, runs = zip(*comparison.labelled(), strict=True)
    rig, columns = comparison.rig, {}
    if not all(run.served for run in runs):
        for name in rig.load_names:
            title = f"Served: {name}" if len(rig.loads) > 1 else "Served"
            columns[title] = [f"{1 - run.unserved_share([name]):.2%}" for run in runs]
    for kind, (title, key) in _SOURCE_COLUMNS.items():
        if any(source.kind == kind for source in rig.sources):
            columns[title] = _figures([getattr(run, key) / 3600 for run in runs])
    for title, key in _BATTERY_COLUMNS.items():
        columns[title] = _figures([getattr(run.battery, key, None) for run in runs])
    columns["Efficiency"] = [f"{run.energy.efficiency:.2%}" for run in runs]
    columns["Points paid"] = [f"{comparison.points_paid(run):z.2f}" for run in runs]
    columns = {title: cells for title, cells in columns.items() if set(cells) != {"-"}}
    return ["", *columns], [list(row) for row in zip(labels, *columns.values(), strict=True)]


def footnotes(comparison: Comparison) -> list[str]:
    """What the overview's battery figures rest on, and why any are missing."""
    rig, battery = comparison.rig, next(iter(comparison.results.values())).battery
    if battery is None:
        return ["This rig has no battery, so there is no battery stress and no baseline."]
    cells = [cell for it in rig.banks if isinstance(cell := rig.cells[it.cell], Battery)]
    notes = []
    if len(cells) > 1:
        notes.append(
            f"Currents are those of the {len(cells)} batteries as one, weighed by resistance."
        )
    if battery.temperature_rise_k is None:
        notes.append("Temperature rise needs the cell's heat_capacity_j_per_k, which is not given.")
    if models := sorted({cell.ageing.kind for cell in cells if cell.ageing is not None}):
        notes.append(
            f"Life is an estimate by the {' and '.join(models)} model, which counts no recharging "
            "or rest between missions."
        )
    if PASSIVE in comparison.not_given:
        missing = "passive hybrid" if comparison.baselines else "baseline"
        notes.append(f"There is no {missing}, as {comparison.not_given[PASSIVE]}.")
    return notes


def detail_rows(comparison: Comparison) -> list[list[str]]:
    """Rows with a column for each policy: its energy account, and each port's results."""
    runs = comparison.results.values()
    first, *rest = energy_rows([each.energy for each in runs])
    extra = {
        "Points to bound": [comparison.below_bound(each) for each in runs],
        "Fixed CTI, V": [each.fixed_voltage_v for each in runs],
    }
    rows = (
        [label, *("-" if value is None else f"{value:.2f}" for value in values)]
        for label, values in extra.items()
        if any(value is not None for value in values)
    )
    return [first, *rows, *rest, *port_rows([each.energy for each in runs])]


def energy_rows(accounts: Sequence[EnergyBalance]) -> list[list[str]]:
    scale_j = max(each.delivered_j + each.regenerated_j or each.drawn_j for each in accounts) / 10
    rows = [["Efficiency", *(f"{each.efficiency:.2%}" for each in accounts)]]
    for name in ("delivered", "unserved", "drawn", "regenerated"):
        joules = [getattr(each, f"{name}_j") for each in accounts]
        rows.append([f"{name.title()}, J", *(output.figure(value, scale_j) for value in joules)])
    rows.append(["Losses, J", *("" for _ in accounts)])
    for cause in LOSSES:
        label = "  " + cause.replace("_", " ")
        rows.append([label, *(output.figure(each.losses_j[cause], scale_j) for each in accounts)])
    return rows


def _figures(values: Sequence[float | None]) -> list[str]:
    """A column's figures, all with the same decimals."""
    scale = max((abs(it) for it in values if it is not None), default=0.0)
    return ["-" if it is None else output.figure(it, scale) for it in values]
