"""The recorder's side in the control loop: it copies each tick into a block, and never waits."""

import secrets
import shutil
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from controller.events import Event
from controller.loop import ControlLoop, ObserverContext, StepCall
from controller.measured import measured_ports
from controller.recording import rows
from controller.recording.checkpoint import encode
from controller.recording.messages import Batch, BlockHeader, EventRow, WriterConfig
from controller.recording.options import KeptTicks
from controller.recording.store import refuse_existing
from controller.recording.write_queue import WriteProblem, WriteQueue
from controller.state import ControllerConfig
from controller.supervisor.checks import check_names
from controller.worker_watch import Role, WatchedWorker, WorkerHealth
from controller.workers import Worker
from hees import __version__, output
from hees.errors import HeesError, InputError, option
from hees.files import check_output

_DEFAULT_LIMIT_MB = 1000.0
_MIN_LIMIT_MB = 1.0
_DEFAULT_SUMMARY_S, _MIN_SUMMARY_S = 60.0, 1.0
_BLOCK_S = 0.25
_BLOCK_BYTES = 48_000
_CHECKPOINT_S = 10.0
# Rotation drops all up to a checkpoint, so even a small record must hold several.
_MIN_CHECKPOINTS = 8
_MAX_UNSENT_EVENTS = 1000
_WRITER_TIMEOUT_S = 5.0
# Rounding must not put a tick that is on time into the period before.
_PERIOD_SLACK = 1e-6
_ROLE = Role("recorder", "record", "ticks wait in memory", hung_s=60.0)


def recorder(
    path: Path,
    limit_mb: float | None,
    config: ControllerConfig,
    summary_s: float | None = None,
    kept_ticks: KeptTicks | None = None,
) -> ObserverContext:
    """Checks the options, and returns the context in which a tick observer records to `path`."""
    limit_mb = limit_mb or _DEFAULT_LIMIT_MB
    if limit_mb < _MIN_LIMIT_MB:
        raise InputError(f"{option('record_limit_mb')}: must be at least {_MIN_LIMIT_MB:g}")
    summary_s, kept_ticks = summary_s or _DEFAULT_SUMMARY_S, kept_ticks or "all"
    if summary_s < _MIN_SUMMARY_S:
        raise InputError(f"{option('record_summary_s')}: must be at least {_MIN_SUMMARY_S:g}")
    check_output(path, place := option("record"))
    refuse_existing(path, place)
    if (free_mb := shutil.disk_usage(path.parent).free / 1e6) < limit_mb:
        output.log(
            f"warning: the record may grow to {limit_mb:g} MB, and its disk has {free_mb:.0f} MB "
            f"free; lower {option('record_limit_mb')} to keep the newest ticks"
        )
    model, rig = config.model, config.model.rig
    meta = {
        "hees_version": __version__,
        "run_id": secrets.token_hex(8),
        "rig_name": rig.name,
        "banks": rig.bank_names,
        "loads": rig.load_names,
        "sources": rig.source_names,
        "sheds_loads": rig.sheds_loads,
        "direct_banks": [bank.name for bank in rig.banks if bank.direct],
        "contactors": [bank.name for bank in rig.banks if bank.contactor],
        "period_s": config.tuning.period_s,
        "rig": rig.model_dump(exclude_none=True, exclude={"link": {"url"}}),
        "tuning": encode(config.tuning),
        "kept_ticks": kept_ticks,
        "checks": check_names(),
    }
    columns = rows.sent_columns(model), rows.stored_columns(model)
    limit_bytes, keeps_all = int(min(limit_mb, 1e9) * 1e6), kept_ticks == "all"
    return _recording(WriterConfig(path, limit_bytes, meta, *columns, place, summary_s, keeps_all))


@contextmanager
def _recording(config: WriterConfig) -> Iterator["Recorder"]:
    first = _start(config)
    writer = WatchedWorker(_ROLE, first, partial(_start, replace(config, resumes=True)))
    try:
        if next(iter(first), None) is None:
            first.finish()
            if first.process.returncode:
                raise HeesError(f"{config.place}: the writer did not start ({first.cause})")
            raise InputError(first.cause)
        observer = Recorder(writer, config.limit_bytes)
        try:
            yield observer
        except BaseException as error:
            observer.end(error)
            raise
        observer.end()
    finally:
        writer.finish(_WRITER_TIMEOUT_S)


def _start(config: WriterConfig) -> Worker:
    return Worker("controller.recording.writer", config)


class Recorder:
    """Collects ticks into blocks. A block ends early when the plan or the policy changes."""

    def __init__(self, writer: WatchedWorker, limit_bytes: int) -> None:
        self.writer, self.queue = writer, WriteQueue(writer)
        self._checkpoint_bytes = limit_bytes // _MIN_CHECKPOINTS
        self._last: StepCall | None = None
        self._loop: ControlLoop | None = None
        self._header: BlockHeader | None = None
        self._rows: list[bytes] = []
        self._events: deque[EventRow] = deque(maxlen=_MAX_UNSENT_EVENTS)
        self._ticks = self._missed = self._event_count = self._bytes_since_checkpoint = 0
        self._origin_s = self._block_due_s = self._checkpoint_due_s = 0.0
        self._reported: WriteProblem | None = None
        self._failure: WriteProblem | None = None

    def __call__(self, loop: ControlLoop) -> None:
        call, self._loop = loop.stepped, loop
        try:
            if loop.event_count != self._event_count:
                self._take_events(loop)
            if call is not None and call is not self._last and self._failure is None:
                self._take_tick(call)
            if call is not None and self.writer.check(call.inputs.now_s, loop.note):
                self.queue.start_over()
            self.queue.send()
        except Exception as error:  # Whatever happens to the record, control goes on.
            self._failure = ("record_ended", f"the recorder failed with {error!r}")
        if call is not None and (problem := self._failure or self.queue.problem) != self._reported:
            self._reported, now_s = problem, call.inputs.now_s
            if problem is None:
                loop.note(Event(now_s, "info", "record_resumed", "the record is up to date again"))
            else:
                loop.note(Event(now_s, "warning", *problem))

    def health(self) -> WorkerHealth:
        health = self.writer.health()
        if self._failure is None:
            return health
        return replace(health, alive=False, last_error=self._failure[1])

    def end(self, error: BaseException | None = None) -> None:
        if self._last is None:
            return
        if error is not None:
            now_s, cause = self._last.inputs.now_s, f"the run ended with {error!r}"
            self._events.append((self._event_count, now_s, "fault", "run_failed", cause, None))
        self._close_block(final_ticks=None if self._failure else self._ticks)
        self.queue.drain(_WRITER_TIMEOUT_S)
        if lost := self._ticks - self.queue.ticks_written:
            output.log(f"warning: {lost:,} of {self._ticks:,} ticks did not reach the record")

    def _take_events(self, loop: ControlLoop) -> None:
        for back in range(min(loop.event_count - self._event_count, len(loop.journal)), 0, -1):
            it, number = loop.journal[-back], loop.event_count - back
            self._events.append((number, float(it.time_s), it.level, it.name, it.message, it.bank))
        self._event_count = loop.event_count

    def _take_tick(self, call: StepCall) -> None:
        last, inputs = self._last, call.inputs
        now_s, period_s = inputs.now_s, call.config.tuning.period_s
        policy_set = last is not None and call.config is not last.config
        new_plan = last is not None and inputs.plan is not last.inputs.plan
        change: object = inputs.plan if new_plan else None
        peaks = call.before.allocation.peaks
        if last is not None and peaks is not last.after.allocation.peaks:
            change = (change, peaks)
        if self._rows and (policy_set or change is not None):
            self._close_block()
        if not self._rows:
            self._open_block(call, policy_set, change)
        # The first tick ends the wait for the device, and the second starts the periods.
        if self._ticks <= 1:
            self._origin_s = now_s - self._ticks * period_s
        periods = int((now_s - self._origin_s) / period_s + _PERIOD_SLACK)
        self._missed = max(self._missed, periods - self._ticks)
        self._rows.append(row := rows.pack(call, self._missed))
        self._last, self._ticks = call, self._ticks + 1
        if now_s + period_s >= self._block_due_s or len(self._rows) * len(row) >= _BLOCK_BYTES:
            self._close_block()

    def _open_block(self, call: StepCall, policy_set: bool, change: object) -> None:
        now_s, plan, checkpoint = call.inputs.now_s, call.inputs.plan, None
        is_long = self._bytes_since_checkpoint >= self._checkpoint_bytes
        if now_s >= self._checkpoint_due_s or is_long or self.queue.has_gap or not self._ticks:
            checkpoint = encode((call.before, plan))
            self._checkpoint_due_s, self._bytes_since_checkpoint = now_s + _CHECKPOINT_S, 0
        self._header = BlockHeader(
            self._ticks,
            time.time(),
            call.config.policy.name,
            policy_set,
            checkpoint,
            encode(change),
        )
        self._block_due_s = now_s + _BLOCK_S

    def _close_block(self, final_ticks: int | None = None) -> None:
        assert self._last is not None
        header, data = self._header if self._rows else None, b"".join(self._rows)
        self._rows, self._bytes_since_checkpoint = [], self._bytes_since_checkpoint + len(data)
        totals = rows.totals(self._last)
        if self._loop and (final_ticks is not None or (header and header.checkpoint)):
            battery, life = self._loop.usage.report()
            totals["battery"] = battery and vars(battery)
            totals["life"] = {name: vars(it) for name, it in life.items()}
            for group, ports in vars(measured_ports(self._loop)).items():
                totals[group] = {name: vars(it) for name, it in ports.items()}
        if self.queue.put(Batch(header, data, totals, list(self._events), final_ticks)):
            self._events.clear()
