"""The pair tables: every (arc, tag) pair, listed by its source and by its target.

The network's own arrays list pairs by tag, so they give one node's pairs only after a search in every tag.
With the tables, a search can start at some seeds, or at an audience, and read nothing else. The table by
target has a partition for each range of node numbers, and so for each neighbourhood. The table by source is
one partition, because a wide audience needs all of it at once.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, fingerprint, frozen, power_of_two
from reachdb.base.kernels import inline, kernel, prefetch, signed
from reachdb.base.workers import checkpoint
from reachdb.store.arrayfile import Reader
from reachdb.store.changes.patches import Patch, Stored
from reachdb.store.marking import read_ranges
from reachdb.store.network import Network
from reachdb.store.partitions import Family, Part

_AHEAD, _CACHED_NODES = 8, 1 << 17  # pairs; the most nodes whose places stay in cache
_PAIRS_A_CALL = 1 << 22
_LEAST_RANGE, _MOST_RANGES = 4096, 64


class Table(NamedTuple):
    """Node v's pairs are `offsets[v]:offsets[v + 1]`, in order of their tag."""

    offsets: Array  # int64
    ends: Array  # int32: the node at each pair's other end
    tags: Array  # uint16, or int32 if that is too small
    probs: Array  # float32
    totals: Array  # float32, for each node: the sum of its pairs' probabilities


def pair_count(network: Network) -> int:
    return network.snapshot.arrays("tag_graph").arrays["probs"].size


def range_size(network: Network, backwards: bool) -> int:
    """The nodes in one partition of the table by target (`backwards`), or by source."""
    return max(_LEAST_RANGE, -(-_steady_count(network) // _MOST_RANGES)) if backwards else network.node_count


def table_parts(network: Network, backwards: bool) -> list[Part]:
    count, steady, size = network.node_count, _steady_count(network), range_size(network, backwards)
    purpose, prints = "pairs by target" if backwards else "pairs by source", tuple(network.tag_fingerprints)
    key = network.derived(purpose, lambda: fingerprint(purpose, network.history.roots, steady, prints))
    family = Family(key, purpose, (*prints, network.all_tags, network.history.roots))
    estimate, parts = (10 * pair_count(network) + 12 * count) * min(size, count) // count, []
    for start in range(0, count, size):
        span = range(start, min(start + size, count))
        stop = steady if not backwards or start < steady < start + size else start + size
        mend = partial(_mend, span, backwards)
        parts.append(Part(family, f"nodes-{start}-{stop}", estimate, partial(_build, span, backwards), mend))
    return parts


def _steady_count(network: Network) -> int:
    """About the number of nodes. Small updates leave this, and so the partitions' names, alone."""
    first, count = network.history.first_nodes, network.node_count
    return first if count <= 2 * first else power_of_two(count)


def table_of(count: int, tag_offsets: Array, owners: Array, ends: Array, probs: Array) -> Table:
    """List pairs, given in order of their tag, by their owners, of which there are `count`."""
    size, columns = len(probs), (frozen(owners), frozen(ends), frozen(probs))
    arrays = (
        np.empty(size, np.int32),
        np.empty(size, np.uint16 if len(tag_offsets) <= 2**16 else np.int32),
        np.empty(size, np.float32),
    )
    table = Table(np.zeros(count + 2, np.int64), *arrays, np.zeros(count, np.float32))
    _count(columns[0], table.offsets[2:])
    np.cumsum(table.offsets, out=table.offsets)
    for start in range(0, size, _PAIRS_A_CALL):
        checkpoint()
        _place(np.clip(tag_offsets, start, start + _PAIRS_A_CALL), *columns, table)
    return Table(*map(frozen, table._replace(offsets=table.offsets[:-1])))


def _build(span: range, backwards: bool, network: Network) -> dict[str, Array]:
    reader = network.meter.reader(network.snapshot.arrays("tag_graph"))
    if not backwards:
        return table_of(len(span), *map(reader.slice, ("offsets", "sources", "targets", "probs")))._asdict()
    starts, stops = (_first_pairs(reader, node) for node in (span.start, span.stop))
    offsets = np.append(0, np.cumsum(stops - starts))
    places = np.repeat(starts - offsets[:-1], stops - starts) + np.arange(offsets[-1])
    targets, sources, probs = (
        read_ranges(reader, name, starts, stops).take(places) for name in ("targets", "sources", "probs")
    )
    return table_of(len(span), offsets, targets - span.start, sources, probs)._asdict()


def _mend(span: range, backwards: bool, network: Network, stored: Stored) -> Patch | None:
    """A range of targets stands unless one of them has changed."""
    rewired, _, late = network.history.since(stored.stamp.change)
    changed = np.append(rewired, late >> 32)
    is_touched = ((span.start <= changed) & (changed < span.stop)).any()
    return None if not backwards or is_touched or stored.base.length("totals") != len(span) else Patch()


def _first_pairs(reader: Reader, node: int) -> Array:
    """Each tag's first pair whose target is `node` or later: a binary search in all the tags at once."""
    offsets = reader.slice("offsets")
    low, high = offsets[:-1].copy(), offsets[1:].copy()
    while len(unsettled := np.flatnonzero(low < high)):
        middle = (low[unsettled] + high[unsettled]) // 2
        before = reader.take("targets", middle) < node
        low[unsettled[before]], high[unsettled[~before]] = middle[before] + 1, middle[~before]
    return low


@kernel
def _count(owners: Array, counts: Array) -> None:
    for owner in owners:
        counts[np.uint32(owner)] += 1


@inline
def _prefetch_places(owners: Array, pair: int, table: Table) -> None:
    soon, later = owners[min(pair + _AHEAD, len(owners) - 1)], owners[min(pair + 2 * _AHEAD, len(owners) - 1)]
    prefetch(table.offsets, later + 1)
    prefetch(table.totals, later)
    at = table.offsets[np.uint64(soon + 1)]
    prefetch(table.ends, at)
    prefetch(table.tags, at)
    prefetch(table.probs, at)


@kernel
def _place(tag_offsets: Array, owners: Array, ends: Array, probs: Array, table: Table) -> None:
    """`table.offsets[v + 1]` is where node v's next pair goes, and so finishes as the end of its pairs."""
    for tag in range(len(tag_offsets) - 1):
        for pair in range(np.uint64(tag_offsets[tag]), np.uint64(tag_offsets[tag + 1])):
            if len(table.totals) > _CACHED_NODES:
                _prefetch_places(owners, signed(pair), table)
            owner, after = np.uint32(owners[pair]), np.uint64(owners[pair] + 1)
            at = np.uint64(table.offsets[after])
            table.offsets[after] += 1
            table.ends[at], table.tags[at], table.probs[at] = ends[pair], tag, probs[pair]
            table.totals[owner] += probs[pair]
