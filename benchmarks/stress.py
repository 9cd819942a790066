"""The figures of `min-stress`.

Name any of the parts: known, learned, closed, wrong, planning, epochs, ticks.

Measured loads are read from the folder after `--data`, by default ../shared/data, if it is there.
The constants of the learned level were fitted to `synthetic_loads` with seeds 1 to 3, to runs of
those and of `drive` end to end, and to UDDS. The gain on the trend was then chosen with the peak of
`vehicle-6kw` in view. `learned` uses no tuning load, and `--seed N` draws other synthetic ones.
"""

import argparse
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

import hees
from benchmarks.stress_loads import drive, pulses, synthetic_loads, vehicle_w
from controller.dispatch.policy import PlanningTask
from controller.policies.registry import POLICIES
from hees import output
from hil.scenarios.bench import Bench
from hil.simulation.mission import run_mission
from hil.simulation.optimum import least_stress
from hil.simulation.stress import battery_rms_a
from tests.support.rigs import model_of
from tests.support.stress_rigs import by_second, changed, off_its_file, stress_rig

POLICY = POLICIES["min-stress"]
FILTERS_S = 5 * 2 ** np.arange(10)
PLAIN = stress_rig("semi-active")


def run(model, load, forecast, policy=POLICY, epoch_s=1.0):
    return run_mission(model, load, policy, forecast, epoch_s)


def peak_a(model, results):
    batteries = np.array(model.rig.bank_names)[model.in_base_group]
    return max(results.banks[name].peak_current_a for name in batteries)


def seconds_of(source):
    """A load's mean in each second."""
    load = hees.load_profile(source) if isinstance(source, str) else source
    return np.array([load.mean_w(t, t + 1)[0] for t in range(int(load.duration_s))])


def measured_loads():
    """Each measured load at 1 s steps, as a share of its peak."""
    if not given.data.is_dir():
        return {}
    loads = {}
    for cycle in ("us06", "wltc_3b"):
        table = np.loadtxt(
            given.data / f"fastsim_{cycle}.csv", delimiter=",", skiprows=1, usecols=1
        )
        loads[cycle] = vehicle_w(table)
    columns = {"voltage_column": "Battery Voltage [V]", "current_column": "Battery Current [A]"}
    trip = hees.load_profile(given.data / "ev_bmw_i3_TripA01.csv", scale=-1, **columns)
    trip_w = seconds_of(trip)
    loads["BMW trip"] = trip_w / trip_w.max()
    path = given.data / "nrel_serf_west_pv_1min.csv"
    sun_w = np.nan_to_num(np.genfromtxt(path, delimiter=",", skip_header=1, usecols=4))
    loads["an hour less solar"] = 0.3 - np.repeat(sun_w[720:780], 60) / sun_w.max()
    return loads


def known():
    loads = {name: hees.load_profile(name) for name in ("vehicle-6kw", "lifts-5kw")}
    loads |= {name: by_second(6000 * it) for name, it in measured_loads().items() if "BMW" in name}
    cases = [("semi-active", *it) for it in loads.items()]
    rigs = "two-packs pack-behind-converter two-buffers power-battery soc-windows lossy small"
    rigs += " weak-converter active caps-direct cold"
    city = by_second(6000 * drive(np.random.default_rng(21), 1500))
    cases += [(rig, "a drive", city) for rig in rigs.split()]
    rows = []
    for rig, name, load in cases:
        model = stress_rig(rig)
        best_a, results = least_stress(model, load, 1.0).rms_current_a, run(model, load, load)
        free = run(changed(model, keep_reserve=False), load, load)
        assert results.unserved_j == 0
        gaps = (f"{battery_rms_a(model, it) / best_a - 1:+.1%}" for it in (results, free))
        rows.append([rig, name, f"{best_a:.2f} A", *gaps])
    output.print_table(["Rig", "Load", "Optimum", "min-stress", "With no reserve"], rows)


def best_filter(model, load):
    plain = partial(changed, model, lowpass_restores=False)
    runs = (run(plain(lowpass_s=float(it)), load, None, POLICIES["lowpass"]) for it in FILTERS_S)
    return min((battery_rms_a(model, it), peak_a(model, it)) for it in runs)


def held_out():
    cases = [(name, PLAIN, by_second(it)) for name, it in synthetic_loads(given.seed, 3).items()]
    rigs = {"small": 0.5, "two-packs": 1.0, "lossy": 1.0, "semi-active-400v": 10.0}
    for i, (name, power_w) in enumerate(synthetic_loads(given.seed + 1, 1).items()):
        rig, scale = list(rigs.items())[i % len(rigs)]
        cases.append((f"{name} on {rig}", stress_rig(rig), by_second(scale * power_w)))
    cases.append(("lifts-5kw", PLAIN, hees.load_profile("lifts-5kw")))
    for name, share in measured_loads().items():
        cases += [(f"{name}, {kw} kW", PLAIN, by_second(1000 * kw * share)) for kw in (3, 6)]
    return cases


def learned():
    rows, ratios = [], []
    for name, model, load in held_out():
        results, (filter_a, filter_peak_a) = run(model, load, None), best_filter(model, load)
        ratios.append(
            (battery_rms_a(model, results) / filter_a, peak_a(model, results) / filter_peak_a)
        )
        banks = model.banks[model.in_buffer]
        turns = abs(load.energy_j) / (banks["full_j"] - banks["empty_j"]).sum()
        rows.append(
            [name, f"{turns:.1f}", f"{filter_a:.2f} A", *(f"{it:.3f}" for it in ratios[-1])]
        )
    heads = ["Load", "Its energy, in buffers", "Best filter", "RMS against it", "Peak against it"]
    output.print_table(heads, rows)
    rms, peak = np.transpose(ratios)
    print(f"{len(rms)} loads. RMS: mean {rms.mean():.3f}, worst {rms.max():.3f}, ", end="")
    print(f"{(rms > 1.05).sum()} above 1.05. Peak: mean {peak.mean():.3f}.")


def closed():
    loads = {
        "lifts-5kw": seconds_of("lifts-5kw")[:600],
        "vehicle-6kw": seconds_of("vehicle-6kw")[1370:1970],
    }
    model, rows = PLAIN, []
    for name, power_w in loads.items():
        load = by_second(power_w)
        for forecast, error in ((load, 0), (load, -0.2), (None, 0.2)):
            plant = off_its_file(model, error)
            bench = Bench(model, load, POLICY, known_ahead=bool(forecast), plant_model=plant)
            bench.start().advance(load.duration_s)
            assert not bench.loop.faults, bench.loop.faults
            live_a = battery_rms_a(plant, bench.device.plant.energy())
            gaps = (
                live_a / battery_rms_a(it, run(it, load, forecast)) - 1 for it in (plant, model)
            )
            told = [name, "perfect" if forecast else "learned", f"{error:+.0%}", f"{live_a:.2f} A"]
            rows.append([*told, *(f"{it:+.1%}" for it in gaps)])
    heads = ["Load", "Forecast", "Plant", "Closed loop", "simulate, of the plant", "of the file"]
    output.print_table(heads, rows)


def wrong():
    rows = []
    for name in ("vehicle-6kw", "lifts-5kw"):
        load, power_w = hees.load_profile(name), seconds_of(name)
        forecasts = [power_w, 0.7 * power_w, 1.3 * power_w, np.roll(power_w, 5)]
        forecasts += [np.roll(power_w, 60), power_w[::-1], np.full_like(power_w, power_w.mean())]
        runs = (run(PLAIN, load, it) for it in (*map(by_second, forecasts), None))
        rows.append([name, *(f"{battery_rms_a(PLAIN, it):.2f} A" for it in runs)])
    heads = ["Right", "30 % low", "30 % high", "5 s late", "60 s late", "Reversed", "Its mean"]
    output.print_table(["Load", *heads, "Learned"], rows)


def cpu_s(work, repeats=3):
    spent_s = []
    for _ in range(repeats):
        started_s = time.process_time()
        work()
        spent_s.append(time.process_time() - started_s)
    return min(spent_s)


def plan_all(load, epoch_s):
    planner = POLICY.planner(PlanningTask(PLAIN, load, load.duration_s, epoch_s))
    for now_s in np.arange(0, load.duration_s, 16 * epoch_s):
        planner.plan(now_s, PLAIN.initial_soc)


def timed(call, spent_s):
    """The same call, which notes the processor time of each use."""

    def noted(*arguments):
        started_s = time.thread_time()
        answer = call(*arguments)
        spent_s.append(time.thread_time() - started_s)
        return answer

    return noted


def tick_s(model, load, policy):
    """The mean and the 99th percentile of a tick's work."""
    bench, work_s = Bench(model, load, policy).start(), []
    bench.advance(1.0)
    bench.loop.tick = timed(bench.loop.tick, work_s)
    bench.advance(10.0)
    return np.array([np.mean(work_s), np.quantile(work_s, 0.99)])


def own_share_s(load, forecast):
    """The time for an epoch of 60 s in `simulate`, and the part of the policy and its planner."""
    own_s = []

    class Planner(POLICY.planner):
        observe, plan = (timed(it, own_s) for it in (POLICY.planner.observe, POLICY.planner.plan))

    class Policy(type(POLICY)):
        planner, choose = Planner, timed(type(POLICY).choose, own_s)

    run(PLAIN, by_second(np.ones(600)), by_second(np.ones(600)))  # Loads the kernels.
    whole_s = cpu_s(partial(run, PLAIN, load, forecast, Policy(), 60.0), 1)
    return np.array([whole_s, sum(own_s)]) * 60 / load.duration_s


def planning():
    rows = []
    for hours in (1, 10, 100):
        load = by_second(6000 * drive(np.random.default_rng(23), 3600 * hours))
        planning_s = cpu_s(partial(plan_all, load, 1.0), 2)
        tracemalloc.start()
        plan_all(load, 1.0)
        rows.append(
            [
                f"{hours} h",
                f"{planning_s:.3f} s",
                f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB",
            ]
        )
        tracemalloc.stop()
        if hours == 1:
            rows.append(
                ["1 h on cvxpy", f"{cpu_s(partial(least_stress, PLAIN, load, 1.0), 2):.1f} s", ""]
            )
    output.print_table(["At 1 s steps", "Planning", "Its memory"], rows)


def epochs():
    minutes, random = np.arange(20_000), np.random.default_rng(24)
    net_w = 1000 * np.sin(minutes / 229) + 800 * pulses(random, len(minutes))
    load = hees.Profile(60.0 * np.arange(len(minutes) + 1), net_w - net_w.mean())
    rows = [
        [name, *(f"{it * 1e6:.0f} µs" for it in own_share_s(load, forecast))]
        for name, forecast in (("perfect", load), ("learned", None))
    ]
    output.print_table(["An epoch of 60 s", "simulate", "min-stress in that"], rows)


def ticks():
    rows = []
    for rig, model, watts in (("semi-active-48v", PLAIN, 3000), ("four-bank", model_of(), 100)):
        load = hees.Profile(np.arange(201) / 5, watts * (0.1 + np.arange(200) % 2))
        turns = [[tick_s(model, load, it) for it in ("min-stress", "lookahead")] for _ in range(3)]
        rows.append([rig, *(f"{it * 1e6:.0f} µs" for it in np.min(turns, axis=0).T.flat)])
    output.print_table(["A tick", "Mean", "lookahead", "99 %", "lookahead"], rows)


PARTS = {it.__name__: it for it in (known, learned, closed, wrong, planning, epochs, ticks)}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*")
parser.add_argument("--data", type=Path, default=Path("../shared/data"))
parser.add_argument("--seed", type=int, default=13)
if __name__ == "__main__":
    given = parser.parse_args()
    for part in given.parts or PARTS:
        PARTS[part]()
