"""Delimited text, with the conventions of SNAP, KONECT and Matrix Market."""

import re
from itertools import islice

from reachdb.base.errors import InputError
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.body import Body, could_be_row
from reachdb.ingest.readers.decoding import BLANKS, Text
from reachdb.ingest.readers.graphs import numbered_nodes
from reachdb.ingest.readers.layout import Layout, find_layout
from reachdb.ingest.readers.raw import Raw, Reading, shown
from reachdb.ingest.readers.records import Dialect, is_remark
from reachdb.ingest.readers.sizes import without_sizes
from reachdb.ingest.readers.sniffing import Lines, sniff
from reachdb.ingest.readers.words import is_number, names_the_table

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
    layout = find_layout(trial.rows, reading, label)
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
                layout.names, layout.warnings = names, []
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


def read_matrix_market(text: Text, reading: Reading, *, by_row: bool) -> Raw:
    """Entry (i, j) is the edge from i to j."""
    label, lines = text.file.label, first_lines(text, reading)
    banner = lines[0][1].lower().split() if lines else []
    if banner[1:3] != ["matrix", "coordinate"] or {"complex", "skew-symmetric"} & set(banner):
        raise InputError(f"{label} is not a Matrix Market file of real entries in coordinate form.")
    number, line = next(((n, s) for n, s in lines if s.strip() and not is_remark(s)), (len(lines), ""))
    if not re.fullmatch(r"\s*([0-9]{1,18}\s+){2}[0-9]{1,18}\s*", line):
        raise InputError(f"{label}, line {number}: expected the numbers of rows, columns and entries.")
    height, width, entries = map(int, line.split())
    first = next((s.split() for n, s in lines if n > number and s.strip() and not is_remark(s)), [])
    layout = Layout(number + 1, max(len(first), 2 if "pattern" in banner else 3))
    raw = Body(text, Dialect(" "), layout, "yes", True).raw(reading, by_row=by_row)
    found, inside = reading.row(
        f"SELECT count(*), count(*) FILTER (try_cast(c0 AS DOUBLE) BETWEEN 1 AND {height} "
        f"AND try_cast(c1 AS DOUBLE) BETWEEN 1 AND {width}) FROM {raw.sql}"
    )
    if found != entries:
        raise InputError(
            f"{label} declares {entries:,} entries but holds {found:,}: it is damaged or cut short."
        )
    if inside != found:
        raise InputError(f"{label} has entries outside its {height:,} rows and {width:,} columns.")
    if reading.spec.name == "edges":
        if height != width:
            raise InputError(f"{label} is a {height:,} by {width:,} matrix. A network's matrix is square.")
        limits.check_declared(label, height, entries)
        raw.undirected, raw.nodes = (
            "general" not in banner and len(banner) > 4,
            numbered_nodes(label, 1, height),
        )
        raw.names = ["row", "column", "weight", *[""] * layout.width][: layout.width]
        raw.known = {"source": 0, "target": 1}
    return raw
