"""What the simulating commands share: reading a load, and printing the energy balance."""

from collections.abc import Iterable, Mapping

from hees import output
from hees.models.port_results import RunResults
from hees.port_tables import port_rows, print_ports
from hees.profile import Profile
from hees.profile_loading import profile_for
from hees.profile_options import ProfileOptions
from hees.rig import Rig
from hil.api.mission import Mission
from hil.simulation.comparison.tables import energy_rows


def read_load(profile: str, reading: ProfileOptions, rig: Rig) -> Profile:
    load = profile_for(profile, rig, reading)
    log_notes(load.notes)
    return load


def log_notes(notes: Iterable[str]) -> None:
    for note in notes:
        output.log(f"note: {note}")


def print_mission(mission: Mission, results: Mapping[str, RunResults]) -> None:
    output.say(f"{mission.model.rig.name}: {mission.about()}\n")
    print_energies(results)


def print_energies(results: Mapping[str, RunResults]) -> None:
    runs = list(results.values())
    if len(runs) > 1:
        output.print_wide_table(["", *results], energy_rows(runs) + port_rows(runs))
    else:
        output.print_wide_table(["", *results], energy_rows(runs))
        print_ports(runs[0])
