"""A cell as (label, node) pairs, one for each entry of a set. They are filed by node or by label.

    buckets  for each bucket, and then for the end: the first of its pairs. Last come the five of `_Coding`
    packed   the pairs, bucket after bucket. By label they are sorted; by node, a bucket is in no order

A pair is one number, whose high bits name its bucket and are not stored. By node, a request reads only the
buckets of its own seeds. By label, it reads only the buckets of its own roots.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import kernel, prefetch, signed
from reachdb.base.radix import sort_by_bits
from reachdb.index.rr.labels import Demand, is_in_band, keep_in_band, labels_of, may_want, name_of
from reachdb.index.rr.packing import number_at, packed, width_for
from reachdb.index.sampling.marks import Marks, has
from reachdb.index.sampling.reverse import Entries, Sets
from reachdb.index.sampling.tables import NODE
from reachdb.store.arrayfile import Reader

_PAIRS_A_BUCKET = 128
_A_LINE = 16  # pairs
_ANY_NODE = np.empty(0, np.int32)
_NO_MARKS = Marks(np.empty(0, np.uint64), np.empty(0, np.int32))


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


def filed_by_label(sets: Sets, first_name: int, node_count: int) -> dict[str, Array]:
    labels, turn_bits = labels_of(sets.names, first_name)
    coding, buckets = _coding_for(labels, turn_bits, node_count, sets.entries, by_node=False)
    pairs = (labels << coding.node_bits).repeat(sets.stops - sets.starts)
    pairs |= sets.nodes
    return _filed(coding, pairs.searchsorted(np.arange(buckets + 1) << coding.stored_bits), pairs)


def filed_by_node(drawn: Entries, first_name: int, node_count: int) -> dict[str, Array]:
    labels, turn_bits = labels_of(drawn.names, first_name)
    coding, buckets = _coding_for(labels, turn_bits, node_count, len(drawn.entries), by_node=True)
    pairs = np.empty(len(drawn.entries), np.uint32 if coding.stored_bits <= 32 else np.uint64)
    offsets = np.zeros(buckets + 2, np.uint32)
    _scatter(coding, drawn.entries, labels, offsets[1:], pairs)
    return _filed(coding, offsets[:-1], pairs)


def _coding_for(
    labels: Array, turn_bits: int, node_count: int, entries: int, *, by_node: bool
) -> tuple[_Coding, int]:
    """With the number of buckets."""
    label_count, node_bits = int(labels[-1:].sum()) + 1, node_count.bit_length()
    label_bits = (label_count - 1).bit_length()
    major, minor_bits = (node_count, label_bits) if by_node else (label_count, node_bits)
    shared = min(major * _PAIRS_A_BUCKET // (entries + 1), major).bit_length()
    return _Coding(by_node, turn_bits, label_bits, node_bits, minor_bits + shared), (major >> shared) + 1


def _filed(coding: _Coding, offsets: Array, pairs: Array) -> dict[str, Array]:
    return {
        "buckets": np.append(offsets, coding).astype(np.uint32),
        "packed": packed(pairs, width_for(1 << coding.stored_bits)),
    }


def read_pairs(reader: Reader, demand: Demand, nodes: Array | None = None) -> Sets:
    """The wanted sets. They may be cut down to `nodes`."""
    stored = reader.slice("buckets")
    coding, offsets = _Coding(*stored[-5:].tolist()), stored[:-5]
    if nodes is not None and coding.by_node and len(nodes) < len(offsets):
        buckets, only = nodes >> coding.stored_bits - coding.label_bits, nodes
        if buckets.max(initial=0) >= len(offsets) - 1:  # nodes that came after the cell was filed
            only, buckets = (each[buckets < len(offsets) - 1] for each in (nodes, buckets))
    else:
        buckets, only = np.empty(len(offsets), np.int32), _ANY_NODE
        buckets = buckets[: _wanted_buckets(coding, demand, buckets[:-1])]
    starts, stops = offsets.take(buckets), offsets[1:].take(buckets)
    width = width_for(1 << coding.stored_bits)
    runs = _Runs(reader.ranges("packed", starts, stops, scale=width), width, buckets, starts, stops)
    room, marks = int((stops - starts).sum()) + 1, _NO_MARKS
    if nodes is not None and only is _ANY_NODE:
        marks = Marks.of(nodes[nodes >> coding.node_bits == 0], 1 << coding.node_bits)
    if not coding.by_node:
        names, held, ends = np.empty(room, np.int64), np.empty(room, np.int32), np.empty(room + 1, np.uint32)
        count = _read_by_label(coding, runs, marks, demand, names, held, ends)
        sets = Sets.of(names[:count], ends[: count + 1], held[: ends[count]])
        if not demand.by_priority:
            return sets
        _test_bands(demand, sets.names, kept := np.empty(count, np.bool_))
        return sets.some(kept)
    found = np.empty(room, np.int64)
    found = found[: _read_by_node(coding, runs, frozen(only), demand, found)]
    if marks is not _NO_MARKS:
        found = found[marks.ranks(found & 0xFFFFFFFF) >= 0]
    sort_by_bits(found, (1 << coding.label_bits) - 1 << 32)
    held, ends = np.empty(len(found), np.int32), np.empty(len(found) + 1, np.uint32)
    count = _group(demand, coding.turn_bits, found, held, ends)
    return Sets.of(found[:count], ends[: count + 1], held)


@kernel
def _scatter(coding: _Coding, entries: Array, labels: Array, cursors: Array, pairs: Array) -> None:
    """A counting sort into buckets. `cursors` starts as zeros, and is left where each bucket ends."""
    shift, label_bits = coding.stored_bits - coding.label_bits & 63, coding.label_bits & 63
    for at in range(len(entries)):
        cursors[((entries[at] & NODE) >> shift) + 1] += 1
    total = np.uint32(0)
    for bucket in range(len(cursors)):
        cursors[bucket] = total = np.uint32(total + cursors[bucket])
    for at in range(len(entries)):
        node, label = entries[at] & NODE, labels[np.uint64(entries[at] >> 32)]
        place = cursors[node >> shift]
        cursors[node >> shift], pairs[place] = place + 1, node << label_bits | label
        prefetch(pairs, place + _A_LINE)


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


@kernel
def _read_by_label(
    coding: _Coding, runs: _Runs, marks: Marks, demand: Demand, names: Array, held: Array, offsets: Array
) -> int:
    """The sets whose root and turn are wanted, cut down to any `marks`. Returns how many there are."""
    count = entries = 0
    stored, last = (1 << coding.stored_bits) - 1, -1
    for run in range(len(runs.buckets)):
        high = signed(runs.buckets[run]) << coding.stored_bits
        for at in range(signed(runs.starts[run]), signed(runs.stops[run])):
            names[np.uint64(entries)] = pair = high | number_at(runs.packed, runs.width, at) & stored
            if not len(marks.words) or has(marks, pair & (1 << coding.node_bits) - 1):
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
def _read_by_node(coding: _Coding, runs: _Runs, only: Array, demand: Demand, found: Array) -> int:
    """Leave `label << 32 | node` for each wanted pair, and return how many. `only` has each run's node."""
    count, stored, labels = 0, (1 << coding.stored_bits) - 1, (1 << coding.label_bits) - 1
    for run in range(len(runs.buckets)):
        soon = min(run + 2, len(runs.buckets) - 1)
        for line in range(4):
            prefetch(runs.packed, runs.starts[soon] * runs.width + 64 * line)
        high, listed = signed(runs.buckets[run]) << coding.stored_bits, count
        own, telling = (signed(only[run]) << coding.label_bits, ~labels) if len(only) else (0, 0)
        for at in range(signed(runs.starts[run]), signed(runs.stops[run])):
            found[np.uint64(listed)] = pair = high | number_at(runs.packed, runs.width, at) & stored
            listed += pair & telling == own
        for at in range(np.uint64(count), np.uint64(listed)):
            found[np.uint64(count)] = pair = found[at]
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
