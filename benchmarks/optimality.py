"""How much more than the best known answer each ICR solver draws.

Arguments choose among the parts: plain, ratings, direct, surplus.
"""

import sys
from dataclasses import replace

import numpy as np

from controller.dispatch import exact, paper
from hees import output
from tests.controller.dispatch import rated, surplus
from tests.controller.dispatch.descent import least_migrating_cost
from tests.controller.dispatch.exhaustive import least_cost
from tests.controller.dispatch.kirchhoff import best_outcome
from tests.controller.dispatch.problems import (
    costs,
    drifting,
    excess,
    harsh_problem,
    least_on_a_grid,
    migrating_problem,
    reference_cases,
    unlike_problems,
)
from tests.support.rigs import random_problem

# The tests use lower seeds.
SEEDS = range(10_000, 11_000)
KINDS = ("plain", "regeneration", "floor", "weights")


def row(label, lost):
    lost = list(lost)
    beyond = sum(each > 5e-4 for each in lost)
    return [label, f"{len(lost):,}", f"{np.median(lost):+.4%}", f"{max(lost):+.4%}", str(beyond)]


def against(least, problems):
    for problem in problems:
        if np.isfinite(best := least(problem)):
            answer = exact.solve(problem)
            yield np.inf if answer.unserved_w else excess(problem, answer, best)


def least_with_ratings(problem):
    searched = least_migrating_cost(problem) if problem.migrate else least_cost(problem, 100, 50)
    return min(searched, least_on_a_grid(problem))


def least_by_kirchhoff(problem):
    unserved_w, cost = best_outcome(problem)
    return np.inf if unserved_w else cost


def warm_against_cold(seed, first):
    warm = None
    for problem in drifting(first, seed, 100):
        warm, cold = exact.solve(replace(problem, start=warm)), exact.solve(problem)
        if not cold.unserved_w:
            yield np.inf if warm.unserved_w else excess(problem, warm, costs(problem, cold).sum())


def of_each_kind(make, count):
    return ((seed, make(seed, (*KINDS, "migrate")[seed % 5])) for seed in SEEDS[:count])


def warm(problems):
    return (each for seed, first in problems for each in warm_against_cold(seed, first))


def plain():
    for name, solve in (("exact", exact.solve), ("paper", paper.solve)):
        for rig in ("four-bank", "eight-bank"):
            cases = reference_cases(rig)
            yield row(f"{name}, {rig}", (solve(it).drawn_w / best_w - 1 for it, best_w in cases))
    for kind in KINDS:
        problems = (random_problem(seed, kind) for seed in SEEDS[:500])
        yield row(f"random rigs, {kind}", against(least_cost, problems))
    large = (each for seed in SEEDS[:20] for each in unlike_problems(seed, 32, 5))
    yield row("32 unlike banks", against(least_cost, large))
    yield row("migrating", against(least_migrating_cost, map(migrating_problem, SEEDS)))
    yield row("badly designed rigs", against(least_on_a_grid, map(harsh_problem, SEEDS)))

    def make(seed, kind):
        return migrating_problem(seed) if kind == "migrate" else random_problem(seed, kind)

    yield row("warm", warm(of_each_kind(make, 1000)))


def ratings():
    problems = list(of_each_kind(rated.rated_problem, 1000))
    yield row("ratings, sides and tables", against(least_with_ratings, dict(problems).values()))
    yield row("the same, warm", warm(problems[:500]))


def direct():
    problems = dict(of_each_kind(rated.direct_problem, 1000)).values()
    yield row("direct banks", against(least_by_kirchhoff, problems))


def charging():
    for rig in surplus.RIGS:
        problems = (surplus.surplus_problem(seed, rig) for seed in SEEDS)
        searched = ((it, surplus.most_stored_w(it)) for it in problems)
        lost = (surplus.shortfall(it, exact.solve(it), w) for it, w in searched if np.isfinite(w))
        yield row(f"storing a surplus, {rig} rigs", lost)


PARTS = {"plain": plain, "ratings": ratings, "direct": direct, "surplus": charging}
rows = [each for part in sys.argv[1:] or PARTS for each in PARTS[part]()]
output.print_table(["", "cases", "median", "worst", "beyond 0.05 %"], rows)
