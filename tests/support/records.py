"""Records for tests."""

import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from controller.events import Event
from controller.policies.registry import find_policy
from controller.recording import format
from controller.recording.reader import open_record
from controller.recording.recorder import recorder
from controller.supervisor.states import Trigger
from hil.scenarios.bench import Bench
from hil.scenarios.faults import Fault, Schedule
from hil.scenarios.link_faults import FaultyLink
from tests.support.rigs import model_of, steps

FORMAT_1 = Path(__file__).parents[1] / "formats" / "fccf883" / "records" / "eventful.db"


@contextmanager
def recording(bench, path, limit_mb=None, **options):
    """Records a bench's ticks as the runtime would, and yields the recorder."""
    loop, tick = bench.loop, bench.loop.tick
    with recorder(path, limit_mb, loop.config, **options) as follow:
        loop.tick = lambda now_s: (tick(now_s), follow(loop))
        yield follow
        follow(loop)
    del loop.tick


def pulsed_bench(rig="four-bank", policy="gcr", **options):
    """Hours of load lie ahead, so that the plan has work for the batteries."""
    load = steps(*[(0.6, 10), (0.6, 60), (0.3, -15)] * 400, (10_000, 20))
    return Bench(model_of(rig), load, policy, **options)


def record_eventful_run(path):
    """Pulses, a change of policy, a stall, a bank lost to NaN, a trip, a reset and a new start."""
    model = model_of()
    nan = Fault(kind="sensor_nan", at_s=0.0, sensor="bank_voltage_v", bank="sc4")
    schedule = Schedule([nan], model.rig.bank_names)
    bench = pulsed_bench(make_link=lambda rig, port: FaultyLink(rig, port, schedule, 0))
    with recording(bench, path):
        bench.start().advance(1.5)
        bench.loop.set_policy(find_policy("ecd"))
        bench.advance(0.3)
        bench.host_alive = False
        bench.advance(0.03)
        bench.host_alive = True
        schedule.move_to(0.0)
        bench.advance(0.3)
        bench.loop.trip(Event(bench.now_s, "fault", "link_refused", "the device was swapped"))
        bench.advance(0.2)
        schedule.move_to(-1.0)
        bench.loop.command(Trigger.RESET)
        bench.advance(0.1)
        bench.start().advance(0.2)
    return bench


def rows_of(path):
    with open_record(path) as record:
        return np.concatenate([block.rows for block in record.blocks()])


def query(path, sql, *values):
    with closing(sqlite3.connect(path)) as db, db:
        return db.execute(sql, values).fetchall()


def tamper(path, tick, column, change):
    """Changes one value of one tick."""
    with open_record(path) as record:
        block = [it for it in record.blocks() if it.first_tick <= tick][-1]
    rows = block.rows.copy()
    rows[column][tick - block.first_tick] = change(rows[column][tick - block.first_tick])
    sql = "UPDATE blocks SET data = ? WHERE first_tick = ?"
    query(path, sql, format.pack_rows(rows), block.first_tick)
