"""One scenario as it runs, and whether it passed."""

import math
from dataclasses import dataclass

from controller.events import Event
from controller.pilot import Pilot
from controller.supervisor.states import SERVING, State, Trigger
from hil.bench import Bench
from hil.scenarios.faults import Schedule
from hil.scenarios.link_faults import FaultyLink
from hil.scenarios.local_limit import LocalLimit
from hil.scenarios.plant_faults import PlantFaults
from hil.scenarios.scenario import Scenario
from hil.scenarios.watch import Watch

_LONGEST_PRECHARGE_S = 120.0


@dataclass(frozen=True)
class Outcome:
    """`duration_s` is the scenario's own time. `skipped` says why it was not run."""

    name: str
    failures: tuple[str, ...] = ()
    events: tuple[str, ...] = ()
    duration_s: float = 0.0
    skipped: str | None = None


def fault_name(event: Event) -> str:
    return event.name if event.bank is None else f"{event.name}:{event.bank}"


class Trial:
    """What the virtual and the real-time run share. Time counts from when the loads come on."""

    def __init__(self, scenario: Scenario, pilot: Pilot, schedule: Schedule) -> None:
        self.scenario, self.pilot, self.schedule = scenario, pilot, schedule
        self.watch = Watch(scenario.model, pilot.setup.tuning)
        self._commands = sorted(scenario.file.commands, key=lambda command: command.at_s)
        self._origin_s: float | None = None
        self._armed_s: float | None = None

    @property
    def finished(self) -> bool:
        return self.schedule.now_s >= self.scenario.file.duration_s - 1e-9

    def before_tick(self, clock_s: float) -> None:
        if self._armed_s is None:
            self._armed_s = clock_s
            self.pilot.command(Trigger.ARM)
        waited = clock_s - self._armed_s > _LONGEST_PRECHARGE_S
        if self._origin_s is None and (self.pilot.state in (*SERVING, State.FAULT) or waited):
            self._origin_s = clock_s
        if self._origin_s is not None:
            self.schedule.move_to(clock_s - self._origin_s)
        while self._commands and self._commands[0].at_s <= self.schedule.now_s:
            self.pilot.command(Trigger(self._commands.pop(0).action))

    def since_start_s(self, clock_s: float) -> float:
        return clock_s - (self._origin_s or 0.0)

    def outcome(self, cti_error: float, efficiency: float, unserved_j: float | None) -> Outcome:
        file, pilot = self.scenario.file, self.pilot
        expect, failures = file.expect, self.watch.excursions()
        if not pilot.meter.mission_s and not pilot.faults:
            failures.append("the loads never came on")
        seen = [fault_name(event) for event in pilot.faults]
        if sorted(seen) != sorted(expect.faults):
            failures.append(f"the faults were {seen}, and should be {expect.faults}")
        if expect.state not in (None, pilot.state):
            failures.append(f"it ended in {pilot.state}, and should end in {expect.state}")
        onset_s = min((fault.at_s for fault in file.faults), default=0.0)
        tripped_s = min((event.time_s for event in pilot.faults), default=math.inf)
        for key, value in (
            ("fault_within_s", self.since_start_s(tripped_s) - onset_s),
            ("off_within_s", self.since_start_s(self.watch.off_s) - onset_s),
            ("max_cti_error_fraction", cti_error),
            ("max_unserved_j", unserved_j),
        ):
            limit = getattr(expect, key)
            if limit is not None and value is not None and not value <= limit + 1e-9:
                failures.append(f"{key} is {limit:g}, and {value:.4g} was measured")
        if expect.min_efficiency is not None and not efficiency >= expect.min_efficiency:
            failures.append(
                f"min_efficiency is {expect.min_efficiency:g}, and it was {efficiency:.4g}"
            )
        events = (
            f"{self.since_start_s(event.time_s):.2f} s {event.level}: {event.message}"
            for event in pilot.events
        )
        return Outcome(self.scenario.name, tuple(failures), tuple(events), self.schedule.now_s)


class VirtualTrial:
    """A scenario on the virtual rig and a virtual clock."""

    def __init__(self, scenario: Scenario) -> None:
        file, model = scenario.file, scenario.model
        schedule = Schedule(file.faults, model.rig.bank_names)
        self.bench = Bench(
            model,
            scenario.profile,
            file.policy,
            seed=file.seed,
            plant_model=file.mismatch.applied_to(model),
            make_link=lambda rig, port: FaultyLink(rig, port, schedule, file.seed),
        )
        self.trial = Trial(scenario, self.bench.pilot, schedule)
        self.size_sensors()
        self._plant_faults = PlantFaults(self.bench.device, schedule)
        if file.local_limit:
            LocalLimit(self.bench.device)

    def tick(self) -> None:
        bench, trial, device = self.bench, self.trial, self.bench.device
        trial.before_tick(bench.now_s)
        self._plant_faults.apply()
        bench.host_alive = not trial.schedule.has("host_stall")
        bench.planner_alive = not trial.schedule.has("planner_dead")
        bench.tick()
        trial.watch.look(device.clock_us / 1e6, device.plant.banks, device.sensors.temperature_c)

    def size_sensors(self) -> None:
        """The load's sensors must span any overload too."""
        device, scenario = self.bench.device, self.trial.scenario
        extra_w = sum(abs(fault.power_w) for fault in self.trial.schedule.faults)
        device.sensors.span_loads(abs(scenario.profile.power_w).max(axis=0) + extra_w)

    def run(self) -> Outcome:
        scenario = self.trial.scenario
        for fault in scenario.file.faults:
            if (reason := fault.misfit(scenario.model.rig)) is not None:
                return Outcome(scenario.name, skipped=reason)
        while not self.trial.finished:
            self.tick()
        plant = self.bench.device.plant
        energy = plant.energy()
        return self.trial.outcome(plant.worst_error_fraction, energy.efficiency, energy.unserved_j)
