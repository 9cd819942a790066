"""The answer to a buyer in words: what to buy and why, its costs, and how sure that is."""

import math
from collections.abc import Sequence

from offline_sizing.results import text
from offline_sizing.results.closed_loop import AGREES_WITHIN, ClosedLoop
from offline_sizing.results.recommendation import Choice
from offline_sizing.results.result import StudyResult
from offline_sizing.results.sensitivity import BreakEven, Shift
from offline_sizing.results.text import Rows, money, number
from offline_sizing.searches.selection import scores_of
from offline_sizing.studies.buying import Quote, Variation
from offline_sizing.studies.study import Candidate, Study

Table = tuple[list[str], Rows]

_VARIED = {
    "load": ("Load", "lower", "higher"),
    "life": ("Life", "shorter", "longer"),
}


def choice_text(result: StudyResult, choice: Choice) -> str:
    """The design as a phrase, with its case where several compete."""
    design = text.described(result.study, choice.case, choice.candidate.design)
    is_one = sum(each.case.competes for each in result.outcomes) == 1
    return design if is_one else f"{design}; {choice.case.title}"


def reason(result: StudyResult) -> str:
    study, best, choice = result.study, result.best, result.recommended
    assert best is not None
    assert choice is not None
    several = len(study.objectives) > 1
    if choice.baseline is not None:
        ours, theirs = (text.cost_text(study, it.candidate.evaluation) for it in (choice, best))
        lead = "has a better weighted score than" if several else "costs less than"
        said = (
            f"This baseline, '{choice.baseline}', meets its limits and {lead} the best design "
            f"searched: {ours} against {theirs}."
        )
    elif several:
        said = "Of the designs that meet every limit, it has the best weighted score."
    else:
        said = (
            f"It has the {'highest' if study.objectives[0].maximise else 'lowest'} "
            f"{study.objectives[0].title.lower()} of the designs tried that meet every limit."
        )
    others = [
        it
        for it in result.outcome.baselines
        if choice.baseline is None and it.evaluation.feasible and it.evaluation.cost > choice.cost
    ]
    if others:
        rival = min(others, key=lambda each: (not each.is_option, each.evaluation.cost))
        said += f" The baseline '{rival.name}' costs {text.cost_text(study, rival.evaluation)}."
    return " ".join([said, *(f"{flag}." for flag in choice.candidate.evaluation.flags)])


def cost_facts(study: Study, choice: Choice) -> list[tuple[str, str]]:
    """Purchase, running cost and their total."""
    quote, facts = choice.quote, []
    if quote.parts:
        facts.append(("Purchase", f"{money(quote.purchase)} {study.currency}"))
    if quote.running:
        running = money(sum(quote.running.values()))
        facts.append(("Running", f"{running} {study.currency} {quote.period}".rstrip()))
    if quote.running or not quote.parts:
        facts.append(("Total", text.cost_text(study, choice.candidate.evaluation)))
    return facts


def parts_table(study: Study, quote: Quote) -> Table:
    rows = [
        [each.name, each.size, f"{each.count:,}", money(each.unit_price), money(each.price)]
        for each in quote.parts
    ]
    header = ["Part", "Size", "Count", f"Unit price, {study.currency}", f"Price, {study.currency}"]
    return header, [*rows, ["Purchase", "", "", "", money(quote.purchase)]]


def running_table(study: Study, quote: Quote) -> Table:
    costs = {**quote.running, "All running costs": sum(quote.running.values())}
    header = ["Running cost", f"{study.currency} {quote.period}".rstrip()]
    return header, [[text.capital(name), money(cost)] for name, cost in costs.items()]


def rule(result: StudyResult) -> str:
    """How the best design is chosen."""
    study, first = result.study, result.study.objectives[0]
    last = " A baseline that could be bought instead is recommended if it beats that design."
    last *= any(each.is_option for each in result.outcome.baselines)
    if len(study.objectives) == 1:
        word = "highest" if first.maximise else "lowest"
        return (
            f"Designs that break a limit are dropped. The best is the one left with the {word} "
            f"{first.title.lower()}, in {study.cost_unit}.{last}"
        )
    weights = ", ".join(
        f"{text.objective_term(study, it).words.lower()} {it.weight:g}" for it in study.objectives
    )
    across = " This picks one design in each case, and then one of those, scaled anew."
    return (
        "Designs that break a limit are dropped, and so are those that another beats on every "
        "count. Among the rest, each count is scaled from 0 for the best to 1 for the worst, and "
        f"the lowest weighted sum wins. The weights are {weights}."
        f"{across * (len(result.finalists) > 1)}{last}"
    )


def passed_over(result: StudyResult) -> str | None:
    """Why a cheaper design of the winning case lost, where there are several objectives."""
    study, front, winner = result.study, list(result.outcome.front), result.winner
    cheapest = min(front, key=lambda each: each.evaluation.cost)
    if winner is None or cheapest.evaluation.cost >= winner.evaluation.cost:
        return None
    ours, theirs = front.index(winner), front.index(cheapest)
    scores, worse = scores_of(front, study.objectives), []
    for each in study.objectives:
        if (alone := scores_of(front, [each]))[theirs] > alone[ours]:
            values = (text.objective_text(study, it.evaluation, each) for it in (cheapest, winner))
            words = text.objective_term(study, each).words.lower()
            worse.append(f"{words} ({' against '.join(values)})")
    return (
        f"The cheapest design of this case costs {text.cost_text(study, cheapest.evaluation)}. It "
        f"scores {scores[theirs]:.3f} against the winner's {scores[ours]:.3f}, because it is worse "
        f"on {' and '.join(worse) or 'no count that has a weight'}. To choose by cost alone, "
        "set the other weights to 0."
    )


def score_table(
    study: Study, title: str, candidates: Sequence[Candidate], names: dict[int, str]
) -> Table:
    """The candidates that have `names`, in order of their scores among them all."""
    scores, titles = scores_of(candidates, study.objectives), text.objective_titles(study)
    weighed = [
        f"{it} (weight {each.weight:g})" for it, each in zip(titles, study.objectives, strict=True)
    ]
    return [title, *weighed, "Score"], [
        [names[i], *text.objective_cells(study, candidates[i].evaluation), f"{scores[i]:.3f}"]
        for i in sorted(names, key=lambda i: scores[i])
    ]


def variation_text(variation: Variation) -> str:
    words, less, more = _VARIED.get(variation.subject, (variation.subject, "lower", "higher"))
    change = variation.factor - 1
    return f"{text.capital(words)} {abs(change):.0%} {more if change > 0 else less}"


def is_kept(result: StudyResult, shift: Shift) -> bool:
    ours, theirs = result.recommended, shift.choice
    assert ours is not None
    return (
        theirs is not None
        and theirs.case.name == ours.case.name
        and theirs.candidate.design == ours.candidate.design
    )


def shift_table(result: StudyResult, shifts: Sequence[Shift]) -> Table:
    study, rows = result.study, []
    for each in shifts:
        then = "None of those tried is feasible"
        if each.choice is not None:
            is_same = is_kept(result, each)
            then = "The same" if is_same else text.capital(choice_text(result, each.choice))
        failures = text.failures(study, each.kept)
        rows.append(
            [
                variation_text(each.variation),
                f"Fails: {failures}" if failures else f"Costs {text.cost_text(study, each.kept)}",
                then,
                "" if each.choice is None else money(each.choice.cost),
            ]
        )
    return [
        "If",
        "The recommended design",
        "What to buy then",
        f"Its cost, {study.cost_unit}",
    ], rows


def break_even_text(study: Study, found: BreakEven) -> str:
    if math.isinf(found.factor):
        return "No design tried serves the load without supercapacitors, at any price."
    if not found.factor:
        return "Supercapacitors would not pay here even if they were free."
    price = f"{found.factor:.0%} of the study's price"
    if found.price is not None and found.given_price is not None:
        price = (
            f"{money(found.price)} {study.currency} {found.unit}; the study's price is "
            f"{money(found.given_price)}"
        )
    return f"Supercapacitors start to pay below {price}."


def closed_loop_text(run: ClosedLoop, own_hz: float) -> str:
    if run.skipped is not None:
        return f"The rig was not run in closed loop: {run.skipped}."
    rate = f"{run.rate_hz:g} Hz" + f" (the rig is set to {own_hz:g} Hz)" * (run.rate_hz != own_hz)
    start = f"In closed loop under {run.policy}, at {rate},"
    if run.problems:
        return f"{start} {'; '.join(run.problems)}."
    said = f"{start} the rig runs all {run.duration_s:,.6g} s of its load with no fault."
    if run.figures:
        agreed = sum(each.agrees for each in run.figures)
        said += f" {agreed} of {len(run.figures)} figures agree within {AGREES_WITHIN:.0%}."
    return said


def closed_loop_table(run: ClosedLoop) -> tuple[Table, list[str]]:
    """The figures side by side, and the numbered reasons that its last column refers to."""
    reasons = list(dict.fromkeys(it for each in run.figures for it in each.reasons))
    numbers = {each: str(i) for i, each in enumerate(reasons, 1)}
    rows = [
        [
            f"{text.capital(each.name)}, {each.unit}",
            number(each.study),
            number(each.closed_loop),
            f"{each.difference:+z.1%}",
            "yes" if each.agrees else f"no, see {', '.join(numbers[it] for it in each.reasons)}",
        ]
        for each in run.figures
    ]
    header = ["Figure", "Study", "Closed loop", "Difference", "Agrees"]
    return (header, rows), [f"{i}. {each}" for each, i in numbers.items()]
