"""Times: plain numbers, or dates in the usual spellings with an optional clock and offset, taken to UTC."""

import re
from itertools import combinations

from reachdb.ingest.dialect.numbers import Numbers
from reachdb.ingest.dialect.plans import Cell, Survey, UndecidedError, bound, matches, replaced
from reachdb.sql.scripts import literal

_ISO = r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?"
_COMPACT = r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d"
_CLOCK = (
    r"t?(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?[\s\x{202f}]*(?:([ap])\.?m\.?)?\s*(?:z|utc|gmt)?"
    r"\s*(?:([-+])(\d\d):?(\d\d)?)?"
)
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|\b(at|of)\b"
_PLAIN_FORMATS = ["%Y-%m-%d", "%Y-%b-%d", "%d-%b-%Y", "%b-%d-%Y"]
_FAULT = "is not a date or time that is understood, such as 2024-01-31 18:30"
# The folded names of columns that hold one part of a time each. A part counts only with those before it.
DATE_PARTS = {
    "year": ("year", "yr", "yyyy", "dateyear"),
    "month": ("month", "mon", "mm", "datemonth"),
    "day": ("day", "dd", "dayofmonth", "dateday"),
    "hour": ("hour", "hr", "hh", "datehour"),
    "minute": ("minute", "min", "dateminute"),
    "second": ("second", "sec", "ss", "datesecond"),
}


def plan_time(survey: Survey, column: int) -> Cell:
    kind, text = survey.raw.types[column], survey.text(column)
    if kind == "TIMESTAMP WITH TIME ZONE":
        return Cell(column, f"make_timestamp(epoch_us(c{column}))", _FAULT)
    if kind == "DATE" or kind.startswith("TIMESTAMP"):
        return Cell(column, f"c{column}::TIMESTAMP", _FAULT)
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
        value = Numbers(survey, [[column]]).value(column)
        return Cell(
            column, f"CASE WHEN isfinite({value}) THEN {value} END", "is not a number, as other times are"
        )
    order = survey.reading.option("date_order") or _order(survey, column)
    fault = f"{_FAULT}, or with --date-order {order}"
    return Cell(column, bound(f"lower({text})", "t", f"{_date('t', order)} + {_clock('t')}"), fault)


def plan_date_parts(survey: Survey, columns: dict[str, int]) -> Cell:
    """A time from a column for each of its parts. Without a day, it is the first of the month."""
    parts: dict[str, Cell] = {}
    for part, column in columns.items():
        text = survey.text(column)
        number = f"try_cast(nullif(regexp_extract({text}, '^([0-9]{{1,4}})([.,]0*)?$', 1), '') AS BIGINT)"
        if part == "year":
            value = f"{number} + CASE WHEN {number} < 69 THEN 2000 WHEN {number} < 100 THEN 1900 ELSE 0 END"
        elif part == "month":
            named = f"month(try_strptime(left({text}, 3), '%b'))"
            value = f"CASE WHEN {number} BETWEEN 1 AND 12 THEN {number} ELSE {named} END"
        elif part == "day":
            value = f"day(try(make_date({parts['year'].value}, {parts['month'].value}, {number})))"
        else:
            number = f"try_cast(replace({text}, ',', '.') AS DOUBLE)" if part == "second" else number
            limit = 24 if part == "hour" else 60
            value = f"CASE WHEN {number} >= 0 AND {number} < {limit} THEN {number} END"
        parts[part] = Cell(column, value, "is not a day of its month" if part == "day" else f"is no {part}")
    values = [cell.value for cell in parts.values()]
    values += ["1", "0", "0", "0"][len(values) - 2 :]
    return Cell(columns["year"], f"make_timestamp({', '.join(values)})", _FAULT, parts=tuple(parts.values()))


def with_clock(survey: Survey, date: Cell, column: int | None) -> Cell:
    """The date with the time of day that another column holds."""
    if column is None:
        return date
    text = f"lower({survey.text(column)})"
    value = f"CASE WHEN {matches(text, _CLOCK)} THEN {_clock(text)} END"
    clock = Cell(column, value, "is not a time of day, such as 18:30")
    return Cell(date.column, f"{date.value} + {value}", date.fault, parts=(*date.parts, date, clock))


def doubts_about_times(first: list[str]) -> list[str]:
    """What suggests that times which start with `first`, and were read as numbers, are out of order."""
    unix = {len(cell) for cell in first if re.fullmatch(r"1\d{9}(\d{3})*", cell)}
    if len(unix) > 1:
        return ["some times seem to count seconds, and others a smaller unit. Give them all in one."]
    if first and all(re.fullmatch(r"[0-3]?\d[0-3]\d(19|20)\d\d|[0-3]\d\.(0[1-9]|1[0-2])", c) for c in first):
        return [f"times such as {first[0]} were read as numbers. If they are dates, write 2024-01-31."]
    return []


def _order(survey: Survey, column: int) -> str:
    """The one order of day, month and year that reads the most dates."""
    text = f"lower({survey.text(column)})"
    dates = {order: _date("v", order) for order in ("dmy", "mdy", "ymd")}
    dotted, *counts = survey.every(
        [text],
        f"bool_and({matches('v', r'[0-9]+[.] ?[0-9]+[.] ?[0-9]{4}.*')})",
        *(f"count({d})" for d in dates.values()),
    )
    best = [order for order, count in zip(dates, counts, strict=True) if count == max(counts)]
    if survey.partial and len(best) > 1 and not dotted:
        raise UndecidedError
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
    short = "-".join(f"%{part}" for part in order)
    long = [*_PLAIN_FORMATS, *([] if order == "ymd" else [short.replace("y", "Y")])]
    # %Y would also read the 01 of 01/02/2024 as a year.
    return bound(
        parts,
        "d",
        f"CASE WHEN {matches('d', r'[0-9]{4}-.*')} THEN try_strptime(d, {long[:2]}) "
        f"WHEN {matches('d', r'.*-[0-9]{4}')} THEN try_strptime(d, {long[2:]}) "
        f"ELSE try_strptime(d, {[short, '%d-%b-%y', '%b-%d-%y']}) END",
    )


def _clock(text: str) -> str:
    """The time of day less the offset: zero if there is none, NULL if it is impossible."""

    def part(name: str) -> str:
        return f"coalesce(try_cast(replace(k.{name}, ',', '.') AS DOUBLE), 0)"

    hour = f"CASE k.half WHEN '' THEN {part('h')} ELSE {part('h')} % 12 + if(k.half = 'p', 12, 0) END"
    offset = f"if(k.sign = '-', -1, 1) * ({part('zh')} * 60 + {part('zm')})"
    possible = f"{part('h')} <= if(k.half = '', 24, 12) AND {part('m')} < 60 AND {part('s')} < 61"
    seconds = f"(({hour}) * 60 + {part('m')} - {offset}) * 60 + {part('s')}"
    parts = f"regexp_extract({text}, {literal(_CLOCK)}, ['h', 'm', 's', 'half', 'sign', 'zh', 'zm'])"
    return bound(parts, "k", f"CASE WHEN {possible} THEN to_microseconds((({seconds}) * 1e6)::BIGINT) END")
