"""A result as text and table rows, shared by the terminal and the page."""

import math
from collections.abc import Sequence

from hees.output import figure
from offline_sizing.results.result import StudyResult
from offline_sizing.searches.algorithms import find_search
from offline_sizing.searches.scores import value_of
from offline_sizing.studies.buying import Term
from offline_sizing.studies.study import Candidate, Case, DesignLimit, Evaluation, Objective, Study
from offline_sizing.studies.variables import Design, Value

Rows = list[list[str]]

_UNITS = {it.lower(): it for it in ("W", "kW", "kVA", "J", "kJ", "kWh", "V", "A", "Ah")}
_UNITS |= {it: it for it in ("s", "min", "h", "years", "kg")}


def number(value: Value | bool) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "unbounded"
    text = figure(value, value / 10)
    return text.rstrip("0").rstrip(".") if "." in text else text


def money(amount: float) -> str:
    if not math.isfinite(amount) or 0 < abs(amount) < 1:
        return number(amount)
    return f"{amount:z,.{0 if abs(amount) >= 10_000 else 2}f}"


def capital(words: str) -> str:
    return f"{words[:1].upper()}{words[1:]}"


def term_of(study: Study, key: str) -> Term:
    """The study's words for a key, or else the key's own: `battery_kwh` is a battery in kWh."""
    name, _, unit = key.rpartition("_")
    own = Term(name, _UNITS[unit]) if name and unit in _UNITS else Term(key)
    return study.terms.get(key, Term(own.words.replace("_", " "), own.unit))


def heading(term: Term) -> str:
    return capital(f"{term.words}, {term.unit}" if term.unit else term.words)


def scaled(value: Value | bool, unit: str) -> str:
    """A figure to stand under a heading that has its unit."""
    return number(100 * value if unit == "%" and not isinstance(value, str) else value)


def amount(value: Value | bool, unit: str) -> str:
    if not isinstance(value, str) and not math.isfinite(value):
        return number(value)
    return f"{scaled(value, unit)}{' ' * (unit not in ('', '%', 'C'))}{unit}"


def design_text(study: Study, design: Design) -> str:
    terms = ((term_of(study, key), value) for key, value in design.items())
    return ", ".join(f"{term.words} {amount(value, term.unit)}" for term, value in terms)


def described(study: Study, case: Case, design: Design) -> str:
    return case.describe(design) or design_text(study, design)


def cost_text(study: Study, found: Evaluation) -> str:
    return f"{money(found.cost)} {study.cost_unit}"


def limit_term(study: Study, limit: DesignLimit) -> Term:
    return study.terms.get(limit.name, Term(limit.name, limit.unit))


def _required(limit: DesignLimit, unit: str) -> str:
    if limit.least is not None and limit.most is not None:
        return f"{scaled(limit.least, unit)} to {amount(limit.most, unit)}"
    if limit.least is not None:
        return f"at least {amount(limit.least, unit)}"
    return "anything" if limit.most is None else f"at most {amount(limit.most, unit)}"


def _failure(study: Study, limit: DesignLimit) -> str:
    term = limit_term(study, limit)
    unit, value = term.unit, limit.value
    said = f"{_clause(term.words)} is {amount(value, unit)} and must be {_required(limit, unit)}"
    bound = limit.least if limit.least is not None and value < limit.least else limit.most
    if bound is None or not math.isfinite(value):
        return said
    if unit == "%":
        return f"{said}, a miss of {scaled(abs(value - bound), unit)} points"
    share = f" ({-limit.margin:.1%})" if bound else ""
    return f"{said}, a miss of {amount(abs(value - bound), unit)}{share}"


def failures(study: Study, found: Evaluation) -> str:
    text = "; ".join(_failure(study, each) for each in found.limits if not each.holds)
    return text or ("" if found.feasible else "it has no finite cost")


def none_feasible(result: StudyResult) -> str:
    study, outcome, nearest = result.study, result.outcome, result.nearest(result.outcome)
    competing = [each for each in result.outcomes if each.case.competes]
    count = sum(len(each.tried) for each in competing)
    said = "no design" if outcome.search == "exhaustive" else f"none of the {count:,} designs tried"
    said += " is feasible" + f" for {outcome.case.title}" * (
        len(competing) == 1 < len(result.outcomes)
    )
    for name, failed in list(result.ruled_out.items())[:1]:
        words = _clause(study.terms.get(name, Term(name)).words)
        said += f". The limit on {words} rules out the most, {failed:,} of {count:,}"
    where = f" ({outcome.case.title})" * (len(competing) > 1)
    return (
        f"{said}. The nearest is {described(study, outcome.case, nearest.design)}{where}: "
        f"{failures(study, nearest.evaluation)}"
    )


def search_text(result: StudyResult) -> str:
    searches = [find_search(name) for name in dict.fromkeys(it.search for it in result.outcomes)]
    seed = f", seed {result.seed}" if any(each.random for each in searches) else ""
    titles = " and ".join(each.title for each in searches)
    return f"{titles}{seed}, {result.evaluations:,} evaluations"


def warnings(result: StudyResult) -> list[str]:
    return [*stand_in(result.study), *doubts(result)]


def stand_in(study: Study) -> list[str]:
    said = f"The load is a stand-in, not a measurement. {study.stand_in}"
    return [said] * (study.stand_in is not None)


def doubts(result: StudyResult) -> list[str]:
    """What speaks against the winner."""
    study, winner, lines = result.study, result.winner, list[str]()
    if winner is None:
        return lines
    lines += [f"The winner is flagged: {_clause(flag)}." for flag in winner.evaluation.flags]
    for outcome, baseline in result.cheaper_baselines:
        if outcome is result.outcome:
            but = failures(study, baseline.evaluation) or "; ".join(
                map(_clause, baseline.evaluation.flags)
            )
            lines.append(
                f"The baseline '{baseline.name}' is cheaper than the winner, at "
                f"{cost_text(study, baseline.evaluation)}{f', but {but}' if but else ''}."
            )
    if len(study.objectives) > 1 and result.outcome.search not in ("exhaustive", "nsga2"):
        lines.append(
            f"This search steers by the first objective alone ({study.objectives[0].title}); "
            "nsga2 explores the whole front."
        )
    return lines


def _clause(flag: str) -> str:
    # An acronym keeps its capitals.
    return flag if flag[1:2].isupper() else f"{flag[:1].lower()}{flag[1:]}"


def limit_rows(result: StudyResult) -> Rows:
    """A row for each limit: name, required, winner, margin, binds, cost without it."""
    terms = ((each, limit_term(result.study, each.limit)) for each in result.bindings)
    return [
        [
            capital(term.words),
            _required(each.limit, term.unit),
            amount(each.limit.value, term.unit),
            _margin(each.limit),
            "jointly" if each.jointly else number(each.binds),
            "" if each.relaxed is None else money(each.relaxed.evaluation.cost),
        ]
        for each, term in terms
    ]


def _margin(limit: DesignLimit) -> str:
    relative = 0 not in (limit.least, limit.most) and math.isfinite(limit.margin)
    return f"{limit.margin:z.1%}" if relative else ""


def objective_term(study: Study, objective: Objective) -> Term:
    if objective.key == "cost":
        return Term("Cost", study.cost_unit)
    words, _, unit = objective.title.partition(", ")
    return Term(words, unit or term_of(study, objective.key).unit)


def objective_titles(study: Study) -> list[str]:
    return [heading(objective_term(study, each)) for each in study.objectives]


def objective_text(study: Study, found: Evaluation, objective: Objective) -> str:
    return amount(value_of(found, objective), objective_term(study, objective).unit)


def objective_cells(study: Study, found: Evaluation) -> list[str]:
    return [
        money(found.cost)
        if each.key == "cost"
        else scaled(value_of(found, each), objective_term(study, each).unit)
        for each in study.objectives
    ]


def design_table(
    study: Study, case: Case, candidates: Sequence[Candidate]
) -> tuple[list[str], Rows]:
    """Designs of one case, in order of merit."""
    return ["Design", "Flags", *objective_titles(study)], [
        [
            f"{rank}. {capital(described(study, case, each.design))}",
            "; ".join(each.evaluation.flags),
            *objective_cells(study, each.evaluation),
        ]
        for rank, each in enumerate(candidates, 1)
    ]
