"""`hees simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.commands.options import ForecastOption, RigPolicyOption
from hees import output
from hees.options import Json, ProfileOption, RigArgument
from hees.profile_options import ProfileOptions, with_profile_options
from hil.commands.options import EpochOption


@with_profile_options
def simulate(
    rig: RigArgument,
    profile: ProfileOption,
    policy: RigPolicyOption = None,
    forecast: ForecastOption = "perfect",
    epoch_s: EpochOption = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write a row for each epoch.")
    ] = None,
    as_json: Json = False,
    *,
    reading: ProfileOptions,
) -> None:
    """Run a policy over a whole mission, and account for the energy."""
    from controller.policies.registry import policy_for
    from hil.api.mission import Mission
    from hil.commands.missions import log_notes, print_mission

    # This is `hees.simulate` without its arrays, so that memory does not grow with the mission.
    mission = Mission.read(rig, profile, forecast, epoch_s, reading)
    chosen = policy_for(mission.model.rig, policy)
    log_notes(mission.notes([chosen]))
    with output.progress_bar(chosen.name) as show:
        energy = mission.run(chosen, show, trace=trace)
    log_notes(mission.outcome_notes(energy))
    if as_json:
        output.print_json(mission.summary(chosen, energy))
    else:
        print_mission(mission, {chosen.name: energy})
