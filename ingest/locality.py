"""Node numbers under which neighbours are close together.

The world index stores blocks of consecutive nodes, so an audience of neighbours should fall into few blocks.
Nodes are grouped by the Louvain method (Blondel, Guillaume, Lambiotte and Lefebvre, 2008): each in turn joins
the neighbouring group that raises modularity most, then the groups become the nodes of a smaller graph, and
so on. Numbering the resulting tree from the top makes every group, at every level, a range of numbers (as in
Rabbit Order: Arai and others, 2016). Nothing is random, and the graph is sorted first, so the result depends
only on the set of arcs.

A level's graph is symmetric adjacency lists with weights. A node's `volume` is the summed degree of the
original nodes inside it, and a group's `total` is the sum of its nodes' volumes.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel
from reachdb.ingest.edges import EdgeRows
from reachdb.ingest.stream import starts_of
from reachdb.ingest.workspace import Workspace, halves, offsets_of
from reachdb.sql.scripts import script

_MOST_ROWS = 12_000_000  # a larger network is grouped by a sample of its arcs
_BYTES_A_PAIR, _BYTES_A_NODE = 64, 80
_SWEEPS, _SETTLED = 8, 0.02  # a level ends once less than this share of its nodes move
_ARCS_A_CALL = 1 << 22


class Level(NamedTuple):
    offsets: Array  # int64
    ends: Array  # int32
    weights: Array  # int32
    volumes: Array  # int64


class Groups(NamedTuple):
    labels: Array  # int32: each node's group
    totals: Array  # int64
    ties: Array  # int32, zero between nodes: the weight from the node in hand to each group
    met: Array  # int32: the groups with such ties


def local_numbers(work: Workspace, rows: EdgeRows, count: int) -> Array:
    """A new number for each of the `count` nodes. Those without edges come last, in their present order."""
    step = 1 + rows.most // _MOST_ROWS
    pairs = work.column(script("edges.sample", rows=rows.query, step=step))
    work.reserve(_BYTES_A_PAIR * len(pairs) + _BYTES_A_NODE * count, "The edges")
    keys = np.concatenate([pairs, pairs << 32 | pairs >> 32])
    del pairs
    keys.sort()
    level = _level(keys, np.ones(len(keys), np.int32), np.bincount(keys >> 32, minlength=count))
    del keys
    isolated, ancestors = level.volumes == 0, [np.arange(count, dtype=np.int32)]
    while len(level.ends):
        names, labels = np.unique(_group(level), return_inverse=True)
        if len(names) == len(labels):
            break
        ancestors.append(labels.astype(np.int32)[ancestors[-1]])
        level = _contract(level, labels, len(names))
    numbers = np.empty(count, np.int32)
    numbers[np.lexsort([*ancestors, isolated])] = ancestors[0]
    return numbers


def _level(keys: Array, weights: Array, volumes: Array) -> Level:
    owners, ends = halves(keys)
    return Level(
        offsets_of(np.bincount(owners, minlength=len(volumes))), ends, weights, volumes.astype(np.int64)
    )


def _contract(level: Level, labels: Array, count: int) -> Level:
    """The graph of the groups."""
    owners, ends = (
        np.repeat(labels.astype(np.int32), np.diff(level.offsets)),
        labels.astype(np.int32)[level.ends],
    )
    between = owners != ends
    keys = np.repeat(owners[between].astype(np.int64) << 32 | ends[between], level.weights[between])
    keys.sort()
    starts = starts_of(keys) if len(keys) else keys
    weights = np.diff(starts, append=len(keys)).astype(np.int32)
    return _level(keys[starts], weights, np.bincount(labels, level.volumes, count))


def _group(level: Level) -> Array:
    count, whole = len(level.volumes), float(level.volumes.sum())
    labels = np.arange(count, dtype=np.int32)
    groups = Groups(labels, level.volumes.copy(), np.zeros_like(labels), np.zeros_like(labels))
    firsts = level.offsets.searchsorted(np.arange(0, len(level.ends), _ARCS_A_CALL)).tolist()
    for _ in range(_SWEEPS):
        spans = zip(firsts, [*firsts[1:], count], strict=True)
        if sum(_move(level, groups, whole, start, stop) for start, stop in spans) <= _SETTLED * count:
            break
    return labels


@kernel
def _move(level: Level, groups: Groups, whole: float, start: int, stop: int) -> int:
    """Put each node of a range into its best group, and count those that moved."""
    labels, totals, ties, met = groups
    moved = 0
    for node in range(start, stop):
        found = 0
        for arc in range(level.offsets[node], level.offsets[node + 1]):
            group = labels[level.ends[arc]]
            if ties[group] == 0:
                met[found] = group
                found += 1
            ties[group] += level.weights[arc]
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
