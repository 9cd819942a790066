"""Rigs with sources: the reserve, fuel, a year in `simulate`, and a week in closed loop.

python -m benchmarks.sources [reserve] [fuel] [year] [week]
"""

import os
import resource
import sys
import time

import numpy as np

import hees
from benchmarks.gauges import memory_mb
from benchmarks.stress_loads import synthetic_loads
from controller.policies.registry import policy_for
from controller.scheduling.rules import Rules
from hees import output
from hees.models.model import Model
from hil.api.mission import Mission
from hil.scenarios.bench import Bench
from hil.scenarios.safety_oracle import SafetyOracle
from tests.support import source_loads

OFF_GRID, FUEL_CELL = hees.load_rig("off-grid-48v"), hees.load_rig("fuel-cell-48v")
WEEK = hees.load_profile("off-grid-week", rig=OFF_GRID)
# No seed from here on was looked at while the planner was written.
FIRST_SEED = 100


def reserve():
    model = Model.of(OFF_GRID)
    rules = Rules.of(model)
    weeks = {
        f"seed {it}": source_loads.off_grid_days(it) for it in range(FIRST_SEED, FIRST_SEED + 8)
    }
    rows = []
    for name, week in ({"off-grid-week": WEEK} | weeks).items():
        most_j = source_loads.lossless_second_j(
            week, rules.whole_j.sum(), rules.held_j(model.initial_soc).sum()
        )

        def outcome(rig, policy, forecast, week=week, most_j=most_j):
            loads = hees.simulate(rig, week, policy, forecast, 120).summary["loads"]
            return loads["telecom"]["off_s"] / 3600, loads["workshop"]["served_j"] / most_j

        if most_j is not None:
            fixed = (
                OFF_GRID.replace({"loads.workshop.shed_below_soc": it / 10}) for it in range(2, 10)
            )
            results = [outcome(OFF_GRID, "lookahead", it) for it in ("perfect", "learned")]
            results += [
                next(
                    (it for it in (outcome(rig, "icr", "learned") for rig in fixed) if not it[0]),
                    None,
                )
            ]
            rows.append(
                [name, *(f"{it[0]:.1f} h, {it[1]:.1%}" if it else "none" for it in results)]
            )
    output.print_table(["First load off; second's share", "perfect", "learned", "best fixed"], rows)


def fuel():
    loads = {name: hees.load_profile(name) for name in ("lifts-5kw", "vehicle-6kw")}
    random = np.random.default_rng(FIRST_SEED)
    for name, load_w in synthetic_loads(FIRST_SEED, 2).items():
        if load_w.mean() > 0.03 * load_w.max():
            most = min(5000 / load_w.max(), 2500 / max(-load_w.min(), 1))
            scale = min(random.uniform(250, 1400) / load_w.mean(), most)
            loads[name] = hees.Profile(np.arange(len(load_w) + 1), scale * load_w)
    rows = []
    for name, load in loads.items():
        floor_j = source_loads.fuel_floor_j(FUEL_CELL.sources[0], load)
        constant = source_loads.constant_fuel_j(FUEL_CELL, load) / floor_j
        rows.append([name, f"{constant:.3f}"])
        for forecast, most, above in (("perfect", 1.05, 1.0), ("learned", 1.09, 1.03)):
            summary = hees.simulate(FUEL_CELL, load, "lookahead", forecast).summary
            ratio = summary["sources"]["stack"]["fuel_j"] / floor_j
            is_met = ratio <= max(most, above * constant) and not summary["unserved_j"]
            gain = 100 * (summary["banks"]["pack"]["final_soc"] - 0.6)
            rows[-1].append(f"{ratio:.3f}, SoC {gain:+.2f}{'' if is_met else ', MISSED'}")
    output.print_table(["Fuel over the floor", "constant", "perfect", "learned"], rows)


def year():
    days = source_loads.off_grid_days(FIRST_SEED, days=365, step_s=60)
    rows = []
    for name in (None, "lookahead"):
        policy, model = policy_for(OFF_GRID, name), Model.of(OFF_GRID)
        Mission(model, WEEK, WEEK, 600.0).run(policy)
        started_s = time.process_time()
        Mission(model, days, days, 60.0).run(policy)
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        rows.append([policy.name, f"{time.process_time() - started_s:.0f} s", f"{peak_mb:.0f} MB"])
    output.print_table(["A year at 60 s", "processor", "peak memory"], rows)


def week():
    model = Model.of(OFF_GRID.replace({"control.rate_hz": 1.0, "control.plan_shedding": True}))
    bench = Bench(model, WEEK, "min-stress").start()
    plant, oracle = bench.device.plant, SafetyOracle(model, bench.loop.config.tuning)
    switched_s, switches, used_mb = [[], []], bench.last.setpoints.load_switches, []
    least_soc = plant.soc
    while bench.loop.account.mission_s < WEEK.duration_s and not bench.loop.faults:
        bench.tick()
        oracle.observe(bench.now_s, plant.banks, plant.bus_v)
        changed, switches = (
            switches ^ bench.last.setpoints.load_switches,
            bench.last.setpoints.load_switches,
        )
        for j in range(2) if changed else ():
            switched_s[j] += [bench.now_s] * (changed >> j & 1)
        if bench.ticks % 21_600 == 0:
            used_mb.append(memory_mb(os.getpid()))
            print(f"{bench.now_s / 3600:.0f} h", file=sys.stderr, flush=True)
        least_soc = np.minimum(least_soc, plant.soc)
    print(f"Faults: {[(it.time_s, it.message) for it in bench.loop.faults]}")
    print(f"Limits broken: {oracle.excursions()}")
    print(f"Lowest true SoC: {least_soc.round(3)}")
    print(f"Memory from the first 6 h on: {min(used_mb):.1f} to {max(used_mb):.1f} MB")
    for (name, load), at_s in zip(plant.energy().loads.items(), switched_s, strict=True):
        most = max(np.searchsorted(at_s, np.add(at_s, 3600)) - np.arange(len(at_s)), default=0)
        served = f"{load.served_j / 3.6e6:.2f} kWh, off for {load.off_s / 3600:.1f} h"
        print(f"{name}: {served}, switched at most {most} times in an hour")


if __name__ == "__main__":
    for part in (reserve, fuel, year, week):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
