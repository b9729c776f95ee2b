"""Matrix Market files in coordinate form."""

import re

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.body import Body
from reachdb.ingest.dialect.decoding import Text
from reachdb.ingest.dialect.layout import Layout
from reachdb.ingest.dialect.records import Dialect, is_remark
from reachdb.ingest.formats.delimited import first_lines
from reachdb.ingest.formats.networks.graph import numbered_nodes
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.raw import Raw, Reading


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
