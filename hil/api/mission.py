"""A mission with its inputs read and checked, ready to run under one policy or many."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from controller.dispatch.policy import Policy
from controller.planning.forecast_option import choose_forecast
from controller.policies.applicability import policy_notes
from controller.policies.registry import POLICIES, policy_for
from hees.arguments import FilePath, ProgressCallback, as_path, as_positive, as_progress
from hees.errors import option
from hees.files import check_output
from hees.json_values import json_value
from hees.models.model import Model
from hees.models.port_results import RunResults
from hees.profile import Profile
from hees.profile_loading import ProfileSource, file_of, profile_for, refuse_unused
from hees.profile_options import ProfileOptions
from hees.rig.reader import RigSource, load_rig
from hees.rig.schema import Rig
from hil.simulation.comparison.baselines import baseline_rigs
from hil.simulation.comparison.fairness import best_fixed_voltage, with_fixed_voltage
from hil.simulation.comparison.ranking import choose_aim, recommend
from hil.simulation.comparison.results import BOUND, LEAST, Comparison
from hil.simulation.comparison.run import Run
from hil.simulation.comparison.time_series import TimeSeries
from hil.simulation.mission import Epoch, count_epochs, run_mission
from hil.simulation.optimum import least_stress
from hil.simulation.source_notes import source_notes
from hil.simulation.stress import BatteryCurrent
from hil.simulation.trace import trace_writer

_WOULD_TRIP = (
    "A direct bank cannot refuse current, so where energy is unserved or dumped here, the live rig "
    "is likely to trip. hees hil shows what it does."
)


@dataclass(frozen=True)
class Mission:
    """A rig, its load and the planner's forecast. `inputs` are the files that they came from."""

    model: Model
    profile: Profile
    forecast: Profile | None
    epoch_s: float
    inputs: tuple[Path, ...] = ()

    @classmethod
    def read(
        cls,
        rig: RigSource,
        profile: ProfileSource,
        forecast: ProfileSource,
        epoch_s: float | None,
        reading: ProfileOptions,
    ) -> "Mission":
        checked = load_rig(rig)
        if isinstance(profile, Profile) and (
            isinstance(forecast, Profile) or str(forecast) in ("perfect", "learned")
        ):
            refuse_unused(reading)
        load = profile_for(profile, checked, reading)
        expected = choose_forecast(forecast, load, reading, checked)
        epoch_s = checked.control.epoch_s if epoch_s is None else as_positive("epoch_s", epoch_s)
        count_epochs(load, epoch_s)
        sources = (file_of(it) or it for it in (rig, profile, forecast))
        inputs = tuple(Path(it) for it in sources if isinstance(it, str | os.PathLike))
        return cls(Model.of(checked), load, expected, epoch_s, inputs)

    def on(self, rig: Rig) -> "Mission":
        """The same mission on another rig."""
        return replace(self, model=Model.of(rig))

    def output_path(self, name: str, path: FilePath, policies: Iterable[Policy]) -> Path:
        """The path given as option `name`, unless writing there would fail or destroy an input."""
        checked, sources = as_path(name, path), (it.name.rpartition(":")[0] for it in policies)
        check_output(checked, option(name), (*self.inputs, *sources))
        return checked

    def run(
        self,
        policy: Policy,
        progress: ProgressCallback | None = None,
        watchers: Sequence[Callable[[Epoch], None]] = (),
        trace: FilePath | None = None,
    ) -> RunResults:
        """Runs one policy. Each epoch goes to the `watchers` and the CSV file `trace`."""
        show = as_progress(progress)
        with ExitStack() as stack:
            if trace is not None:
                path = self.output_path("trace", trace, [policy])
                watchers = [*watchers, stack.enter_context(trace_writer(path, self.model.rig))]

            def watch(epoch: Epoch) -> None:
                show(epoch.time_s / self.profile.duration_s)
                for watcher in watchers:
                    watcher(epoch)

            return run_mission(self.model, self.profile, policy, self.forecast, self.epoch_s, watch)

    def compare(
        self,
        built_in: Iterable[Policy],
        best_voltage: bool,
        traced: bool,
        added: Mapping[str, Policy] | None = None,
        progress: ProgressCallback | None = None,
        rank_by: str | None = None,
    ) -> Comparison:
        """Runs each policy and each baseline, and then finds the bound and the least stress."""
        from hil.simulation.bound import efficiency_bound

        model, aim = self.model, choose_aim(self.model, rank_by)
        policies = {each.name: each for each in built_in} | dict(added or {})
        rigs, not_given = baseline_rigs(model)
        results: dict[str, Run] = {}
        baselines: dict[str, Run] = {}
        show = as_progress(progress)

        def show_share(done: float) -> None:
            show((len(results) + len(baselines) + done) / (len(policies) + len(rigs) + 2))

        for name, policy in policies.items():
            results[name] = self._result(policy, best_voltage, traced, show_share)
        best = recommend(model.rig, results, aim, counts_fuel=rank_by is None)
        for name, rig in rigs.items():
            # A plug-in is written for this rig's banks, and may not work with others.
            policy = POLICIES.get(best.policy) or policy_for(rig, None)
            baselines[name] = self._watched(rig, policy, show_share)
        bound = None
        if model.rig.sources:
            not_given[BOUND] = "the bound does not cover sources"
        elif any(each.served for each in results.values()):
            bound = efficiency_bound(model, self.profile, self.epoch_s)
        else:
            not_given[BOUND] = "no policy here serves the whole load"
        show_share(1.0)
        found, least = least_stress(model, self.profile, self.epoch_s), None
        if found.results is not None and found.current is not None:
            least = Run.of(model, found.results, found.current)
        else:
            not_given[LEAST] = str(found.why_not)
        show(1.0)
        return Comparison(model.rig, aim, best, results, baselines, bound, least, not_given)

    def _result(
        self, policy: Policy, best_voltage: bool, traced: bool, progress: ProgressCallback
    ) -> Run:
        rig = self.model.rig
        # A plug-in may choose its own voltage.
        is_fixed = policy.name in POLICIES and not policy.moves_bus
        fixed_v = rig.fixed_voltage_v if is_fixed and not rig.has_direct_bank else None
        if fixed_v is not None and best_voltage:
            fixed_v = best_fixed_voltage(
                rig, lambda bus_v: self.on(with_fixed_voltage(rig, bus_v)).run(policy)
            )
            rig = with_fixed_voltage(rig, fixed_v)
        series = None
        if traced:
            epochs = count_epochs(self.profile, self.epoch_s)
            series = TimeSeries(epochs, len(rig.banks), len(rig.sources))
        run = self._watched(rig, policy, progress, [series.add] if series else [])
        return replace(run, fixed_voltage_v=fixed_v, series=series)

    def _watched(
        self,
        rig: Rig,
        policy: Policy,
        progress: ProgressCallback,
        watchers: Sequence[Callable[[Epoch], None]] = (),
    ) -> Run:
        """A run on this rig or a variant of it, with the batteries weighed as on this one."""
        current = BatteryCurrent(self.model, self.profile, self.epoch_s, rig.bank_names)
        mission = self if rig is self.model.rig else self.on(rig)
        return Run.of(self.model, mission.run(policy, progress, [current.add, *watchers]), current)

    def about(self) -> str:
        return f"{self.profile.duration_s:,.10g} s in epochs of {self.epoch_s:g} s, simulated"

    def notes(self, policies: Iterable[Policy]) -> list[str]:
        """How the load was read, and which of the policies do not apply to this rig."""
        return [*self.profile.notes, *policy_notes(policies, self.model)]

    def trip_notes(self, results: Iterable[RunResults]) -> list[str]:
        """A warning if a run held a direct bank to a limit that nothing on the rig could keep."""
        least_j = 1e-6 * abs(self.profile.power_w).max() * self.profile.duration_s
        # A load that is shed is switched off, and takes nothing.
        stays_on = not self.model.rig.sheds_loads
        is_short = any(stays_on * it.unserved_j + it.dumped_j > least_j for it in results)
        return [_WOULD_TRIP] * (self.model.has_direct_bank and is_short)

    def outcome_notes(self, energy: RunResults) -> list[str]:
        """What a user should know of one run's outcome."""
        return self.trip_notes([energy]) + source_notes(self.model, self.profile, energy)

    def facts(self, policies: Iterable[Policy]) -> dict[str, object]:
        """The keys that every summary of this mission has."""
        return {
            "duration_s": self.profile.duration_s,
            "epoch_s": self.epoch_s,
            "notes": self.notes(policies),
        }

    def summary(self, policy: Policy, energy: RunResults) -> dict[str, Any]:
        """The summary of one run."""
        summary = json_value({"policy": policy.name, **asdict(energy), **self.facts([policy])})
        summary["notes"] += self.outcome_notes(energy)
        return dict(summary)
