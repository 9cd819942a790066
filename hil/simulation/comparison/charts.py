"""The charts of a comparison."""

import numpy as np

from hees.models.ledger import LOSSES
from hees.pages import Chart, Series
from hil.simulation.comparison.baselines import ALONE, PASSIVE
from hil.simulation.comparison.results import BASELINE_LABELS, LEAST_LABEL, Comparison
from hil.simulation.comparison.run import Run

_BARS = 40
_POLICY_COLOUR, _LEAST_COLOUR, _BASELINE_COLOURS = 0, 1, {ALONE: 8, PASSIVE: 4}


def time_unit(duration_s: float) -> tuple[str, float]:
    """The title of a time axis, and its unit in seconds."""
    return ("Time, h", 3600) if duration_s >= 7200 else ("Time, s", 1)


def efficiency_charts(comparison: Comparison) -> list[Chart]:
    """Each policy's efficiency beside the bound, and its losses by cause."""
    names, accounts = list(comparison.results), [it.energy for it in comparison.results.values()]
    points = [Series("efficiency", names, [100 * it.efficiency for it in accounts], "points")]
    if comparison.bound is not None:
        points.append(Series("upper bound", names, [100 * comparison.bound] * len(names), "dashed"))
    bars = [
        Series(cause.replace("_", " "), names, [it.losses_j[cause] for it in accounts], "bars", i)
        for i, cause in enumerate(LOSSES)
        if any(it.losses_j[cause] for it in accounts)
    ]
    return [Chart("Efficiency", "", "%", points), Chart("Losses by cause", "", "J", bars)]


def battery_charts(comparison: Comparison, policy: str | None = None) -> list[Chart]:
    """The battery's current under a policy, over time and as a histogram, beside the baselines.

    With no policy given it is the recommended one, and the least possible is drawn too.
    """
    name = policy or comparison.recommended.policy
    if comparison.results[name].battery is None:
        return []
    runs = [
        (BASELINE_LABELS[key], run, _BASELINE_COLOURS[key])
        for key, run in comparison.baselines.items()
    ]
    if policy is None and comparison.least is not None:
        runs.append((LEAST_LABEL, comparison.least, _LEAST_COLOUR))
    runs.append((name, comparison.results[name], _POLICY_COLOUR))
    curves = []
    for label, run, colour in runs:
        time_s, current_a = run.current.curve()
        x_title, unit_s = time_unit(time_s[-1])
        curves.append(Series(label, time_s / unit_s, current_a, "steps", colour))
    return [
        Chart(f"{name}: battery current", x_title, "A", curves, link="time"),
        _histogram(name, runs),
    ]


def _histogram(name: str, runs: list[tuple[str, Run, int]]) -> Chart:
    found = [it for _, run, _ in runs for it in run.current.seconds_by_bin]
    width = (max(found) - min(found)) // _BARS + 1
    # An empty bar at each end closes the outline.
    edges = np.arange(min(found) - width, max(found) + 2 * width + 1, width) - 0.5
    series = []
    for label, run, colour in runs:
        bins, seconds = zip(*run.current.seconds_by_bin.items(), strict=True)
        percent = 100 * np.histogram(bins, edges, weights=seconds)[0] / sum(seconds)
        series.append(
            Series(label, edges * run.current.bin_a, np.append(percent, 0), "steps", colour)
        )
    return Chart(f"{name}: time at each battery current", "Current, A", "% of the time", series)


def bank_charts(comparison: Comparison, policy: str) -> list[Chart]:
    """Each bank's power and state over time, if the policy's run was traced."""
    if (series := comparison.results[policy].series) is None:
        return []
    x_title, unit_s = time_unit(series.time_s[-1])
    time, power_w, names = series.time_s / unit_s, series.power_w, comparison.rig.bank_names
    ports = [*names, *comparison.rig.source_names]
    powers = [Series("load", time, power_w[:, -1], "steps", len(ports))]
    powers += [Series(name, time, power_w[:, k], "steps", k) for k, name in enumerate(ports)]
    states = [Series(name, time, 100 * series.soc[:, k], "line", k) for k, name in enumerate(names)]
    return [
        Chart(f"{policy}: power", x_title, "W", powers, link="time"),
        Chart(f"{policy}: state of charge", x_title, "%", states, link="time"),
    ]
