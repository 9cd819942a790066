"""Errors that reach the user as one message, with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class HeesError(Exception):
    """The job could not be done, though the input was well formed."""

    exit_status = 1


class InputError(HeesError):
    """Bad input. The message names the place, the cause and a remedy."""

    exit_status = 2


def suggest(word: str, choices: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest choice, or else all of them."""
    known = list(choices)
    nearest = get_close_matches(word.lower(), known, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return f"choose from {', '.join(known)}" if known else "none is defined"
