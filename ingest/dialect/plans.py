"""The parts of a plan for converting cells: what a column becomes, and the values that decide it."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.decoding import BLANKS
from reachdb.ingest.dialect.words import DATE, MISSING, is_number, nature
from reachdb.ingest.readers.raw import Raw, Reading, shown
from reachdb.ingest.readers.specs import fold
from reachdb.sql.scripts import literal


class Column:
    """A column of a Raw, as SQL and as evidence. `cells` are its first that are not empty.

    `text` is SQL for a trimmed cell, NULL if empty. Trimming is slow, so only cells that may need it get it.
    """

    def __init__(self, raw: Raw, at: int, cells: list[str]) -> None:
        self.sql, self.kind, self.number, self.cells = f"c{at}", raw.types[at], at + 1, cells
        self.header, self.name = raw.names[at] if raw.names else "", raw.name(at)
        self.folded = fold(self.header)
        self.parts = [self]  # or the columns that together hold a time or a vector
        cell = f"try(decode(c{at}))" if self.kind == "BLOB" else f"c{at}::VARCHAR"
        bare = f"{cell} >= '!' AND strlen({cell}) = length({cell}) AND {cell} NOT LIKE '% '"
        bare += f" AND {cell} NOT LIKE '%\t'"
        self.text = f"(CASE WHEN {bare} THEN {cell} ELSE nullif(trim({cell}, {literal(BLANKS)}), '') END)"

    def __str__(self) -> str:
        return shown(self.name)

    @cached_property
    def nature(self) -> str:
        return nature(self.cells)

    @cached_property
    def numeric(self) -> bool:
        cells = [cell for cell in self.cells if cell.lower() not in (*MISSING, "nan", "inf")]
        numbers = sum(is_number(cell) and not DATE.fullmatch(cell) for cell in cells)
        return numbers >= len(cells) / 2 and bool(self.cells)

    def holds(self, pattern: str | re.Pattern[str]) -> bool:
        return bool(self.cells) and all(re.fullmatch(pattern, cell) for cell in self.cells)


@dataclass(frozen=True)
class Cell:
    """`value` converts a cell of `column`, and is NULL for a bad one, of which `fault` is then said.

    Where the condition `absent` holds, NULL is the right value. A value made of several columns has `parts`.
    """

    column: Column
    value: str
    fault: str
    absent: str = "false"
    parts: tuple["Cell", ...] = ()


@dataclass
class Survey:
    """Questions about `rows`, which are all of `raw` or, if `partial`, its first few."""

    raw: Raw
    reading: Reading
    rows: str
    partial: bool = False

    def values(self, cells: list[str]) -> str:
        """A relation whose column `v` runs through the `cells` of every row that are not NULL."""
        values = cells[0] if len(cells) == 1 else f"unnest([{', '.join(cells)}])"
        return f"(FROM (SELECT {values} AS v FROM {self.rows}) WHERE v IS NOT NULL)"

    def every(self, cells: list[str], *aggregates: str) -> tuple[Any, ...]:
        return self.reading.row(f"SELECT {', '.join(aggregates)} FROM {self.values(cells)}")

    def refusal(self, column: Column, condition: str, fault: str, **about: Column) -> InputError:
        """The error for the first row that meets `condition`. `about` has the columns that name a row."""
        about = {role: other for role, other in about.items() if other != column}
        row, value, *names = self.reading.row(
            f"SELECT n, {', '.join(each.text for each in (column, *about.values()))} "
            f"FROM (SELECT row_number() OVER () - 1 AS n, * FROM {self.raw.sql}) WHERE {condition} LIMIT 1"
        )
        whose = ", ".join(f"{role} {shown(name)}" for role, name in zip(about, names, strict=True) if name)
        where = (f"column {column}" if column.header else column.name) + f" ({whose})" * bool(whose)
        said = "the cell is empty" if value is None else f"{shown(value)} {fault}"
        return InputError(f"{self.raw.label}, {self.raw.place(row)}, {where}: {said}.")


def matches(text: str, pattern: str) -> str:
    return f"regexp_full_match({text}, {literal(pattern)})"


def replaced(text: str, pattern: str, by: str = "") -> str:
    return f"regexp_replace({text}, {literal(pattern)}, {literal(by)}, 'g')"


def bound(value: str, name: str, body: str) -> str:
    """`body` with `name` standing for `value`, which is computed once."""
    return f"list_transform([{value}], lambda {name}: {body})[1]"
