"""GUESS's GDF: a table of nodes and one of edges, each under a line that lists its columns.

The library networkx-gdf is not used: it refuses edges of mixed directions, and a file that lists no nodes.
"""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
from pyarrow import compute

from reachdb.ingest.dialect.decoding import BLANKS, Text
from reachdb.ingest.formats.networks.network import Network
from reachdb.ingest.formats.networks.rows import Lines, Rows, given, matching
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.raw import Raw, Reading

_HEAD = r"(?i)^\s*(node|edge)def>"
_DEFAULT = re.compile(r"""(?i)(?:^|,)\s*([^\s,]+)[^,]*\sdefault\s+['"]?([^,'"]+)""")
_IDS = {"node": [" id"], "edge": [" source", " target"]}  # no column's own name holds a blank
_MISFIT = "does not fit its columns"


def read_gdf(text: Text, reading: Reading) -> Raw:
    """An edge is undirected, unless its `directed` is true."""
    lines = Lines.of(text)
    lines = lines[~lines.match("^#")]
    heads = lines.match(_HEAD)
    lines.refuse(~np.logical_or.accumulate(heads), _MISFIT)
    empty = pa.array([], pa.large_string())
    tables = {kind: [pa.table(dict.fromkeys(ids, empty))] for kind, ids in _IDS.items()}
    for start, stop in pairwise([*np.flatnonzero(heads), len(heads)]):
        _, kind, columns = re.split(_HEAD, lines.texts[start].as_py())
        tables[kind.lower()].append(_table(lines[start + 1 : stop], columns, _IDS[kind.lower()]))
    nodes, edges = map(_columns, tables.values())
    network = Network(
        lines.label, nodes.pop(" id"), edges.pop(" source"), edges.pop(" target"), directed=False
    )
    if flags := [name for name in given(edges) if name.lower() == "directed"]:
        network.directed = matching(edges.pop(flags[0]), "(?i)^(true|1)$")
    network.node_columns, network.edge_columns = given(nodes), given(edges)
    return network.raw(reading)


def _table(lines: Lines, head: str, ids: list[str]) -> pa.Table:
    names = [*ids, *[column.split()[0] for column in head.split(",") if column.strip()][len(ids) :]]
    limits.check_columns(lines.label, len(names))
    rows = _cells(lines)
    misfits = rows.lengths < len(ids)
    misfits[rows.where(rows.place >= len(names)).filled().row] = True
    lines.refuse(misfits, _MISFIT)
    columns = {name: rows.column(at) for at, name in enumerate(names)}
    for name, default in _DEFAULT.findall(head):
        if name in columns:
            columns[name] = columns[name].fill_null(default.strip())
    return pa.table(columns)


def _cells(lines: Lines) -> Rows:
    """A line's quotes are single if one of its cells starts so, and else double."""
    texts, single = compute.utf8_rtrim_whitespace(lines.texts), lines.match("(^|,) *'")
    if not single.any() and not lines.match('"').any():
        return Rows.split(texts, ",").trimmed(BLANKS)
    marked = [_marked(texts, quote) for quote in "'\""]
    rows = Rows.split(compute.if_else(single, *marked), "\0")
    for quote, own in (("'", single[rows.row]), ('"', ~single[rows.row])):
        whole = own & matching(rows.cells, f"^{_quoted(quote)}$")
        broken = own & ~whole & matching(rows.cells, f"^ *{quote}")
        lines.refuse(np.isin(np.arange(rows.count), rows.row[broken]), _MISFIT)
        inner = compute.utf8_slice_codeunits(compute.utf8_trim(rows.cells, " ="), 1, -1)
        inner = compute.replace_substring(inner, quote * 2, quote)
        rows = replace(rows, cells=compute.if_else(whole, inner, rows.cells))
    return rows.trimmed(BLANKS)


def _quoted(quote: str) -> str:
    return f" *=?{quote}(?:[^{quote}]|{quote * 2})*{quote} *"


def _marked(texts: pa.Array, quote: str) -> pa.Array:
    """With a zero for each comma between cells. No text holds one of its own."""
    return compute.replace_substring_regex(texts, f"({_quoted(quote)}|[^,]*)(?:,|$)", "\\1\0")


def _columns(tables: list[pa.Table]) -> dict[str, pa.Array]:
    whole = pa.concat_tables(tables, promote_options="default")
    return {name: whole[name].combine_chunks() for name in whole.column_names}
