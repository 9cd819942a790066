"""The charts that every study's report has."""

import math
from collections.abc import Sequence

import numpy as np

from hees.pages import Chart, Series, thinned
from offline_sizing.results import text
from offline_sizing.results.result import StudyResult
from offline_sizing.searches.scores import value_of
from offline_sizing.searches.selection import undominated
from offline_sizing.studies.study import Candidate, Evaluation, Objective, PowerSplit, Study

_MOST_POINTS = 1200
_BLUE, _ORANGE, _GREEN, _GREY = 0, 1, 2, 8

# A design, where it is drawn.
_Spot = tuple[float, float, Candidate]


def breakdown(study: Study, bars: Sequence[tuple[str, Evaluation]]) -> Chart:
    bars = [(name, found) for name, found in bars if math.isfinite(found.cost)]
    parts = dict.fromkeys(part for _, found in bars for part in found.breakdown)
    names = [name for name, _ in bars]
    series = [
        Series(part, names, [found.breakdown.get(part, 0.0) for _, found in bars], "bars")
        for part in parts
    ]
    return Chart("Cost breakdown", "", study.cost_unit, series)


def convergence(result: StudyResult) -> Chart:
    first = result.study.objectives[0]
    values = [math.inf if it.violation else it.objectives[0] for it in result.tried.scores]
    best = np.minimum.accumulate(values)
    kept = np.union1d(np.unique(best, return_index=True)[1], [len(best) - 1])
    kept = kept[np.isfinite(best[kept])]
    sign = -1 if first.maximise else 1
    line = Series("best so far", (kept + 1).tolist(), best[kept] * sign, "steps")
    return Chart("Convergence", "Evaluations", text.objective_titles(result.study)[0], [line])


def power_split(split: PowerSplit) -> Chart:
    peak_w = float(np.abs(split.load_w).max())
    unit, size_w = ("kW", 1e3) if peak_w >= 5e3 else ("W", 1.0)
    series = []
    for i, (name, power_w) in enumerate([("load", split.load_w), *split.sources_w.items()]):
        x, y = thinned(split.time_s, np.append(power_w, power_w[-1]) / size_w)
        series.append(Series(name, x, y, "steps", i - 1 if i else _GREY))
    return Chart("Power split of the winner", "Time, s", f"Power, {unit}", series)


def fronts(result: StudyResult) -> list[Chart]:
    study, winner = result.study, result.winner
    assert winner is not None
    if study.trade_off is not None:
        return [_against_trade_off(result, winner, study.trade_off)]
    first, titles, charts = study.objectives[0], text.objective_titles(study), []
    groups = list(result.outcome.front), list(result.finalists.values()), [winner]
    for title, other in zip(titles[1:], study.objectives[1:], strict=True):
        front, finalists, chosen = (
            [(*_place(study, it, other, first), it) for it in group] for group in groups
        )
        series = [_points(study, "front of the winning case", front, _BLUE)]
        if len(finalists) > 1:
            names = [each.case.title for each in result.finalists]
            x, y, _ = zip(*finalists, strict=True)
            series.append(Series("each case's choice", x, y, "points", _GREEN, names))
        charts.append(
            Chart(f"Pareto front: {title}", title, titles[0], [*series, _star(study, chosen)])
        )
    return charts


def _against_trade_off(result: StudyResult, winner: Candidate, other: Objective) -> Chart:
    """The one objective of each feasible design, against a figure of the study's choosing."""
    study, tried = result.study, result.tried
    first = study.objectives[0]

    places = np.array([_place(study, each, other, first) for each in tried])
    finite: list[int] = np.flatnonzero(np.isfinite(places).all(axis=1)).tolist()
    feasible = [i for i in finite if not tried.scores[i].violation]
    signs = [-1 if each.maximise else 1 for each in (other, first)]
    front = [feasible[i] for i in undominated(places[feasible] * signs)]
    series = [
        _points(
            study, name, [(places[i, 0], places[i, 1], tried[i]) for i in _some(indices)], colour
        )
        for name, indices, colour in (("feasible", feasible, _GREY), ("Pareto front", front, _BLUE))
        if indices
    ]
    series.append(_star(study, [(*_place(study, winner, other, first), winner)]))
    x_title = text.heading(text.objective_term(study, other))
    return Chart("Pareto front", x_title, text.objective_titles(study)[0], series)


def _place(study: Study, candidate: Candidate, x: Objective, y: Objective) -> tuple[float, float]:
    across, up = (
        value_of(candidate.evaluation, it)
        * (100 if text.objective_term(study, it).unit == "%" else 1)
        for it in (x, y)
    )
    return across, up


def _some(items: list[int]) -> list[int]:
    return items[:: math.ceil(len(items) / _MOST_POINTS)]


def _points(study: Study, name: str, spots: Sequence[_Spot], colour: int) -> Series:
    x, y, candidates = zip(*(spots[i] for i in _some(list(range(len(spots))))), strict=True)
    labels = [text.design_text(study, each.design) for each in candidates]
    return Series(name, x, y, "points", colour, labels)


def _star(study: Study, spots: Sequence[_Spot]) -> Series:
    x, y, winner = spots[0]
    return Series("winner", [x], [y], "star", _ORANGE, [text.design_text(study, winner.design)])
