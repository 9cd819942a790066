"""The control loop's client of the telemetry process."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from controller.events import Event
from controller.loop import ControlLoop
from controller.telemetry.config import TelemetryConfig
from controller.telemetry.status.sample import Sample
from controller.worker_watch import Role, WatchedWorker
from controller.workers import Worker
from hees import output

_ROLE = Role("telemetry", "telemetry", "commands wait", hung_s=20.0)


class TelemetryClient:
    """Sends samples. The process counts as working for as long as its channel takes them."""

    def __init__(self, config: TelemetryConfig) -> None:
        self._config, self._events_shown = config, 0
        self.process = WatchedWorker(_ROLE, self._start(), self._start)
        # Standard error can block.
        self._logger = ThreadPoolExecutor(1)

    def offer(self, sample: Sample) -> None:
        if self.process.offer(sample):
            self._events_shown = sample.event_count
            self.process.worked()
        else:
            self.process.expect_work()

    def restart_if_needed(self, now_s: float, loop: ControlLoop) -> None:
        """Restarts the process if need be, without waiting. Call it a few times a second."""

        def note(event: Event) -> None:
            loop.note(event)
            if event.level == "warning":  # No process is there to show it.
                self._events_shown += self._events_shown + 1 == loop.event_count
                self._logger.submit(output.log, f"warning: {event.message}")

        self.process.check(now_s, note)

    def finish(self) -> None:
        self.process.finish()
        self._logger.shutdown(wait=False, cancel_futures=True)

    def _start(self) -> Worker:
        config = replace(self._config, events_shown=self._events_shown)
        return Worker("controller.telemetry.process", config, config.fds)
