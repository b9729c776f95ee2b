"""Ids as integers, where every one of them is an integer, and otherwise as the text that they were."""

import re

from reachdb.ingest.dialect.plans import Cell, Column, Survey, matches
from reachdb.ingest.dialect.words import is_number
from reachdb.ingest.readers.raw import Reading, shown
from reachdb.sql.scripts import literal

INTEGERS = {"TINYINT", "SMALLINT", "INTEGER", "BIGINT", "UTINYINT", "USMALLINT", "UINTEGER"}
_END_NAME = "(?i)source|target|from|to|src|dst"
_GAPS = ("NULL", "null", "None", "NaN", "nan", "NA", "N/A", "n/a", "<NA>", "\\N", "#N/A", "#REF!", "#VALUE!")

# A float that may be whole. It needs a point or a signed exponent, so that a code such as 1e5 stays text.
_FLOAT = r"-?(0|[1-9]\d*)[.,]0+|-?\d([.,]\d+)?[eE][-+]\d+|-?\d[.,]\d+[eE]\d+"
# Digits are lost past 2^53, and where a spreadsheet shows a long number as 1.23457E+11.
_ROUNDED = r"-?\d[.,]\d{1,5}E\+1[1-4]|-?[1-9]([.,]\d+)?[eE]\+0*(1[5-9]|[2-9]\d|[1-9]\d\d+)"


def plan_ids(survey: Survey, columns: list[Column]) -> list[Cell]:
    """The cells of id columns that name the same things, and so must have one type."""
    fault, whole_or_rounded = "is not an id", f"{_whole('v')} IS NOT NULL OR {matches('v', _ROUNDED)}"
    bare, texts = [f"{column.sql}::VARCHAR" for column in columns], [column.text for column in columns]
    if survey.raw.text_ids and columns[0].number - 1 in survey.raw.known.values():
        return [Cell(column, column.text, fault) for column in columns]
    if {column.kind for column in columns} <= INTEGERS:
        values = [f"{column.sql}::BIGINT" for column in columns]
    elif survey.every(bare, f"bool_and({_plain('v')} IS NOT NULL)")[0]:
        values = list(map(_plain, bare))
    elif survey.every(texts, f"bool_and({whole_or_rounded})")[0] is not False:
        values = list(map(_whole, texts))
        fault = "is an id that was rounded as a float. Save the ids as text or as integers"
    else:
        values = [_spelt(column, survey.raw.json) for column in columns]
    return [
        Cell(column, _guarded(column, value), fault) for column, value in zip(columns, values, strict=True)
    ]


def _spelt(column: Column, json: bool) -> str:
    """An id as text. In a column of floats 1.0 is the id 1, whatever the other end's column holds."""
    if column.kind.startswith(("FLOAT", "DOUBLE", "DECIMAL")):
        return f"coalesce(({_whole(column.text)})::VARCHAR, {column.text})"
    nested = f"CASE WHEN {column.sql}[1] IN ('[', '{{') THEN json_valid({column.sql}) ELSE false END"
    return f"CASE WHEN NOT {nested} THEN {column.text} END" if json else column.text


def doubts_about_ids(reading: Reading, table: str, role: str, first: list[str]) -> list[str]:
    """What looks like an accident in a column of text ids that starts with `first`."""
    total = f"rowid = (SELECT max(rowid) FROM {table}) AND {matches(role, '(?i)(grand )?totals?|sum')}"
    tests = {
        f"contains({role}, chr(10))": "spans lines. Is a quote astray?",
        f"{role} IN ({', '.join(map(literal, _GAPS))})": "was taken for a name. Does it mark a gap?",
        total: "ends the table. Is it a sum?",
    }
    if role == "source":
        header = f"{matches('source', _END_NAME)} AND {matches('target', _END_NAME)}"
        tests[header] = "starts a row that was read as an edge. Is it a second header?"
    if role != "tag" and sum(map(is_number, first)) > len(first) / 2:
        tests[f"{_plain(role)} IS NULL AND NOT {matches(role, '[0-9]+')}"] = (
            "is no plain integer, so ids are text."
        )
    doubts = [(cell, "was taken for one name. Give each its own row.") for cell in _lists(role, first)[:1]]
    for test, doubt in tests.items():
        doubts += [(cell, doubt) for cell in reading.row(f"SELECT {role} FROM {table} WHERE {test} LIMIT 1")]
    return [f"the {role} {shown(cell)} {doubt}" for cell, doubt in doubts]


def _lists(role: str, cells: list[str]) -> list[str]:
    """The cells that seem to hold several ids: `['a', 'b']`, or `a|b` where `a` is an id too."""
    known, marks = set(cells), r"\s*[|;,]\s*" if role == "tag" else r"[|;,](?!\s)"
    return [
        cell
        for cell in cells
        if re.fullmatch(r"""[\[{](['"].*['"]|\d+(, ?\d+)+)[\]}]""", cell)
        or (not is_number(cell) and known.intersection(re.split(marks, cell)) - {cell})
    ]


def _guarded(column: Column, value: str) -> str:
    if column.kind in ("FLOAT", "DOUBLE"):
        return f"CASE WHEN abs({column.sql}) < {2**24 if column.kind == 'FLOAT' else 2**53} THEN {value} END"
    return f"CASE WHEN false THEN {value} END" if re.search("]$|^STRUCT", column.kind) else value


def _plain(text: str) -> str:
    return f"CASE WHEN try_cast({text} AS BIGINT)::VARCHAR = {text} THEN try_cast({text} AS BIGINT) END"


def _whole(text: str) -> str:
    number, doubtful = f"replace({text}, ',', '.')", matches(text, f"-?[1-9][0-9]*,000|{_ROUNDED}")
    whole = f"{matches(text, _FLOAT)} AND NOT {doubtful} AND try_cast({number} AS DOUBLE) % 1 = 0"
    return f"coalesce({_plain(text)}, CASE WHEN {whole} THEN try_cast({number} AS BIGINT) END)"
