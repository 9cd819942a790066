"""The scenario file."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from controller.dispatch.policy import Policy
from controller.policies.registry import policy_for
from controller.supervisor.checks import BANK_CHECKS, RIG_CHECKS
from hees.arguments import FilePath
from hees.errors import InputError, suggest
from hees.examples import locate
from hees.models.model import Model
from hees.profile import Profile
from hees.profile_loading import profile_for
from hees.profile_options import ProfileOptions
from hees.rig import Rig, load_rig
from hees.rig.settings import PolicyName
from hees.rig.sources import Solar
from hees.toml_file import Fraction, KeyProblem, NonNegative, Positive, Section, read_toml
from hil.scenarios.faults import Fault, Signed
from hil.scenarios.plant_faults import PlantMismatch

FORMAT = 1
_CHECKS = [check.name for check in (*RIG_CHECKS, *BANK_CHECKS)]
_WARNINGS = [*_CHECKS, "bad_sample", "chopper", "fixed_voltage_replaced", "limit_not_checked"]
_WARNINGS += ["load_shed", "source_unavailable"]

Count = Annotated[int, Field(ge=0)]
Rows = Annotated[list[list[Signed]], Field(min_length=1)]
Action = Literal["arm", "stop", "reset"]


class TimedCommand(Section):
    at_s: NonNegative
    action: Action


class BankLimits(Section):
    """Pass limits on one bank's results."""

    max_rms_current_a: NonNegative | None = None
    max_peak_current_a: NonNegative | None = None
    max_throughput_ah: NonNegative | None = None
    max_temperature_c: Signed | None = None
    min_final_soc: Fraction | None = None
    max_final_soc: Fraction | None = None


class LoadLimits(Section):
    """Pass limits on one load's results. `unserved_j` includes the time that it was off."""

    min_served_j: NonNegative | None = None
    max_unserved_j: NonNegative | None = None
    min_off_s: NonNegative | None = None
    max_off_s: NonNegative | None = None
    min_switches: Count | None = None
    max_switches: Count | None = None


class SourceLimits(Section):
    """Pass limits on one source's results."""

    min_energy_j: NonNegative | None = None
    max_energy_j: NonNegative | None = None
    min_curtailed_j: NonNegative | None = None
    max_curtailed_j: NonNegative | None = None
    max_fuel_j: NonNegative | None = None
    min_starts: Count | None = None
    max_starts: Count | None = None


class Expect(Section):
    """A scenario's pass limits. Times count from the first injected fault."""

    state: Literal["idle", "precharge", "running", "derated", "fault"] | None = None
    faults: list[str] = Field(default_factory=list)
    fault_within_s: Positive | None = None
    off_within_s: Positive | None = None
    max_cti_error_fraction: Positive | None = None
    max_unserved_j: NonNegative | None = None
    max_dumped_j: NonNegative | None = None
    min_efficiency: Fraction | None = None
    warnings: list[str] | None = None
    events: list[str] = Field(default_factory=list)
    banks: dict[str, BankLimits] = Field(default_factory=dict)
    sources: dict[str, SourceLimits] = Field(default_factory=dict)
    loads: dict[str, LoadLimits] = Field(default_factory=dict)


class ScenarioFile(Section):
    format: Annotated[int, Field(ge=1)]
    description: str = ""
    rig: str
    replace: dict[str, Any] = Field(default_factory=dict)
    duration_s: Annotated[float, Field(gt=0, le=86_400)]
    load: Rows | None = None
    available: dict[str, Rows] = Field(default_factory=dict)
    profile: str | None = None
    policy: PolicyName | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    initial_soc: dict[str, Fraction] = Field(default_factory=dict)
    local_limit: bool = False
    mismatch: PlantMismatch = PlantMismatch()
    faults: Annotated[list[Fault], Field(max_length=1000, default_factory=list)]
    commands: Annotated[list[TimedCommand], Field(max_length=1000, default_factory=list)]
    expect: Expect = Expect()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.load is None) == (self.profile is None):
            raise KeyProblem("give one of load and profile", "load")
        if self.available and self.profile is not None:
            raise KeyProblem("goes with load; give a profile a column for each source", "available")
        self._check_times(self.load or [[0]], "load")
        for name, rows in self.available.items():
            self._check_times(rows, "available", name)
            for i, row in enumerate(rows):
                if len(row) != 2 or row[1] < 0:
                    raise KeyProblem("give a time and a power of 0 or more", "available", name, i)
        for key, timed in (("faults", self.faults), ("commands", self.commands)):
            for i, at_s in enumerate(each.at_s for each in timed):
                if at_s >= self.duration_s:
                    raise KeyProblem("is not before duration_s, so never comes", key, i, "at_s")
        for key, known in (("faults", _CHECKS), ("warnings", _WARNINGS)):
            for i, entry in enumerate(getattr(self.expect, key) or ()):
                if (name := entry.partition(":")[0]) not in known:
                    raise KeyProblem(f"no such check; {suggest(name, known)}", "expect", key, i)
        return self

    def _check_times(self, rows: list[list[float]], *place: str) -> None:
        times_s = [row[0] if row else -1 for row in rows]
        if times_s[0] != 0 or any(a >= b for a, b in pairwise([*times_s, self.duration_s])):
            raise KeyProblem("times must start at 0, rise, and end before duration_s", *place)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A scenario file, with the rig, the load and the policy that it names."""

    name: str
    file: ScenarioFile
    model: Model
    profile: Profile
    policy: Policy

    @property
    def needs_plant(self) -> bool:
        file = self.file
        differs = (
            bool(file.initial_soc or file.replace)
            or file.local_limit
            or file.mismatch != PlantMismatch()
        )
        return differs or any(fault.needs_plant for fault in file.faults)


def load_scenario(source: FilePath) -> Scenario:
    """Opens a scenario. Its rig and profile are sought beside it, then among the bundled ones."""
    path = locate(source, "scenario")
    file = read_toml(path, ScenarioFile, FORMAT)
    try:
        return resolve(path.stem, file, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def resolve(name: str, file: ScenarioFile, folder: Path) -> Scenario:
    def beside(source: str) -> str | Path:
        return folder / source if os.path.isfile(folder / source) else source

    rig = load_rig(beside(file.rig))
    try:
        model = Model.of(rig.replace(dict(_dotted(file.replace))) if file.replace else rig)
    except InputError as error:
        raise InputError(f"replace: {error}") from error
    if file.profile is not None:
        return with_model(
            name, file, model, profile_for(beside(file.profile), model.rig, ProfileOptions())
        )
    return with_model(name, file, model, None)


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Values by dotted path. TOML reads a dotted key as tables within tables."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def check_fault(place: str, fault: Fault, rig: Rig) -> None:
    for kind in ("bank", "source", "load"):
        _check_name(f"{place}.{kind}", kind, getattr(fault, kind), rig)
    if (reason := fault.misfit_on(rig)) is not None:
        raise InputError(f"{place}: {reason}")


def _check_name(place: str, kind: str, name: str | None, rig: Rig) -> None:
    ports = {"bank": rig.bank_names, "source": rig.source_names, "load": rig.load_names}
    names = ports.get(kind, [it for each in ports.values() for it in each])
    if name is not None and name not in names:
        remedy = suggest(name, names) if names else "the rig has none"
        raise InputError(f"{place}: no {kind} is named {name!r}; {remedy}")


def with_model(name: str, file: ScenarioFile, model: Model, profile: Profile | None) -> Scenario:
    rig, expect = model.rig, file.expect
    for i, fault in enumerate(file.faults, 1):
        check_fault(f"faults[{i}]", fault, rig)
    for place, kind, names in (
        ("expect.faults", "port", [it.partition(":")[2] for it in expect.faults]),
        ("expect.events", "port", [it.partition(":")[2] for it in expect.events]),
        ("initial_soc", "bank", file.initial_soc),
        ("available", "source", file.available),
        ("expect.banks", "bank", expect.banks),
        ("expect.sources", "source", expect.sources),
        ("expect.loads", "load", expect.loads),
    ):
        for each in names:
            _check_name(place, kind, each or None if kind == "port" else each, rig)
    soc = map(file.initial_soc.get, rig.bank_names, model.initial_soc)
    model = replace(model, initial_soc=np.array(list(soc)))
    profile = profile or _inline_profile(file, rig)
    return Scenario(name, file, model, profile, policy_for(rig, file.policy))


def _inline_profile(file: ScenarioFile, rig: Rig) -> Profile:
    """The rows of `load` and of each `available`, at the times of them all."""
    for i, row in enumerate(file.load or (), 1):
        if len(row) != 1 + len(rig.loads):
            names = ", ".join(rig.load_names)
            raise InputError(f"load[{i}]: give a time, and then a power for each of {names}")
    for source in rig.sources:
        if isinstance(source, Solar) and source.name not in file.available:
            raise InputError(
                f"available: has no rows for the solar source {source.name!r}, so its power is "
                f"unknown; give them, as in available.{source.name} = [[0, {source.max_power_w:g}]]"
            )
    tables = [np.array(rows, float) for rows in (file.load, *file.available.values())]
    time_s = np.unique(np.concatenate([rows[:, 0] for rows in tables]))
    load_w, *sources_w = (rows[rows[:, 0].searchsorted(time_s, "right") - 1, 1:] for rows in tables)
    available_w = {name: it[:, 0] for name, it in zip(file.available, sources_w, strict=True)}
    return Profile(np.append(time_s, file.duration_s), load_w, available_w=available_w)
