"""Each bundled study with its report and rig: the winner, the time and the memory.

The rig runs its whole load in closed loop. Arguments: any studies, to run only those.
"""

import json
import resource
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from hees import output
from hees.examples import bundled


def children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def sized(name, folder):
    """The result, the wall and CPU time, and the peak memory of all its processes together."""
    flags = ["--emit-rig", folder / "rig.toml", "--report", folder / "page.html"]
    flags += ["--closed-loop", "--json"]
    start_s, start_cpu_s, peak_bytes = time.monotonic(), children_cpu_s(), 0
    with (folder / "result.json").open("w+") as result:
        command = [sys.executable, "-m", "hees", "size", name, *flags]
        process = psutil.Popen(command, stdout=result, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(each.memory_info().rss for each in family))
            time.sleep(0.1)
        if process.returncode:
            raise SystemExit(f"hees size {name} failed")
        result.seek(0)
        times_s = time.monotonic() - start_s, children_cpu_s() - start_cpu_s
        return json.load(result), *times_s, peak_bytes


for name in sys.argv[1:] or bundled("study"):
    with TemporaryDirectory() as folder:
        found, wall_s, cpu_s, peak_bytes = sized(name, Path(folder))
    best, run = found["best"], found["closed_loop"]
    differences = ", ".join(f"{it['name']} {it['difference']:+.1%}" for it in run["figures"])
    output.say(
        f"{name}: {best['cost']:,.2f} {found['cost_unit']} after {found['evaluations']:,} "
        f"evaluations; {wall_s:.0f} s, {cpu_s:.0f} s of CPU, {peak_bytes / 1e6:.0f} MB\n"
        f"  recommended: {found['recommended']['cost']:,.2f}\n"
        f"  {found['rig']['unserved_j']:g} J unserved in simulate; in closed loop for "
        f"{run['duration_s']:g} s at {run['rate_hz']:g} Hz: faults {run['faults']}, "
        f"{run['unserved_j']} J unserved\n  against the study: {differences}"
    )
