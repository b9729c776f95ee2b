"""Vectors, and the types of the nodes table's own columns."""

from contextlib import suppress

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.numbers import Numbers, is_missing
from reachdb.ingest.dialect.plans import Cell, Column, Survey, bound, matches, replaced
from reachdb.ingest.dialect.times import plan_time
from reachdb.ingest.dialect.words import MISSING
from reachdb.ingest.readers.specs import Role
from reachdb.sql.scripts import literal

_DATE = r"(\d{1,4}[-/.]\d\d?[-/.]|\d\d?[- ][A-Za-z]+[- ]|[A-Za-z]+ \d\d?, )\d{2,4}([ T].*)?"
_COORDINATE = Role("vector", "number", most=999)


def plan_vector(survey: Survey, column: Column) -> Cell:
    """A list, text such as `[0.1, 0.2]` or `0.1 0.2`, or one column for each coordinate."""
    parts = []
    if len(column.parts) > 1:
        numbers = Numbers(survey, [column])
        parts = [Cell(c, numbers.value(c, _COORDINATE, column), "is not a number") for c in column.parts]
        vector = f"[{', '.join(part.value for part in parts)}]"
    elif column.kind.endswith("]"):
        vector = column.sql
    else:
        inner = replaced(column.text, r"^[\[({\s]+|[\])}\s]+$|np\.float\d+\(|\)")
        commas = matches(inner, r"[^,;\s.]+(,\d+)?([;\s]+[^,;\s.]+(,\d+)?)+")  # as in 0,1 0,2
        points = f"if({commas}, replace({inner}, ',', '.'), {inner})"
        vector = f"regexp_split_to_array({points}, '\\s*[,;|]\\s*|\\s+')"
    vector = f"try_cast({vector} AS FLOAT[])"
    (size,) = survey.reading.row(
        f"SELECT mode(n) FROM (SELECT len({vector}) AS n FROM {survey.rows} LIMIT 101)"
    )
    sound = f"len(w) = {size or 1} AND len(list_filter(w, lambda x: isfinite(x))) = len(w)"
    fault = f"{'does not start' if parts else 'is not'} a vector of {size or 'some'} finite numbers"
    return Cell(column, bound(vector, "w", f"CASE WHEN {sound} THEN w END"), fault, parts=tuple(parts))


def is_words(cells: list[str]) -> bool:
    """Whether these cells alone prove their column to be text, and not numbers with a stray word."""
    others = (*MISSING, "nan", "true", "false")
    words = sum(cell[0].isalpha() and ", " not in cell and cell.lower() not in others for cell in cells)
    return words > 0.3 * len(cells)


def plan_attribute(survey: Survey, numbers: Numbers, column: Column) -> Cell:
    """A column of the user's own. It is text unless every value is of another type, and is never refused."""
    kind = column.kind
    if kind == "VARCHAR":
        value = _typed(survey, numbers, column) if column in numbers.found else column.text
    elif kind in ("FLOAT", "DOUBLE") or kind.startswith("DECIMAL"):
        value = f"nullif({numbers.value(column)}, 'nan'::DOUBLE)"
    else:
        value = column.sql + "::VARCHAR" * (kind.startswith("ENUM") or "NULL" in kind)
    return Cell(column, value, "", "true")


def _typed(survey: Survey, numbers: Numbers, column: Column) -> str:
    text = column.text
    present = f"CASE WHEN NOT {is_missing(text, 'nan')} THEN {text} END"
    count, integers, flags, dates, codes = survey.every(
        [present],
        "count(*)",
        "bool_and(try_cast(v AS BIGINT)::VARCHAR IS NOT DISTINCT FROM v)",
        "bool_and(lower(v) IN ('true', 'false'))",
        f"bool_and({matches('v', _DATE)})",
        f"bool_or(regexp_matches(v, {literal(r'^(0[0-9]|[+][0-9]{7}|[0-9]{16,}$)')}))",  # postcodes, phones
    )
    if integers or flags:
        return f"try_cast({present} AS {'BIGINT' if integers else 'BOOLEAN'})"
    found, kept = numbers.found[column], f"the column {column} was kept as text, since"
    fitting = [mark for mark in ("point", "comma") if found[mark] + found["both"] == count > 0]
    if fitting and not codes:
        if mark := numbers.mark(column):
            return numbers.value(column) if mark in fitting else text
        cause = "its numbers could have a decimal mark or a thousands mark"
        survey.raw.warn(f"{kept} {cause}. Give --decimal point or --decimal comma.")
    elif not codes and found["point"] + found["comma"] + found["both"] > 0.7 * count:
        survey.raw.warn(f"{kept} some of its values are not numbers like the rest.")
    if dates:
        with suppress(InputError):
            value = plan_time(survey, column).value
            if survey.reading.row(f"SELECT count({value}) = count({present}) FROM {survey.rows}")[0]:
                return value
    return text
