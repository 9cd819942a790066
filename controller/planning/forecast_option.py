"""Turns the `forecast` option into the profile that the planner expects."""

from hees.errors import InputError, option
from hees.profile import Profile
from hees.profile_loading import ProfileSource, profile_for
from hees.profile_options import ProfileOptions
from hees.rig import Rig


def choose_forecast(
    choice: ProfileSource,
    actual: Profile | None,
    reading: ProfileOptions,
    rig: Rig,
) -> Profile | None:
    """The expected load, or None for `learned`. A file is read with the profile's own options."""
    if not isinstance(choice, str) or choice not in ("perfect", "learned"):
        try:
            return profile_for(choice, rig, reading)
        except InputError as error:
            takes = f"{option('forecast')} takes perfect, learned or a profile"
            raise InputError(f"{takes}: {error}") from error
    if choice == "learned":
        return None
    if actual is None:
        remedy = "give learned or a file"
        raise InputError(f"{option('forecast')}: a real load is not known ahead; {remedy}")
    return actual
