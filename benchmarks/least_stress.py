"""The least possible battery current: what merging epochs costs, and how its time grows."""

import resource
import time
from unittest.mock import patch

import numpy as np

import hees
from hees.models.model import Model
from hil.simulation.optimum import least_stress, schedule, steps

# The pack is large enough for ten trips.
MODEL = Model.of(hees.load_rig("semi-active-48v").replace({"cells.lfp.capacity_ah": 1000.0}))
TRIP = hees.load_profile("vehicle-6kw")


def row(label, trips):
    power_w = [TRIP.mean_w(i, i + 1)[0] for i in range(int(TRIP.duration_s))] * trips
    profile = hees.Profile(np.arange(len(power_w) + 1), power_w)
    start_s = time.process_time()
    rms_a = least_stress(MODEL, profile, 1.0).rms_current_a
    cpu_s, memory_mb = time.process_time() - start_s, resource.getrusage(0).ru_maxrss / 1024
    count = len(steps.Steps.of(MODEL, profile, 1.0))
    print(f"| {label} | {count:,} | {rms_a:.3f} | {cpu_s:.1f} | {memory_mb:.0f} |", flush=True)


def main():
    least_stress(MODEL, hees.Profile([0, 2], [100]), 1.0)
    print("| Mission | Steps | RMS, A | CPU, s | Peak memory so far, MB |\n|---|---|---|---|---|")
    row("One trip", 1)
    with patch.object(steps, "_LEAST_SIZE", 0), patch.object(schedule, "_MOST_SIZE", 600):
        row("One trip, merged and in windows as a long mission is", 1)
    row("Ten trips", 10)
    with patch.object(steps, "_FEWEST_STEPS", 10**6), patch.object(schedule, "_MOST_SIZE", 10**6):
        row("One trip, a step for each epoch", 1)


if __name__ == "__main__":
    main()
