"""A table as a base file under *layers* of changes.

The base and each layer are sorted by one key. A layer holds all the rows of each key that it has, and hides
that key's rows in what lies under it. For the edges the key is the target, so a layer replaces a node's
in-arcs whole, and a row whose source is `NO_SOURCE` says that it has none.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array, among
from reachdb.store.arrayfile import arrow_view, numpy_view

KEYS = {"edges": "target", "nodes": "_number", "origins": "_number", "history": "key"}
NO_SOURCE = -1


def layer_name(table: str, height: int | str) -> str:
    """The lowest layer has the height 1."""
    return f"{table}_changes_{height}"


def values(table: pa.Table, column: str) -> Array:
    """A column of numbers without nulls."""
    chunks = table[column]
    if not chunks.num_chunks:
        return numpy_view(pa.nulls(0, chunks.type))
    return numpy_view(chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks())


def taken(table: pa.Table, rows: Array) -> pa.Table:
    return table.take(arrow_view(rows))


def no_rows(schema: pa.Schema) -> pa.Table:
    """(`Schema.empty_table` would import pandas.)"""
    return pa.Table.from_batches([], schema)


def overlay(name: str, lower: pa.Table, upper: pa.Table) -> pa.Table:
    """Two layers as one."""
    old, new = values(lower, KEYS[name]), values(upper, KEYS[name])
    if not len(new) or not len(old):
        return lower if len(old) else upper
    kept = np.flatnonzero(~among(old, new))
    order = np.argsort(np.concatenate([old[kept], new]), kind="stable")
    rows = np.concatenate([kept, np.arange(len(old), len(old) + len(new))])
    return taken(pa.concat_tables([lower, upper]), rows[order])


def rows_between(name: str, table: pa.Table, lows: Array, highs: Array) -> pa.Table:
    """The rows whose keys lie in any of some rising ranges, which include their ends."""
    keys = values(table, KEYS[name])
    starts = keys.searchsorted(lows.astype(keys.dtype))
    sizes = keys.searchsorted(highs.astype(keys.dtype), "right") - starts
    return taken(table, np.repeat(starts - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum()))


def real_rows(name: str, table: pa.Table, node_count: int) -> pa.Table:
    """Without the rows that only mark a node as having no in-arcs, or that are of nodes since removed."""
    if name == "edges":
        real = values(table, "source") != NO_SOURCE
        return table if real.all() else taken(table, np.flatnonzero(real))
    return table.slice(0, int(values(table, "_number").searchsorted(node_count)))


def arc_probabilities(probs: Array, starts: Array) -> Array:
    """What each run of the edges' rows, an arc's tags, gives together."""
    with np.errstate(divide="ignore"):
        return 0 - np.expm1(np.add.reduceat(np.log1p(-probs), starts))


def keyed(name: str, rows: pa.Table, first: int) -> pa.Table:
    """Rows of a base file, from its row `first` on. Those of `origins` have their place as their key."""
    if KEYS[name] in rows.column_names:
        return rows
    return rows.add_column(0, "_number", arrow_view(np.arange(first, first + len(rows), dtype=np.int32)))


def merged_batches(
    name: str, base: Iterable[pa.RecordBatch], changes: pa.Table, schema: pa.Schema, node_count: int
) -> Iterator[pa.RecordBatch]:
    """The current table in order, a batch of the base at a time."""
    keys, first, done = values(changes, KEYS[name]), 0, 0
    hidden = np.zeros(max(node_count, int(keys.max(initial=0)) + 1) + 1, np.bool_)
    hidden[keys] = True
    for batch in filter(len, base):
        rows, first = keyed(name, pa.Table.from_batches([batch]), first), first + len(batch)
        own = values(rows, KEYS[name])
        stop = int(keys.searchsorted(own[-1], "right"))
        if (gone := hidden.take(own, mode="clip")).any():
            rows = taken(rows, np.flatnonzero(~gone))
        rows, done = overlay(name, rows, changes.slice(done, stop - done)), stop
        yield from real_rows(name, rows, node_count).select(schema.names).to_batches()
    yield from real_rows(name, changes.slice(done), node_count).select(schema.names).to_batches()


def merged_column(base: pa.Array, changes: pa.Table, column: str, node_count: int) -> pa.Array:
    """A current column of a table that has a row for each node."""
    changes = real_rows("nodes", changes, node_count)
    rows = np.arange(node_count)
    rows[values(changes, "_number")] = np.arange(len(base), len(base) + len(changes))
    return pa.concat_arrays([base, *changes[column].chunks]).take(arrow_view(rows))


def group_starts(name: str, file: Any) -> tuple[Array, Array]:
    """The first row of each row group of a base file, and its first key."""
    groups = [file.metadata.row_group(at) for at in range(file.num_row_groups)]
    firsts = np.cumsum([0, *(group.num_rows for group in groups)])[:-1]
    if name != "edges":
        return firsts, firsts
    place = file.schema_arrow.get_field_index("target")
    keys = [
        known.min
        if (known := group.column(place).statistics) and known.has_min_max
        else file.read_row_group(at, ["target"], use_threads=False)[0][0].as_py()
        for at, group in enumerate(groups)
    ]
    return firsts, np.array(keys, np.int64)
