"""The telemetry process. A stalled terminal, browser or broker can hold up this one alone."""

import asyncio
import os
import socket
import sys
import time
from contextlib import AsyncExitStack, suppress
from typing import TYPE_CHECKING

from controller.remote.messages import Answer
from controller.remote.router import CommandRouter
from controller.remote.validator import CommandValidator
from controller.telemetry.config import TelemetryConfig
from controller.telemetry.status.builder import StatusBuilder
from controller.telemetry.status.sample import Sample
from controller.telemetry.status.schema import Status
from controller.telemetry.status.store import StatusStore
from controller.telemetry.status.terminal import Terminal
from controller.workers import Channel, lower_priority, serve

if TYPE_CHECKING:
    from controller.telemetry.mqtt.publisher import Publisher


class _Telemetry:
    def __init__(self, config: TelemetryConfig, channel: Channel) -> None:
        self._config, self._channel = config, channel
        self._builder, self._store = StatusBuilder(config.layout), StatusStore(config.layout.rig)
        self._router = CommandRouter(channel.offer, config.ids, config.rig)
        self._earlier = None if config.ids is None else config.ids.earlier(time.time())
        self._publisher: Publisher | None = None
        self._newest: asyncio.Queue[Status | None] = asyncio.Queue(maxsize=1)
        self._ending = asyncio.Event()

    async def run(self) -> None:
        jobs = [asyncio.create_task(self._draw())]
        if (publisher := self._make_publisher()) is not None:
            self._publisher = publisher
            jobs.append(asyncio.create_task(publisher.run()))
        for job in jobs:
            job.add_done_callback(_exit_if_failed)
        async with AsyncExitStack() as stack:
            await self._open_page(stack)
            asyncio.get_running_loop().add_reader(self._channel.socket, self._take)
            await self._ending.wait()
            self._router.end()
            if publisher is not None:
                publisher.end()
        # If the broker is too slow for this, the will says `offline`.
        with suppress(TimeoutError):
            async with asyncio.timeout(1):
                await self._newest.put(None)
                await asyncio.wait(jobs)
        # The drawing thread may be stuck in a write for good.
        os._exit(0)

    def _validator(self) -> CommandValidator:
        """A validator for one source, so that its flood cannot make another's look repeated."""
        return CommandValidator(self._config.policies, self._earlier)

    def _make_publisher(self) -> "Publisher | None":
        if (broker := self._config.broker) is None:
            return None
        from controller.telemetry.mqtt.publisher import Publisher

        validator = self._validator()
        return Publisher(broker, self._config, validator, self._router, self._channel)

    async def _open_page(self, stack: AsyncExitStack) -> None:
        config, store = self._config, self._store
        if config.http is None:
            return
        from controller.telemetry.http.command_routes import CommandRoutes
        from controller.telemetry.http.read_routes import application
        from controller.telemetry.http.server import serving

        fd, access = config.http
        rig = None if config.panel_fd is None else Channel(socket.socket(fileno=config.panel_fd))
        controls = CommandRoutes(access, self._validator(), self._router, rig)
        app = application(access, {store.name: store}, controls.permissions)
        app.add_routes(controls.routes())
        await stack.enter_async_context(serving(app, socket.socket(fileno=fd)))

    def _take(self) -> None:
        for message in self._channel.poll():
            update = self._builder.status(message) if isinstance(message, Sample) else message
            if isinstance(update, Answer):
                self._router.take_answer(update)
            elif isinstance(update, Status):
                self._router.take_status(update.state, update.policy)
            if self._publisher is not None:
                self._publisher.take(update)
            if isinstance(update, Status):
                self._store.update(update)
                if self._newest.full():
                    self._newest.get_nowait()
                self._newest.put_nowait(update)
        if self._channel.closed:
            asyncio.get_running_loop().remove_reader(self._channel.socket)
            self._ending.set()

    async def _draw(self) -> None:
        # In a thread, so that a pipe that nobody reads does not freeze the page.
        terminal = Terminal(self._config.events_shown)
        with suppress(OSError, SystemExit):
            while (status := await self._newest.get()) is not None:
                if terminal.is_due(status):
                    await asyncio.to_thread(terminal.show, status)
            terminal.close()


def _exit_if_failed(task: asyncio.Task[None]) -> None:
    """Ends the process when a task fails, as the controller notices only a closed channel."""
    if not task.cancelled() and (error := task.exception()) is not None:
        sys.excepthook(type(error), error, error.__traceback__)
        os._exit(1)


if __name__ == "__main__":
    lower_priority()
    asyncio.run(_Telemetry(*serve()).run())
