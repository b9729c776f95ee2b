"""One node's arcs under a message, found without first laying out those of the whole network.

The arcs of every tag together are plain adjacency lists. Those of a few tags lie in one *strand* a tag,
sorted by node, with a small directory into it. A node's row is then the merge of its part of each strand,
so a new set of tags costs only what its cascades touch.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import inline, kernel, prefetch, signed
from reachdb.index.sampling.influence import Influence
from reachdb.store.network import Arcs, Network

BUCKET_BITS = 3
_MOST_STRANDS = 16  # more tags than this are merged for all nodes at once


class Adjacency(NamedTuple):
    offsets: Array  # of each node's list; empty if there are strands
    ends: Array
    probs: Array
    owners: Array  # the node that each arc of a strand belongs to
    directory: Array  # for each strand: where each bucket of nodes starts
    shares: Array  # each strand's weight in a mix; empty if each is a separate chance
    size: int  # arcs in all, at most
    widest: int  # arcs of one node, at most

    @classmethod
    def plain(cls, arcs: Arcs) -> "Adjacency":
        owners, shares = frozen(np.empty(0, np.int32)), np.empty(0, np.float32)
        widest = int(np.diff(arcs.offsets).max(initial=0))
        return cls(*arcs, owners, np.empty((0, 0), np.uint32), shares, len(arcs.ends), widest)


class Row(NamedTuple):
    """Scratch space for `read_row`, which leaves a node's arcs at the front."""

    ends: Array
    probs: Array

    @classmethod
    def for_(cls, adjacency: Adjacency) -> "Row":
        return cls(np.empty(2 * adjacency.widest, np.int32), np.empty(2 * adjacency.widest, np.float32))


class _Strands(NamedTuple):
    """Every tag's arcs, tag after tag."""

    owners: Array
    ends: Array
    probs: Array


def has_strands(influence: Influence) -> bool:
    return influence.tags is not None and len(influence.tags) <= _MOST_STRANDS and not influence.is_rescaled


def adjacency_of(network: Network, influence: Influence, *, forward: bool) -> Adjacency:
    """Each node's out-arcs if `forward`, else its in-arcs."""
    influence.check(network)
    if influence.tags is None and forward and not influence.is_rescaled:
        return network.derived("out-arcs", lambda: Adjacency.plain(transposed(network.incoming())))
    if influence.tags is None or not has_strands(influence):
        arcs = influence.arcs(network)
        return Adjacency.plain(transposed(arcs) if forward else arcs)
    stored = network.snapshot.arrays("tag_graph").arrays
    strands = _Strands(stored["targets"], stored["sources"], stored["probs"])
    indexes: dict[int, tuple[Array, int]]
    if forward:
        strands, indexes = network.derived(
            "out-strands", lambda: (_Strands(*map(np.empty_like, strands)), {})
        )
    else:
        indexes = network.derived("in-strands", dict)
    for tag in influence.tags:
        if tag not in indexes:
            indexes[tag] = _index_strand(network, tag, strands if forward else None)
    directory = np.stack([indexes[tag][0] for tag in influence.tags])
    return Adjacency(
        frozen(np.empty(0, np.int64)),
        frozen(strands.ends),
        frozen(strands.probs),
        frozen(strands.owners),
        directory,
        np.array(influence.mix or (), np.float32),
        int((directory[:, -1] - directory[:, 0]).sum()),
        sum(indexes[tag][1] for tag in influence.tags),
    )


def transposed(arcs: Arcs) -> Arcs:
    flipped = Arcs(
        np.zeros(len(arcs.offsets) + 1, np.int64), np.empty_like(arcs.ends), np.empty_like(arcs.probs)
    )
    _transpose(arcs, flipped)
    return Arcs(frozen(flipped.offsets[:-1]), frozen(flipped.ends), frozen(flipped.probs))


def _index_strand(network: Network, tag: int, by_source: _Strands | None) -> tuple[Array, int]:
    """A tag's directory and its fullest bucket. With `by_source`, its arcs are first copied there."""
    pairs = network.tag_arcs(tag)
    first = int(network.snapshot.arrays("tag_graph").arrays["offsets"][tag])
    starts = np.zeros((network.node_count >> BUCKET_BITS) + 3, np.uint32)
    fullest = _count_buckets(pairs.targets if by_source is None else pairs.sources, first, starts)
    if by_source is not None:
        _scatter(_Strands(pairs.sources, pairs.targets, pairs.probs), starts[1:].copy(), by_source)
    return starts[1:], fullest


@kernel
def _count_buckets(owners: Array, first: int, starts: Array) -> int:
    """Leave in `starts[b + 1]` where bucket b starts."""
    for owner in owners:
        starts[np.uint64((owner >> BUCKET_BITS) + 2)] += 1
    fullest, so_far = 0, first
    for at in range(1, len(starts)):
        fullest = max(fullest, signed(starts[at]))
        so_far += signed(starts[at])
        starts[at] = so_far
    return fullest


@kernel
def _scatter(pairs: _Strands, cursors: Array, out: _Strands) -> None:
    """Into buckets. Within one, each owner's arcs stay in order of their other end."""
    for at in range(len(pairs.owners)):
        bucket = np.uint64(pairs.owners[at] >> BUCKET_BITS)
        place = cursors[bucket]
        out.owners[place], out.ends[place], out.probs[place] = (
            pairs.owners[at],
            pairs.ends[at],
            pairs.probs[at],
        )
        cursors[bucket] = place + 1


@kernel
def _transpose(arcs: Arcs, flipped: Arcs) -> None:
    cursors = flipped.offsets[1:]
    for source in arcs.ends:
        cursors[source + 1] += 1
    for node in range(1, len(cursors)):
        cursors[node] += cursors[node - 1]
    for target in range(len(arcs.offsets) - 1):
        for arc in range(arcs.offsets[target], arcs.offsets[target + 1]):
            place = cursors[arcs.ends[arc]]
            flipped.ends[place], flipped.probs[place] = target, arcs.probs[arc]
            cursors[arcs.ends[arc]] += 1


@inline
def prefetch_rows(adjacency: Adjacency, nodes: Array) -> None:
    """Call this for a few dozen nodes before their rows are read."""
    if len(adjacency.offsets):
        for node in nodes:
            prefetch(adjacency.offsets, node)
        for node in nodes:
            prefetch(adjacency.ends, adjacency.offsets[node])
            prefetch(adjacency.probs, adjacency.offsets[node])
    for strand in range(len(adjacency.directory)):
        for node in nodes:
            prefetch(adjacency.directory[strand], node >> BUCKET_BITS)
    for strand in range(len(adjacency.directory)):
        for node in nodes:
            arc = adjacency.directory[strand, node >> BUCKET_BITS]
            prefetch(adjacency.owners, arc)
            prefetch(adjacency.ends, arc)
            prefetch(adjacency.probs, arc)


@inline
def read_row(adjacency: Adjacency, node: int, row: Row) -> int:
    """Returns the node's number of arcs."""
    if len(adjacency.offsets):
        first = adjacency.offsets[node]
        count = adjacency.offsets[node + 1] - first
        ends, probs = adjacency.ends[first:], adjacency.probs[first:]
        for at in range(count):
            row.ends[at], row.probs[at] = ends[at], probs[at]
        return count
    bucket, count = np.uint64(node >> BUCKET_BITS), 0
    for strand in range(len(adjacency.directory)):
        starts = adjacency.directory[strand]
        first, stop, own = starts[bucket], starts[bucket + np.uint64(1)], 0
        for arc in range(first, stop):
            own += adjacency.owners[arc] == node
        if own:
            count = _merge(adjacency, strand, node, signed(first), signed(stop), count, row)
    return count


@inline
def _merge(adjacency: Adjacency, strand: int, node: int, first: int, stop: int, count: int, row: Row) -> int:
    """Add the node's arcs in `first:stop` to the `count` in the row. An arc in both becomes one."""
    old, merged = adjacency.widest, 0
    for at in range(count):
        row.ends[old + at], row.probs[old + at] = row.ends[at], row.probs[at]
    last = old + count
    for arc in range(first, stop):
        if adjacency.owners[arc] == node:
            end, before = adjacency.ends[arc], np.float32(0)
            while old < last and row.ends[old] <= end:
                if row.ends[old] == end:
                    before = row.probs[old]
                else:
                    row.ends[merged], row.probs[merged] = row.ends[old], row.probs[old]
                    merged += 1
                old += 1
            share = adjacency.shares[strand] if len(adjacency.shares) else np.float32(1) - before
            row.ends[merged] = end
            row.probs[merged] = min(before + share * adjacency.probs[arc], np.float32(1))
            merged += 1
    for at in range(old, last):
        row.ends[merged], row.probs[merged] = row.ends[at], row.probs[at]
        merged += 1
    return merged
