"""A result for the terminal, and as JSON."""

from dataclasses import asdict
from typing import Any

from hees import output
from offline_sizing.results import advice, text
from offline_sizing.results.answer import Answer
from offline_sizing.results.recommendation import Choice
from offline_sizing.results.result import StudyResult
from offline_sizing.results.sensitivity import Sensitivity
from offline_sizing.searches.scores import value_of
from offline_sizing.studies.study import Baseline, Candidate, CaseOutcome, Study


def as_json(answer: Answer) -> dict[str, Any]:
    result, rig = answer.result, answer.rig
    study, outcome, best, chosen = result.study, result.outcome, None, None
    if result.best is not None and result.recommended is not None:
        chosen = _chosen(result, result.recommended) | {"reason": advice.reason(result)}
        chosen["baseline"] = result.recommended.baseline
        best = _chosen(result, result.best)
        best["binding_limits"] = [each.limit.name for each in result.bindings if each.binds]
        best["at_range_ends"] = list(result.at_range_ends)
    return {
        "study": result.name,
        "search": outcome.search,
        "seed": result.seed,
        "cost_unit": study.cost_unit,
        "evaluations": result.evaluations,
        "currency": study.currency,
        "recommended": chosen,
        "parts": chosen["parts"] if chosen else [],
        "rule": advice.rule(result),
        "weights": {each.key: each.weight for each in study.objectives},
        "sensitivity": answer.sensitivity and _sensitivity(result, answer.sensitivity),
        "closed_loop": rig and rig.closed_loop and {"design": rig.which} | asdict(rig.closed_loop),
        "best": best,
        "ruled_out": None if best else result.ruled_out,
        "nearest": None if best else _described(study, result.nearest(outcome)),
        "runners_up": [_described(study, each) for each in result.runners_up],
        "cases": [_case(result, each) for each in result.outcomes],
        "findings": dict(study.extra_results(result.outcomes)),
        "stand_in": study.stand_in,
        "warnings": text.warnings(result),
        "notes": [*study.remarks(result.outcomes), *study.notes],
    }


def _chosen(result: StudyResult, choice: Choice) -> dict[str, Any]:
    quote = choice.quote
    return {
        "case": choice.case.name,
        "description": advice.choice_text(result, choice),
        **_described(result.study, choice.candidate),
        "parts": [asdict(each) | {"price": each.price} for each in quote.parts],
        "purchase": quote.purchase,
        "running": dict(quote.running),
        "running_period": quote.period,
    }


def _sensitivity(result: StudyResult, found: Sensitivity) -> dict[str, Any]:
    rows = [
        {
            **asdict(each.variation),
            "cost": each.kept.cost,
            "feasible": each.kept.feasible,
            "recommended": each.choice
            and {
                "case": each.choice.case.name,
                "design": dict(each.choice.candidate.design),
                "cost": each.choice.cost,
            },
        }
        for each in found.shifts
    ]
    return {"variations": rows, "supercapacitor_break_even": found.break_even}


def _case(result: StudyResult, outcome: CaseOutcome) -> dict[str, Any]:
    study, winner = result.study, outcome.winner
    return {
        "name": outcome.case.name,
        "competes": outcome.case.competes,
        "search": outcome.search,
        "evaluations": len(outcome.tried),
        "front_size": len(outcome.front),
        "best": None if winner is None else _described(study, winner),
        "nearest": None if winner else _described(study, result.nearest(outcome)),
        "baselines": [{"name": it.name} | _described(study, it) for it in outcome.baselines],
        "runs": result.statistics(outcome),
    }


def _described(study: Study, candidate: Candidate | Baseline) -> dict[str, Any]:
    found = candidate.evaluation
    return {
        "design": dict(candidate.design),
        "cost": found.cost,
        "feasible": found.feasible,
        "objectives": {each.key: value_of(found, each) for each in study.objectives},
        "breakdown": dict(found.breakdown),
        "limits": [asdict(it) | {"margin": it.margin, "holds": it.holds} for it in found.limits],
        "facts": dict(found.facts),
        "flags": list(found.flags),
    }


def print_summary(answer: Answer) -> None:
    result, study = answer.result, answer.result.study
    output.say(f"{result.name}: {text.search_text(result)}\n")
    if result.best is not None and result.recommended is not None:
        _print_recommendation(result, result.recommended)
    if len(result.outcomes) > 1:
        rows = [[each.case.title, *_case_cells(study, each)] for each in result.outcomes]
        output.print_table(["Case", *text.objective_titles(study)], rows)
        output.say("")
    if result.best is not None:
        _print_winner(result, result.best)
    if answer.sensitivity is not None:
        _print_sensitivity(result, answer.sensitivity)
    if (rig := answer.rig) is not None and rig.closed_loop is not None:
        said = advice.closed_loop_text(rig.closed_loop, rig.design.rig.control.rate_hz)
        output.say(f"The rig of the {rig.which} design: {said}")
        table, reasons = advice.closed_loop_table(rig.closed_loop)
        if rig.closed_loop.figures:
            output.print_table(*table)
        output.say("".join(f"{each}\n" for each in reasons))
    lines = [*study.remarks(result.outcomes), *text.warnings(result)]
    for line in lines + [f"Note: {note}" for note in study.notes]:
        output.say(line)


def _print_recommendation(result: StudyResult, choice: Choice) -> None:
    study, quote = result.study, choice.quote
    output.say(f"Recommended: {advice.choice_text(result, choice)}.\n{advice.reason(result)}\n")
    for each in quote.parts:
        prices = f"at {text.money(each.unit_price)} is {text.money(each.price)} {study.currency}"
        output.say(f"  {each.count:,} x {each.name} ({each.size}) {prices}")
    output.say("")
    output.print_facts(advice.cost_facts(study, choice))
    output.say(f"{quote.basis}\n" * bool(quote.basis))
    if len(study.objectives) > 1:
        output.say(" ".join(filter(None, [advice.rule(result), advice.passed_over(result)])) + "\n")


def _print_winner(result: StudyResult, best: Choice) -> None:
    study, found = result.study, best.candidate.evaluation
    parts = ", ".join(f"{name} {text.money(it)}" for name, it in found.breakdown.items())
    binding = (text.limit_term(study, each.limit).words for each in result.bindings if each.binds)
    facts = [
        ("Best found", advice.choice_text(result, best)),
        ("Cost", text.cost_text(study, found) + (f" ({parts})" if parts else "")),
        ("Binding", ", ".join(binding) or "no limit"),
        ("Range end", text.design_text(study, result.at_range_ends)),
        *(("Baseline", _baseline_text(study, each)) for each in result.outcome.baselines),
    ]
    if (runs := result.statistics(result.outcome)) is not None:
        figures = (f"{key.replace('_', ' ')} {text.number(it)}" for key, it in vars(runs).items())
        facts.append(("Runs", ", ".join(figures)))
    output.print_facts((title, text) for title, text in facts if text)
    output.say("")


def _print_sensitivity(result: StudyResult, found: Sensitivity) -> None:
    for change, kept, then, cost in advice.shift_table(result, found.shifts)[1]:
        priced = f", at {cost} {result.study.cost_unit}" * bool(cost)
        better = "" if then == "The same" else f" What to buy then: {then}{priced}."
        output.say(f"{change}. {kept}.{better}")
    if found.break_even is not None:
        output.say(advice.break_even_text(result.study, found.break_even))
    output.say("")


def _case_cells(study: Study, outcome: CaseOutcome) -> list[str]:
    if outcome.winner is None:
        return ["none feasible"]
    return text.objective_cells(study, outcome.winner.evaluation)


def _baseline_text(study: Study, baseline: Baseline) -> str:
    found = baseline.evaluation
    failed = ", ".join(text.limit_term(study, it).words for it in found.limits if not it.holds)
    return f"{baseline.name}: {text.cost_text(study, found)}" + (f"; fails {failed}" * bool(failed))
