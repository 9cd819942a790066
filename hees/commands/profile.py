"""`hees profile`."""

from hees import output
from hees.options import Json
from hees.profile_options import ProfileOptions, with_profile_options


@with_profile_options
def profile(file: str, as_json: Json = False, *, reading: ProfileOptions) -> None:
    """Say how a profile is read."""
    from hees.tables import read_profile

    read = read_profile(file, reading)
    output.print_json({"duration_s": read.duration_s, "energy_j": read.energy_j})
