"""Numbers as people write them: with a decimal point or comma, grouped digits, a per cent or currency sign.

`0,5` and `1,234.5` each prove their column's decimal mark, while `1,234` proves nothing. A column with no
proof follows the table's other columns, then its allowed range; failing those, the user must say.
"""

import math
import re

from reachdb.ingest.dialect.plans import Cell, Column, Survey, bound, matches, replaced
from reachdb.ingest.dialect.words import MISSING
from reachdb.ingest.readers.specs import Role

PER_CENT = re.compile(r"%|pct|per.?cent", re.IGNORECASE)  # in the name of a column
_SPACES = " \xa0\u202f\u2009'\u2019"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}%?"
_MARKS = {"point": (".", ","), "comma": (",", ".")}


def _grammar(mark: str) -> str:
    point, group = _MARKS[mark]
    whole = rf"\d+|[1-9]\d{{0,2}}([{group}{_SPACES}]\d{{3}})+|[1-9]\d?([{group}]\d\d)+[{group}]\d{{3}}"
    return rf"[-+]?(({whole})([{point}]\d*)?|[{point}]\d+)([eE][-+]?\d+)?%?"


def _bare(text: str) -> str:
    """Without a currency sign or the blank before %, and with a plain minus."""
    signs = rf"[{_SPACES[:4]}]*[$€£¥][{_SPACES[:4]}]*|[{_SPACES[:4]}]+(%)"
    bare = replaced(f"replace({text}, '\u2212', '-')", signs, r"\1")
    return f"CASE WHEN {matches(text, '[-0-9.,e]*')} THEN {text} ELSE {bare} END"


class Numbers:
    """The decimal marks of a table's columns of numbers."""

    def __init__(self, survey: Survey, columns: list[Column]) -> None:
        self.survey = survey
        self.found = {c: self._look(c) for c in columns if any(part.kind == "VARCHAR" for part in c.parts)}

    def _look(self, column: Column) -> dict[str, int]:
        point, comma = (matches("s", _grammar(mark)) for mark in _MARKS)
        tests = {
            "point": "p AND NOT c",
            "comma": "c AND NOT p",
            "both": "p AND c",
            ".": "p AND c AND contains(v, '.')",
            ",": "p AND c AND contains(v, ',')",
            "whole": "p AND c AND NOT contains(v, '.')",
            "unusual": "try_cast(v AS DOUBLE) IS NULL OR contains(v, '_')",
        }
        values = self.survey.values([part.text for part in column.parts])
        counts = self.survey.reading.row(
            f"SELECT {', '.join(f'count_if({test})' for test in tests.values())} "
            f"FROM (SELECT v, {point} AS p, {comma} AS c FROM (SELECT v, {_bare('v')} AS s FROM {values}))"
        )
        return {name: count or 0 for name, count in zip(tests, counts, strict=True)}

    def mark(self, column: Column, role: Role | None = None) -> str | None:
        """The decimal mark of a column, or None if it cannot be told."""
        if told := self.survey.reading.option("decimal"):
            return str(told)
        own = self.found[column]
        if own["point"] or own["comma"]:
            return "point" if own["point"] >= own["comma"] else "comma"
        if role and role.most < 1000:
            return "comma" if own[","] else "point"
        proven = [mark for mark in _MARKS if any(found[mark] for found in self.found.values())]
        if len(proven) == 1 and (own[","] or own["."]):
            return proven[0]
        name = role.name if role else ""
        thousands = self.survey.raw.semicolons or name == "count" or (name == "budget" and own["whole"])
        return None if own[","] or (own["."] and thousands) else "point"

    def value(self, column: Column, role: Role | None = None, whole: Column | None = None) -> str:
        """SQL for a cell's DOUBLE. The column may be a part of `whole`."""
        if column.kind != "VARCHAR":  # by way of its text, a float32's 0.1 stays 0.1
            return f"try_cast({column.sql}{'::VARCHAR' * (column.kind == 'FLOAT')} AS DOUBLE)"
        mark = self.mark(whole or column, role)
        if mark is None:
            fault = "could have a decimal mark or a thousands mark. Give --decimal point or --decimal comma"
            raise self.survey.refusal(column, matches(_bare(column.text), _EITHER), fault)
        if mark == "point" and not self.found[whole or column]["unusual"]:
            return f"CASE WHEN NOT contains({column.sql}, '_') THEN try_cast({column.sql} AS DOUBLE) END"
        digits = f"replace({replaced('s', f'[{_MARKS[mark][1]}{_SPACES}]')}, ',', '.')"
        scaled = f"try_cast(replace({digits}, '%', 'e-2') AS DOUBLE)"
        return bound(_bare(column.text), "s", f"CASE WHEN {matches('s', _grammar(mark))} THEN {scaled} END")

    def cell(self, column: Column, role: Role) -> Cell:
        value, text = self.value(column, role), column.text
        if role.name == "weight" and self.survey.raw.sparse:
            value = f"CASE WHEN {column.sql} IS NULL THEN 1 ELSE {value} END"
        if role.name == "prob" and PER_CENT.search(column.name):
            value = f"({value} / if(contains({text}, '%'), 1, 100))"
        least, most = max(role.least, -1e300), min(role.most, 1e300)
        test = f"{value} BETWEEN {least!r} AND {most!r}" + f" AND {value} % 1 = 0" * role.whole
        fault = f"is not {_expected(role)}"
        mixed = column in self.found and self.found[column]["point"] and self.found[column]["comma"]
        if mark := self.mark(column, role) if mixed else self.survey.reading.option("decimal"):
            fault += f" with a decimal {mark}" + ", like others in its column" * bool(mixed)
        if role.name == "weight" and self.survey.reading.spec.name == "edges":
            fault += (
                ". If negative weights mark distrust, give --drop-negative. To make every row an edge of "
                "influence, give --column weight=none"
            )
        absent = is_missing(text) if role.nullable else "false"
        return Cell(column, f"CASE WHEN {test} THEN {value} END", fault, absent)


def is_missing(text: str, *more: str) -> str:
    words = "|".join(map(re.escape, (*MISSING, *more)))
    return f"coalesce({matches(text, f'(?i){words}')}, true)"


def _expected(role: Role) -> str:
    noun = "a probability" if role.name == "prob" else "a whole number" if role.whole else "a number"
    if math.isfinite(role.most):
        return f"{noun} between {role.least:g} and {role.most:g}"
    return f"{noun} of at least {role.least:g}" if math.isfinite(role.least) else noun
