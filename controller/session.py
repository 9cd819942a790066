"""A link held open for a short job, such as a test or commissioning."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from firmware_bridge.link import Link, Snapshot, Trouble
from firmware_bridge.messages import Setpoints
from hees.errors import HeesError, InputError
from hees.signals import stop_signals

_POLL_S = 0.01
_CONNECT_TIMEOUT_S = 5.0
_STOP_REPEATS = 5


def clock_s() -> float:
    return asyncio.get_running_loop().time()


@asynccontextmanager
async def connected(link: Link, all_off: Setpoints) -> AsyncIterator[Snapshot]:
    """Yields the first sample that shows the device listening. However it ends, all is off."""
    job = asyncio.current_task()
    assert job is not None
    for number in stop_signals():
        asyncio.get_running_loop().add_signal_handler(number, job.cancel)
    keeper = asyncio.create_task(link.maintain())
    try:
        deadline_s = clock_s() + _CONNECT_TIMEOUT_S + 3 * all_off.ttl_s
        while (snapshot := link.receive(clock_s())) is None or not snapshot.measured.following:
            trouble = link.trouble or Trouble("the device answers, but does not take setpoints")
            if trouble.final or clock_s() > deadline_s:
                kind = InputError if trouble.is_bad_input else HeesError
                raise kind(f"{link.name}: {trouble.message}")
            link.send(all_off)
            await asyncio.sleep(_POLL_S)
        yield snapshot
    except asyncio.CancelledError as error:
        raise HeesError("stopped by a signal; the chargers were switched off") from error
    finally:
        for _ in range(_STOP_REPEATS):
            link.send(all_off)
            await asyncio.sleep(_POLL_S)
            link.receive(clock_s())
        await link.close()
        keeper.cancel()
