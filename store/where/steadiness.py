"""Conditions that depend on the clock or on chance, and so may give another audience each time."""

import re

# Text, comments and quoted names say nothing, unless the name is a function's.
_SILENT = re.compile(r"""'[^']*'|--[^\n]*|/\*.*?\*/|(\$\w*\$).*?\1|"(\w+)"(?=\s*\()|"[^"]*\"""", re.DOTALL)
_CLOCK = (
    "now today ago get_current_time get_current_timestamp transaction_timestamp current_localtime(?:stamp)?"
)
_CHANCE = "random uuid uuidv4 uuidv7 gen_random_uuid"
_UNSTEADY = re.compile(
    rf"""\b(?: (?P<clock> (?:{"|".join(_CLOCK.split())}) (?=\s*\()
                        | (?:current_(?:date|time|timestamp)|localtime(?:stamp)?) \b
                        | age (?=\s*\( (?:[^(),]|\([^()]*\))* \)) )  # with one argument, up to today
             | (?:{"|".join(_CHANCE.split())}) (?=\s*\() | using\s+sample\b | tablesample\b )""",
    re.IGNORECASE | re.VERBOSE,
)


def unsteady(where: str | None) -> list[str]:
    """A note for the answer if the condition cannot be repeated, or none."""
    found = where and _UNSTEADY.search(_SILENT.sub(lambda match: f" {match[2] or ''} ", where))
    if not found:
        return []
    cause, cure = ("the clock", "Write the date out") if found["clock"] else ("chance", "Use hash(node)")
    return [
        f"--where depends on {cause} ({' '.join(found[0].split())}), so the same request may have another "
        f"audience next time. {cure} for an answer that repeats."
    ]
