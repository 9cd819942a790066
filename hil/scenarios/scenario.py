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
from hees.toml_file import Fraction, KeyProblem, NonNegative, Positive, Section, read_toml
from hil.scenarios.faults import Fault, Signed
from hil.scenarios.plant_faults import PlantMismatch

FORMAT = 1
_CHECKS = [check.name for check in (*RIG_CHECKS, *BANK_CHECKS)]
_WARNINGS = [*_CHECKS, "bad_sample", "chopper", "fixed_voltage_replaced", "limit_not_checked"]
_WARNINGS += ["load_shed", "source_unavailable"]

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
    banks: dict[str, BankLimits] = Field(default_factory=dict)


class ScenarioFile(Section):
    format: Annotated[int, Field(ge=1)]
    description: str = ""
    rig: str
    replace: dict[str, Any] = Field(default_factory=dict)
    duration_s: Annotated[float, Field(gt=0, le=86_400)]
    load: Annotated[list[list[Signed]], Field(min_length=1)] | None = None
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
        times_s = [row[0] if row else -1 for row in self.load or [[0]]]
        if times_s[0] != 0 or any(a >= b for a, b in pairwise([*times_s, self.duration_s])):
            raise KeyProblem("times must start at 0, rise, and end before duration_s", "load")
        for key, timed in (("faults", self.faults), ("commands", self.commands)):
            for i, at_s in enumerate(each.at_s for each in timed):
                if at_s >= self.duration_s:
                    raise KeyProblem("is not before duration_s, so never comes", key, i, "at_s")
        for key, known in (("faults", _CHECKS), ("warnings", _WARNINGS)):
            for i, entry in enumerate(getattr(self.expect, key) or ()):
                if (name := entry.partition(":")[0]) not in known:
                    raise KeyProblem(f"no such check; {suggest(name, known)}", "expect", key, i)
        return self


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
    _check_bank(f"{place}.bank", fault.bank, rig)
    if (reason := fault.misfit_on(rig)) is not None:
        raise InputError(f"{place}: {reason}")


def _check_bank(place: str, bank: str | None, rig: Rig) -> None:
    if bank is not None and bank not in rig.bank_names:
        raise InputError(f"{place}: no bank is named {bank!r}; {suggest(bank, rig.bank_names)}")


def with_model(name: str, file: ScenarioFile, model: Model, profile: Profile | None) -> Scenario:
    rig = model.rig
    for i, fault in enumerate(file.faults, 1):
        check_fault(f"faults[{i}]", fault, rig)
    named = [("expect.faults", entry.partition(":")[2] or None) for entry in file.expect.faults]
    named += [("initial_soc", bank) for bank in file.initial_soc]
    named += [("expect.banks", bank) for bank in file.expect.banks]
    for place, bank in named:
        _check_bank(place, bank, rig)
    if profile is None:
        for i, row in enumerate(file.load or (), 1):
            if len(row) != 1 + len(rig.loads):
                names = ", ".join(rig.load_names)
                raise InputError(f"load[{i}]: give a time, and then a power for each of {names}")
        rows = np.array(file.load, float)
        profile = Profile(np.append(rows[:, 0], file.duration_s), rows[:, 1:].copy())
    soc = map(file.initial_soc.get, rig.bank_names, model.initial_soc)
    model = replace(model, initial_soc=np.array(list(soc)))
    return Scenario(name, file, model, profile, policy_for(rig, file.policy))
