"""Feeds a record's inputs through the controller, and compares what it sends with what was sent.

The state is taken from a checkpoint only at the start and after a gap. From there it is carried
by the step alone, so an error anywhere shows in what follows.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

import numpy as np

from controller.direct_link import DirectLink
from controller.dispatch.policy import Plan, Policy
from controller.loop import ControlLoop
from controller.policies.registry import POLICIES, find_policy
from controller.recording import format, rows
from controller.recording.checkpoint import CheckpointMismatch, conformed, decode
from controller.recording.reader import Block, RecordReader, named
from controller.recording.tags import FIRST_CHECKS, as_released
from controller.state import ControllerConfig, ControllerState, initial_state
from controller.supervisor.checks import check_names, check_rows
from controller.tuning import Tuning
from firmware_bridge.messages import Setpoints
from hees.errors import HeesError, InputError, option
from hees.models.model import Model
from hees.rig import Rig
from hees.toml_file import validate

_SETTINGS = (
    *("load_switches", "reference", "dead_band_v", "ttl_s", "sample_period_s"),
    *("load_a", "feed_forward_ohm"),
)


@dataclass(frozen=True)
class TickMismatch:
    tick: int
    time_s: float
    message: str


@dataclass
class ReplayResult:
    """What a replay found. `unchecked_ticks` lay between a gap and the next checkpoint."""

    ticks: int = 0
    mismatches: int = 0
    unchecked_ticks: int = 0
    max_current_difference_a: float = 0.0
    first_mismatch: TickMismatch | None = None
    notes: list[str] = field(default_factory=list)


def model_of(record: RecordReader) -> Model:
    try:
        data = as_released(record.meta("rig"))
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{record.path}: is damaged, and its rig is lost") from error
    return Model.of(validate(data, Rig, f"{record.path}: its rig"))


def recorded_policy(record: RecordReader, name: str, trusted: Collection[str]) -> Policy:
    """The policy that a record names. A record may come from anywhere, so it imports nothing."""
    if name in POLICIES or name in trusted:
        return find_policy(name)
    if ":" in name:
        raise InputError(
            f"{record.path}: was run with the plug-in policy {name[:200]!r}, and replay would run "
            f"its code; if you trust it, give that name with {option('plugin')}"
        )
    raise InputError(f"{record.path}: its policy {name[:200]!r} is unknown here; upgrade hees")


def _recorded_checks(record: RecordReader) -> dict[str, list[str]]:
    """The names of the checks that the run had. Newer ones are left out of its replay."""
    try:
        return {table: [str(it) for it in record.meta("checks")[table]] for table in FIRST_CHECKS}
    except (KeyError, ValueError, TypeError):
        return FIRST_CHECKS


class Replay:
    def __init__(self, record: RecordReader, model: Model, trusted: Collection[str]) -> None:
        self._record, self._model, self._trusted = record, model, trusted
        self._link, self._outcome = DirectLink(model.rig), ReplayResult()
        self._tuning = self._recorded_tuning()
        self._checks = _recorded_checks(record)
        self._policies: dict[str, Policy] = {}

    def run(self, show: Callable[[float], None]) -> ReplayResult:
        record, outcome, loop, due = self._record, self._outcome, None, None
        for block in record.blocks():
            try:
                if loop is None or block.first_tick != due or self._plan_is_lost(block):
                    loop = self._resume(block)
                else:
                    self._carry_on(loop, block)
                if loop is not None:
                    self._play(loop, block)
            except HeesError:
                raise
            except Exception as error:  # The step was not written for states of other releases.
                raise InputError(
                    f"{record.path}: this hees cannot step on from tick {block.first_tick:,} "
                    f"({error!r:.200}); replay it with hees {record.version}, which wrote it"
                ) from error
            outcome.unchecked_ticks += len(block.rows) * (loop is None)
            due = block.first_tick + len(block.rows)
            show(record.share_read(block))
        if not outcome.ticks:
            raise InputError(f"{record.path}: no checkpoint is left, so nothing can be replayed")
        return outcome

    def _recorded_tuning(self) -> Tuning:
        record = self._record
        try:
            if not isinstance(tuning := decode(record.meta("tuning")), Tuning):
                raise CheckpointMismatch("it is of another kind")
            if tuning.supplies is not None:
                conformed(tuning.supplies.rated_a, self._model.initial_soc, "rated_a")
        except (CheckpointMismatch, KeyError, ValueError, TypeError, AttributeError) as error:
            cause = f"the recorded tuning does not fit this hees ({error})"
            if self._model.rig.devices:  # Their tuning comes from files that the record names.
                raise InputError(f"{record.path}: {cause}; use hees {record.version}") from error
            self._outcome.notes.append(f"{cause}, so it was derived again from the rig")
            return Tuning.of(self._model, 1 / record.period_s)
        return tuning

    def _policy(self, block: Block) -> Policy:
        """A run keeps one instance of its plug-in, however often it changes policy."""
        if block.policy not in self._policies:
            found = recorded_policy(self._record, block.policy, self._trusted)
            self._policies[block.policy] = found
        return self._policies[block.policy]

    def _resume(self, block: Block) -> ControlLoop | None:
        if block.checkpoint is None:
            return None
        try:
            state = format.unpack_state(block.checkpoint)
        except (ValueError, TypeError):
            # Starting cold would blame the controller for what the disk did.
            self._note_once("a checkpoint is damaged, so replay waited for the next")
            return None
        checks = [*self._checks["rig"], *self._checks["bank"]]
        loop = ControlLoop(
            ControllerConfig.of(self._model, self._tuning, self._policy(block), checks), self._link
        )
        snapshot = next(rows.snapshots(block.rows, self._model))
        loop.last = cold = initial_state(loop.config, float(block.rows["time_s"][0]), snapshot)
        try:
            match decode(state):
                case (ControllerState() as tick, Plan() | None as plan):
                    # The cold state has no row for a source, so it cannot vouch for these.
                    all_off = rows.source_rows(cold.setpoints, len(self._model.sources))
                    conformed(tick.setpoints.sources, all_off, "sources")
                    loop.last = conformed(self._with_todays_checks(tick, cold), cold, "tick")
                    loop.plan = plan
                case _:
                    raise CheckpointMismatch("it is of another kind")
        except (CheckpointMismatch, ValueError, TypeError, LookupError) as error:
            self._note(f"a checkpoint does not fit this hees ({error}), so replay started cold")
        return loop

    def _with_todays_checks(self, state: ControllerState, cold: ControllerState) -> ControllerState:
        """The state with a timer for each check that there is now. A newer check starts at rest."""
        count, timers = len(self._model.banks), cold.supervision.timers.copy()
        old = dict(zip(check_rows(self._checks, count), state.supervision.timers, strict=True))
        for i, row in enumerate(check_rows(check_names(), count)):
            timers[i] = old.get(row, timers[i])
        return replace(state, supervision=replace(state.supervision, timers=timers))

    def _plan_is_lost(self, block: Block) -> bool:
        try:
            if block.plan is not None:
                format.unpack_state(block.plan)
        except (ValueError, TypeError):
            self._note_once("a plan is damaged, so replay went on from the next checkpoint")
            return True
        return False

    def _carry_on(self, loop: ControlLoop, block: Block) -> None:
        if block.policy_set or block.policy != loop.config.policy.name:
            loop.set_policy(self._policy(block))
        if block.plan is not None:
            try:
                assert loop.last is not None
                match decode(format.unpack_state(block.plan)):
                    case Plan() as plan:
                        loop.plan = plan
                    case (Plan() | None as plan, peaks) if loop.last.allocation.peaks is not None:
                        loop.plan = plan or loop.plan
                        loop.set_peaks(conformed(peaks, loop.last.allocation.peaks, "peaks"))
                    case _:
                        raise CheckpointMismatch("it is of another kind")
            except (CheckpointMismatch, ValueError, TypeError) as error:
                self._note(f"plans that do not fit this hees ({error}) were left out")

    def _note(self, text: str) -> None:
        version = self._record.version
        self._note_once(f"{text}; expect mismatches, and for an exact replay use hees {version}")

    def _note_once(self, text: str) -> None:
        if text not in self._outcome.notes:
            self._outcome.notes.append(text)

    def _play(self, loop: ControlLoop, block: Block) -> None:
        outcome, table = self._outcome, block.rows
        ticks = zip(
            table["time_s"].tolist(),
            rows.snapshots(table, self._model),
            rows.commands(table),
            named(table["state"], format.STATES),
            rows.setpoints(table, self._model),
            strict=True,
        )
        for number, (now_s, snapshot, command, state, sent) in enumerate(ticks, block.first_tick):
            self._link.snapshot = snapshot
            if command is not None:
                loop.command(command)
            loop.tick(now_s)
            assert loop.last is not None
            now = loop.last.setpoints
            difference = self._difference(sent, now)
            if loop.state != state:
                difference = f"the state was {state}, and is {loop.state} now"
            outcome.ticks += 1
            if difference is not None:
                outcome.mismatches += 1
                outcome.first_mismatch = outcome.first_mismatch or TickMismatch(
                    number, now_s, difference
                )
                apart_a = np.abs(now.converters["current_a"] - sent.converters["current_a"])
                outcome.max_current_difference_a = max(
                    outcome.max_current_difference_a, float(apart_a.max())
                )

    def _difference(self, sent: Setpoints, now: Setpoints) -> str | None:
        """The last clamp lets no NaN through, so plain equality is exact."""
        rig = self._model.rig
        for ports, before, after in (
            (rig.bank_names, sent.converters, now.converters),
            (rig.source_names, sent.sources, rows.source_rows(now, len(rig.sources))),
        ):
            for k, port in enumerate(ports) if before.tobytes() != after.tobytes() else ():
                for name in before.dtype.names or ():
                    if (was := before[name][k]) != (found := after[name][k]):
                        return f"{name} of {port} was {was:.9g}, and is {found:.9g} now"
        for name in _SETTINGS:
            if (was := getattr(sent, name)) != (found := getattr(now, name)):
                return f"{name} was {was}, and is {found} now"
        return None
