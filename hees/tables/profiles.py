"""A table taken as a load profile."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hees.errors import InputError
from hees.examples import locate
from hees.profile import Profile
from hees.profile_options import ProfileOptions
from hees.text import read_text

_DEFAULTS = ProfileOptions()


def read_profile(
    source: str | Path, options: ProfileOptions = _DEFAULTS, load_names: Sequence[str] = ()
) -> Profile:
    path = locate(source, "profile")
    try:
        rows = np.loadtxt(read_text(path, 1 << 28).splitlines()[1:], delimiter=",", ndmin=2)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error
    return Profile(rows[:, 0] - rows[0, 0], rows[:-1, 1:] * options.scale)
