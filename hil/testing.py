"""A virtual rig under the real controller, for users' own tests. docs/hil.md describes this API."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from controller.policies.registry import policy_for
from controller.rules import Decider
from controller.supervisor.states import Trigger
from hees.errors import InputError
from hees.toml_file import validate
from hil.scenarios.faults import Fault
from hil.scenarios.run import VirtualRun
from hil.scenarios.scenario import Action, ScenarioFile, TimedCommand, check_fault, resolve

__all__ = ["RunningRig"]

_LONGEST_S = 86_400.0


class RunningRig:
    """A virtual rig, armed and precharged, at time zero of its load.

    Its clock moves only in `advance`.
    `policy` is a name, `module:Class`, or an object with `decide`; by default, the rig's own.
    """

    def __init__(
        self,
        rig: str | Path = "four-bank",
        *,
        load: Sequence[Sequence[float]] | None = None,
        available: Mapping[str, Sequence[Sequence[float]]] | None = None,
        profile: str | Path | None = None,
        policy: str | Decider | None = None,
        seed: int = 0,
    ) -> None:
        data = {
            "format": 1,
            "rig": str(rig),
            "duration_s": _LONGEST_S,
            "load": None if load is None else [list(row) for row in load],
            "available": {name: [*map(list, rows)] for name, rows in (available or {}).items()},
            "profile": None if profile is None else str(profile),
            "seed": seed,
        }
        scenario = resolve("test", validate(data, ScenarioFile, "RunningRig"), Path())
        self._run = VirtualRun(replace(scenario, policy=policy_for(scenario.model.rig, policy)))
        self._owed_ticks = 0.0
        self._schedule, self._plant = self._run.trial.schedule, self._run.bench.device.plant
        while self._schedule.now_s < 0:
            self._run.tick()

    def advance(self, seconds: float) -> None:
        self._owed_ticks += seconds / self._run.bench.loop.config.tuning.period_s
        while self._owed_ticks > 0.5:
            self._owed_ticks -= 1
            self._run.tick()

    def inject(self, kind: str, **keys: Any) -> None:
        """Starts a fault now. It takes the keys of a scenario's `[[faults]]`, but for `at_s`."""
        fault = validate({**keys, "kind": kind, "at_s": self._schedule.now_s}, Fault, "inject")
        check_fault("inject", fault, self._plant.model.rig)
        if (reason := fault.refusal_on(self._plant.model.rig)) is not None:
            raise InputError(f"inject: {reason}")
        self._schedule.faults.append(fault)
        self._run.size_sensors()

    def command(self, action: Action) -> None:
        checked = validate({"at_s": 0, "action": action}, TimedCommand, "command")
        self._run.bench.loop.command(Trigger(checked.action))

    @property
    def state(self) -> str:
        return str(self._run.bench.state)

    @property
    def faults(self) -> list[str]:
        """Every trip so far, as `check` or `check:bank`."""
        return [event.full_name for event in self._run.bench.loop.faults]

    @property
    def excursions(self) -> list[str]:
        """Banks that were past a trip level for too long."""
        return self._run.trial.oracle.excursions()

    @property
    def cti_voltage_v(self) -> float:
        return self._plant.bus_v

    @property
    def cti_max_error_fraction(self) -> float | None:
        """The worst bus error so far, or None with a direct bank."""
        return None if self._plant.model.has_direct_bank else self._plant.worst_error_fraction

    @property
    def bank_currents_a(self) -> list[float]:
        return [float(bus_a) for bus_a in self._plant.banks["bus_a"]]

    @property
    def source_powers_w(self) -> list[float]:
        return [float(power_w) for power_w in self._plant.sources["power_w"]]

    @property
    def load_powers_w(self) -> list[float]:
        return [float(power_w) for power_w in self._plant.loads["power_w"]]
