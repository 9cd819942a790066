"""How much more than the best known answer each ICR solver draws."""

import json
from pathlib import Path

import numpy as np

from controller.dispatch import exact, paper
from controller.dispatch.problem import Problem
from hees import output
from hees.models import arrays
from tests.controller.dispatch.exhaustive import least_cost
from tests.rigs import model_of, random_problem

CASES = Path(__file__).parents[1] / "tests" / "controller" / "dispatch"


def row(label, excess):
    return [label, str(len(excess)), f"{np.median(excess):+.4%}", f"{max(excess):+.4%}"]


rows = []
for rig in ("four-bank", "eight-bank"):
    model = model_of(rig)
    cases = [json.loads(line) for line in (CASES / f"{rig}.jsonl").read_text().splitlines()]
    for name, solve in (("exact", exact.solve), ("paper", paper.solve)):
        excess = []
        for case in cases:
            terminals = model.rested(model.soc_at(case["ocv_v"]))
            problem = Problem.over_whole_range(model, terminals, np.array([case["load_w"]], float))
            excess.append(solve(problem).drawn_w / case["best_drawn_w"] - 1)
        rows.append(row(f"{name}, {rig}", excess))
for kind in ("plain", "regeneration", "floor"):
    excess = []
    for problem in (random_problem(seed, kind) for seed in range(1000)):
        if np.isfinite(best_w := least_cost(problem)):
            array_a = exact.solve(problem).array_current_a
            spent_w = arrays.spent_w(problem.model.banks, problem.terminals, array_a).sum()
            excess.append((spent_w - best_w) / abs(best_w))
    rows.append(row(f"exact, random rigs, {kind}", excess))
output.print_table(["", "cases", "median", "worst"], rows)
