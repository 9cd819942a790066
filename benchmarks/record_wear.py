"""The bytes that a record writes in a day, and the size of a month's summary.

Twenty seconds of a run at 100 Hz are fed to the record again and again, with their times moved on.
The bytes are those that the writer hands to the kernel, so the file system's own come on top.
"""

import re
import sqlite3
import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from controller.recording import recorder
from controller.recording.store import RecordStore
from hees import output
from hil.scenarios.bench import Bench
from tests.support.rigs import model_of, steps

DAY_S, SPAN_S = 86_400, 20.0


def batches_of(rig, peak_w, path):
    """The writer's config, and the batches of a run with its loads on."""
    bench = Bench(model_of(rig), steps(*[(5, peak_w / 10), (5, peak_w)] * 9), "icr").start()
    with patch.object(recorder, "_recording", lambda config: config):
        config = recorder.recorder(path, None, bench.loop.config)
    observe, batches = recorder.Recorder(SimpleNamespace(check=lambda *_: False), 10**9), []
    observe.queue = SimpleNamespace(put=batches.append, send=list, has_gap=False, problem=None)
    for _ in range(round(100 * SPAN_S)):
        bench.tick()
        observe(bench.loop)
    return config, [it._replace(events=[]) for it in batches]


def feed(store, config, batches, rounds):
    ticks = sum(len(it.rows) for it in batches) // np.dtype(config.sent).itemsize
    for n in rounds:
        for batch in batches:
            rows = np.frombuffer(batch.rows, config.sent).copy()
            for name in ("time_s", "mission_s", "sample_taken_s", "device_s"):
                rows[name] += n * ticks / 100
            header = batch.header._replace(first_tick=batch.header.first_tick + n * ticks)
            store.write(batch._replace(header=header, rows=rows.tobytes()))
    return len(rounds) * ticks / 100


def written_bytes():
    return int(re.search(r"wchar: (\d+)", Path("/proc/self/io").read_text())[1])


def measure(config, batches, rounds):
    """The bytes written in a day, and by how many the summary and the whole file grow."""
    with closing(RecordStore(config)) as store:
        feed(store, config, batches, range(3))
        before = written_bytes()
        days = feed(store, config, batches, range(3, 3 + rounds)) / DAY_S
        written = (written_bytes() - before) / days
    with closing(sqlite3.connect(config.path)) as db:
        sizes = dict(db.execute("SELECT name, sum(pgsize) FROM dbstat GROUP BY name"))
    days *= (3 + rounds) / rounds
    return written, sizes["summary"] / days, sizes["blocks"] / days


with tempfile.TemporaryDirectory() as folder:
    table = []
    for rig, peak_w in (("semi-active-48v", 3000), ("eight-bank", 200)):
        config, batches = batches_of(rig, peak_w, Path(folder, rig))
        written, _, ticks = measure(config, batches, 15)
        sparing = replace(config, path=Path(folder, f"{rig}-faults"), keeps_all_ticks=False)
        spared, summary, _ = measure(sparing, batches, 120)
        figures = (written / 1e6, spared / 1e6, 30 * summary / 1e6, 24 * 1e9 / ticks)
        table.append([rig, *(f"{it:,.0f}" for it in figures)])
    titles = ["MB written a day", "With faults only", "Summary, MB a month", "Hours of ticks a GB"]
    output.print_table(["", *titles], table)
