"""Turns the `--forecast` flag into the profile that the planner expects."""

from collections.abc import Sequence

from hees.errors import InputError
from hees.profile import Profile
from hees.profile_options import ProfileOptions
from hees.tables import read_profile


def choose_forecast(
    choice: str, actual: Profile | None, reading: ProfileOptions, load_names: Sequence[str]
) -> Profile | None:
    """None stands for `learned`. A file is read with the same flags as the profile."""
    if choice == "learned":
        return None
    if choice != "perfect":
        try:
            return read_profile(choice, reading, load_names)
        except InputError as error:
            raise InputError(f"--forecast takes perfect, learned or a profile: {error}") from error
    if actual is None:
        raise InputError("--forecast: a real load is not known ahead; give learned or a file")
    return actual
