"""Loading the `.sql` files.

A file is a series of scripts, each under a line `-- name: NAME`. A script's `{fields}` take pieces of SQL;
users' text goes into them only through `quoted` and `literal`. (Bound parameters would make DuckDB import
pandas.)
"""

import glob
import re
from functools import cache
from importlib.resources import files
from pathlib import Path

# DuckDB would take these from the machine's zone and locale.
ANY_MACHINE = "SET TimeZone = 'UTC'; SET Calendar = 'gregorian'"
_HEADING = re.compile(r"^-- name: (\w+)\n", re.MULTILINE)


@cache
def scripts(file: str) -> dict[str, str]:
    _, *parts = _HEADING.split((files("reachdb.sql") / f"{file}.sql").read_text(encoding="utf-8"))
    return {name: body.strip().removesuffix(";") for name, body in zip(parts[::2], parts[1::2], strict=True)}


def script(path: str, /, **fields: object) -> str:
    """The script `FILE.NAME`, filled in."""
    file, name = path.split(".")
    return scripts(file)[name].format(**fields)


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: object) -> str:
    return "'" + str(text).replace("'", "''").replace("\0", "' || chr(0) || '") + "'"


def path_literal(path: Path) -> str:
    """A path as DuckDB must be given it to read, since it takes every path for a pattern."""
    return literal(glob.escape(str(path.absolute())))
