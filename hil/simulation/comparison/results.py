"""A finished comparison: its runs, what follows from them, and its JSON."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from hees.rig import Rig
from hil.simulation.comparison.baselines import ALONE, PASSIVE
from hil.simulation.comparison.ranking import Recommendation
from hil.simulation.comparison.run import Run, amperes

BOUND, LEAST = "upper_bound", "least_rms_current_a"
BASELINE_LABELS = {ALONE: "battery alone", PASSIVE: "passive hybrid"}
LEAST_LABEL = "least possible"
# Currents are compared only between runs that serve the same share of the load, to within this.
_SAME_SERVICE = 1e-3


@dataclass(frozen=True)
class Comparison:
    """The runs of the policies (`results`) and the baselines, and the best that is possible.

    `bound` is on the efficiency, and `least` is the run with the least battery stress; both are
    for serving the whole load. `not_given` says why either of them, or a baseline, is missing.
    """

    rig: Rig
    rank_by: str
    recommended: Recommendation
    results: Mapping[str, Run]
    baselines: Mapping[str, Run]
    bound: float | None
    least: Run | None
    not_given: Mapping[str, str]

    def labelled(self) -> list[tuple[str, Run]]:
        """Every run with its label: the baselines, the policies, and the least possible."""
        runs = [(BASELINE_LABELS[name], run) for name, run in self.baselines.items()]
        runs += self.results.items()
        return runs if self.least is None else [*runs, (LEAST_LABEL, self.least)]

    def below_bound(self, run: Run) -> float | None:
        if self.bound is None or not run.served:
            return None
        return 100 * (self.bound - run.energy.efficiency)

    def points_paid(self, run: Run) -> float:
        """Points of efficiency below the best of the policies that serve the load best."""
        best = max(self.results[name].energy.efficiency for name in self.recommended.serving)
        return 100 * (best - run.energy.efficiency)

    def shortened(self) -> "Comparison":
        """A copy with plug-ins named by their class alone, if the names then still differ."""
        short = {name: name.rpartition(":")[2] for name in self.results}
        if len(set(short.values())) < len(short):
            return self
        best = self.recommended
        best = replace(
            best, policy=short[best.policy], serving=tuple(map(short.__getitem__, best.serving))
        )
        results = {short[name]: run for name, run in self.results.items()}
        return replace(self, recommended=best, results=results)

    def as_json(self) -> dict[str, Any]:
        policies = {
            name: self._run_json(run)
            | {"fixed_voltage_v": run.fixed_voltage_v, "points_below_bound": self.below_bound(run)}
            for name, run in self.results.items()
        }
        return {
            "policies": policies,
            "baselines": {
                name: self._run_json(self.baselines.get(name)) or None for name in BASELINE_LABELS
            },
            BOUND: self.bound,
            LEAST: None if self.least is None else self.least.rms_current_a,
            "least_stress": self._run_json(self.least) or None,
            "not_given": dict(self.not_given),
            "rank_by": self.rank_by,
            "recommended": {"policy": self.recommended.policy, "reason": self.recommended.reason},
        }

    def _run_json(self, run: Run | None) -> dict[str, Any]:
        if run is None:
            return {}
        battery = None if run.battery is None else asdict(run.battery)
        return asdict(run.energy) | {"battery": battery, "points_paid": self.points_paid(run)}

    def conclusions(self) -> list[str]:
        """The two limits, the recommendation, and how much it spares the battery."""
        name, reason = self.recommended.policy, self.recommended.reason
        lines = [self.about_bound(), self.about_least(), f"Recommended: {name}. {reason}"]
        return lines if (spared := self.about_sparing()) is None else [*lines, spared]

    def about_bound(self) -> str:
        if self.bound is None:
            return f"No upper bound on efficiency is given, as {self.not_given[BOUND]}."
        return f"Upper bound: no policy that serves the whole load can pass {self.bound:.2%}."

    def about_least(self) -> str:
        if self.least is None:
            return f"No least possible RMS current is given, as {self.not_given[LEAST]}."
        least_a, runs = self.least.rms_current_a, self.results
        text = f"Least possible battery current: {amperes(self.least, runs)} RMS"
        # Merged steps and converters that switch off leave the schedule above the true optimum.
        margin_a = 1e-3 * max(it.rms_current_a for it in runs.values())
        name = min(runs, key=lambda it: (not runs[it].served, runs[it].rms_current_a))
        if runs[name].served and runs[name].rms_current_a < least_a - margin_a:
            return f"{text}, by an approximate programme, which {name} beats here."
        return f"{text}, with the load known in advance."

    def about_sparing(self) -> str | None:
        """The recommended policy against the battery alone, if there is such a baseline."""
        alone, run = self.baselines.get(ALONE), self.results[self.recommended.policy]
        if alone is None or alone.battery is None or run.battery is None or not alone.rms_current_a:
            return None
        short = [f"{100 * it.unserved_share():.3g}%" for it in (alone, run)]
        if abs(alone.unserved_share() - run.unserved_share()) > _SAME_SERVICE:
            return f"The battery alone leaves {short[0]} of the load unserved, against {short[1]}."
        rms, peak = (
            _in_words(change)
            for change in (
                run.battery.rms_current_a / alone.battery.rms_current_a - 1,
                run.battery.peak_current_a / alone.battery.peak_current_a - 1,
            )
        )
        return f"Against the battery alone, its RMS current is {rms} and its peak {peak}."


def _in_words(change: float) -> str:
    if abs(change) <= 0.005:
        return "the same"
    return f"{abs(change):.0%} {'higher' if change > 0 else 'lower'}"
