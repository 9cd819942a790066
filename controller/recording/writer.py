"""The writer's process. A full or stalled disk can hold up this one alone."""

import pickle
import signal
import sqlite3
from contextlib import closing

from controller.recording.messages import Receipt, WriterConfig
from controller.recording.store import RecordStore
from controller.workers import Channel, Failure, lower_priority, serve
from hees.errors import InputError


def _main(config: WriterConfig, channel: Channel) -> None:
    try:
        store = RecordStore(config)
    except InputError as error:
        channel.offer(Failure(str(error)))
        return
    channel.offer(Receipt(0, 0, 0, ""))
    lower_priority()
    failures, cause = 0, ""
    with closing(store):
        for batches, data in enumerate(channel, 1):
            try:
                store.write(pickle.loads(data))
            except sqlite3.Error as error:
                failures, cause = failures + 1, str(error)
            channel.offer(Receipt(batches, store.ticks, failures, cause))


if __name__ == "__main__":
    # A service manager signals every process at once, and the last ticks are still to come.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    _main(*serve())
