"""Times: plain numbers, or dates in the usual spellings with an optional clock and offset, taken to UTC."""

import re
from itertools import combinations

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.numbers import Numbers
from reachdb.ingest.dialect.plans import Cell, Column, Survey, bound, matches, replaced
from reachdb.sql.scripts import literal

_ISO = r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?"
_COMPACT = r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d"
_CLOCK = (
    r"t?(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?[\s\x{202f}]*(?:([ap])\.?m\.?)?\s*(?:z|utc|gmt)?"
    r"\s*(?:([-+])(\d\d):?(\d\d)?)?"
)
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|\b(at|of)\b"
_FAULT = "is not a date or time that is understood, such as 2024-01-31 18:30"


def plan_time(survey: Survey, column: Column) -> Cell:
    kind, text = column.kind, column.text
    if kind == "TIMESTAMP WITH TIME ZONE":
        return Cell(column, f"make_timestamp(epoch_us({column.sql}))", _FAULT)
    if kind == "DATE" or kind.startswith("TIMESTAMP"):
        return Cell(column, f"{column.sql}::TIMESTAMP", _FAULT)
    iso, compact, numbers, count = survey.every(
        [text],
        f"bool_and({matches('v', _ISO)})",
        f"bool_and({matches('v', _COMPACT)})",
        f"count_if({matches('v', r'[-+]?[0-9]+([.,][0-9]+)?([eE][-+]?[0-9]+)?')})",
        "count(*)",
    )
    if iso is not False:
        return Cell(column, f"CASE WHEN {matches(text, _ISO)} THEN try_cast({text} AS TIMESTAMP) END", _FAULT)
    if compact:
        return Cell(column, f"try_strptime({text}, '%Y%m%d')", _FAULT)
    if numbers > count / 2:
        value = Numbers(survey, [column]).value(column)
        fault = "is not a number, as other times are"
        return Cell(column, f"CASE WHEN isfinite({value}) THEN {value} END", fault)
    order = survey.reading.option("date_order") or _order(survey, column)
    fault = f"{_FAULT}, or with --date-order {order}"
    return Cell(column, bound(f"lower({text})", "t", f"{_date('t', order)} + {_clock('t')}"), fault)


def time_from_parts(parts: list[Column]) -> str:
    """SQL for the text of a time, from a year, a month and so on. Without a day, it is the first."""
    year, month, *rest = (replaced(part.text, "[.,]0*$") for part in parts)
    year = f"coalesce(year(try_strptime({year}, '%y'))::VARCHAR, {year})"
    month = f"coalesce(month(try_strptime(left({month}, 3), '%b'))::VARCHAR, {month})"
    form = "{}-{}-{}" + " {}:{}:{}" * (len(rest) > 1)
    text = f"format('{form}', {', '.join([year, month, *rest, *'1000'[len(rest) :]])})"
    return replaced(text, r"([-: ])(\d)\b", r"\10\2")  # two digits each


def doubt_about_times(column: Column) -> str | None:
    """What suggests that times which were read as numbers are out of order."""
    if len({len(cell) for cell in column.cells if re.fullmatch(r"1\d{9}(\d{3})*", cell)}) > 1:
        return "some times seem to count seconds, and others a smaller unit. Give them all in one."
    if column.holds(r"[0-3]?\d[0-3]\d(19|20)\d\d|[0-3]\d\.(0[1-9]|1[0-2])"):
        return f"times such as {column.cells[0]} were read as numbers. If they are dates, write 2024-01-31."
    return None


def _order(survey: Survey, column: Column) -> str:
    """The one order of day, month and year that reads the most dates."""
    text = f"lower({column.text})"
    dates = {order: _date("v", order) for order in ("dmy", "mdy", "ymd")}
    dotted, *counts = survey.every(
        [text],
        f"bool_and({matches('v', r'[0-9]+[.] ?[0-9]+[.] ?[0-9]{4}.*')})",
        *(f"count({d})" for d in dates.values()),
    )
    best = [order for order, count in zip(dates, counts, strict=True) if count == max(counts)]
    if survey.partial and len(best) > 1 and not dotted:
        raise InputError("The first rows do not tell the order of the dates.")
    for one, other in () if dotted else combinations(best, 2):
        if survey.every([text], f"bool_or({dates[one]} <> {dates[other]})")[0]:
            fault = f"could be more than one date. Give {' or '.join(f'--date-order {o}' for o in best)}"
            raise survey.refusal(column, f"{_date(text, one)} <> {_date(text, other)}", fault)
    return best[0]


def _date(text: str, order: str) -> str:
    words = replaced(replaced(text, _CLOCK, " "), _WEEKDAY)
    words = replaced(
        words, r"(\d)(?:st|nd|rd|th)|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*", r"\1\2 "
    )
    parts = f"trim({replaced(words, '[-/.,年月日[:space:]]+', '-')}, '-')"
    short = ["-".join(f"%{part}" for part in order), "%d-%b-%y", "%b-%d-%y"]
    long = ["%Y-%m-%d", "%Y-%b-%d", *(form.replace("y", "Y") for form in short)]
    has_century = matches("d", r"\d{4}-.*|.*-\d{4}")  # %Y would also read the 01 of 01/02/24 as a year
    return bound(parts, "d", f"if({has_century}, try_strptime(d, {long}), try_strptime(d, {short}))")


def _clock(text: str) -> str:
    """The time of day less the offset: zero if there is none, NULL if it is impossible."""
    number = "coalesce(try_cast(replace(k.{}, ',', '.') AS DOUBLE), 0)"
    h, m, s, zh, zm = map(number.format, ("h", "m", "s", "zh", "zm"))
    hour = f"CASE k.half WHEN '' THEN {h} ELSE {h} % 12 + if(k.half = 'p', 12, 0) END"
    possible = f"{h} <= if(k.half = '', 24, 12) AND {m} < 60 AND {s} < 61"
    seconds = f"(({hour}) * 60 + {m} - if(k.sign = '-', -1, 1) * ({zh} * 60 + {zm})) * 60 + {s}"
    parts = f"regexp_extract({text}, {literal(_CLOCK)}, ['h', 'm', 's', 'half', 'sign', 'zh', 'zm'])"
    return bound(parts, "k", f"CASE WHEN {possible} THEN to_microseconds((({seconds}) * 1e6)::BIGINT) END")
