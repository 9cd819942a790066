"""The compiled entry point, which solves any number of problems on one rig."""

from collections.abc import Callable
from functools import cache
from typing import Any, cast

import numpy as np
from numba import typeof

from controller.dispatch.exact.direct_search import search_direct
from controller.dispatch.exact.dtypes import DUAL_PROBLEM, MODES, SEARCH, SUBPROBLEM, TRIAL, Feature
from controller.dispatch.exact.limits import narrow_to_loads
from controller.dispatch.exact.loosened import SCRATCH_TRIALS
from controller.dispatch.exact.segments import build_segments, init_search
from controller.dispatch.exact.voltage_search import reuse_modes, search_voltages
from controller.dispatch.exact.warm_start import read_warm_start, warm_start_size, write_warm_start
from controller.dispatch.problem import OUTCOMES, fill_row
from hees.kernel import inner, kernel
from hees.models import loads, ports
from hees.models.converters import rated_w
from hees.models.dtypes import BANK, LOAD, TERMINAL
from hees.rig.schema import MAX_BANKS
from hees.types import Floats, Ints, Record, Records

_MAX_TRIALS = 600
# Scratch memory for every search. Threads can share it, as the kernel holds the GIL.
WORKSPACE = np.zeros(
    1,
    [
        ("subs", SUBPROBLEM, MAX_BANKS),
        ("trials", TRIAL, _MAX_TRIALS + SCRATCH_TRIALS),
        ("stack", "i8", (MAX_BANKS * MODES + 1, MAX_BANKS)),
        ("dual", DUAL_PROBLEM),
        ("search", SEARCH),
    ],
)


@inner
def _serve_what_can_be(
    rig_banks: Records,
    rig_loads: Records,
    terminals: Records,
    load_w: Floats,
    subs: Records,
    stack: Ints,
    dual: Record,
    search: Record,
    trials: Records,
    served_w: Floats,
    weights: Floats,
    min_v: float,
    max_v: float,
    array_a: Floats,
) -> None:
    """After a search that could not serve the load, finds the cheapest way to serve the most.

    Where a rating sets that most, many voltages serve it, and not every bank need give its all.
    """
    if search.min_v != min_v or search.max_v != max_v:
        # More may be served where a load's converter cannot carry all of its own.
        search.min_v, search.max_v, search.trial_count, search.serve_only = min_v, max_v, 0, True
        search_voltages(
            rig_banks,
            rig_loads,
            terminals,
            load_w,
            subs,
            stack,
            dual,
            search,
            trials,
            array_a,
            True,
        )
    if search.unserved_w >= search.asked_w or not search.by_ratings:
        return
    share, steps = search.served if search.served == 1 else search.served * (1 - 1e-6), dual.steps
    for j in range(len(load_w)):
        carried_w = loads.carried_w(rig_loads[j], load_w[j], search.best_v)
        served_w[j] = share * carried_w if load_w[j] > 0 else load_w[j]
    init_search(rig_banks, terminals, served_w, weights, subs, dual, search)
    narrow_to_loads(rig_loads, served_w, search)
    build_segments(rig_banks, subs, search, False)
    dual.steps = steps
    search_voltages(
        rig_banks, rig_loads, terminals, served_w, subs, stack, dual, search, trials, array_a, True
    )
    dual.truncated = True  # Its bounds are for another load, so they make no warm start.


@kernel
def solve_rows(
    rig_banks: Records,
    rig_loads: Records,
    all_terminals: Records,
    all_load_w: Floats,
    all_weights: Floats,
    floor_w: float,
    migrate: bool,
    min_v: float,
    max_v: float,
    resting_v: float,
    budget: int,
    start: Floats,
    rows: Floats,
    workspaces: Records,
    direct: Feature,
    limited: Feature,
) -> tuple[float, float, float, float, float, float, float, Floats | None, int]:
    """Solves each problem into its row of `rows`, which start as zeros; see `fill_row`.

    The problems' arrays and the rows lie end to end. Each problem begins from the warm start
    `start`. Returns the last one's outcomes, its warm start if that is new, and its steps.
    """
    count, load_count = len(rig_banks), len(rig_loads)
    cases, width = len(all_terminals) // count, OUTCOMES + 2 * count
    workspace = workspaces[0]
    subs, trials, stack = workspace.subs[:count], workspace.trials[:], workspace.stack[:]
    dual, search = workspace.dual, workspace.search
    search.floor_w, search.migrate, search.budget = floor_w, migrate, budget
    search.has_limits, search.has_bus_rating = limited is not None, False
    has_limited_load = False
    if limited is not None:
        for k in range(count):
            search.has_bus_rating |= rated_w(rig_banks[k].converter, max_v) < np.inf
        for j in range(load_count):
            has_limited_load |= rig_loads[j].converter.is_limited
        min_v, max_v = loads.working_window_v(rig_loads, min_v, max_v)
    load_w, row, done = all_load_w, rows, True
    for case in range(cases):
        terminals = all_terminals[case * count : (case + 1) * count]
        weights = all_weights[case * count : (case + 1) * count]
        load_w = all_load_w[case * load_count : (case + 1) * load_count]
        row = rows[case * width : (case + 1) * width]
        low_v, high_v = min_v, max_v
        if limited is not None:
            low_v, high_v = ports.blocking_window_v(rig_banks, terminals, min_v, max_v)
        search.min_v, search.max_v = low_v, high_v
        search.best_v = min(max(resting_v, low_v), high_v)
        init_search(rig_banks, terminals, load_w, weights, subs, dual, search)
        array_a, done = row[OUTCOMES:], not migrate and search.asked_w + search.offered_w == 0
        if direct is not None:
            build_segments(rig_banks, subs, search, False)
            search_direct(
                rig_banks, rig_loads, terminals, load_w, subs, stack, dual, search, trials, array_a
            )
            done = True
        if limited is not None and has_limited_load:
            search.serve_only = not narrow_to_loads(rig_loads, load_w, search)
        if direct is None and not (done or search.serve_only):
            most_cost = read_warm_start(
                rig_banks, rig_loads, load_w, subs, dual, search, trials, start
            )
            if most_cost > -np.inf:
                build_segments(rig_banks, subs, search, True)
                done = reuse_modes(
                    rig_banks,
                    rig_loads,
                    terminals,
                    load_w,
                    subs,
                    stack[0],
                    dual,
                    search,
                    most_cost,
                    array_a,
                )
        if direct is None and not done:
            build_segments(rig_banks, subs, search, False)
            search_voltages(
                rig_banks,
                rig_loads,
                terminals,
                load_w,
                subs,
                stack,
                dual,
                search,
                trials,
                array_a,
                limited,
            )
            if limited is not None and search.best_cost == np.inf:
                served_w = np.empty(load_count)
                _serve_what_can_be(
                    rig_banks,
                    rig_loads,
                    terminals,
                    load_w,
                    subs,
                    stack,
                    dual,
                    search,
                    trials,
                    served_w,
                    weights,
                    low_v,
                    high_v,
                    array_a,
                )
        fill_row(rig_banks, rig_loads, terminals, load_w, search.best_v, row)
    warm_start = None
    if direct is None and not done:
        complete = search.best_cost < np.inf and not dual.truncated
        saved = np.empty(warm_start_size(count, load_count, search.trial_count) if complete else 0)
        if len(saved):
            write_warm_start(rig_banks, rig_loads, load_w, subs, dual, search, trials, saved)
        warm_start = saved
    return row[0], row[1], row[2], row[3], row[4], row[5], row[6], warm_start, dual.steps


@cache
def compiled(direct: Feature, limited: Feature) -> Callable[..., tuple[Any, ...]]:
    """`solve_rows` for one kind of rig, so that no argument can ever cause a second compilation.

    This skips numba's look at the types, which is a tenth of a warm solve. Every array must be
    contiguous and of the type below.
    """
    floats = np.empty(0)
    records = (np.empty(0, each) for each in (BANK, LOAD, TERMINAL))
    like = (*records, floats, floats, 0.0, False, 0.0, 0.0, 0.0, 0, floats, floats, WORKSPACE)
    types = tuple(map(typeof, (*like, direct, limited)))
    return cast(Any, solve_rows).compile(types)  # type: ignore[no-any-return]
