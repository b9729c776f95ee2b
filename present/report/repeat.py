"""A request, spelt so that the reader can run it again."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from reachdb.base.options import flag_of
from reachdb.present.text import printable, shell_line

_LONGEST_LINE = 600
_BARE = re.compile(r'[^\s",@][^",]*(?<!\s)')  # an entry of a list that needs no quotes


def spellings(database: str, query: str, request: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Each way to ask, with its name. Only JSON can hold every request."""
    database = f"./{database}" if database.startswith("-") else database
    if all(map(_fits_a_command, request.values())):
        words = [word for name, value in request.items() for word in _option(name, value)]
        line = shell_line(["reachdb", query, database, *words])
        if len(line) <= _LONGEST_LINE and line == printable(line):
            keywords = ", ".join(f"{name}={value!r}" for name, value in request.items())
            yield "Command line", line
            yield "Python", f"reachdb.connect({database!r}).{query}({keywords})"
            return
    command = printable(shell_line(["reachdb", "batch", database]))
    yield "Command line", f"{command} <<'END'\n{json.dumps({'query': query, **request}, default=str)}\nEND"


def _fits_a_command(value: Any) -> bool:
    if isinstance(value, Mapping):
        return all(isinstance(entry, int | float) and "=" not in name for name, entry in value.items())
    return not isinstance(value, list) or (0 < len(value) < _LONGEST_LINE and "" not in value)


def _option(name: str, value: Any) -> list[str]:
    flag = flag_of(name)
    if value is True:
        return [flag]
    if isinstance(value, Mapping):
        return [word for key, entry in value.items() for word in (flag, f"{key}={_plain(entry)}")]
    if isinstance(value, list):
        entries = (text if _BARE.fullmatch(text) else _quoted(text) for text in map(str, value))
        return [flag, ",".join(entries)]
    return [flag, _plain(value)]


def _plain(value: Any) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
