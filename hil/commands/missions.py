"""What the simulating commands share: their input, one run, and the table of results."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from controller.planning.forecast_option import choose_forecast
from controller.policies import Policy
from hees import output
from hees.models.ledger import LOSSES, Energy
from hees.models.model import Model
from hees.profile import Profile
from hees.profile_options import ProfileOptions
from hees.rig import Rig, load_rig
from hees.tables import read_profile
from hil.mission import Epoch, count_epochs, run_mission


@dataclass(frozen=True)
class Mission:
    model: Model
    profile: Profile
    forecast: Profile | None
    epoch_s: float

    @classmethod
    def read(
        cls, rig: str, profile: str, forecast: str, epoch_s: float | None, reading: ProfileOptions
    ) -> "Mission":
        checked = load_rig(rig)
        load = read_load(profile, reading, checked)
        expected = choose_forecast(forecast, load, reading, checked.load_names)
        epoch_s = epoch_s or checked.control.epoch_s
        count_epochs(load, epoch_s)
        return cls(Model.of(checked), load, expected, epoch_s)

    def run(self, policy: Policy, write: Callable[[Epoch], None] | None = None) -> Energy:
        with output.progress_bar(policy.name) as show:

            def watch(epoch: Epoch) -> None:
                show(epoch.time_s / self.profile.duration_s)
                if write is not None:
                    write(epoch)

            return run_mission(self.model, self.profile, policy, self.forecast, self.epoch_s, watch)

    def facts(self) -> dict[str, object]:
        return {
            "duration_s": self.profile.duration_s,
            "epoch_s": self.epoch_s,
            "notes": list(self.profile.notes),
        }

    def print(self, results: Mapping[str, Energy]) -> None:
        output.say(
            f"{self.model.rig.name}: {self.profile.duration_s:,.10g} s in epochs of "
            f"{self.epoch_s:g} s, simulated\n"
        )
        print_energies(results)


def read_load(profile: str, reading: ProfileOptions, rig: Rig) -> Profile:
    load = read_profile(profile, reading, rig.load_names)
    for note in load.notes:
        output.log(f"note: {note}")
    return load


def print_energies(results: Mapping[str, Energy]) -> None:
    accounts = list(results.values())
    scale_j = max(each.delivered_j + each.regenerated_j or each.drawn_j for each in accounts) / 10
    rows = [["Efficiency", *(f"{each.efficiency:.2%}" for each in accounts)]]
    for name in ("delivered", "unserved", "drawn", "regenerated"):
        joules = [getattr(each, f"{name}_j") for each in accounts]
        rows.append([f"{name.title()}, J", *(output.figure(value, scale_j) for value in joules)])
    rows.append(["Losses, J"])
    for cause in LOSSES:
        label = "  " + cause.replace("_", " ")
        rows.append([label, *(output.figure(each.losses_j[cause], scale_j) for each in accounts)])
    output.print_table(["", *results], rows)
