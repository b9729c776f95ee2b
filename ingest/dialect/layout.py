"""Where a table starts among rows of text, and whether its first row names the columns.

Text files and spreadsheets share this. A row is a header if it names the table's roles, or if it holds words
above a column of numbers. It is data if its cells turn up again below.
"""

import re
from dataclasses import dataclass, field
from statistics import mode

from reachdb.ingest.dialect.words import is_number, names_a_column, names_the_table
from reachdb.ingest.readers.raw import Reading, shown

Row = tuple[int, list[str]]
TITLE_ROWS = 30


@dataclass
class Layout:
    """`start` is the first line below the header, or that of the first row."""

    start: int
    width: int
    names: list[str] | None = None
    above: list[Row] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def extent(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1]), 0)


def named_header(rows: list[Row], reading: Reading) -> int | None:
    """The first row, near the top, that names every column that the table needs."""
    for at, (_, cells) in enumerate(rows[:TITLE_ROWS]):
        if names_the_table(cells, reading):
            like_rows = [row for _, row in rows[:at] if filled(row) >= filled(cells)]
            if len(like_rows) > 3 or any(all(map(is_number, row)) for row in like_rows):
                return None
            return at if at == 0 or not like_rows or _is_exact(cells, reading) else None
    return None


def find_layout(rows: list[Row], reading: Reading) -> Layout:
    """The layout of a table that starts with `rows`, none of which is empty."""
    told = reading.option("header")
    exact = reading.option("skip") is not None
    at = named_header(rows[:1] if exact else rows, reading) if told != "no" else None
    named = at is not None
    if at is None:
        at = 0 if exact else _titles(rows, reading)
    line, first = rows[at]
    body = [cells for _, cells in rows[at + 1 :]]
    verdict = told == "yes" if told else _is_header(first, body, named, reading)
    if verdict:
        body = body[1:] if body and re.fullmatch(r"[-=+: ]*---[-=+: ]*", "".join(body[0])) else body
        start = rows[len(rows) - len(body)][0] if body else rows[-1][0] + 1
        names = ["", *first] if _has_row_names(first, body) else first
        layout = Layout(start, len(names), names, rows[:at])
    else:
        layout = Layout(line, mode(len(cells) for _, cells in rows[at:]), None, rows[:at])
    if verdict is None:
        advice = "If it names the columns, give --header yes."
        layout.doubts.append(f"line {line}, {shown(', '.join(first))}, was read as data. {advice}")
    doubtful = [row for row in layout.above if not verdict or filled(row[1]) >= filled(first) > 1]
    if doubtful and not all(map(is_number, doubtful[0][1])):
        layout.doubts.append(
            f"line {doubtful[0][0]}, {shown(' '.join(doubtful[0][1]))}, was skipped as a title. "
            "--skip says how many lines stand above the table."
        )
    return layout


def _is_exact(cells: list[str], reading: Reading) -> bool:
    return not any(re.search(r"\d", cell) for cell in cells[:2]) or bool(reading.asked)


def _titles(rows: list[Row], reading: Reading) -> int:
    """The number of rows on top that cannot be rows of the table."""
    usual = mode(filled(cells) for _, cells in rows[-200:][::-1])
    numeric = all(is_number(cell) for _, cells in rows[len(rows) // 2 :] for cell in cells if cell)
    for at, (_, cells) in enumerate(rows[:TITLE_ROWS]):
        words = not is_number(cells[0] or "0")
        sizes = at == 0 and len(cells) in (2, 3) and all(cell.isdecimal() for cell in cells)
        sizes &= reading.spec.name in ("edges", "embeddings") and reading.option("header") != "no"
        if sizes and len(cells) != usual and (len(cells) == 2 or cells[0] == cells[1]):
            continue
        lone = filled(cells) == 1 < usual and words and len(reading.spec.unnamed) > 1
        if not (lone or (numeric and words and filled(cells) not in (usual, usual - 1))):
            return at
    return 0


def _is_header(first: list[str], body: list[list[str]], named: bool, reading: Reading) -> bool | None:
    """None if nothing tells."""
    below = {cell for cells in body if cells != first for cell in cells}
    recurs = any(cell in below for cell in first[:2] if cell)
    stems = {re.sub(r"\d+", "0", cell) for cell in below}
    alike = all(re.search(r"\d", cell) and re.sub(r"\d+", "0", cell) in stems for cell in first[:2])
    if named:
        return not (alike or (recurs and not _is_exact(first, reading)))
    over_numbers = [
        cell
        for i, cell in enumerate(first)
        if (column := [cells[i] for cells in body if i < len(cells) and cells[i]])
        and (sum(map(is_number, column)) > 0.9 * len(column) or _breaks_pattern(cell, column))
    ]
    labels = [cell for cell in first if cell]
    if len(labels) > 1 and labels == [str(i) for i in range(len(labels))]:  # as pandas numbers its columns
        return not first[0] or (bool(body) and not recurs and not {"0", "1"} & set(over_numbers))
    if recurs or alike:  # unless the same names head the rows and the columns of a matrix
        cornerless = len(first) > 2 and _has_row_names(first, body) and first[0] == body[0][0]
        return cornerless or (
            not first[0] and first[1 : len(body) + 1] == [c[0] for c in body[: len(first) - 1]]
        )
    if any(names_a_column(cell, reading) for cell in first) and not is_number(first[0]):
        return True
    if any(map(is_number, labels)):
        return False
    return True if any(over_numbers) else None if body else False


def _breaks_pattern(cell: str, column: list[str]) -> bool:
    """Whether the cell is unlike a column whose cells differ only in their digits, as dates do."""
    patterns = {re.sub(r"\d+", "0", each) for each in column}
    return len(set(column)) > 3 and len(patterns) == 1 and re.sub(r"\d+", "0", cell) not in patterns


def _has_row_names(names: list[str], body: list[list[str]]) -> bool:
    """R leaves the column of row numbers out of its header."""
    if not body or any(len(cells) != len(names) + 1 for cells in body) or not any(c[-1] for c in body):
        return False
    split_decimals = all(cells[-2] in ("0", "1") and cells[-1].isdecimal() for cells in body)
    labels = [cells[0] for cells in body]
    return labels == names[: len(body)] or (
        not split_decimals and labels == [str(i + 1) for i in range(len(body))]
    )
