"""The page that `hees compare --report` writes."""

from collections.abc import Sequence

from hees.pages import Page
from hil.simulation.comparison import charts, tables, terms
from hil.simulation.comparison.baselines import ALONE
from hil.simulation.comparison.ranking import STRESS
from hil.simulation.comparison.results import Comparison
from hil.simulation.comparison.run import amperes


def comparison_page(comparison: Comparison, about: str, notes: Sequence[str]) -> Page:
    results, best = comparison.results, comparison.recommended.policy
    page = Page(f"Policies on {comparison.rig.name}", about)
    page.tiles(_headlines(comparison))
    page.text(f"{best} is recommended. {comparison.recommended.reason}")
    if (spared := comparison.about_sparing()) is not None:
        page.text(spared)
    if short := [label for label, run in comparison.labelled() if not run.served]:
        page.caution(
            f"Part of the load goes unserved under {', '.join(short)}. Efficiency and current "
            "count only what was delivered, so they flatter these."
        )
    for note in notes:
        page.text(f"Note on the load: {note}")
    header, rows = tables.overview(comparison)
    page.table(header, rows)
    for line in (comparison.about_least(), comparison.about_bound(), *tables.footnotes(comparison)):
        page.text(line)
    if battery := charts.battery_charts(comparison):
        page.heading("Battery current")
        page.text(
            "Positive means discharge. The narrower the histogram, the lower the RMS current."
        )
        page.charts(*battery)
    page.heading("Efficiency and losses")
    page.charts(*charts.efficiency_charts(comparison))
    page.table(["", *results], tables.detail_rows(comparison))
    page.heading("Power and state of each bank")
    series = results[best].series
    epochs = 1 if series is None else series.epochs_per_point
    page.text(
        "Power is on the bus side, and positive means discharge."
        + (f" Each step is the mean of {epochs:,} epochs." if epochs > 1 else "")
    )
    page.charts(*charts.bank_charts(comparison, best))
    for name in (it for it in results if it != best):
        own = (*charts.battery_charts(comparison, name), *charts.bank_charts(comparison, name))
        page.charts(*own, folded=name)
    page.heading("What the names mean")
    meanings = [[label, terms.ROWS.get(label, terms.OWN_POLICY)] for label, *_ in rows]
    page.table(["Row", "Meaning"], meanings, words=2)
    page.table(["Term", "Meaning"], _terms(header[1:]), words=2)
    return page


def _headlines(comparison: Comparison) -> list[tuple[str, str]]:
    name, bound = comparison.recommended.policy, comparison.bound
    run = comparison.results[name]
    efficiency = [("Its efficiency", f"{run.energy.efficiency:.2%}")]
    efficiency += [] if bound is None else [("Upper bound", f"{bound:.2%}")]
    currents = {
        "Its battery RMS": run,
        "Least possible RMS": comparison.least,
        "Battery alone, RMS": comparison.baselines.get(ALONE),
    }
    stress = [
        (label, amperes(it, comparison.results))
        for label, it in currents.items()
        if it is not None and it.battery is not None
    ]
    figures = stress + efficiency if comparison.rank_by == STRESS else efficiency + stress
    return [("Recommended", name), *figures]


def _terms(columns: Sequence[str]) -> list[list[str]]:
    titles = dict.fromkeys(it.partition(":")[0] for it in columns)
    return [*([it, terms.COLUMNS[it]] for it in titles), *map(list, terms.OTHERS.items())]
