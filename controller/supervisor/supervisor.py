"""Runs the table of checks on one tick, and moves the rig between states."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Literal

import numpy as np

from controller.events import Event
from controller.supervisor.checks import (
    BANK_CHECKS,
    RIG_CHECKS,
    Check,
    Effect,
    check_names,
    check_rows,
)
from controller.supervisor.messages import glitch_event, meaning
from controller.supervisor.monitors import Monitors, SupervisorInputs
from controller.supervisor.plausibility import ReadingHistory
from controller.supervisor.states import ENERGISED, State, Trigger, after
from controller.tuning import Tuning
from hees.frozen import changed, copied, frozen
from hees.kernel import kernel
from hees.models.model import Model
from hees.types import Bools, Floats, Records

_ROW = np.dtype(
    [
        ("derate", "f8"),
        ("trip", "f8"),
        ("debounce_s", "f8"),
        ("tapered_bank", "i8"),
        ("derates", "?"),
    ],
    align=True,
)
_TIMER = np.dtype(
    [("derate_s", "f8"), ("trip_s", "f8"), ("derated", "?"), ("tripped", "?")], align=True
)
_READY_FRACTION = 0.985


@frozen
class SupervisorState:
    """The rig's state, the banks that are `lost`, and the share of its limits `allowed` to each.

    `timers` has a row for each check of the rig, and then for each check of each bank.
    """

    state: State
    lost: Bools
    allowed: Floats
    timers: Records
    history: ReadingHistory
    events: tuple[Event, ...] = ()


class Supervisor:
    """The table laid out for one rig: a row for each check of the rig, or of each bank."""

    def __init__(self, model: Model, tuning: Tuning, only: Collection[str] | None = None) -> None:
        self._model, self._monitors = model, Monitors(model, tuning)
        self._period_s, self._counts_gaps = tuning.period_s, tuning.counts_gaps
        by_name = {check.name: check for check in (*RIG_CHECKS, *BANK_CHECKS)}
        self._subjects, rows = list[tuple[Check, int | None]](), []
        for name, k in check_rows(check_names(), len(model.banks)):
            check = by_name[name]
            if only is not None and name not in only:
                check = replace(check, derate=math.inf, trip=math.inf)
            wait_s = (
                check.rig_wait_s(model, tuning)
                if k is None
                else check.bank_wait_s(model, tuning, k)
            )
            if k is not None and model.is_direct[k] and check.effect is Effect.DROPS_BANK:
                check = replace(check, effect=Effect.STOPS_RIG)
            self._subjects.append((check, k))
            tapered, derates = k if check.tapers else -1, check.effect is not Effect.WARNS
            rows.append((check.derate, check.trip, wait_s, tapered, derates))
        self._rows = np.array(rows, _ROW)
        self._diodes = [
            i for i, (it, _) in enumerate(self._subjects) if it.name == "diode_conducts"
        ]

    def idle(self) -> SupervisorState:
        count = len(self._model.banks)
        timers = np.zeros(len(self._rows), _TIMER)
        return SupervisorState(
            State.IDLE, np.zeros(count, bool), np.zeros(count), timers, ReadingHistory.blank(count)
        )

    def update(
        self, before: SupervisorState, seen: SupervisorInputs, command: Trigger | None
    ) -> SupervisorState:
        state, lost = before.state, before.lost
        if command is not None:
            state = after(state, command)
            if command == Trigger.RESET and state == State.IDLE:
                lost = np.zeros_like(lost)
        sample, observe, shares = seen.sample, self._monitors.observe, (lost, before.allowed)
        history, values = observe(before.history, seen, sample.raw, before.state, shares)
        # A first sample counts for two periods at most, so that it cannot outlast a debounce alone.
        first_s = min(sample.span_s, 2 * self._period_s)
        spans_s = first_s, sample.span_s if self._counts_gaps else first_s
        timers, allowed = copied(before.timers), np.empty(len(lost))
        has_news, degraded = _debounce(
            timers, allowed, self._rows, values, spans_s, lost, sample.outliers != 0
        )
        if sample.outliers:
            # They count towards each debounce, so that a lasting fault trips no later for being
            # doubted at first. But they leave no other trace.
            held = sample.snapshot.measured
            history, allowed = (
                observe(before.history, seen, held, before.state, shares)[0],
                shares[1],
            )
            # Currents that were held cannot add up with those that were not.
            history.rig["surplus_a"] = before.history.rig["surplus_a"]
        events = (glitch_event(seen),) if sample.glitches else ()
        found = SupervisorState(state, lost, allowed, timers, history, events)
        if has_news:
            found = self._act(before, found, seen, values)
        state = found.state
        if before.state is State.PRECHARGE and self._bus_is_ready(seen, history):
            state = after(state, Trigger.BUS_READY)
        state = after(state, Trigger.DEGRADE if degraded else Trigger.RECOVER)
        if state is not before.state:
            event = Event(seen.now_s, "info", "state", f"{before.state} to {state}")
            return changed(found, state=state, events=(*found.events, event))
        return found if state is found.state else changed(found, state=state)

    def _act(
        self,
        before: SupervisorState,
        found: SupervisorState,
        seen: SupervisorInputs,
        values: Floats,
    ) -> SupervisorState:
        """Tells of the checks that have tripped or begun to derate, and acts on each trip."""
        state, lost, allowed = found.state, found.lost.copy(), found.allowed.copy()
        events = list(found.events)

        def tell(check: Check, k: int | None, level: Literal["warning", "fault"]) -> None:
            message = meaning(check, k, seen, found.history, (lost, allowed))
            if level == "fault":
                message += f"; {check.effect.value.format(port='source' if k is None else 'bank')}"
            bank = None if k is None else self._model.rig.banks[k].name
            events.append(Event(seen.now_s, level, check.name, message, bank))

        tripped, begun = found.timers["tripped"], found.timers["derated"] > before.timers["derated"]
        for i in (tripped | begun).nonzero()[0].tolist():
            check, k = self._subjects[i]
            dropped = k is not None and lost[k] and check.effect is Effect.DROPS_BANK
            counts = state in ENERGISED and not dropped
            if check.effect is Effect.RAISES_ALARM:
                counts = state != State.FAULT or not before.timers[i]["tripped"]
            if tripped[i] and counts:
                tell(check, k, "fault")
                if k is None or check.effect is not Effect.DROPS_BANK:
                    state = after(state, Trigger.TRIP)
                    continue
                lost[k], allowed[k] = True, 0.0
                # Dropping a bank does not stop its diode.
                if values[diode := self._diodes[k]] > self._rows[diode]["derate"]:
                    tell(self._subjects[diode][0], k, "fault")
                    state = after(state, Trigger.TRIP)
            elif begun[i] and state != State.FAULT:
                tell(check, k, "warning")
        return changed(found, state=state, lost=lost, allowed=allowed, events=tuple(events))

    def warm_up(self, state: SupervisorState, seen: SupervisorInputs) -> None:
        """Words every event once, since the words call kernels too."""
        for check, k in self._subjects:
            meaning(check, k, seen, state.history, (state.lost, state.allowed))

    def _bus_is_ready(self, seen: SupervisorInputs, history: ReadingHistory) -> bool:
        model, measured = self._model, seen.sample.snapshot.measured
        if not model.has_direct_bank:
            return measured.bus_v >= _READY_FRACTION * seen.target_v
        # Such a bus is up at once, before the readings have been judged.
        readings = measured.banks[model.is_direct]
        return bool(
            history.knows_noise()
            and np.isfinite(readings["voltage_v"] + readings["array_a"]).all()
            and seen.sample.has_closed(model.contactors)
            and measured.bus_v >= model.rig.cti.min_voltage_v
        )


@kernel
def _debounce(
    timers: Records,
    allowed: Floats,
    rows: Records,
    values: Floats,
    spans_s: tuple[float, float],
    lost: Bools,
    in_doubt: bool,
) -> tuple[bool, bool]:
    """Moves each check's timers on, and fills in `allowed`. Tells of news, and of derating.

    The timers run down as fast as up, so a fault that recurs adds up. `spans_s` is what a sample
    counts for as a rule, and when it bears out an earlier one.
    """
    has_news = degraded = False
    for k in range(len(lost)):
        allowed[k] = not lost[k]
        degraded |= lost[k]
    for i in range(len(rows)):
        row, timer, value = rows[i], timers[i], values[i]
        due_s, most_s = row.debounce_s * (1 - 1e-9), row.debounce_s
        past_derate, past_trip = value > row.derate, value > row.trip
        span_s = spans_s[1] if past_trip and timer.trip_s > 0 else spans_s[0]
        timer.derate_s = min(max(timer.derate_s + span_s * (2 * past_derate - 1), 0.0), most_s)
        timer.trip_s = min(max(timer.trip_s + span_s * (2 * past_trip - 1), 0.0), most_s)
        was_derated = timer.derated
        if not in_doubt:
            timer.tripped = past_trip and timer.trip_s >= due_s
            timer.derated = (past_derate and timer.derate_s >= due_s) or (
                timer.derated and timer.derate_s > 0
            )
        if past_derate and row.tapered_bank >= 0:
            left = 0.0 if past_trip else (row.trip - value) / (row.trip - row.derate)
            allowed[row.tapered_bank] = min(allowed[row.tapered_bank], left)
        has_news |= timer.tripped or (timer.derated and not was_derated)
        degraded |= row.derates and (timer.tripped or timer.derated)
    return has_news, degraded
