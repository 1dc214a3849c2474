"""The errors that fbpick raises for a user's mistake or a bad file."""

from collections.abc import Iterable


class FbpickError(Exception):
    """Base of all errors whose message is meant for the user: what, why, and the remedy."""

    exit_status = 1


class InputError(FbpickError):
    """An input is missing, damaged or ambiguous."""


class OutputError(FbpickError):
    """An output cannot be written, or writing it would destroy something."""


class ClusterError(FbpickError):
    """A Dask cluster cannot be reached, or has failed. The work so far is kept."""


class ConfigError(FbpickError):
    """A setting or an argument is unknown or impossible."""

    exit_status = 2


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the nearest choice, or nothing when none is near."""
    import difflib

    nearest = difflib.get_close_matches(word, list(choices), n=1, cutoff=0.5)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def unreadable(path: object, error: OSError) -> InputError:
    """The user's version of an operating-system error on an input."""
    return InputError(f"{path}: cannot be read ({error.strerror}). Check the path and permissions.")
