"""One scenario as it runs, and whether it passed."""

import math
from dataclasses import replace

import numpy as np

from controller.loop import ControlLoop
from controller.supervisor.states import SERVING, State, Trigger
from hees.types import Records
from hil.plants.plant import Plant
from hil.scenarios.bench import Bench
from hil.scenarios.faults import Schedule
from hil.scenarios.link_faults import FaultyLink
from hil.scenarios.local_limit import LocalLimit
from hil.scenarios.outcome import Figures, ScenarioOutcome, limits_of, missed, wrong_names
from hil.scenarios.plant_faults import PlantFaults
from hil.scenarios.safety_oracle import SafetyOracle
from hil.scenarios.scenario import Scenario
from hil.scenarios.swing import SwingWatch
from hil.scenarios.trace import ScenarioTrace
from hil.scenarios.warnings import Warnings

_LONGEST_PRECHARGE_S = 120.0


class ScenarioRun:
    """What the virtual and the real-time run share. Time counts from when the loads come on."""

    def __init__(
        self, scenario: Scenario, loop: ControlLoop, schedule: Schedule, trace: ScenarioTrace | None
    ) -> None:
        self.scenario, self.loop, self.schedule, self._trace = scenario, loop, schedule, trace
        self.oracle = SafetyOracle(scenario.model, loop.config.tuning)
        self.warnings, self._events_seen = Warnings(), 0
        self._awaited = list(scenario.file.expect.events)
        self._commands = sorted(scenario.file.commands, key=lambda command: command.at_s)
        self._origin_s: float | None = None
        self._armed_s: float | None = None
        # The virtual clock counts whole microseconds.
        self.period_s = round(loop.config.tuning.period_s, 6)

    @property
    def elapsed_s(self) -> float:
        """The time at the end of the last tick."""
        return self.schedule.now_s + self.period_s

    @property
    def finished(self) -> bool:
        """Whether one more tick would run past the end, where the load falls to zero."""
        return self.elapsed_s + self.period_s > self.scenario.file.duration_s + 1e-9

    @property
    def _has_begun(self) -> bool:
        """Empty banks get their sources during precharge, and that starts the profile too."""
        last = self.loop.last
        return self.loop.state in (*SERVING, State.FAULT) or bool(last and last.setpoints.serves)

    def before_tick(self, clock_s: float) -> None:
        if self._armed_s is None:
            self._armed_s = clock_s
            self.loop.command(Trigger.ARM)
        waited = clock_s - self._armed_s > _LONGEST_PRECHARGE_S
        if self._origin_s is None and (self._has_begun or waited):
            self._origin_s = clock_s
        if self._origin_s is not None:
            self.schedule.move_to(clock_s - self._origin_s)
        while self._commands and self._commands[0].at_s <= self.schedule.now_s:
            self.loop.command(Trigger(self._commands.pop(0).action))

    def after_tick(
        self, clock_s: float, true: Records, bus_v: float, ports_on: bool = True
    ) -> None:
        """Takes the true values of the banks and the bus, whatever the controller was told.

        `ports_on` says whether any load or source carries current.
        """
        loop, now_s = self.loop, max(self.schedule.now_s, 0.0)
        self.oracle.observe(clock_s, true, bus_v, ports_on)
        for back in range(min(loop.event_count - self._events_seen, len(loop.journal)), 0, -1):
            self.warnings.add_event(loop.journal[-back], now_s)
            if self._awaited[:1] == [loop.journal[-back].full_name]:
                self._awaited.pop(0)
        self._events_seen = loop.event_count
        if self._origin_s is not None and loop.last is not None:
            self.warnings.add_window(self.scenario.model.rig, loop.last.window, now_s)
            if self._trace is not None:
                self._trace.add(now_s, loop.last)

    def since_start_s(self, clock_s: float) -> float:
        return clock_s - (self._origin_s or 0.0)

    def outcome(self, figures: Figures, swing_s: float | None = None) -> ScenarioOutcome:
        """Judges the run. `swing_s` is when the plant's bus was first seen in a lasting swing."""
        file, loop = self.scenario.file, self.loop
        expect, warnings = file.expect, self.warnings
        failures: list[str | None] = [*self.oracle.excursions()]
        if not loop.account.mission_s and not loop.faults:
            failures.append("the loads never came on")
        failures.append(wrong_names("faults", [it.full_name for it in loop.faults], expect.faults))
        if self._awaited:
            seen = expect.events[: -len(self._awaited)]
            after = f" after {seen[-1]}" if seen else ""
            failures.append(f"the event {self._awaited[0]} did not come{after}")
        if expect.state not in (None, loop.state):
            failures.append(f"it ended in {loop.state}, and should end in {expect.state}")
        if not loop.account.mission_s and figures.unserved_j is not None:
            figures = _never_served(figures, self.scenario)
        onsets_s = [fault.at_s for fault in file.faults]
        if swing_s is not None:
            warnings.add("cti_oscillating", "the bus swings by itself", swing_s)
        if warnings.first_s("cti_oscillating") < min(onsets_s, default=math.inf):
            failures.append("the bus was in a lasting swing, with no fault injected")
        onset_s = min(onsets_s, default=0.0)
        tripped_s = min((event.time_s for event in loop.faults), default=math.inf)
        warnings.add_figures(figures, loop.config.tuning.max_dip_fraction)
        for key, limit, value in (
            ("fault_within_s", expect.fault_within_s, self.since_start_s(tripped_s) - onset_s),
            ("off_within_s", expect.off_within_s, self.since_start_s(self.oracle.off_s) - onset_s),
            *limits_of(expect, figures),
        ):
            if limit is not None and value is None:
                warnings.add(f"limit_not_checked:{key}", "this run has no such figure")
            elif limit is not None and value is not None:
                failures.append(missed(key, limit, value))
        failures.append(wrong_names("warnings", warnings.names, expect.warnings))
        events = (
            f"{self.since_start_s(event.time_s):.2f} s {event.level}: {event.message}"
            for event in loop.events
        )
        return ScenarioOutcome(
            self.scenario.name,
            tuple(filter(None, failures)),
            tuple(events),
            self.elapsed_s,
            warnings=warnings.lines(),
            **vars(figures),
        )


class VirtualRun:
    """A scenario on the virtual rig and a virtual clock."""

    def __init__(
        self, scenario: Scenario, trace: ScenarioTrace | None = None, *, known_ahead: bool = True
    ) -> None:
        file, model = scenario.file, scenario.model
        schedule = Schedule(file.faults, model.rig.bank_names)
        self.bench = Bench(
            model,
            scenario.profile,
            scenario.policy.fresh(),
            known_ahead=known_ahead,
            seed=file.seed,
            plant_model=file.mismatch.applied_to(model),
            make_link=lambda rig, port: FaultyLink(rig, port, schedule, file.seed),
        )
        self.trial = ScenarioRun(scenario, self.bench.loop, schedule, trace)
        self._swing = SwingWatch(model.rig, self.bench.loop.config.tuning, scenario.profile)
        self.size_sensors()
        self._plant_faults = PlantFaults(self.bench.device, schedule)
        self.trial.oracle.welded = self.bench.device.plant.faults["welded"]
        if file.local_limit:
            LocalLimit(self.bench.device, model, self.bench.loop.config.tuning)

    def tick(self) -> None:
        bench, trial, device = self.bench, self.trial, self.bench.device
        trial.before_tick(bench.now_s)
        self._plant_faults.apply()
        bench.host_alive = not trial.schedule.has("host_stall")
        bench.planner_alive = not trial.schedule.has("planner_dead")
        bench.tick()
        plant = device.plant
        ports_on = any(plant.loads["bus_a"].tolist()) or any(plant.sources["bus_a"].tolist())
        trial.after_tick(device.clock_us / 1e6, plant.banks, plant.bus_v, ports_on)
        self._swing.observe(trial.elapsed_s, plant.turns)

    def size_sensors(self) -> None:
        """The load's sensors must span any overload too."""
        device, scenario = self.bench.device, self.trial.scenario
        extra_w = sum(abs(fault.power_w) for fault in self.trial.schedule.faults)
        device.sensors.span_loads(abs(scenario.profile.power_w).max(axis=0) + extra_w)

    def run(self) -> ScenarioOutcome:
        scenario = self.trial.scenario
        for fault in scenario.file.faults:
            if (reason := fault.refusal_on(scenario.model.rig)) is not None:
                return ScenarioOutcome(scenario.name, skipped=reason)
        while not self.trial.finished:
            self.tick()
        plant, tuning = self.bench.device.plant, self.bench.loop.config.tuning
        if plant.model.has_direct_bank:
            self.trial.warnings.add_range(
                plant.range_v, plant.model.rig.cti, tuning.max_dip_fraction
            )
        return self.trial.outcome(_true_figures(plant), self._swing.found_s)


def _never_served(figures: Figures, scenario: Scenario) -> Figures:
    """The plant's load waits for the loads to come on, so it knows nothing of what they missed."""
    profile, end_s = scenario.profile, scenario.file.duration_s
    spans_s = np.diff(np.minimum(profile.time_s, end_s))
    asked_j = (spans_s @ np.maximum(profile.power_w[: len(spans_s)], 0)).tolist()
    loads = zip(figures.loads.items(), asked_j, strict=False)
    missed_by = {name: replace(it, unserved_j=joules) for (name, it), joules in loads}
    return replace(figures, unserved_j=sum(asked_j), shed_j=sum(asked_j), loads=missed_by)


def _true_figures(plant: Plant) -> Figures:
    energy = plant.energy()
    return Figures(
        cti_max_error_fraction=None if plant.model.has_direct_bank else plant.worst_error_fraction,
        efficiency=energy.efficiency,
        unserved_j=energy.unserved_j + plant.shed_j,
        shed_j=plant.shed_j,
        dumped_j=energy.dumped_j,
        chopped_j=plant.chopped_j,
        banks=energy.banks,
        sources=energy.sources,
        loads=energy.loads,
    )
