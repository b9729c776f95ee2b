"""A partition of the RR index: for each node, the samples that it is in.

Lists lie longest first, so the few that a lazy search reads are together at the front of the file.

    nodes, offsets   list i belongs to nodes[i], and is samples[offsets[i]:offsets[i + 1]]
    samples          sample numbers, counted from the partition's first
    present, before  a bit for each node that has a list, and the bits set before each 64-bit word
    slots            for the nodes that are present, in order, the number of the list

A node is left out of the samples that it is the root of. `gather` puts those back.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.errors import LimitError
from reachdb.base.kernels import kernel, prefetch, signed
from reachdb.index.sampling.draws import NODE
from reachdb.store.arrayfile import Reader

_AHEAD = 24


class Lists(NamedTuple):
    """Row i is `samples[offsets[i]:offsets[i + 1]]`."""

    offsets: Array  # int64
    samples: Array  # uint32


class Located(NamedTuple):
    """Where some nodes' lists lie in one partition; a node without one has an empty range."""

    starts: Array
    stops: Array


def invert(entries: Array, node_count: int) -> dict[str, Array]:
    """The arrays of a partition, from entries of the form `sample << 32 | node`."""
    if len(entries) >= 2**31:
        raise LimitError("A partition would pass 2^31 entries: the cascades are too dense to index.")
    words = node_count // 64 + 1
    counts, seen = np.zeros(node_count, np.uint32), np.empty(min(node_count, len(entries)) + 1, np.int32)
    present = np.zeros(words, np.uint64)
    distinct, longest = _count(entries, counts, seen, present)
    nodes, slots = np.empty(distinct, np.int32), np.empty(distinct, np.int32)
    offsets, samples = np.empty(distinct + 1, np.int32), np.empty(len(entries), np.uint32)
    _arrange(counts, seen[:distinct], np.zeros((2, longest + 1), np.int64), nodes, slots, offsets)
    _scatter(entries, counts, samples)
    in_word = np.bitwise_count(present)
    before = in_word.cumsum(dtype=np.int32) - in_word
    return {
        "nodes": nodes,
        "offsets": offsets,
        "samples": samples,
        "present": present,
        "before": before,
        "slots": slots,
    }


def longest(reader: Reader, count: int) -> tuple[Array, int]:
    """The nodes of the `count` longest lists, and the length of the next."""
    if count >= reader.length("nodes"):
        return reader.slice("nodes"), 0
    start, stop = reader.slice("offsets", count, count + 2).tolist()
    return reader.slice("nodes", 0, count), stop - start


def locate(reader: Reader, nodes: Array) -> Located:
    word_of, bit = nodes >> 6, np.uint64(1) << (nodes & 63).astype(np.uint64)
    words = reader.take("present", word_of)
    found = (words & bit).nonzero()[0]
    ranks = reader.take("before", word_of[found]) + np.bitwise_count((words & (bit - np.uint64(1)))[found])
    slots = reader.take("slots", ranks)
    starts, stops = np.zeros((2, len(nodes)), np.int32)
    starts[found], stops[found] = reader.take("offsets", slots), reader.take("offsets", slots + 1)
    return Located(starts, stops)


def gather(
    read: Callable[[int, Callable[[Reader], Any]], Any],
    firsts: Sequence[int],
    nodes: Array,
    rooted: Array,
    period: int,
    total: int,
    check_size: Callable[[int], None],
) -> Lists:
    """The lists of `nodes` over `total` samples, one partition at a time.

    `read(i, use)` calls `use` on the partition that starts at sample `firsts[i]`. A node is the root of
    sample `rooted` (if that is not -1) and of every `period`-th one after it.
    """
    lengths = np.where(rooted < 0, 0, (total - rooted + period - 1) // period)
    places = [read(at, lambda reader: locate(reader, nodes)) for at in range(len(firsts))]
    for place in places:
        lengths += place.stops - place.starts
    offsets = np.zeros(len(nodes) + 1, np.int64)
    lengths.cumsum(out=offsets[1:])
    check_size(4 * int(offsets[-1]))
    samples, cursors = np.empty(offsets[-1], np.uint32), offsets[:-1].copy()
    _add_roots(rooted, period, total, cursors, samples)
    for at, first in enumerate(firsts):

        def copy(reader: Reader, place: Located = places[at], first: int = first) -> None:
            _copy(reader.ranges("samples", *place), place, first, cursors, samples)

        read(at, copy)
    return Lists(offsets, samples)


@kernel
def _count(entries: Array, counts: Array, seen: Array, present: Array) -> tuple[int, int]:
    for entry in entries:
        counts[entry & NODE] += 1
    distinct = longest = 0
    for node in range(len(counts)):
        count = signed(counts[node])
        seen[np.uint64(distinct)] = node
        distinct += count > 0
        longest = max(longest, count)
        present[node >> 6] |= np.uint64(count > 0) << np.uint64(node & 63)
    return distinct, longest


@kernel
def _arrange(counts: Array, seen: Array, next_of: Array, nodes: Array, slots: Array, offsets: Array) -> None:
    """A counting sort by length. Afterwards `counts` holds where each node's list starts."""
    for node in seen:
        next_of[0, counts[node]] += 1
    slot = offset = 0
    for length in range(next_of.shape[1] - 1, 0, -1):
        lists = next_of[0, length]
        next_of[0, length], next_of[1, length] = slot, offset
        slot += lists
        offset += lists * length
    offsets[slot] = offset
    for at in range(len(seen)):
        node = seen[at]
        length = counts[node]
        slot, offset = next_of[0, length], next_of[1, length]
        next_of[0, length], next_of[1, length] = slot + 1, offset + length
        nodes[slot], slots[at], offsets[slot], counts[node] = node, slot, offset, offset


@kernel
def _scatter(entries: Array, cursors: Array, samples: Array) -> None:
    last = len(entries) - 1
    for at in range(len(entries)):
        prefetch(cursors, entries[np.uint64(min(at + 2 * _AHEAD, last))] & NODE)
        prefetch(samples, cursors[entries[np.uint64(min(at + _AHEAD, last))] & NODE])
        node = entries[at] & NODE
        samples[cursors[node]] = entries[at] >> 32
        cursors[node] += 1


@kernel
def _add_roots(rooted: Array, period: int, total: int, cursors: Array, samples: Array) -> None:
    for row in range(len(rooted)):
        sample = rooted[row]
        while 0 <= sample < total:
            samples[cursors[row]] = sample
            cursors[row] += 1
            sample += period


@kernel
def _copy(stored: Array, place: Located, first: int, cursors: Array, samples: Array) -> None:
    for row in range(len(cursors)):
        source, target = stored[place.starts[row] : place.stops[row]], samples[cursors[row] :]
        for at in range(len(source)):
            target[at] = source[at] + first
        cursors[row] += len(source)
