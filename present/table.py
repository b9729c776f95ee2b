"""Rows as a small table of printable text."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from reachdb.base.sizes import format_size
from reachdb.present.text import NO_VALUE, figure, percent, printable

# Columns whose numbers are names: 12345, not 12,345.
IDS = {"node", "item", "tag", "source", "target", "group", "substitute"}


class Grid(NamedTuple):
    """The first rows of a table, as printable text."""

    columns: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    omitted: int

    @property
    def footer(self) -> str:
        return f"... and {self.omitted:,} more."


def grid(rows: Any, limit: int = 50, *, verbatim: bool = False, exact: Sequence[str] = ()) -> Grid:
    """An Arrow table or a list of dicts. Unless `verbatim`, numbers are rounded and names are tidied.

    Users' own columns, which are named in `exact`, are never rounded.
    """
    own = own_columns(exact)
    if isinstance(rows, list):
        names = list(dict.fromkeys(name for row in rows[:limit] for name in row))
        columns = [[row.get(name) for row in rows[:limit]] for name in names]
    else:
        names, columns = rows.column_names, [column.to_pylist() for column in rows.slice(0, limit).columns]
    cells = [
        [cell(value, None if verbatim or name in own else name) for value in column]
        for name, column in zip(names, columns, strict=True)
    ]
    return Grid(
        [printable(name if verbatim else heading(name)) for name in names],
        [not any(isinstance(value, str) for value in column) for column in columns],
        [list(row) for row in zip(*cells, strict=True)],
        max(len(rows) - limit, 0),
    )


def own_columns(shown: Sequence[str]) -> set[str]:
    """The names that users' own columns can have in a table, such as `city` and `source_city`."""
    return {prefix + name for name in shown for prefix in ("", *(f"{key}_" for key in IDS))}


def heading(name: str) -> str:
    return "size" if name == "bytes" else name.replace("_", " ")


def cell(value: Any, name: str | None) -> str:
    """A value of the column `name`; with no name, unrounded."""
    if hasattr(value, "to_pylist"):
        value = value.to_pylist()
    if value is None:
        return NO_VALUE if name == "group" else ""
    if name is None or name in IDS:
        return printable(value)
    if name.endswith("share") and isinstance(value, float):
        return percent(value)
    if isinstance(value, list):
        return ", ".join(map(printable, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return (
            format_size(value)
            if name == "bytes"
            else f"{value:,}"
            if isinstance(value, int)
            else figure(value)
        )
    return printable(value)
