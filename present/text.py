"""Numbers and users' names as text that is safe to print."""

import math
import re
import shlex
from collections.abc import Iterable

NO_VALUE = "(none)"  # names the group of the nodes that have no value in a column

# Control characters, and those that reorder or break the text around them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """The text, with whatever a terminal would act on spelt out as an escape."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def figure(value: float) -> str:
    """A number to about four digits."""
    if not math.isfinite(value) or 0 < abs(value) < 0.001:
        return f"{value:.3g}"
    places = 0 if abs(value) >= 1000 else 1 if abs(value) >= 100 else 2 if abs(value) >= 1 else 3
    return f"{value:z,.{places}f}"


def percent(share: float) -> str:
    """A share to about three digits."""
    return f"{100 * share:.3g}%"


def label(name: object) -> str:
    """A name that is short enough for a picture."""
    text = printable(name)
    return text if len(text) <= 24 else text[:21] + "..."


def shell_line(words: Iterable[str]) -> str:
    """A command as one would type it. `city = 'Leeds'` reads best in double quotes."""
    return " ".join(
        f'"{word}"' if "'" in word and not set(word) & set('"$`\\!') else shlex.quote(word) for word in words
    )
