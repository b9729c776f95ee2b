"""Tables that hold a network in another shape than a row for each edge.

A matrix is read where it can be nothing else. An adjacency list, or a table with an edge in each column, can
always be an edge list too, so it is refused until `--shape` says which.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.words import MISSING, is_number, names_the_table, nature
from reachdb.ingest.formats.frames import from_columns
from reachdb.ingest.formats.networks.lines import from_lists
from reachdb.ingest.readers.raw import Raw, Reading
from reachdb.sql.interrupts import fetch
from reachdb.sql.scripts import literal

Rows = list[list[str]]
_CORNER = 200  # the rows that are looked at
_ZERO = r"(-?0([.,]0*)?([eE][-+]?0+)?|\.|[Ff]alse|FALSE)?"
_MEANINGS = {
    "matrix": "it seems to be an adjacency matrix",
    "adjacency": "it seems to be an adjacency list, with a node and its targets in each row",
    "columns": "each column seems to be an edge",
}


class Square(NamedTuple):
    """One way to see a table as a matrix."""

    labels: list[str]
    top: int  # 1 if the labels are in the first row, which was taken for data
    side: int  # 1 if the first column holds labels
    evident: bool  # the rows and the columns have the same labels
    likely: bool  # the diagonal is empty, every entry is 0 or 1, or it is symmetric


def as_edges(raw: Raw, reading: Reading) -> Raw:
    shape, width = reading.shape, len(raw.types)
    named = {"source", "target"} & {*reading.asked} or names_the_table(raw.names or [], reading)
    if raw.shaped:
        return raw
    if raw.known and shape not in (None, "edges"):
        raise InputError(f"--shape does not apply to {raw.label}, whose format says what its edges are.")
    if raw.known or shape == "edges" or (not shape and (named or width < 3)):
        return raw
    if shape == "adjacency":
        lists = reading.con.sql(f"SELECT [UNPACK(COLUMNS(*)::VARCHAR)] FROM {raw.sql}").to_arrow_table()
        return from_lists(raw.label, lists[0].combine_chunks(), reading)
    rows = _rows(raw, reading, _CORNER + 1)
    height = len(rows)
    if rows and not any(row[-1] for row in rows) and raw.names and not raw.names[-1]:  # a last separator
        kept = f"(SELECT * EXCLUDE (c{width - 1}) FROM {raw.sql})"
        return as_edges(replace(raw, sql=kept, names=raw.names[:-1], types=raw.types[:-1]), reading)
    if _CORNER < height <= width + 1:
        (height,) = reading.row(f"SELECT count(*) FROM (FROM {raw.sql} LIMIT {width + 2})")
    if shape == "columns":
        if height > _CORNER:
            raise InputError(f"{raw.label} has too many rows to have an edge in each column.")
        if names_the_table([row[0] for row in rows], reading):
            return from_columns(reading, raw.label, ((row[0], row[1:]) for row in rows))
        return from_columns(reading, raw.label, (("", row) for row in rows), named=False)
    square = max(_squares(raw, rows, height), key=lambda each: (each.evident, each.likely), default=None)
    if shape and not square:
        raise InputError(f"{raw.label} is no square table of numbers, with or without labels.")
    size = len(square.labels) if square else 0
    if square and (shape or square.evident or (square.likely and size > 3)):
        return _from_matrix(raw, reading, square)
    if square and ((square.likely and size == 3) or size > 6):
        raise doubt(raw.label, "matrix")
    if _labels_both_sides(raw.names or next(iter(rows), []), rows[not raw.names :]):
        raise InputError(
            f"{raw.label} seems to be an adjacency matrix with rows or columns to spare. Leave only its "
            "entries, with labels above and to the left; or give --shape edges if each row is an edge."
        )
    if len(rows) > 2 and width > 3 and all(cell in ("0", "1") for row in rows[1:] for cell in row[1:]):
        raise InputError(
            f"{raw.label} seems to be a matrix of 0 and 1, but is not square. Give one row for each edge, or "
            "--shape edges if it has that."
        )
    if not raw.names and (_has_edges_across(rows) or names_the_table([row[0] for row in rows[:3]], reading)):
        raise doubt(raw.label, "columns")
    if (not raw.names or heads_lists(raw.names, rows)) and _lists_neighbours(raw, reading, rows):
        raise doubt(raw.label, "adjacency")
    return raw


def doubt(label: str, shape: str) -> InputError:
    return InputError(
        f"{label}: {_MEANINGS[shape]}. Give --shape {shape} if so, or --shape edges if each row is an edge."
    )


def heads_lists(first: list[str], rows: Rows) -> bool:
    """Whether a row is a header such as `pupil,friend1,friend2`, and no list itself."""
    stem = first[1].removesuffix("1") if len(first) > 2 else ""
    numbered = first[1:] == [f"{stem}{n}" for n in range(1, len(first))] and not first[0].startswith(stem)
    below = {cell for row in rows for cell in row}
    return (
        numbered
        and below.isdisjoint(first)
        and not any(re.fullmatch(rf"{re.escape(stem)}\d+", c) for c in below)
    )


def are_ragged_lists(rows: Rows) -> bool:
    """Whether rows of text are of several lengths, each about another node, and all of one kind of cell."""
    lengths, cells = [len(row) for row in rows], [cell for row in rows for cell in row[1:]]
    usual = max(map(lengths.count, set(lengths)))
    if len({row[0] for row in rows}) < len(rows) or len(rows) - usual < 2 or max(lengths) < 3:
        return False
    known = {cell.removesuffix(":") for row in rows for cell in row[:2]}
    later = [cell in known for row in rows for cell in row[2:]]
    return sum(later) > len(later) / 2 or (len(set(lengths)) > 3 and all(map(str.isdecimal, cells)))


def _rows(raw: Raw, reading: Reading, most: int | None = None) -> Rows:
    found = fetch(reading.con, f"SELECT COLUMNS(*)::VARCHAR FROM {raw.sql} LIMIT {most or 'ALL'}")
    return [[(cell or "").strip() for cell in row] for row in found]


def _squares(raw: Raw, rows: Rows, height: int) -> Iterable[Square]:
    for top in (0,) if raw.names else (0, 1):
        side, size = len(raw.types) - (height - top), height - top
        if side not in (0, 1) or size < 2:
            continue
        heads = (raw.names or (rows[0] if top else []))[side:]
        sides = [row[0] for row in rows[top:] if side]
        entries = [["0" if _is_zero(cell) else cell for cell in row[side:]] for row in rows[top:]]
        values = {cell.lower() for row in entries for cell in row}
        if not all(is_number(cell) or cell == "true" for cell in values):
            continue
        if len(set(heads)) < len(heads) or len(set(sides)) < len(sides):
            continue
        evident = bool(heads and sides) and heads[: len(sides)] == sides
        hollow = all(row[at] == "0" for at, row in enumerate(entries))
        binary = all(re.fullmatch(r"0|1([.,]0*)?(e\+?0+)?|true", cell) for cell in values)
        symmetric = size > 3 and all(
            row[:at] == [each[at] for each in entries[:at]] for at, row in enumerate(entries)
        )
        evident &= bool(raw.names) or (size > 2 and not is_number(rows[0][0]))
        labels = heads or [str(at) for at in range(size)]
        yield Square(labels, top, side, evident, hollow or binary or symmetric)


def _is_zero(cell: str) -> bool:
    return bool(re.fullmatch(_ZERO, cell)) or cell.lower() in (*MISSING, "nan")


def _from_matrix(raw: Raw, reading: Reading, square: Square) -> Raw:
    """Entry (i, j) is the edge from i to j. Labels on only one side serve both."""
    body, heads = f"(FROM {raw.sql} OFFSET {square.top})", square.labels
    sides = (
        [row[0] for row in _rows(replace(raw, sql=f"(SELECT c0 FROM {body})"), reading)]
        if square.side
        else heads
    )
    if not raw.names and not square.top:
        heads = sides
    elif len(set(heads) & set(sides)) < len(heads) and not reading.shape:
        raise InputError(
            f"{raw.label} seems to be a matrix, but its rows and its columns have different labels. "
            "Give --shape matrix if they all name nodes, or --shape edges if each row is an edge."
        )
    sources, targets = (f"[{', '.join(map(literal, labels))}]" for labels in (sides, heads))
    cells = ", ".join(f"trim(c{square.side + at}::VARCHAR)" for at in range(len(heads)))
    gaps = ", ".join(map(literal, (*MISSING, "nan")))
    sql = (
        f"(SELECT {sources}[place] AS c0, c1, if(lower(cell) = 'true', '1', cell) AS c2 "
        f"FROM (SELECT place, unnest({targets}) AS c1, unnest(cells) AS cell "
        f"FROM (SELECT row_number() OVER () AS place, [{cells}] AS cells FROM {body})) "
        f"WHERE NOT regexp_full_match(cell, {literal(_ZERO)}) AND lower(cell) NOT IN ({gaps}))"
    )
    nodes = from_columns(reading, raw.label, [("node", list(dict.fromkeys([*sides, *heads])))])
    nodes.known = {"node": 0}
    edges = Raw(raw.label, sql, ["row", "column", "weight"], ["VARCHAR"] * 3, lambda row: f"entry {row + 1}")
    edges.known, edges.nodes, edges.semicolons = {"source": 0, "target": 1}, nodes, raw.semicolons
    edges.notes = [*raw.notes, "read as an adjacency matrix: an entry is the edge from its row to its column"]
    return edges


def _labels_both_sides(heads: list[str], rows: Rows) -> bool:
    """Whether most columns are headed by a word that turns up only in the first or the last column."""
    words = {head for head in heads if head and not is_number(head)}
    labels = [{row[side] for row in rows} & words for side in (0, -1)]
    inner = {cell for row in rows for cell in row[1:-1]}
    return max(map(len, labels)) > max(2, len(heads) / 2) and words.isdisjoint(inner)


def _has_edges_across(rows: Rows) -> bool:
    """Two long rows that name the same nodes, and perhaps one of weights."""
    if len(rows) not in (2, 3) or len(rows[0]) < 4:
        return False
    natures = {nature([cell]) for row in rows[:2] for cell in row}
    shared = len({*rows[0]} & {*rows[1]})
    return (natures <= {"number", "year"} or natures == {"word"}) and shared > (1 if len(rows[0]) > 4 else 2)


def _lists_neighbours(raw: Raw, reading: Reading, rows: Rows) -> bool:
    """Rows of one length, each about another node, whose other cells are different ones of those nodes."""
    cells = [[cell for cell in row if cell] for row in rows]
    if (
        len(rows) < 4
        or len({row[0] for row in rows}) < len(rows)
        or any(len({*row}) < len(row) for row in cells)
    ):
        return False
    later = ", ".join(f"c{i}::VARCHAR" for i in range(2, len(raw.types)))
    known, every = reading.row(
        f"SELECT count(*) FILTER (cell IN (SELECT c0::VARCHAR FROM {raw.sql})), count(cell) "
        f"FROM (SELECT unnest([{later}]) AS cell FROM {raw.sql})"
    )
    distinct = len({cell for row in cells for cell in row[2:]})
    return bool(known == every and distinct > len(rows) / 2)
