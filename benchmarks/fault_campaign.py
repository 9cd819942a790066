"""1,000 random fault schedules and 1,000 runs with none, or the range of seeds given."""

import sys
from collections import Counter

from hil.scenarios.trial import VirtualTrial, fault_name
from tests.hil.campaign import random_scenario

seeds = range(*map(int, sys.argv[1:] or [1000]))
for faulty in (True, False):
    bad, states = 0, Counter()
    for seed in seeds:
        run = VirtualTrial(random_scenario(seed, faulty))
        run.run()
        states[str(run.bench.state)] += 1
        trips = [fault_name(event) for event in run.bench.pilot.faults]
        if (excursions := run.trial.watch.excursions()) or (trips and not faulty):
            bad += 1
            faults = [each.model_dump(exclude_unset=True) for each in run.trial.schedule.faults]
            print(f"  seed {seed}:", *excursions, trips, faults)
    what = "with faults left a bank past a trip level" if faulty else "with no fault tripped"
    print(f"{bad} of {len(seeds):,} runs {what}; they ended {dict(states)}", flush=True)
