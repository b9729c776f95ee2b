"""A table as a base file under *layers* of changes.

The base and each layer are sorted by one key. A layer holds all the rows of each key that it has, and hides
that key's rows in what lies under it. For the edges the key is the arc, `target << 32 | source`, and a row
whose probability is `REMOVED` says that the arc is gone. For the tables `ON_NODES` the key is the node, and a
row that is marked `_gone` says that it has none.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array, distinct
from reachdb.store.arrayfile import Reader, arrow_view, joined, numpy_view

ON_NODES = ("clicks", "ratings", "opinions", "node_vectors")
LAYERED = ("edges", "nodes", "origins", "history", *ON_NODES)
BY_NODE = ("nodes", "origins")
REMOVED = -1.0


def layer_name(table: str, height: int | str) -> str:
    """The lowest layer has the height 1."""
    return f"{table}_changes_{height}"


def group_rows(name: str) -> int:
    """The rows in a row group, which is the least that a small update can read."""
    return 1 << 13 if name == "node_vectors" else 1 << 17


def values(table: pa.Table, column: str) -> Array:
    """A column of numbers without nulls."""
    chunks = table[column]
    if not chunks.num_chunks:
        return numpy_view(pa.nulls(0, chunks.type))
    return numpy_view(chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks())


def flags(table: pa.Table, column: str) -> Array:
    return values(table.select([column]).cast(pa.schema({column: "uint8"})), column).astype(np.bool_)


def keys_of(name: str, table: pa.Table) -> Array:
    if name == "edges":
        return values(table, "target").astype(np.int64) << 32 | values(table, "source")
    return values(table, "_number" if name in BY_NODE else "node" if name in ON_NODES else "key")


def taken(table: pa.Table, rows: Array) -> pa.Table:
    return table.take(arrow_view(rows))


def no_rows(schema: pa.Schema) -> pa.Table:
    """(`Schema.empty_table` would import pandas.)"""
    return pa.Table.from_batches([], schema)


def overlay(name: str, lower: pa.Table, upper: pa.Table) -> pa.Table:
    """Two layers as one."""
    old, new = keys_of(name, lower), keys_of(name, upper)
    if not len(new) or not len(old):
        return lower if len(old) else upper
    replaced = distinct(new)
    kept = np.delete(
        np.arange(len(old)), spans(old.searchsorted(replaced), old.searchsorted(replaced, "right"))
    )
    rows = np.insert(kept, old[kept].searchsorted(new), np.arange(len(old), len(old) + len(new)))
    return taken(pa.concat_tables([lower, upper]), rows)


def spans(starts: Array, stops: Array) -> Array:
    """The numbers of some ranges, one after another."""
    sizes = stops - starts
    return np.repeat(starts - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum())


def rows_between(name: str, table: pa.Table, lows: Array, highs: Array) -> pa.Table:
    """The rows whose keys lie in any of some rising ranges, which include their ends."""
    keys = keys_of(name, table)
    starts = keys.searchsorted(lows.astype(keys.dtype))
    return taken(table, spans(starts, keys.searchsorted(highs.astype(keys.dtype), "right")))


def real_rows(name: str, table: pa.Table, node_count: int) -> pa.Table:
    """Without the rows that only mark something as gone, or that are of nodes since removed."""
    if name not in BY_NODE:
        real = values(table, "prob") != REMOVED if name == "edges" else values(table, "_gone") == 0
        return table if real.all() else taken(table, np.flatnonzero(real))
    return table.slice(0, int(values(table, "_number").searchsorted(node_count)))


def arc_probabilities(probs: Array, starts: Array) -> Array:
    """What each run of the edges' rows, an arc's tags, gives together."""
    with np.errstate(divide="ignore"):
        return 0 - np.expm1(np.add.reduceat(np.log1p(-probs), starts))


def keyed(name: str, rows: pa.Table, first: int) -> pa.Table:
    """Rows of a base file, from its row `first` on, with the columns that its layers add."""
    if name in ON_NODES:
        return rows.append_column("_gone", arrow_view(np.zeros(len(rows), np.uint8)))
    if name != "origins":
        return rows
    return rows.add_column(0, "_number", arrow_view(np.arange(first, first + len(rows), dtype=np.int32)))


def merged_batches(
    name: str, base: Iterable[pa.RecordBatch], changes: pa.Table, schema: pa.Schema, node_count: int
) -> Iterator[pa.RecordBatch]:
    """The current table in order, a batch of the base at a time."""
    keys, first, done = keys_of(name, changes), 0, 0
    for batch in filter(len, base):
        rows, first = keyed(name, pa.Table.from_batches([batch]), first), first + len(batch)
        own = keys_of(name, rows)
        if done and own[0] == keys[done - 1]:  # the last batch ended within a key that is replaced
            rows = rows.slice(int(own.searchsorted(own[0], "right")))
        stop = int(keys.searchsorted(own[-1], "right"))
        rows, done = overlay(name, rows, changes.slice(done, stop - done)), stop
        yield from real_rows(name, rows, node_count).select(schema.names).to_batches()
    yield from real_rows(name, changes.slice(done), node_count).select(schema.names).to_batches()


def merged_column(base: pa.Array, changes: pa.Table, column: str, node_count: int) -> pa.Array:
    """A current column of a table that has a row for each node."""
    changes = real_rows("nodes", changes, node_count)
    rows = np.arange(node_count)
    rows[values(changes, "_number")] = np.arange(len(base), len(base) + len(changes))
    return joined([base, *changes[column].chunks], base.type).take(arrow_view(rows))


def group_bounds(name: str, file: Any) -> tuple[Array, Array, Array]:
    """The first row of each row group of a base file, and a lower and an upper bound on its keys."""
    groups = [file.metadata.row_group(at) for at in range(file.num_row_groups)]
    firsts = np.cumsum([0, *(group.num_rows for group in groups)])
    if name in BY_NODE:
        return firsts[:-1], firsts[:-1], firsts[1:] - 1
    column, shift = ("target", 32) if name == "edges" else ("node", 0)
    place = file.schema_arrow.get_field_index(column)
    keys = [
        known.min
        if (known := group.column(place).statistics) and known.has_min_max
        else file.read_row_group(at, [column], use_threads=False)[0][0].as_py()
        for at, group in enumerate(groups)
    ]
    starts = np.array([*keys, 2**31 - 1], np.int64) << shift
    return firsts[:-1], starts[:-1], starts[1:] | (1 << shift) - 1


def arc_places(graph: Reader, keys: Array) -> Array:
    """Where each arc is in the `graph` arrays, or would be: a binary search in all their targets at once."""
    last = graph.length("offsets") - 1
    low, high = (graph.take("offsets", np.minimum((keys >> 32) + step, last)) for step in (0, 1))
    while len(unsettled := np.flatnonzero(low < high)):
        middle = (low[unsettled] + high[unsettled]) // 2
        before = graph.take("sources", middle) < keys[unsettled] & 0xFFFFFFFF
        low[unsettled[before]], high[unsettled[~before]] = middle[before] + 1, middle[~before]
    return low
