"""The edges' rows in the order of the adjacency arrays, a chunk at a time, with repeats merged.

A chunk holds all the rows of its targets, so every probability rule can work on it alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.errors import ReachError
from reachdb.ingest.edges import EdgeRows
from reachdb.ingest.nodes import Nodes
from reachdb.ingest.workspace import BATCH_ROWS, Workspace
from reachdb.sql.scripts import script
from reachdb.store.arrayfile import numpy_view

_MOST_COMPARED = 1 << 24  # keys; up to here NumPy has sorted them before a kernel would be loaded


class Chunk(NamedTuple):
    """Rows by target, source and tag. Columns that the network lacks are empty."""

    keys: Array  # int64: target << 32 | source
    counts: Array  # float64
    tags: Array  # int32
    given: Array  # float64; NaN where repeated rows disagreed

    def part(self, rows: slice | Array) -> "Chunk":
        return Chunk(*(column[rows] if len(column) else column for column in self))


_ABSENT = Chunk(np.empty(0, np.int64), np.empty(0), np.empty(0, np.int32), np.empty(0))


def sorted_chunks(work: Workspace, nodes: Nodes, rows: EdgeRows, size: int) -> Iterator[Chunk]:
    """`size` is the memory that the caller will fill meanwhile, with at least 8 bytes a row.

    Bare pairs sort several times faster as keys in memory. DuckDB sorts the rest, and can spill.
    """
    if rows.plain and not rows.tagged and not rows.given and work.fits(size):
        return whole_targets(_sort_keys(work, nodes, rows, size))
    work.reserve(size, "The edges")
    return whole_targets(_sort_rows(work, rows))


def whole_targets(pieces: Iterator[Chunk]) -> Iterator[Chunk]:
    """The same sorted rows, cut only between targets."""
    held = _ABSENT
    for piece in pieces:
        held = Chunk(*map(np.concatenate, zip(held, piece, strict=True)))
        if whole := int(held.keys.searchsorted(held.keys[-1] >> 32 << 32)):
            yield held.part(slice(whole))
            held = held.part(slice(whole, None))
    if len(held.keys):
        yield held


def check_counted(arcs: int, counted: int) -> None:
    """NumPy lets one row too many vanish into an empty slice, so every array of arcs is guarded by this."""
    if arcs > counted:
        raise ReachError(
            f"The edges make more arcs than the {counted:,} that were counted, so nothing was stored. "
            "This is a fault in reachdb, not in the input."
        )


def starts_of(*columns: Array) -> Array:
    """Where each run of equal rows begins. Empty columns are passed over."""
    begins = np.zeros(len(columns[0]), np.bool_)
    begins[0] = True
    for column in filter(len, columns):
        begins[1:] |= column[1:] != column[:-1]
    return begins.nonzero()[0]


def merge_repeats(chunk: Chunk, merge: str | None) -> tuple[Chunk, Array]:
    """One row for each arc and tag, with its counts added; and the repeats whose `given` differs."""
    starts = starts_of(chunk.keys, chunk.tags)
    if len(starts) == len(chunk.keys):
        return chunk, starts[:0]
    merged = chunk.part(starts)._replace(counts=np.add.reduceat(chunk.counts, starts))
    if not len(chunk.given):
        return merged, starts[:0]
    differing = np.setdiff1d(starts_of(chunk.given), starts, assume_unique=True)
    mixed, sizes = starts.searchsorted(differing) - 1, np.diff(starts, append=len(chunk.keys))
    if merge == "mean":
        merged.given[mixed] = (np.add.reduceat(chunk.given, starts) / sizes)[mixed]
    elif merge in ("last", "max"):  # repeats are in the order of the input for `last`, and by value for `max`
        merged.given[mixed] = chunk.given[(starts + sizes - 1)[mixed]]
    elif merge is None:
        merged.given[mixed] = np.nan
    return merged, differing


def _sort_rows(work: Workspace, rows: EdgeRows) -> Iterator[Chunk]:
    columns = {"counts": "count"}
    order = ["count"]
    if rows.given:
        columns["given"] = "given"
        order.insert(0, "_row" if work.request.merge in ("first", "last") else "given")
    if rows.tagged:
        columns["tags"] = "number"
        order.insert(0, "number")
    query = script(
        "edges.sorted",
        rows=rows.query,
        columns=", ".join(columns.values()),
        tags="JOIN tag_numbers USING (tag)" if rows.tagged else "",
        order=", ".join(order),
    )
    for batch in work.batches(query):
        if len(batch):
            yield _ABSENT._replace(
                **dict(zip(("keys", *columns), map(numpy_view, batch.columns), strict=True))
            )


def _keys(work: Workspace, nodes: Nodes, rows: EdgeRows) -> Iterator[Array]:
    """Looking close integer ids up in an array is much faster than a join."""
    table = rows.input.table if rows.input else ""
    lookup = nodes.lookup() if table and work.types(table)["source"] == "BIGINT" else None
    if not lookup:
        yield from (numpy_view(batch["key"]) for batch in work.batches(script("edges.keys", rows=rows.query)))
        return
    least, numbers = lookup
    for batch in work.batches(script("edges.pairs", table=table)):
        ends = {end: numbers.take(numpy_view(batch[end]) - least) for end in ("source", "target")}
        yield from (ends[target].astype(np.int64) << 32 | ends[source] for source, target in rows.ends)


def _sort_keys(work: Workspace, nodes: Nodes, rows: EdgeRows, size: int) -> Iterator[Chunk]:
    """The keys give back their memory as fast as the caller fills its own.

    An array can only shrink from its end, so they are kept inverted, with the first key last.
    """
    work.reserve(size, "The edges")
    keys, filled = np.empty(rows.most, np.int64), 0
    for piece in _keys(work, nodes, rows):
        check_counted(filled + len(piece), len(keys))
        np.invert(piece, out=keys[filled : filled + len(piece)])
        filled += len(piece)
    if rows.input:
        rows.input.release(work.con)
    sort_keys(keys[:filled], work.threads)
    ones = np.ones(BATCH_ROWS)
    for stop in range(filled, 0, -BATCH_ROWS):
        piece = ~keys[max(stop - BATCH_ROWS, 0) : stop][::-1]
        keys.resize(stop - len(piece), refcheck=False)
        yield _ABSENT._replace(keys=piece, counts=ones[: len(piece)])


def sort_keys(keys: Array, threads: int) -> None:
    if len(keys) <= _MOST_COMPARED:
        keys.sort()
    else:
        from reachdb.base.radix import radix_sort

        radix_sort(keys, threads)
