"""The telemetry process. A stalled terminal, browser or broker can hold up this one alone."""

import asyncio
import os
import socket
import traceback
from contextlib import suppress
from typing import TYPE_CHECKING

from aiohttp import web

from controller.telemetry.status import Status
from controller.telemetry.terminal import Terminal
from controller.telemetry.web import Board
from controller.workers import Channel, give_way, serve

if TYPE_CHECKING:
    from firmware_bridge.mqtt.broker import Broker


async def _main(
    rig_name: str,
    http_fds: list[int],
    broker: "Broker | None",
    policies: list[str],
    channel: Channel,
) -> None:
    board, terminal = Board(rig_name), Terminal()
    publisher = publishing = None
    if broker is not None:
        from controller.telemetry.mqtt import Publisher

        publisher = Publisher(broker, rig_name, policies, channel)
        publishing = asyncio.create_task(publisher.run())
        publishing.add_done_callback(_leave_if_failed)
    runner = web.AppRunner(board.application(), access_log=None, shutdown_timeout=0.2)
    await runner.setup()
    for fd in http_fds:
        await web.SockSite(runner, socket.socket(fileno=fd)).start()
    newest: asyncio.Queue[Status | None] = asyncio.Queue(maxsize=1)
    loop = asyncio.get_running_loop()

    def take() -> None:
        messages = channel.poll()
        if publisher is not None:
            for message in messages:
                publisher.take(message)
        statuses = [message for message in messages if isinstance(message, Status)]
        for status in statuses:
            board.post(status)
        if statuses:
            if newest.full():
                newest.get_nowait()
            newest.put_nowait(statuses[-1])
        if channel.closed:
            loop.remove_reader(channel.socket)
            ending.set()

    async def draw() -> None:
        # In a thread, so that a pipe that nobody reads does not freeze the page.
        with suppress(OSError, SystemExit):
            while (status := await newest.get()) is not None:
                await asyncio.to_thread(terminal.show, status)
            terminal.close()

    ending = asyncio.Event()
    loop.add_reader(channel.socket, take)
    drawing = asyncio.create_task(draw())
    await ending.wait()
    if publisher is not None:
        publisher.end()
    await runner.cleanup()
    with suppress(TimeoutError):
        async with asyncio.timeout(1):
            await newest.put(None)
            await drawing
            # If the broker is too slow for this, the will says `offline`.
            if publishing is not None:
                await publishing
    # The drawing thread may be stuck in a write for good.
    os._exit(0)


def _leave_if_failed(task: asyncio.Task[None]) -> None:
    """The controller notices that this process has gone, but not that it has turned deaf."""
    if not task.cancelled() and (error := task.exception()) is not None:
        traceback.print_exception(error)
        os._exit(1)


if __name__ == "__main__":
    give_way()
    (name, fds, mqtt, policy_names), link = serve()
    asyncio.run(_main(name, fds, mqtt, policy_names, link))
