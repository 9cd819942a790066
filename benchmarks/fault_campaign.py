"""Random fault schedules, and runs with no fault, on rigs of every topology.

    python -m benchmarks.fault_campaign [[FIRST] END] [--rigs FAMILY] [--runs faulty|sound]

Each seed gives the same runs in any range, so a campaign can be split, or taken up again from its
last line of progress. A failure is one line, and `--show` prints a run in full.
"""

import argparse
import sys
from collections import Counter
from dataclasses import replace

from controller.policies.registry import POLICIES
from hil.scenarios.run import VirtualRun
from tests.hil.scenarios.campaign import FAMILIES, findings

_PROGRESS_SEEDS = 100


def verdict(family, seed, faulty, show, policy):
    """One run's result in a word or two. A failure is also printed."""
    try:
        scenario = FAMILIES[family](seed, faulty)
        run = VirtualRun(replace(scenario, policy=POLICIES[policy]) if policy else scenario)
        wrong = findings(run, faulty)
    except Exception as error:
        print(f"{family} {seed} {'faulty' if faulty else 'sound'}: {error!r}", flush=True)
        return "FAILED"
    scenario, loop = run.trial.scenario, run.bench.loop
    if show:
        print(scenario.model.rig.model_dump_json(exclude_unset=True))
        print(scenario.file.model_dump_json(exclude_unset=True))
        for event in loop.journal:
            print(
                f"{run.trial.since_start_s(event.time_s):7.3f} {event.full_name}: {event.message}"
            )
    if not wrong:
        return f"ended {loop.state}"
    faults = [":".join(filter(None, (it.kind, it.sensor, it.bank))) for it in scenario.file.faults]
    about = f"{family} {seed} {'faulty' if faulty else 'sound'}, {scenario.policy.name}, {faults}"
    print(f"{about}: {'; '.join(wrong)}", flush=True)
    return "FAILED"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", default=[1000])
    parser.add_argument("--rigs", choices=FAMILIES)
    parser.add_argument("--runs", choices=["faulty", "sound"])
    parser.add_argument("--policy", choices=POLICIES, help="in place of the seed's own")
    parser.add_argument("--show", action="store_true")
    given = parser.parse_args()
    counts = {
        (family, runs): Counter()
        for family in ([given.rigs] if given.rigs else FAMILIES)
        for runs in ([given.runs] if given.runs else ["faulty", "sound"])
    }
    for seed in range(*given.seeds):
        for (family, runs), count in counts.items():
            count[verdict(family, seed, runs == "faulty", given.show, given.policy)] += 1
        if (seed + 1) % _PROGRESS_SEEDS == 0:
            print(f"done up to {seed + 1}", file=sys.stderr, flush=True)
    for (family, runs), count in counts.items():
        print(f"{count.total():,} {runs} runs on {family} rigs: {dict(sorted(count.items()))}")
    return any("FAILED" in count for count in counts.values())


if __name__ == "__main__":
    sys.exit(main())
