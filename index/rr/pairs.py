"""A cell as (label, node) pairs, one for each entry of a set. They are filed by node or by label.

    buckets  for each bucket, and then for the end: the first of its pairs. Last come the five of `_Coding`
    packed   the pairs, bucket after bucket. By label they are sorted; by node, a bucket is in no order

A pair is one number, whose high bits name its bucket and are not stored. By node, a request reads only the
buckets of its own seeds. By label, it reads only the buckets of its own roots.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import frozen_at, inline, kernel, prefetch, prefetch_far, signed
from reachdb.base.radix import SPARE_KEYS, sort_by_bits
from reachdb.index.rr.found import CELLS, DONE, ENTRIES, SETS, UNCHECKED, Cells, Collector, Found, lacking
from reachdb.index.rr.labels import Demand, demand_at, is_in_band, keep_in_band, labels_of, may_want, name_of
from reachdb.index.rr.packing import number_at, packed, width_for
from reachdb.index.sampling.marks import Marks, has
from reachdb.index.sampling.reverse import Entries, Sets
from reachdb.index.sampling.tables import NODE
from reachdb.store.marking import admit, admit_whole, span_of, with_sector_sums

_PAIRS_A_BUCKET = 128
_A_LINE = 16  # pairs
_SOON = 1024  # bytes
_SIEVE = 1 << 16  # places, for the low bits of labels
_MOST_SIFTED = 1 << 11  # of those: the most that a useful sieve passes
_HUB_LISTS = 1 << 17  # pairs: room to start with, of which only what is filled is touched
_ARRAYS = "buckets", "packed"
_BUCKETS, _PACKED = map(signed, range(2))
_ANY_NODE = frozen(np.empty(0, np.int32))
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
    buckets, width = np.append(offsets, coding).astype(np.uint32), width_for(1 << coding.stored_bits)
    return with_sector_sums({"buckets": buckets, "packed": packed(pairs, width)})


def collect_pairs(
    collector: Collector, cells: Cells, demand: Demand, nodes: Array | None, *, by_node: bool
) -> None:
    """The wanted sets. They may be cut down to `nodes`."""
    if nodes is not None and not len(nodes):
        return
    sizes = [each.length("buckets") for each in cells.readers]
    only = _ANY_NODE if nodes is None else frozen(nodes)
    needs_marks = len(only) >= (min(sizes) if by_node else 1)
    marks = Marks.of(only, int(only.max()) + 1) if needs_marks else _NO_MARKS
    runs = np.empty((3, max(sizes)), np.uint32)
    if by_node:
        collector.reserve(_HUB_LISTS)
        collector.read(_read_by_node, cells, _ARRAYS, demand, only, marks, runs, np.zeros(_SIEVE, np.uint8))
    else:
        collector.read(_read_by_label, cells, _ARRAYS, demand, marks, runs)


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


@inline
def _coding_of(buckets: Array) -> _Coding:
    last = buckets[-5:]
    return _Coding(signed(last[0]), signed(last[1]), signed(last[2]), signed(last[3]), signed(last[4]))


@inline
def _is_marked(marks: Marks, node: int) -> int:
    return has(marks, node) if node >> 6 < len(marks.words) else 0


@inline
def _find_runs(file: Array, demand: Demand, only: Array, scratch: Array) -> tuple[_Coding, _Runs, int]:
    """A run for each node of `only`, or else each bucket that may be wanted. With the number of pairs."""
    buckets = frozen_at(span_of(file, _BUCKETS), np.uint32)
    coding, before, first_root = _coding_of(buckets), demand.roots.marks.before, demand.first_name >> 32
    listed, starts, stops = scratch[0], scratch[1], scratch[2]
    count, total, last = len(only), 0, len(buckets) - 6
    for at in range(len(only)):
        listed[at] = only[at] >> coding.stored_bits - coding.label_bits
    for bucket in range(0 if len(only) else last):
        listed[np.uint64(count)] = bucket
        if coding.by_node:
            count += 1
        else:
            shift, words = coding.stored_bits - coding.node_bits, len(before) - 1
            low = first_root + (bucket << shift >> coding.turn_bits) >> 6
            high = first_root + ((bucket + 1 << shift) - 1 >> coding.turn_bits) >> 6
            count += before[min(high + 1, words)] > before[min(low, words)]
    for at in range(count):  # a node that came after the cell was filed has no bucket
        starts[at], stops[at] = buckets[min(listed[at], last)], buckets[min(listed[at] + 1, last)]
        total += signed(stops[at] - starts[at])
    width = max(2, coding.stored_bits + 7 >> 3)
    pairs = frozen_at(span_of(file, _PACKED), np.uint8)
    return coding, _Runs(pairs, width, listed[:count], starts[:count], stops[:count]), total


@kernel
def _read_by_label(
    files: Array, first_names: Array, level: Demand, marks: Marks, scratch: Array, found: Found
) -> int:
    for at in range(found.totals[CELLS], len(files)):
        found.totals[CELLS], file, demand = at, files[at], demand_at(level, first_names[at])
        if not admit_whole(file, _BUCKETS):
            return UNCHECKED
        coding, runs, total = _find_runs(file, demand, demand.roots.nodes[:0], scratch)
        if lacking(found, total):
            return lacking(found, total)
        if not admit(file, _PACKED, runs.starts, runs.stops, runs.width, signed(0)):
            return UNCHECKED
        count = _list_by_label(coding, runs, marks, demand, found.names[found.totals[SETS] :])
        _group(demand, coding.turn_bits, coding.node_bits, count, found)
    return DONE


@kernel
def _list_by_label(coding: _Coding, runs: _Runs, marks: Marks, demand: Demand, listed: Array) -> int:
    """The pairs whose root and turn are wanted, and whose node has any `marks`. Returns how many."""
    count, stored = 0, (1 << coding.stored_bits) - 1
    for run in range(len(runs.buckets)):
        high = signed(runs.buckets[run]) << coding.stored_bits
        for at in range(signed(runs.starts[run]), signed(runs.stops[run])):
            listed[np.uint64(count)] = pair = high | number_at(runs.packed, runs.width, at) & stored
            if not len(marks.words) or _is_marked(marks, pair & (1 << coding.node_bits) - 1):
                count += may_want(demand, coding.turn_bits, pair >> coding.node_bits)
    return count


@kernel
def _read_by_node(
    files: Array,
    first_names: Array,
    level: Demand,
    nodes: Array,
    marks: Marks,
    scratch: Array,
    sieve: Array,
    found: Found,
) -> int:
    """A cell with no more buckets than there are `nodes` is read whole, and cut down to their `marks`."""
    for at in range(found.totals[CELLS], len(files)):
        found.totals[CELLS], file, demand = at, files[at], demand_at(level, first_names[at])
        if not admit_whole(file, _BUCKETS):
            return UNCHECKED
        only = nodes if len(nodes) < span_of(file, _BUCKETS)[1] else nodes[:0]
        coding, runs, total = _find_runs(file, demand, only, scratch)
        if lacking(found, 2 * total + SPARE_KEYS):
            return lacking(found, 2 * total + SPARE_KEYS)
        if not admit(file, _PACKED, runs.starts, runs.stops, runs.width, signed(0)):
            return UNCHECKED
        listed, labels = found.names[found.totals[SETS] :], (1 << coding.label_bits) - 1
        count = _list_by_node(coding, runs, only, demand, sieve, listed)
        for own in range(count):  # vectorised
            listed[own] = (listed[own] & labels) << 32 | listed[own] >> coding.label_bits
        if len(only) < len(nodes):
            count = _keep_marked(marks, listed[:count])
        count = keep_in_band(demand, coding.turn_bits, listed[:count])
        sort_by_bits(listed[:count], listed[count:], labels << 32)
        _group(demand, coding.turn_bits, signed(32), count, found)
    return DONE


@inline
def _keep_marked(marks: Marks, pairs: Array) -> int:
    kept = 0
    for pair in pairs:
        pairs[np.uint64(kept)] = pair
        kept += _is_marked(marks, pair & NODE)
    return kept


@kernel
def _list_by_node(
    coding: _Coding, runs: _Runs, only: Array, demand: Demand, sieve: Array, listed: Array
) -> int:
    """The pairs whose root and turn are wanted. Returns how many. `only` has each run's node, if any."""
    count, stored, labels = 0, (1 << coding.stored_bits) - 1, (1 << coding.label_bits) - 1
    sifts = _set_sieve(coding, demand, sieve, 1)
    for run in range(len(runs.buckets)):
        soon = runs.starts[min(run + 1, len(runs.buckets) - 1)] * runs.width
        for line in range(0, _SOON, 64):
            prefetch_far(runs.packed, soon + line)
        high, end = signed(runs.buckets[run]) << coding.stored_bits, count
        own, telling = (signed(only[run]) << coding.label_bits, ~labels) if len(only) else (0, 0)
        low, stop = signed(runs.starts[run]), signed(runs.stops[run])
        while low < stop:
            low = _sift(runs, labels & _SIEVE - 1, sieve, low, stop) if sifts else low
            last = min(low + _A_LINE, stop) if sifts else stop
            for at in range(low, last):
                listed[np.uint64(end)] = pair = high | number_at(runs.packed, runs.width, at) & stored
                end += pair & telling == own
            low = last
        for at in range(np.uint64(count), np.uint64(end)):
            listed[np.uint64(count)] = pair = listed[at]
            count += may_want(demand, coding.turn_bits, pair & labels)
    _set_sieve(coding, demand, sieve, 0)
    return count


@inline
def _set_sieve(coding: _Coding, demand: Demand, sieve: Array, value: int) -> bool:
    """At the low bits of each label that may be wanted. False, and it sets none, if there are too many."""
    before, first, labels = demand.roots.marks.before, demand.first_name >> 32, 1 << coding.label_bits
    last = min(first + (labels >> coding.turn_bits) + 63 >> 6, len(before) - 1)
    roots = demand.roots.nodes[before[first >> 6] : before[last]]
    low, high = max(demand.first_turn, 0), min(demand.first_turn + demand.turns, 1 << coding.turn_bits)
    if len(roots) * (high - low) * _SIEVE > _MOST_SIFTED * min(labels, _SIEVE):
        return False
    for root in roots:
        for turn in range(low, high):
            sieve[(root - first << coding.turn_bits | turn) & _SIEVE - 1] = value
    return True


@inline
def _sift(runs: _Runs, bits: int, sieve: Array, start: int, stop: int) -> int:
    """Skip the whole lines of pairs of which none passes the sieve."""
    while start + _A_LINE <= stop:
        prefetch(runs.packed, start * runs.width + _SOON)
        passes = np.uint8(0)
        for at in range(_A_LINE):
            passes |= sieve[np.uint64(number_at(runs.packed, runs.width, start + at) & bits)]
        if passes:
            break
        start += _A_LINE
    return start


@kernel
def _group(demand: Demand, turn_bits: int, node_bits: int, pairs: int, found: Found) -> None:
    """The free names begin with pairs, `label << node_bits | node`. Make each run of one label a set."""
    free, used, count, last = found.totals[SETS], found.totals[ENTRIES], 0, -1
    names, starts, stops, nodes = (
        found.names[free:],
        found.starts[free:],
        found.stops[free:],
        found.nodes[used:],
    )
    for at in range(pairs):
        label, nodes[at] = names[at] >> (node_bits & 63), names[at] & (1 << node_bits) - 1
        names[np.uint64(count)], starts[np.uint64(count)] = label, used + at
        count, last = count + (label != last), label
    starts[count] = used + pairs
    for at in range(count):  # vectorised
        names[at], stops[at] = name_of(demand, turn_bits, names[at]), starts[at + 1]
    if demand.by_priority:
        grouped, count = count, 0
        for at in range(grouped):
            name, own = names[at], np.uint64(count)
            names[own], starts[own], stops[own] = name, starts[at], stops[at]
            count += is_in_band(demand, name)
    found.totals[SETS], found.totals[ENTRIES] = free + count, used + pairs
