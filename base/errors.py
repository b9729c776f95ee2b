"""The errors and warnings that users see."""

from collections.abc import Iterable


class ReachError(Exception):
    """Anything that reachdb refuses or fails to do. The message names the cause."""


class InputError(ReachError):
    """A wrong call or bad input."""


class LimitError(InputError):
    """A request that needs more memory or disk than there is."""


class DamageError(ReachError):
    """A file of the database is missing or is not what was written."""


class FormatError(ReachError):
    """The database is in a format that this release does not read."""


class ReachWarning(UserWarning):
    """Something that reachdb worked around, such as a damaged partition that it rebuilt."""


def unknown(kind: str, name: object, known: Iterable[object], advice: str = "") -> InputError:
    """The error for a misspelt name, with the nearest of the `known` ones."""
    from difflib import get_close_matches

    folded = {str(option).casefold(): str(option) for option in known}
    nearest = get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {str(name)!r}.{hint} {advice}".rstrip())
