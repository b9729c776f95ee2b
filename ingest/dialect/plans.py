"""The parts of a plan for converting cells: what a column becomes, and the values that decide it."""

from dataclasses import dataclass
from typing import Any

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.decoding import BLANKS
from reachdb.ingest.readers.raw import Raw, Reading, shown
from reachdb.sql.scripts import literal

INTEGERS = {"TINYINT", "SMALLINT", "INTEGER", "BIGINT", "UTINYINT", "USMALLINT", "UINTEGER"}


class UndecidedError(InputError):
    """The first rows do not tell how to read a column."""


@dataclass(frozen=True)
class Cell:
    """`value` converts a cell of `column`, and is NULL for a bad one, of which `fault` is then said.

    Where the condition `absent` holds, NULL is the right value. A value made of several columns has `parts`.
    """

    column: int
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

    def text(self, column: int) -> str:
        """A cell as trimmed text, NULL if empty. Trimming is slow, so only cells that may need it get it."""
        cell = f"c{column}" if self.raw.types[column] == "VARCHAR" else f"c{column}::VARCHAR"
        if self.raw.types[column] == "BLOB":
            cell = f"try(decode(c{column}))"
        bare = f"{cell} >= '!' AND strlen({cell}) = length({cell}) AND {cell} NOT LIKE '% '"
        bare += f" AND {cell} NOT LIKE '%\t'"
        return f"(CASE WHEN {bare} THEN {cell} ELSE nullif(trim({cell}, {literal(BLANKS)}), '') END)"

    def values(self, cells: list[str]) -> str:
        """A relation whose column `v` runs through the `cells` of every row that are not NULL."""
        values = cells[0] if len(cells) == 1 else f"unnest([{', '.join(cells)}])"
        return f"(FROM (SELECT {values} AS v FROM {self.rows}) WHERE v IS NOT NULL)"

    def every(self, cells: list[str], *aggregates: str) -> tuple[Any, ...]:
        return self.reading.row(f"SELECT {', '.join(aggregates)} FROM {self.values(cells)}")

    def refusal(
        self, column: int, condition: str, fault: str, about: dict[str, int] | None = None
    ) -> InputError:
        """The error for the first row that meets `condition`. `about` has the columns that name a row."""
        about = {role: at for role, at in (about or {}).items() if at != column}
        row, value, *names = self.reading.row(
            f"SELECT n, {', '.join(map(self.text, [column, *about.values()]))} "
            f"FROM (SELECT row_number() OVER () - 1 AS n, * FROM {self.raw.sql}) WHERE {condition} LIMIT 1"
        )
        whose = ", ".join(f"{role} {shown(name)}" for role, name in zip(about, names, strict=True) if name)
        name = self.raw.name(column)
        where = f"column {shown(name)}" if self.raw.names and self.raw.names[column] else name
        said = "the cell is empty" if value is None else f"{shown(value)} {fault}"
        return InputError(
            f"{self.raw.label}, {self.raw.place(row)}, {where}{f' ({whose})' * bool(whose)}: {said}."
        )


def matches(text: str, pattern: str) -> str:
    return f"regexp_full_match({text}, {literal(pattern)})"


def replaced(text: str, pattern: str, by: str = "") -> str:
    return f"regexp_replace({text}, {literal(pattern)}, {literal(by)}, 'g')"


def bound(value: str, name: str, body: str) -> str:
    """`body` with `name` standing for `value`, which is computed once."""
    return f"list_transform([{value}], lambda {name}: {body})[1]"
