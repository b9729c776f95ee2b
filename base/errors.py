"""The errors and warnings that users see."""

from collections.abc import Iterable
from unicodedata import normalize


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
    meant, typed = folded[nearest[0]] if nearest else "", str(name)
    hint = f" Did you mean {meant!r}?" if nearest else ""
    if nearest and meant != typed and normalize("NFC", meant) == normalize("NFC", typed):
        hint += f" Its accents are other characters: {meant!a}, not {typed!a}."
    return InputError(f"Unknown {kind} {typed!r}.{hint} {advice}".rstrip())
