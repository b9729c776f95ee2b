"""A cell as (label, node) pairs, one for each entry of a set. They are sorted by node or by label.

    buckets  for each bucket, and then for the end: the first of its pairs. Last come the five of `_Coding`
    packed   the pairs, in order

A pair is one number, whose high bits name its bucket and are not stored. By node, a request reads only the
lists of its own seeds. By label, it reads only the buckets of its own roots.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, prefetch, signed
from reachdb.index.rr.labels import Demand, is_in_band, keep_in_band, labels_of, may_want, name_of
from reachdb.index.rr.packing import number_at, packed, width_for
from reachdb.index.sampling.marks import Marks
from reachdb.index.sampling.reverse import Sets
from reachdb.store.arrayfile import Reader

_PAIRS_A_BUCKET = 128
_COUNTED_NODES = 1 << 21  # up to here, a counting sort stays in cache
_NODES_A_PAIR = 8  # with more, as in a patch, it is slower than an ordinary sort
_LOOKUP = 32  # pairs that can be scanned in the time that it takes to look up a node


class _Coding(NamedTuple):
    by_node: int
    turn_bits: int
    label_bits: int
    node_bits: int
    stored_bits: int


class _Runs(NamedTuple):
    """Some runs of a cell's pairs, each within one bucket."""

    packed: Array
    width: int
    buckets: Array
    starts: Array
    stops: Array


def filed_as_pairs(sets: Sets, first_name: int, node_count: int, *, by_node: bool) -> dict[str, Array]:
    labels, turn_bits = labels_of(sets.names, first_name)
    label_count, node_bits = int(labels.max(initial=0)) + 1, node_count.bit_length()
    label_bits = (label_count - 1).bit_length()
    major, minor_bits = (node_count, label_bits) if by_node else (label_count, node_bits)
    stored_bits = minor_bits + min(major * _PAIRS_A_BUCKET // (sets.entries + 1), major).bit_length()
    coding = _Coding(by_node, turn_bits, label_bits, node_bits, stored_bits)
    pairs = np.empty(sets.entries + 1, np.int64)
    counting = by_node and node_count <= min(_COUNTED_NODES, _NODES_A_PAIR * sets.entries)
    cursors = np.zeros(node_count + 1 if counting else 0, np.uint32)
    _pair_up(coding, sets.nodes, sets.stops, labels, np.zeros(len(pairs), np.uint8), cursors, pairs)
    pairs = pairs[:-1]
    if by_node and not counting:
        pairs.sort()
    buckets = np.searchsorted(pairs, np.arange((major << minor_bits >> stored_bits) + 2) << stored_bits)
    return {
        "buckets": np.append(buckets, coding).astype(np.uint32),
        "packed": packed(pairs, width_for(1 << stored_bits)),
    }


def read_pairs(reader: Reader, demand: Demand, nodes: Array | None = None) -> Sets:
    """The wanted sets. They may be cut down to `nodes`."""
    stored = reader.slice("buckets")
    coding, offsets = _Coding(*stored[-5:].tolist()), stored[:-5]
    looking_up = nodes is not None and coding.by_node and _LOOKUP * len(nodes) < int(offsets[-1])
    if nodes is not None and looking_up:
        buckets = nodes >> coding.stored_bits - coding.label_bits
        if buckets.max(initial=0) >= len(offsets) - 1:  # nodes that came after the cell was filed
            nodes, buckets = (each[buckets < len(offsets) - 1] for each in (nodes, buckets))
    else:
        buckets = np.empty(len(offsets), np.int32)
        buckets = buckets[: _wanted_buckets(coding, demand, buckets[:-1])]
    starts, stops, width = (
        offsets.take(buckets),
        offsets[1:].take(buckets),
        width_for(1 << coding.stored_bits),
    )
    runs = _Runs(reader.ranges("packed", starts, stops, scale=width), width, buckets, starts, stops)
    if nodes is not None and looking_up:
        _narrow(coding, runs, nodes)
    room = int((stops - starts).sum()) + 1
    if not coding.by_node:
        names, held, ends = np.empty(room, np.int64), np.empty(room, np.int32), np.empty(room + 1, np.uint32)
        count = _read_by_label(coding, runs, demand, names, held, ends)
        sets = Sets.of(names[:count], ends[: count + 1], held[: ends[count]])
        if not demand.by_priority:
            return sets
        _test_bands(demand, sets.names, kept := np.empty(count, np.bool_))
        return sets.some(kept)
    found = np.empty(room, np.int64)
    found = found[: _read_by_node(coding, runs, demand, found)]
    if nodes is not None and not looking_up:
        marks = Marks.of(nodes[nodes >> coding.node_bits == 0], 1 << coding.node_bits)
        found = found[marks.ranks(found & 0xFFFFFFFF) >= 0]
    found.sort()
    held, ends = np.empty(len(found), np.int32), np.empty(len(found) + 1, np.uint32)
    count = _group(demand, coding.turn_bits, found, held, ends)
    return Sets.of(found[:count], ends[: count + 1], held)


@kernel
def _pair_up(
    coding: _Coding, nodes: Array, stops: Array, labels: Array, firsts: Array, cursors: Array, pairs: Array
) -> None:
    """The pairs in order of label, or with a zero in `cursors` for each node and one more, of node."""
    for stop in stops:
        firsts[stop] = 1
    for entry in range(len(nodes) if len(cursors) else 0):
        cursors[np.uint64(nodes[entry] + 1)] += 1
    total = np.uint32(0)
    for node in range(len(cursors)):
        cursors[node] = total = np.uint32(total + cursors[node])
    at = np.uint64(0)
    for entry in range(len(nodes)):
        at += firsts[entry]
        node = signed(nodes[entry])
        if len(cursors):
            prefetch(cursors, nodes[np.uint64(min(entry + 32, len(nodes) - 1))])
            prefetch(pairs, cursors[np.uint32(nodes[np.uint64(min(entry + 16, len(nodes) - 1))])])
            pairs[cursors[np.uint64(node)]] = node << coding.label_bits | labels[at]
            cursors[np.uint64(node)] += 1
        elif coding.by_node:
            pairs[entry] = node << coding.label_bits | labels[at]
        else:
            pairs[entry] = labels[at] << coding.node_bits | node


@kernel
def _wanted_buckets(coding: _Coding, demand: Demand, buckets: Array) -> int:
    before, first_root, count = demand.roots.marks.before, demand.first_name >> 32, 0
    shift, last = coding.stored_bits - coding.node_bits, len(before) - 1
    for bucket in range(len(buckets)):
        buckets[np.uint64(count)] = bucket
        if coding.by_node:
            count += 1
        else:
            low = first_root + (bucket << shift >> coding.turn_bits) >> 6
            high = first_root + ((bucket + 1 << shift) - 1 >> coding.turn_bits) >> 6
            count += before[min(high + 1, last)] > before[min(low, last)]
    return count


@inline
def _first_from(coding: _Coding, runs: _Runs, low: int, high: int, least: int) -> int:
    """The first pair in `low:high` whose stored bits are at least these."""
    while low < high:
        middle = (low + high) >> 1
        before = -(number_at(runs.packed, runs.width, middle) & (1 << coding.stored_bits) - 1 < least)
        low, high = low + (middle + 1 - low & before), middle + (high - middle & before)
    return low


@kernel
def _narrow(coding: _Coding, runs: _Runs, nodes: Array) -> None:
    """From each node's bucket to its own pairs."""
    for at in range(len(nodes)):
        soon = min(at + 4, len(nodes) - 1)
        for quarter in range(1, 4):
            pair = signed(runs.starts[soon]) + signed(runs.stops[soon] - runs.starts[soon]) * quarter // 4
            prefetch(runs.packed, pair * runs.width)
        least, stop = (
            signed(nodes[at]) << coding.label_bits & (1 << coding.stored_bits) - 1,
            signed(runs.stops[at]),
        )
        start = _first_from(coding, runs, signed(runs.starts[at]), stop, least)
        runs.starts[at], runs.stops[at] = (
            start,
            _first_from(coding, runs, start, stop, least + (1 << coding.label_bits)),
        )


@kernel
def _read_by_label(
    coding: _Coding, runs: _Runs, demand: Demand, names: Array, held: Array, offsets: Array
) -> int:
    """The sets whose root and turn are wanted. Returns how many there are."""
    count = entries = 0
    stored, last = (1 << coding.stored_bits) - 1, -1
    for run in range(len(runs.buckets)):
        high = signed(runs.buckets[run]) << coding.stored_bits
        for at in range(signed(runs.starts[run]), signed(runs.stops[run])):
            names[np.uint64(entries)] = pair = high | number_at(runs.packed, runs.width, at) & stored
            entries += may_want(demand, coding.turn_bits, pair >> coding.node_bits)
    for at in range(entries):
        label, held[at] = names[at] >> coding.node_bits, names[at] & (1 << coding.node_bits) - 1
        names[np.uint64(count)], offsets[np.uint64(count)] = label, at
        count, last = count + (label != last), label
    offsets[count] = entries
    for at in range(count):  # vectorised
        names[at] = name_of(demand, coding.turn_bits, names[at])
    return count


@kernel
def _test_bands(demand: Demand, names: Array, kept: Array) -> None:
    for at in range(len(names)):
        kept[at] = is_in_band(demand, names[at])


@kernel
def _read_by_node(coding: _Coding, runs: _Runs, demand: Demand, found: Array) -> int:
    """Leave `label << 32 | node` for each wanted pair. Returns how many there are."""
    count, stored, labels = 0, (1 << coding.stored_bits) - 1, (1 << coding.label_bits) - 1
    for run in range(len(runs.buckets)):
        high = signed(runs.buckets[run]) << coding.stored_bits
        for at in range(signed(runs.starts[run]), signed(runs.stops[run])):
            found[np.uint64(count)] = pair = high | number_at(runs.packed, runs.width, at) & stored
            count += may_want(demand, coding.turn_bits, pair & labels)
    for at in range(count):  # vectorised
        found[at] = (found[at] & labels) << 32 | found[at] >> coding.label_bits
    return keep_in_band(demand, coding.turn_bits, found[:count])


@kernel
def _group(demand: Demand, turn_bits: int, found: Array, held: Array, offsets: Array) -> int:
    """Make each run of one label a set, and leave the sets' names in `found`. Returns how many."""
    count, last = 0, -1
    for at in range(len(found)):
        label, held[at] = found[at] >> 32, found[at] & 0xFFFFFFFF
        found[np.uint64(count)], offsets[np.uint64(count)] = name_of(demand, turn_bits, label), at
        count, last = count + (label != last), label
    offsets[count] = len(found)
    return count
