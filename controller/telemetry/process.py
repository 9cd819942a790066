"""The telemetry process. A stalled terminal or browser can hold up this one alone."""

import asyncio
import os
import socket
from contextlib import suppress

from aiohttp import web

from controller.telemetry.status import Status
from controller.telemetry.terminal import Terminal
from controller.telemetry.web import Board
from controller.workers import Channel, give_way, serve


async def _main(rig_name: str, http_fds: list[int], channel: Channel) -> None:
    board, terminal = Board(rig_name), Terminal()
    runner = web.AppRunner(board.application(), access_log=None, shutdown_timeout=0.2)
    await runner.setup()
    for fd in http_fds:
        await web.SockSite(runner, socket.socket(fileno=fd)).start()
    newest: asyncio.Queue[Status | None] = asyncio.Queue(maxsize=1)
    loop = asyncio.get_running_loop()

    def take() -> None:
        statuses: list[Status] = channel.poll()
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
    await runner.cleanup()
    with suppress(TimeoutError):
        async with asyncio.timeout(1):
            await newest.put(None)
            await drawing
    # The drawing thread may be stuck in a write for good.
    os._exit(0)


if __name__ == "__main__":
    give_way()
    (name, fds), link = serve()
    asyncio.run(_main(name, fds, link))
