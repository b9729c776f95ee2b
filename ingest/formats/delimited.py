"""Delimited text, with the conventions of SNAP and KONECT."""

import re
from itertools import islice

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.body import Body, could_be_row
from reachdb.ingest.dialect.decoding import BLANKS, Text
from reachdb.ingest.dialect.layout import Layout, find_layout
from reachdb.ingest.dialect.records import Dialect, is_remark
from reachdb.ingest.dialect.sniffing import Lines, sniff
from reachdb.ingest.dialect.words import is_number, names_the_table
from reachdb.ingest.formats.networks.lines import read_lists
from reachdb.ingest.formats.shapes import are_ragged_lists, doubt, heads_lists
from reachdb.ingest.formats.sizes import without_sizes
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.raw import Raw, Reading, shown

SAMPLE_LINES = 300


def read_text(text: Text, reading: Reading, *, by_row: bool) -> Raw:
    label, lines = text.file.label, first_lines(text, reading)
    declared = re.fullmatch(r'"?sep=([^\w"])"?[,;\t]*', lines[0][1], re.IGNORECASE) if lines else None
    lines = lines[1:] if declared else lines
    trial = sniff(lines, reading, label, declared[1] if declared else None)
    remarks = all(is_remark(line) for _, line in lines if line) and reading.option("comment") != "no"
    if not trial.rows or (remarks and not any(could_be_row(s, trial.dialect, trial.width) for _, s in lines)):
        cause = "has a quote that is not closed" if trial.broken else "has no rows"
        raise InputError(f"{label} {cause}.")
    if reading.shape == "adjacency":
        told = reading.option("header")
        headed = told == "yes" if told else heads_lists(trial.rows[0][1], [c for _, c in trial.rows[1:]])
        return read_lists(
            text, trial.dialect, trial.rows[0][0] if headed else reading.option("skip") or 0, reading
        )
    untold = reading.spec.name == "edges" and not reading.shape and trial.header is None
    if untold and are_ragged_lists([cells for _, cells in trial.rows]):
        raise doubt(label, "adjacency")
    layout = find_layout(trial.rows, reading)
    limits.check_columns(label, layout.width)
    top = [(number, line) for number, line in lines if number < layout.start and is_remark(line)]
    _use_remarks(layout, top, lines, trial.dialect, reading)
    rows = [cells for number, cells in trial.rows if number >= layout.start]
    numeric = bool(rows) and all(is_number(cells[0]) for cells in rows)
    body = Body(text, trial.dialect, layout, reading.option("comment"), numeric)
    raw = body.raw(reading, by_row=by_row)
    raw.notes += [
        f"skipped line {number}, above the table: {shown(' '.join(c))}" for number, c in layout.above
    ]
    if reading.spec.name == "edges":
        _declare(raw, [line for _, line in top])
        if not layout.names and reading.option("header") is None and reading.option("skip") is None:
            return without_sizes(raw, body, rows[0], reading)
    return raw


def first_lines(text: Text, reading: Reading) -> Lines:
    """The lines up to some hundreds that are neither blank nor comments."""
    lines: Lines = []
    rows = size = 0
    for number, line in islice(text.lines(), reading.option("skip"), None):
        if lines or line.strip(BLANKS):
            lines.append((number, line))
            rows += bool(line) and not is_remark(line)
            size += len(line) + 1
        if rows >= SAMPLE_LINES or size > 4 * limits.LINE_BYTES:
            break
    return lines


def _use_remarks(layout: Layout, top: Lines, lines: Lines, dialect: Dialect, reading: Reading) -> None:
    """A comment on top may be the header, as in SNAP's files. One just above the first row may be a row."""
    if not layout.names and reading.option("header") != "no":
        for _, line in reversed(top):
            names = dialect.split(line.lstrip(BLANKS + "#%/")) or []
            if len(names) == layout.width and names_the_table(names, reading):
                layout.names, layout.doubts = names, []
                return
    above = dict(lines)
    while is_remark(line := above.get(layout.start - 1, "")) and could_be_row(line, dialect, layout.width):
        layout.start -= 1


def _declare(raw: Raw, remarks: list[str]) -> None:
    for line in remarks:
        if re.match(r"\s*(%\s*sym\s+\w+\s*$|%\s*sym\s*$|#\s*Undirected( graph\b|\s*$))", line):
            raw.undirected = True
        if re.match(r"\s*%\s*bip(\s+\w+)?\s*$", line):
            raise InputError(
                f"{raw.label} is bipartite ('% bip'): one number names different nodes in its two columns. "
                "If it does not, pass that line with --skip 1."
            )
