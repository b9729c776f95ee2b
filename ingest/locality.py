"""Node numbers under which neighbours are close together.

The world index stores blocks of consecutive nodes, so an audience of neighbours should fall into few blocks.
Nodes are grouped by the Louvain method (Blondel, Guillaume, Lambiotte and Lefebvre, 2008): each in turn joins
the neighbouring group that raises modularity most, then the groups become the nodes of a smaller graph, and
so on. Numbering the resulting tree from the top makes every group, at every level, a range of numbers (as in
Rabbit Order: Arai and others, 2016). A node that joined the wrong small group early would be carried along
with it, so at the end each chooses again among the largest groups. Nothing is random, and the graph is sorted
first, so the result depends only on the set of arcs.

A level's graph is symmetric adjacency lists, with an entry for each pair of original nodes. A node's `volume`
is the summed degree of the original nodes inside it, and a group's `total` is the sum of its nodes' volumes.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel, prefetch
from reachdb.ingest.edges import EdgeRows
from reachdb.ingest.stream import check_counted, sort_keys
from reachdb.ingest.workspace import Workspace, offsets_of
from reachdb.sql.scripts import script
from reachdb.store.arrayfile import numpy_view

_MOST_PAIRS = 32_000_000  # a larger network's tree is built from a sample of its pairs
_BYTES_A_ROW, _BYTES_A_NODE = 24, 80
_SWEEPS, _SETTLED = 8, 0.02  # a level ends once less than this share of its nodes move
_ARCS_A_CALL = 1 << 22
_AHEAD = 16  # arcs, for prefetching


class Level(NamedTuple):
    offsets: Array  # int64
    ends: Array  # int32
    volumes: Array  # int64


class Groups(NamedTuple):
    labels: Array  # int32: each node's group
    totals: Array  # int64
    ties: Array  # int32, zero between nodes: the pairs from the node in hand to each group
    met: Array  # int32: the groups with such ties


def local_numbers(work: Workspace, rows: EdgeRows, count: int) -> Array:
    """A new number for each of the `count` nodes. Those without edges come last, in their present order."""
    work.reserve(_BYTES_A_ROW * rows.most + _BYTES_A_NODE * count, "The edges")
    pairs, nodes = _pairs(work, rows), np.arange(count, dtype=np.int32)
    whole = _level(pairs, nodes)
    sample = np.ascontiguousarray(pairs[:: 1 + len(pairs) // _MOST_PAIRS])
    level = whole if len(sample) == len(pairs) else _level(sample, nodes)
    del pairs
    ancestors = [nodes]
    while len(level.ends):
        names, labels = np.unique(_group(level, nodes[: len(level.volumes)]), return_inverse=True)
        if len(names) == len(labels):
            break
        ancestors.append(labels.astype(np.int32)[ancestors[-1]])
        level = _level(sample, ancestors[-1], np.bincount(labels, level.volumes).astype(np.int64))
    numbers = np.empty(count, np.int32)
    numbers[np.lexsort([*ancestors, _group(whole, ancestors[-1]), whole.volumes == 0])] = nodes
    return numbers


def _pairs(work: Workspace, rows: EdgeRows) -> Array:
    """Each pair of neighbours once, in order, however many directions and tags join them."""
    keys, filled = np.empty(rows.most, np.int64), 0
    for batch in work.batches(script("edges.neighbours", rows=rows.query)):
        check_counted(filled + len(batch), len(keys))
        keys[filled : filled + len(batch)] = numpy_view(batch["key"])
        filled += len(batch)
    keys = keys[:filled]
    sort_keys(keys, work.threads)
    return np.concatenate([keys[:1], keys[1:][keys[1:] != keys[:-1]]])


def _level(pairs: Array, labels: Array, volumes: Array | None = None) -> Level:
    """The graph of the groups that `labels` name. Without `volumes`, each node is a group of its own."""
    pieces = [pairs[start : start + _ARCS_A_CALL] for start in range(0, len(pairs), _ARCS_A_CALL)]
    degrees = np.zeros(len(labels if volumes is None else volumes), np.int64)
    for piece in pieces:
        _list_ends(piece, labels, degrees, labels[:0])
    offsets = offsets_of(degrees)
    ends, filled = np.empty(offsets[-1], np.int32), offsets[:-1].copy()
    for piece in pieces:
        _list_ends(piece, labels, filled, ends)
    return Level(offsets, ends, degrees if volumes is None else volumes)


@kernel
def _list_ends(pairs: Array, labels: Array, filled: Array, ends: Array) -> None:
    """Add each pair that joins two groups to the lists of both. With no room in `ends`, only count."""
    for pair in pairs:
        one, other = labels[pair >> 32], labels[pair & 0xFFFFFFFF]
        if one != other:
            if len(ends):
                ends[filled[one]], ends[filled[other]] = other, one
            filled[one] += 1
            filled[other] += 1


def _group(level: Level, labels: Array) -> Array:
    """Each node's group, starting from `labels`."""
    count, whole = len(labels), float(level.volumes.sum())
    totals = np.bincount(labels, level.volumes, count).astype(np.int64)
    groups = Groups(labels.copy(), totals, np.zeros_like(labels), np.zeros_like(labels))
    firsts = level.offsets.searchsorted(np.arange(0, len(level.ends) + 1, _ARCS_A_CALL)).tolist()
    for _ in range(_SWEEPS):
        spans = zip(firsts, [*firsts[1:], count], strict=True)
        if sum(_move(level, groups, whole, start, stop) for start, stop in spans) <= _SETTLED * count:
            break
    return groups.labels


@kernel
def _move(level: Level, groups: Groups, whole: float, start: int, stop: int) -> int:
    """Put each node of a range into its best group, and count those that moved."""
    labels, totals, ties, met = groups
    moved, last = 0, len(level.ends) - 1
    for node in range(start, stop):
        found = 0
        for arc in range(level.offsets[node], level.offsets[node + 1]):
            prefetch(labels, level.ends[min(arc + 2 * _AHEAD, last)])
            coming = labels[level.ends[min(arc + _AHEAD, last)]]
            prefetch(ties, coming)
            prefetch(totals, coming)
            group = labels[level.ends[arc]]
            if ties[group] == 0:
                met[found] = group
                found += 1
            ties[group] += 1
        best, share = labels[node], level.volumes[node] / whole
        totals[best] -= level.volumes[node]
        most = ties[best] - share * totals[best]
        for at in range(found):
            gain = ties[met[at]] - share * totals[met[at]]
            ties[met[at]] = 0
            if gain > most:
                best, most = met[at], gain
        totals[best] += level.volumes[node]
        moved += best != labels[node]
        labels[node] = best
    return moved
