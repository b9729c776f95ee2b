"""Words on lines: TGF and Cytoscape's SIF, which neither NetworkX nor igraph reads, and adjacency lists."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import compute

from reachdb.ingest.dialect.decoding import BLANKS, Text
from reachdb.ingest.dialect.records import REMARK, SHEET_ERROR, Dialect, is_remark
from reachdb.ingest.dialect.words import NUMBER, is_number
from reachdb.ingest.formats.networks.network import Network
from reachdb.ingest.formats.networks.rows import Lines, Rows, given, matching, only
from reachdb.ingest.readers.raw import Raw, Reading


def is_tgf(start: str) -> bool:
    """Whether a line of `#` parts distinct nodes, with labels that are no ids, from edges between them."""
    above, mark, below = start.partition("\n#\n")
    nodes, edge = [line.split(None, 1) for line in above.splitlines() if line.strip()], below.split()[:2]
    ids = {node[0] for node in nodes}
    labelled = all(not is_number(node[1]) and node[1] not in ids for node in nodes if len(node) > 1)
    return bool(mark) and labelled and len(ids) == len(nodes) and len(edge) == 2 and ids.issuperset(edge)


def read_tgf(text: Text, reading: Reading) -> Raw:
    """Nodes with their labels, a line of `#`, then edges with a weight or a label."""
    lines = Lines.of(text)
    marks = lines.match(r"^[\s\pZ]*#[\s\pZ]*$")
    passed = np.logical_or.accumulate(marks)
    above, below = lines[~passed], lines[passed & ~marks]
    nodes, edges = Rows.split(above.texts, most=1), Rows.split(below.texts, most=2)
    below.refuse(edges.lengths < 2, "is no edge, which has two ends")
    rest = edges.column(2)
    numbers = matching(rest, f"^(?:{NUMBER.pattern})$")
    network = Network(lines.label, nodes.column(0), edges.column(0), edges.column(1), declares_nodes=True)
    network.node_columns, network.naming = given({"label": nodes.column(1)}), ("label",)
    network.edge_columns = given({"weight": only(rest, numbers), "label": only(rest, ~numbers)})
    return network.raw(reading)


def read_sif(text: Text, reading: Reading) -> Raw:
    """A source, an interaction and its targets, or a lone node. If the file has tabs, only they separate."""
    lines = Lines.of(text)
    rows = Rows.split(lines.texts, "\t" if "\t" in text.start() else " ").trimmed(BLANKS).filled()
    lines.refuse(rows.lengths == 2, "has no interaction between its ends")
    network = _lists(lines.label, rows.where(rows.place != 1))
    network.edge_columns = given({"interaction": rows.column(1).take(rows.row[rows.place > 1])})
    return network.raw(reading)


def read_lists(text: Text, dialect: Dialect, skip: int, reading: Reading) -> Raw:
    """Adjacency lists. As in any text table, quotes need the slow reading."""
    lines = Lines.of(text)
    remarks = lines.match(f"^[{BLANKS}]*({REMARK})") & ~lines.match(f"^[{BLANKS}]*({SHEET_ERROR})")
    lines = lines[(lines.numbers > skip) & ~remarks]
    if not (dialect.quote and lines.match(dialect.quote).any()):
        spaced = (
            compute.replace_substring(lines.texts, "\t", " ") if dialect.delimiter == " " else lines.texts
        )
        return from_lists(lines.label, compute.split_pattern(spaced, dialect.delimiter), reading)
    records = dict(dialect.records(islice(text.lines(), skip, None), lambda _, line: is_remark(line)))
    lines.refuse(
        np.isin(lines.numbers, [n for n in records if records[n] is None]), "has a quote that is not closed"
    )
    return from_lists(lines.label, pa.array(records.values(), pa.list_(pa.large_string())), reading)


def from_lists(label: str, lists: pa.Array, reading: Reading) -> Raw:
    """Each list is a node, perhaps with a colon, and then its targets."""
    rows = Rows.of(lists).trimmed(BLANKS)
    rows = rows.where(matching(rows.cells, "[^:]|::"))
    bare = compute.if_else(rows.place == 0, compute.replace_substring_regex(rows.cells, ":$", ""), rows.cells)
    return replace(_lists(label, replace(rows, cells=bare)).raw(reading), one_way=False, shaped=True)


def _lists(label: str, rows: Rows) -> Network:
    """The edges from the first cell of each row to its others."""
    targets = rows.where(rows.place > 0)
    return Network(label, rows.cells.unique(), rows.column(0).take(targets.row), targets.cells)
