"""`hees.compare`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from controller.dispatch.policy import Policy
from controller.policies.registry import POLICIES, find_policy
from controller.rules.view import Decider
from hees.arguments import FilePath, ProgressCallback, as_bool, as_number, wrong
from hees.errors import InputError, option
from hees.json_values import json_value
from hees.pages import to_figure
from hees.profile import Profile
from hees.profile_loading import ProfileSource, file_of
from hees.profile_options import ProfileKeywords, ProfileOptions
from hees.rig.reader import RigSource
from hil.api.mission import Mission
from hil.simulation.comparison import charts
from hil.simulation.comparison.fairness import with_peukert
from hil.simulation.comparison.report import comparison_page
from hil.simulation.comparison.results import Comparison

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

AddedPolicies = str | Decider | Sequence[str | Decider] | Mapping[str, str | Decider]


@dataclass(frozen=True, eq=False)
class ComparisonResult:
    """Every policy's run over one mission.

    Attributes:
        summary: What `hees compare --json` prints. Its "policies" maps names to results.
        title: The rig and the mission, in a line.
        details: The same figures, as attributes.
    """

    summary: dict[str, Any]
    title: str
    details: Comparison = field(repr=False)

    def plot(self) -> "Figure":
        """A plotly figure of each policy's efficiency and losses, and of the battery's current."""
        shown = self.details.shortened()
        return to_figure(*charts.efficiency_charts(shown), *charts.battery_charts(shown))


def compare(
    rig: RigSource,
    profile: ProfileSource,
    policy: AddedPolicies | None = None,
    forecast: ProfileSource = "perfect",
    epoch_s: float | None = None,
    *,
    peukert: float | None = None,
    best_voltage: bool = False,
    rank_by: str | None = None,
    report: FilePath | None = None,
    progress: ProgressCallback | None = None,
    **reading: Unpack[ProfileKeywords],
) -> ComparisonResult:
    """Runs every built-in policy, and any of your own, over one mission, and recommends one.

    Beside them stand the battery alone, the passive hybrid, an upper bound on efficiency and the
    least possible RMS current of the batteries.

    Args:
        rig: A `Rig`, the path of a rig file, or a bundled name.
        profile: The load: a `Profile`, the path of a table, or a bundled name.
        policy: Policies to add, each "module:Class" or an object with a `decide` method: one, a
            list, or a mapping from the names that they are to have. In a list, a second object of
            one class gets "#2" after its name.
        forecast: What the planner expects: "perfect" is the profile itself, "learned" is the load
            so far, and anything else is another profile.
        epoch_s: The time between dispatches in seconds. By default it is the rig's
            `control.epoch_s`.
        peukert: A Peukert exponent from 1 to 1.8, to give to every battery.
        best_voltage: Whether to run each policy that holds the bus at its best fixed voltage. With
            a direct bank there is none to choose, and a note says so.
        rank_by: What decides among the policies that serve the load best: "efficiency", or
            "stress", the batteries' RMS current. By default it is "stress" on a rig with a direct
            battery or whose own policy is "min-stress".
        report: An HTML file to write a self-contained report to.
        progress: A function that is called with the fraction done, from 0 to 1.
        reading: How to read a profile that is given as a file: the keywords of `load_profile`.
    """
    added, best_voltage = _named(policy), as_bool("best_voltage", best_voltage)
    mission = Mission.read(rig, profile, forecast, epoch_s, ProfileOptions.of(reading))
    path = None if report is None else mission.output_path("report", report, added.values())
    changes = ""
    if peukert is not None:
        if not 1 <= (exponent := as_number("peukert", peukert)) <= 1.8:
            raise wrong("peukert", "from 1 to 1.8", peukert)
        mission = mission.on(with_peukert(mission.model.rig, exponent))
        changes = f", Peukert exponent {exponent:g}"
    found = mission.compare(
        POLICIES.values(), best_voltage, path is not None, added, progress, rank_by
    )
    checked = mission.model.rig
    if path is not None:
        about = f"{_label(profile)}: {mission.about()}, forecast {_label(forecast)}{changes}"
        page = comparison_page(found.shortened(), about, mission.profile.notes)
        page.write(path, option("report"))
    summary = json_value(found.as_json() | mission.facts(POLICIES.values()))
    summary["notes"] += mission.trip_notes(it.energy for it in found.results.values())
    if best_voltage and checked.has_direct_bank:
        cause = "a direct bank sets the bus voltage"
        summary["notes"].append(f"{option('best_voltage')} does not apply, as {cause}")
    return ComparisonResult(summary, f"{checked.name}: {mission.about()}{changes}", found)


def _named(given: AddedPolicies | None) -> dict[str, Policy]:
    """The policies to add, each under a name of its own."""
    named: dict[str, Policy] = {}
    if isinstance(given, Mapping):
        for name, spec in given.items():
            if not isinstance(name, str) or not name:
                raise wrong("policy", "a mapping whose keys are names", name)
            named[name] = find_policy(spec)
            if name in POLICIES and spec != name:
                raise InputError(f"{option('policy')}: {name!r} is built in; choose another name")
        return named
    if given is None:
        return named
    for spec in given if isinstance(given, Sequence) and not isinstance(given, str) else [given]:
        policy = find_policy(spec)
        name, count = policy.name, 1
        # A name that is repeated means the same policy, but two objects may differ.
        while name in named and not isinstance(spec, str):
            count += 1
            name = f"{policy.name}#{count}"
        named.setdefault(name, policy)
    return named


def _label(source: ProfileSource) -> str:
    path = file_of(source) if isinstance(source, Profile) else source
    return "from arrays" if path is None else Path(path).name
