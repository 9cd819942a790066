"""`hees compare`."""

from dataclasses import asdict

from controller.commands.options import ForecastOption
from hees import output
from hees.options import Json, ProfileOption, RigArgument
from hees.profile_options import ProfileOptions, with_profile_options
from hil.commands.options import EpochOption


@with_profile_options
def compare(
    rig: RigArgument,
    profile: ProfileOption,
    forecast: ForecastOption = "perfect",
    epoch_s: EpochOption = None,
    as_json: Json = False,
    *,
    reading: ProfileOptions,
) -> None:
    """Run every policy over one mission."""
    from controller.policies import POLICIES
    from hil.commands.missions import Mission

    mission = Mission.read(rig, profile, forecast, epoch_s, reading)
    results = {name: mission.run(policy) for name, policy in POLICIES.items()}
    if as_json:
        policies = {name: asdict(energy) for name, energy in results.items()}
        output.print_json({"policies": policies, **mission.facts()})
    else:
        mission.print(results)
