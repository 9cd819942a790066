"""A study as one page: first what to buy, then how that was found."""

from hees.pages import Page
from offline_sizing.results import advice, plots, text
from offline_sizing.results.answer import Answer, TriedRig
from offline_sizing.results.recommendation import Choice
from offline_sizing.results.result import StudyResult
from offline_sizing.results.sensitivity import Sensitivity
from offline_sizing.studies.buying import Term
from offline_sizing.studies.study import Evaluation

# With more cases than this, only the winning one is shown in full.
_FEW_CASES = 6


def study_page(answer: Answer) -> Page:
    result, study = answer.result, answer.result.study
    page = Page(f"Sizing study: {result.name}", f"Simulated: {text.search_text(result)}.")
    if result.best is None or result.recommended is None:
        _add_none_feasible(page, result)
    else:
        _add_recommendation(page, answer, result.recommended)
        if answer.sensitivity is not None:
            _add_sensitivity(page, result, answer.sensitivity)
        _add_rule(page, result)
        if answer.rig is not None:
            _add_rig(page, result, answer.rig)
        _add_winner(page, result, result.best)
    _add_cases(page, result)
    study.add_sections(page, result.outcomes)
    if study.notes:
        page.heading("Assumptions")
        for note in study.notes:
            page.text(note)
    return page


def _add_none_feasible(page: Page, result: StudyResult) -> None:
    for line in (f"{text.capital(text.none_feasible(result))}.", *text.stand_in(result.study)):
        page.caution(line)
    rows = (
        [text.capital(result.study.terms.get(name, Term(name)).words), f"{count:,}"]
        for name, count in result.ruled_out.items()
    )
    page.table(["Limit", "Designs that fail it"], rows)


def _add_recommendation(page: Page, answer: Answer, choice: Choice) -> None:
    result, study, quote = answer.result, answer.result.study, choice.quote
    page.heading("What to buy")
    page.text(f"Recommended: {advice.choice_text(result, choice)}.")
    page.text(advice.reason(result))
    page.tiles(advice.cost_facts(study, choice))
    for line in text.stand_in(study):
        page.caution(line)
    if (rig := answer.rig) and rig.closed_loop and rig.closed_loop.problems:
        said = advice.closed_loop_text(rig.closed_loop, rig.design.rig.control.rate_hz)
        page.caution(f"The {rig.which} design's rig falls short. {said}")
    if quote.parts:
        page.table(*advice.parts_table(study, quote), words=2, stacks=True)
    if quote.running:
        page.table(*advice.running_table(study, quote))
    if quote.basis:
        page.text(quote.basis)


def _add_sensitivity(page: Page, result: StudyResult, found: Sensitivity) -> None:
    if found.shifts:
        page.heading("If load, prices or life differ")
        page.text(
            "Each row changes one assumption. It ranks the best of the designs tried again, and is "
            "not a whole new search, so run the study with that change before you buy for it."
        )
        page.table(*advice.shift_table(result, found.shifts), words=3, stacks=True)
    if found.break_even is not None:
        page.text(advice.break_even_text(result.study, found.break_even))


def _add_rule(page: Page, result: StudyResult) -> None:
    study, front = result.study, list(result.outcome.front)
    page.heading("The rule of choice")
    page.text(advice.rule(result))
    if len(study.objectives) == 1 or result.winner is None:
        return
    if len(result.finalists) > 1:
        titles = dict(enumerate(each.case.title for each in result.finalists))
        table = advice.score_table(study, "Case", list(result.finalists.values()), titles)
        page.table(*table, stacks=True)
    if (why := advice.passed_over(result)) is not None:
        page.text(why)
        cheapest = min(front, key=lambda each: each.evaluation.cost)
        names = {front.index(cheapest): "The cheapest", front.index(result.winner): "The winner"}
        page.table(*advice.score_table(study, "Within the case", front, names), stacks=True)


def _add_rig(page: Page, result: StudyResult, rig: TriedRig) -> None:
    page.heading("The study beside the closed loop" if rig.closed_loop else "The rig")
    page.text(
        f"This is the rig of the {rig.which} design: {advice.choice_text(result, rig.choice)}."
    )
    if (run := rig.closed_loop) is not None:
        page.text(advice.closed_loop_text(run, rig.design.rig.control.rate_hz))
        table, reasons = advice.closed_loop_table(run)
        if run.figures:
            page.table(*table, stacks=True)
        for line in (*reasons, *(f"The run warns of {each}." for each in run.warnings)):
            page.text(line)
    if rig.design.notes:
        page.text(f"Where the rig goes beyond the study: {' '.join(rig.design.notes)}")


def _add_winner(page: Page, result: StudyResult, best: Choice) -> None:
    study, outcome, found = result.study, result.outcome, best.candidate.evaluation
    page.heading("The best design searched")
    page.text(f"The winner of the search is {advice.choice_text(result, best)}.")
    if result.recommended is not best:
        page.tiles(advice.cost_facts(study, best))
        if best.quote.parts:
            page.table(*advice.parts_table(study, best.quote), words=2, stacks=True)
    for line in text.doubts(result):
        page.caution(line)
    for remark in study.remarks(result.outcomes):
        page.text(remark)
    terms = ((text.term_of(study, key), value) for key, value in found.facts.items())
    page.tiles((text.capital(term.words), text.amount(it, term.unit)) for term, it in terms)
    bars = [("winner", found), *((each.name, each.evaluation) for each in outcome.baselines)]
    if 1 < len(result.finalists) <= _FEW_CASES:
        cases = {
            each.case.title.partition(":")[0]: it.evaluation
            for each, it in result.finalists.items()
        }
        bars = [*cases.items(), *(bar for bar in bars[1:] if bar[1] not in cases.values())]
    page.charts(plots.breakdown(study, bars), plots.convergence(result))
    page.charts(*plots.fronts(result))
    page.charts(plots.power_split(outcome.case.power_split(best.candidate.design)))

    page.heading("Which limits bind")
    if result.bindings:
        page.text(
            "A limit binds if the winner sits on it, or if it rules out a better design that was "
            "tried, alone or jointly with others. The last column is the cost of the best one "
            "that fails this limit alone."
        )
        header = "Limit", "Required", "Winner", "Margin", "Binds", "Cost without it"
        page.table(header, text.limit_rows(result), stacks=True)
    else:
        page.text("This study has no limits.")
    if ends := text.design_text(study, result.at_range_ends):
        page.text(f"At an end of its range, where a wider one may pay: {ends}.")

    page.heading("Runners-up")
    table = text.design_table(study, outcome.case, [best.candidate, *result.runners_up])
    page.table(*table, words=2, stacks=True)


def _add_cases(page: Page, result: StudyResult) -> None:
    study, rows = result.study, []
    for outcome in result.outcomes:
        case, chosen = outcome.case, outcome.winner or result.nearest(outcome)
        role = "best" if outcome.winner else "nearest, as none is feasible"
        role = "winner" if outcome.winner and outcome is result.outcome else role
        entries = [(role, text.described(study, case, chosen.design), chosen.evaluation, "")]
        in_full = outcome is result.outcome or len(result.outcomes) <= _FEW_CASES
        for each in outcome.baselines if in_full else ():
            saving = _saving(chosen.evaluation, each.evaluation)
            design = text.described(study, each.case or case, each.design)
            entries.append((f"baseline '{each.name}'", design, each.evaluation, saving))
        for name, design, found, saving in entries:
            remarks = filter(None, [saving, text.failures(study, found), *found.flags])
            cells = [f"{case.title}: {name}", design, ". ".join(map(text.capital, remarks))]
            rows.append([*map(text.capital, cells), *text.objective_cells(study, found)])
    if len(rows) > 1:
        page.heading("Cases and baselines")
        header = ["Case", "Design", "Remarks", *text.objective_titles(study)]
        page.table(header, rows, words=3, stacks=True)
    runs = [
        [each.case.title, *map(text.number, vars(statistics).values())]
        for each in result.outcomes
        if (statistics := result.statistics(each)) is not None
    ]
    if runs:
        page.heading("Independent runs")
        header = ["Case", "Runs", "Feasible", "Best", "Worst", "Mean", "Deviation"]
        page.table(header, runs, stacks=True)


def _saving(best: Evaluation, baseline: Evaluation) -> str:
    if not 0 < best.cost < float("inf") or baseline.cost == float("inf"):
        return ""
    extra = baseline.cost / best.cost - 1
    return f"{abs(extra):.1%} {'cheaper' if extra < 0 else 'dearer'}"
