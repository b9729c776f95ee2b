"""Ids as integers, where every one of them is an integer, and otherwise as the text that they were."""

import re

from reachdb.ingest.dialect.plans import INTEGERS, Cell, Survey, matches
from reachdb.ingest.dialect.words import is_number
from reachdb.ingest.readers.raw import Reading, shown
from reachdb.sql.scripts import literal

_END_NAMES = tuple(
    spelt
    for word in ("source", "target", "from", "to", "src", "dst")
    for spelt in (word, word.title(), word.upper())
)
_GAPS = ("NULL", "null", "None", "NaN", "nan", "NA", "N/A", "n/a", "<NA>", "\\N", "#N/A", "#REF!", "#VALUE!")

# A float that may be whole. It needs a point or a signed exponent, so that a code such as 1e5 stays text.
_FLOAT = r"-?(0|[1-9]\d*)[.,]0+|-?\d([.,]\d+)?[eE][-+]\d+|-?\d[.,]\d+[eE]\d+"


def plan_ids(survey: Survey, columns: list[int]) -> list[Cell]:
    """The cells of id columns that name the same things, and so must have one type."""
    types = {survey.raw.types[i] for i in columns}
    texts = [survey.text(i) for i in columns]
    if survey.raw.text_ids and columns[0] in survey.raw.known.values():
        return [Cell(i, text, "is not an id") for i, text in zip(columns, texts, strict=True)]
    if types <= INTEGERS:
        return [Cell(i, f"c{i}::BIGINT", "is not an id") for i in columns]
    if survey.every([f"c{i}::VARCHAR" for i in columns], f"bool_and({_plain('v')} IS NOT NULL)")[0]:
        return [Cell(i, _guarded(survey, i, _plain(f"c{i}::VARCHAR")), "is not an id") for i in columns]
    if survey.every(texts, f"bool_and({_whole('v')} IS NOT NULL OR {_rounded('v')})")[0] is not False:
        fault = "is an id that was rounded as a float. Save the ids as text or as integers"
        return [
            Cell(i, _guarded(survey, i, _whole(text)), fault) for i, text in zip(columns, texts, strict=True)
        ]
    return [Cell(i, _guarded(survey, i, _spelt(survey, i)), "is not an id") for i in columns]


def _spelt(survey: Survey, column: int) -> str:
    """An id as text. In a column of floats 1.0 is the id 1, whatever the other end's column holds."""
    text = survey.text(column)
    if survey.raw.types[column].startswith(("FLOAT", "DOUBLE", "DECIMAL")):
        return f"coalesce(({_whole(text)})::VARCHAR, {text})"
    if survey.raw.json:
        nested = f"CASE WHEN c{column}[1] IN ('[', '{{') THEN json_valid(c{column}) ELSE false END"
        return f"CASE WHEN NOT {nested} THEN {text} END"
    return text


def doubts_about_ids(reading: Reading, table: str, role: str, first: list[str]) -> list[str]:
    """What looks like an accident in a column of text ids that starts with `first`."""
    total = f"rowid = (SELECT max(rowid) FROM {table}) AND {matches(role, '(?i)(grand )?totals?|sum')}"
    tests = {
        f"contains({role}, chr(10))": "spans lines. Is a quote astray?",
        f"{role} IN ({', '.join(map(literal, _GAPS))})": "was taken for a name. Does it mark a gap?",
        total: "ends the table. Is it a sum?",
    }
    if role == "source":
        header = f"source IN {_END_NAMES} AND target IN {_END_NAMES}"
        tests[header] = "starts a row that was read as an edge. Is it a second header?"
    if role != "tag" and sum(map(is_number, first)) > len(first) / 2:
        tests[f"{_plain(role)} IS NULL AND NOT {matches(role, '[0-9]+')}"] = (
            "is no plain integer, so ids are text."
        )
    several = [
        f"{shown(cell)} was taken for one name. Give each its own row." for cell in _lists(role, first)
    ]
    return several[:1] + [
        f"{shown(cell)} {doubt}"
        for test, doubt in tests.items()
        for cell in reading.row(f"SELECT {role} FROM {table} WHERE {test} LIMIT 1")
    ]


def _lists(role: str, cells: list[str]) -> list[str]:
    """The cells that seem to hold several ids: `['a', 'b']`, or `a|b` where `a` is an id too."""
    known, marks = set(cells), r"\s*[|;,]\s*" if role == "tag" else r"[|;,](?!\s)"
    return [
        cell
        for cell in cells
        if re.fullmatch(r"""[\[{](['"].*['"]|\d+(, ?\d+)+)[\]}]""", cell)
        or (not is_number(cell) and known.intersection(re.split(marks, cell)) - {cell})
    ]


def _guarded(survey: Survey, column: int, value: str) -> str:
    kind = survey.raw.types[column]
    if kind in ("FLOAT", "DOUBLE"):
        return f"CASE WHEN abs(c{column}) < {2**24 if kind == 'FLOAT' else 2**53} THEN {value} END"
    return f"CASE WHEN false THEN {value} END" if kind.endswith("]") or kind.startswith("STRUCT") else value


def _plain(text: str) -> str:
    return f"CASE WHEN try_cast({text} AS BIGINT)::VARCHAR = {text} THEN try_cast({text} AS BIGINT) END"


def _float(text: str) -> str:
    return f"try_cast(replace({text}, ',', '.') AS DOUBLE)"


def _rounded(text: str) -> str:
    """Digits are lost past 2^53, and where a spreadsheet shows a long number as 1.23457E+11."""
    spreadsheet = matches(text, r"-?\d[.,]\d{1,5}E\+(1[1-9]|[2-9]\d)")
    exponent = matches(text, r"-?\d([.,]\d+)?[eE]\+\d+")
    return f"({spreadsheet} OR ({exponent} AND abs({_float(text)}) >= 1e15))"


def _whole(text: str) -> str:
    number, zeros = _float(text), matches(text, r"-?(0|[1-9]\d*)[.,]0+")
    return (
        f"CASE WHEN try_cast({text} AS BIGINT)::VARCHAR = {text} THEN try_cast({text} AS BIGINT) "
        f"WHEN {matches(text, r'-?[1-9][0-9]*,000')} THEN NULL "
        f"WHEN {zeros} THEN try_cast(regexp_extract({text}, '^-?\\d+') AS BIGINT) "
        f"WHEN {matches(text, _FLOAT)} AND {number} = floor({number}) AND NOT {_rounded(text)} "
        f"THEN try_cast({number} AS BIGINT) END"
    )
