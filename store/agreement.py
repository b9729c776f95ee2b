"""Whether the adjacency arrays say what the edges table says.

Checksums only show that a file is as it was written. This compares the two forms of the network with each
other. Both are in order of target and source, so one pass over the table, a batch at a time, is enough.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.progress import progress
from reachdb.store.arrayfile import Reader, check_whole, numpy_view
from reachdb.store.changes.heads import HEADS, heads_arrays
from reachdb.store.snapshot import Snapshot

BATCH_ROWS = 1 << 18


class _Rows(NamedTuple):
    """Rows of the edges table. Without tags, `tag` is 0 throughout."""

    source: Array
    target: Array
    prob: Array
    tag: Array

    def part(self, rows: slice | Array) -> "_Rows":
        return _Rows(*(column[rows] for column in self))

    def arc_starts(self) -> Array:
        changes = (self.source[1:] != self.source[:-1]) | (self.target[1:] != self.target[:-1])
        return np.flatnonzero(np.append(True, changes))


def check_agreement(snapshot: Snapshot) -> None:
    """Raise a `DamageError` if the arrays and the table differ. Their checksums must have been checked."""
    for name, cause in _faults(snapshot):
        raise snapshot.disagreement(name, cause)


def _faults(snapshot: Snapshot) -> Iterator[tuple[str, str]]:
    """The file and the cause. A fault may make the later checks unsafe, so only the first may be taken."""
    row_count = snapshot.row_count("edges")
    if snapshot.has("tag_graph"):
        check_whole(snapshot.arrays("tag_graph"))  # which splices in any changes
    graph, arcs = snapshot.arrays("graph").arrays, snapshot.facts["edges"]
    if not _is_laid_out(graph, snapshot.facts["nodes"], arcs):
        yield "graph", f"it does not hold the network's {arcs:,} arcs"
    if snapshot.has(HEADS):
        stored, heads = (snapshot.stored_arrays(name).arrays for name in ("graph", HEADS))
        if not all(np.array_equal(heads[name], own) for name, own in heads_arrays(Reader(stored)).items()):
            yield HEADS, "it does not hold the graph's arcs"
    tag_graph = snapshot.arrays("tag_graph").arrays if snapshot.has("tag_graph") else None
    if tag_graph and not _is_laid_out(tag_graph, snapshot.facts["tags"], row_count):
        yield "tag_graph", f"it does not hold the table's {row_count:,} rows"
    if not tag_graph and "tag" in snapshot.schema("edges").names:
        yield "graph", "the arcs of the tags are missing"
    cursors, seen = tag_graph["offsets"][:-1].copy() if tag_graph else np.empty(0, np.int64), 0
    with progress("Comparing the arrays with the edges", row_count) as advance:
        for rows in _whole_arcs(snapshot):
            starts = rows.arc_starts()
            if not _has_arcs(graph, rows, starts, seen):
                yield "graph", "its arcs or their probabilities are other ones"
            positions = seen + np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rows.prob)))
            if tag_graph and not _has_tagged_arcs(tag_graph, rows, positions, cursors):
                yield "tag_graph", "its arcs or their probabilities are other ones"
            seen += len(starts)
            advance(len(rows.prob))
    if seen != arcs:
        yield "graph", f"it holds {arcs:,} arcs, and the table {seen:,}"


def _is_laid_out(arrays: Mapping[str, Array], lists: int, entries: int) -> bool:
    """Whether the offsets cut the other arrays into so many lists, with nothing left over."""
    offsets = arrays["offsets"]
    pieces = (offsets[at : at + BATCH_ROWS + 1] for at in range(0, lists, BATCH_ROWS))
    return (
        all(len(array) == (lists + 1 if name == "offsets" else entries) for name, array in arrays.items())
        and (offsets[0], offsets[-1]) == (0, entries)
        and all((np.diff(piece) >= 0).all() for piece in pieces)
    )


def _whole_arcs(snapshot: Snapshot) -> Iterator[_Rows]:
    """The table in batches, each of which has all the rows of its arcs."""
    names, held = [name for name in _Rows._fields if name in snapshot.schema("edges").names], None
    for batch in filter(len, snapshot.batches("edges", BATCH_ROWS)):
        columns = {"tag": np.zeros(len(batch), np.int32)} | {name: numpy_view(batch[name]) for name in names}
        if snapshot.has("tags") and snapshot.layers("edges"):
            columns["tag"] = snapshot.tag_places().take(columns["tag"], mode="clip")
        rows = _Rows(**columns)
        if held:
            rows = _Rows(*map(np.concatenate, zip(held, rows, strict=True)))
        if last := rows.arc_starts()[-1]:
            yield rows.part(slice(last))
        held = rows.part(slice(last, None))
    if held:
        yield held


def _has_arcs(graph: Mapping[str, Array], rows: _Rows, starts: Array, first: int) -> bool:
    """Whether these arcs are those of `graph` from the position `first` on."""
    span, offsets = slice(first, first + len(starts)), graph["offsets"]
    positions, targets = np.arange(span.start, span.stop), rows.target[starts]
    with np.errstate(divide="ignore"):
        probs = -np.expm1(np.add.reduceat(np.log1p(-rows.prob), starts))
    return (
        np.array_equal(graph["sources"][span], rows.source[starts])
        and _are_below(np.append(rows.source, targets), len(offsets) - 1)
        and bool(((offsets[targets] <= positions) & (positions < offsets[targets + 1])).all())
        and _are_close(graph["probs"][span], probs)
    )


def _has_tagged_arcs(tag_graph: Mapping[str, Array], rows: _Rows, positions: Array, cursors: Array) -> bool:
    """Whether each row is the next of its tag's list. `cursors` holds where that is, and is moved on."""
    if not _are_below(rows.tag, len(cursors)):
        return False
    order, sizes = np.argsort(rows.tag, kind="stable"), np.bincount(rows.tag, minlength=len(cursors))
    places = np.arange(len(order)) + np.repeat(cursors - (np.cumsum(sizes) - sizes), sizes)
    cursors += sizes
    expected = {"arcs": positions, "sources": rows.source, "targets": rows.target}
    return (
        bool((cursors <= tag_graph["offsets"][1:]).all())
        and all(np.array_equal(tag_graph[name][places], column[order]) for name, column in expected.items())
        and _are_close(tag_graph["probs"][places], rows.prob[order])
    )


def _are_below(numbers: Array, limit: int) -> bool:
    return bool(numbers.min() >= 0 and numbers.max() < limit)


def _are_close(stored: Array, exact: Array) -> bool:
    """The arrays hold single precision."""
    return np.allclose(stored, exact, rtol=1e-6, atol=1e-37)
