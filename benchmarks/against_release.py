"""The first compile, a tick's work and dispatch, in turns with a release.

Arguments choose among the parts: compile, tick, dispatch. Any other names the release's commit.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from hees import output
from tests.controller.dispatch.rated import KINDS, rated_problem
from tests.support.rigs import random_rig

ROOT = Path(__file__).parents[1]
ROUNDS = 5
# On the virtual clock, so that the plant's process takes no core. Releases name the loop apart.
TICKS = """
import json, sys, numpy as np
from hil.testing import RunningRig
rig = RunningRig(sys.argv[1], load=[[i, 100 if i % 2 else 5] for i in range(60)])
bench = rig._run.bench
loop, work_s = getattr(bench, "loop", None) or bench.pilot, []
for _ in range(3000):
    rig.advance(0.01)
    work_s.append(loop.stepped.work_s)
print(json.dumps(np.quantile(work_s[300:], [0.5, 0.99]).tolist()))
"""
SOLVES = """
import json, pickle, sys, time
from controller.dispatch import exact
from controller.dispatch.problem import Problem
from hees.models.model import Model
from hees.rig import Rig
def time_s(problem):
    started_s = time.perf_counter()
    exact.solve(problem)
    return time.perf_counter() - started_s
cases = pickle.load(open(sys.argv[1], "rb"))
problems = (Problem(Model.of(Rig.model_validate(rig)), **fields) for rig, fields in cases)
print(json.dumps([min(time_s(problem) for _ in range(10)) for problem in problems]))
"""


def python(tree, cache, *arguments):
    env = os.environ | {"PYTHONPATH": str(tree), "XDG_CACHE_HOME": str(cache)}
    command = [sys.executable, "-P", *arguments]
    return subprocess.run(command, env=env, check=True, capture_output=True, text=True).stdout


def first_demo_s(tree, cache):
    """The time that passes, and the processor time of all its processes."""
    started_s, used_s = time.monotonic(), sum(os.times()[2:4])
    python(tree, cache, "-m", "hees", "demo", "--duration", "0.1", "--json")
    return time.monotonic() - started_s, sum(os.times()[2:4]) - used_s


def first_compile(trees, folder):
    turns = [
        [first_demo_s(tree, folder / f"cache-{side}-{turn}") for side, tree in enumerate(trees)]
        for turn in range(2)
    ]
    yield from zip(("First demo, s", "Its processor time, s"), np.min(turns, axis=0).T, strict=True)


def best_of_turns(trees, folder, script, arguments):
    """The least of each figure that a script prints, with a row for each tree."""

    def figures(side):
        cache = folder / f"cache-{side}-0"
        return json.loads(python(trees[side], cache, "-c", script, arguments[side]))

    return np.min([[figures(0), figures(1)] for _ in range(ROUNDS)], axis=0)


def tick(trees, folder):
    for rig in ("four-bank", "eight-bank"):
        work_s = best_of_turns(trees, folder, TICKS, (rig, rig))
        for name, each_s in zip(("median", "p99"), work_s.T, strict=True):
            yield f"Tick on {rig}, {name}, µs", 1e6 * each_s


def dispatch(trees, folder):
    """Rigs whose ratings often bind. The release solves them without ratings, sides or tables."""
    cases, paths = ([], []), (folder / "unrated", folder / "rated")
    for kind in KINDS:
        for seed in range(200):
            fields = dict(vars(rated_problem(seed, kind, rated_loads=False)))
            model = fields.pop("model")
            cases[0].append((random_rig(seed, len(model.banks), len(model.loads)), fields))
            cases[1].append((model.rig.model_dump(exclude_unset=True), fields))
    for path, each in zip(paths, cases, strict=True):
        path.write_bytes(pickle.dumps(each))
    times_s = best_of_turns(trees, folder, SOLVES, paths).reshape(2, len(KINDS), -1)
    for kind, mean_s in zip(KINDS, times_s.mean(axis=2).T, strict=True):
        yield f"Mean solve with ratings, {kind}, µs", 1e6 * mean_s


PARTS = {"compile": first_compile, "tick": tick, "dispatch": dispatch}
commit = next((each for each in sys.argv[1:] if each not in PARTS), "fccf883")
parts = [each for each in PARTS if each in sys.argv[1:]] or PARTS
with tempfile.TemporaryDirectory() as name:
    release = Path(name, "release")
    release.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
    found = [row for part in parts for row in PARTS[part]((release, ROOT), Path(name))]
output.print_table(
    ("", commit, "This tree", "Ratio"),
    [(name, f"{old:.1f}", f"{new:.1f}", f"{new / old:.2f}") for name, (old, new) in found],
)
