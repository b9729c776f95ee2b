"""A cell that is filed by node, to estimate on: a request reads its own seeds' lists, and no others.

    bits     how many bits an entry has for its turn, for its turn and root together, and for its node
    buckets  for each bucket of nodes, and then for the end: the first of their entries
    packed   the entries, in order

From its high bits down, an entry is a node's place in its bucket, the place in the block of a root whose
set holds that node, and the set's turn less the level's first.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, signed
from reachdb.index.rr.packing import number_at, packed, width_for
from reachdb.index.sampling.marks import has, rank
from reachdb.index.sampling.reverse import Sets
from reachdb.index.sampling.roots import Band, Roots, limits, priority
from reachdb.store.arrayfile import Reader

_ENTRIES_A_BUCKET = 128


class _Cell(NamedTuple):
    packed: Array
    width: int
    turn_bits: int
    label_bits: int  # of turn and root together
    node_bits: int
    first_name: int


def filed_by_node(sets: Sets, words: range, first_turn: int, node_count: int) -> dict[str, Array]:
    roots, turns = (sets.names >> 32) - 64 * words.start, (sets.names & 0xFFFFFFFF) - first_turn
    turn_bits = int(turns.max(initial=0)).bit_length()
    label_bits = turn_bits + int(roots.max(initial=0)).bit_length()
    node_bits = min(node_count * _ENTRIES_A_BUCKET // (sets.entries + 1), node_count).bit_length()
    entries = sets.nodes.astype(np.int64)
    entries <<= label_bits
    entries |= (roots << turn_bits | turns).repeat(sets.stops - sets.starts)
    entries.sort()
    bits = node_bits + label_bits
    buckets = np.searchsorted(entries, np.arange((node_count >> node_bits) + 2) << bits)
    return {
        "bits": np.array([turn_bits, label_bits, node_bits]),
        "buckets": buckets.astype(np.uint32),
        "packed": packed(entries, width_for(1 << bits)),
    }


def read_by_node(
    reader: Reader, roots: Roots, key: np.uint64, band: Band, first_word: int, nodes: Array
) -> Sets:
    """The sets that these roots use in the band, cut down to these nodes."""
    turn_bits, label_bits, node_bits = reader.slice("bits").tolist()
    width, own = width_for(1 << node_bits + label_bits), nodes >> node_bits
    starts, stops = reader.take("buckets", np.concatenate([own, own + 1])).reshape(2, -1)
    raw = reader.ranges("packed", starts, stops, scale=width)
    cell = _Cell(raw, width, turn_bits, label_bits, node_bits, 64 * first_word << 32 | int(band.floor))
    found = np.empty(_narrow(cell, nodes, starts, stops) + 1, np.int64)
    found = found[: _used(cell, roots, key, band, nodes, starts, stops, found)]
    found.sort()
    names, offsets = np.empty(len(found) + 1, np.int64), np.empty(len(found) + 2, np.uint32)
    count = _group(cell, found, names, offsets)
    return Sets.of(names[:count], offsets[: count + 1], found.astype(np.int32))


@inline
def _name(cell: _Cell, label: int) -> int:
    return cell.first_name + (label >> cell.turn_bits << 32 | label & (1 << cell.turn_bits) - 1)


@inline
def _first_from(cell: _Cell, low: int, high: int, place: int) -> int:
    """The first entry in `low:high` whose node is at this place in its bucket, or a later one."""
    while low < high:
        middle = (low + high) // 2
        if number_at(cell.packed, cell.width, middle) >> cell.label_bits & (1 << cell.node_bits) - 1 < place:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _narrow(cell: _Cell, nodes: Array, starts: Array, stops: Array) -> int:
    """From each node's bucket to its own entries. Returns how many those are in all."""
    total = 0
    for at in range(len(nodes)):
        place, stop = nodes[at] & (1 << cell.node_bits) - 1, signed(stops[at])
        start = _first_from(cell, signed(starts[at]), stop, place)
        stop = _first_from(cell, start, stop, place + 1)
        starts[at], stops[at] = start, stop
        total += stop - start
    return total


@kernel
def _used(
    cell: _Cell,
    roots: Roots,
    key: np.uint64,
    band: Band,
    nodes: Array,
    starts: Array,
    stops: Array,
    found: Array,
) -> int:
    """Leave `label << 32 | node` for each entry whose sample is used, and return how many there are."""
    count = 0
    for at in range(len(nodes)):
        for entry in range(signed(starts[at]), signed(stops[at])):
            label = number_at(cell.packed, cell.width, entry) & (1 << cell.label_bits) - 1
            found[np.uint64(count)] = label << 32 | nodes[at]
            count += has(roots.marks, _name(cell, label) >> 32)
    kept = 0
    for entry in found[:count]:
        name = _name(cell, entry >> 32)
        low, high = limits(band, roots.weights[rank(roots.marks, name >> 32)] if len(roots.weights) else 1.0)
        found[np.uint64(kept)], own = entry, priority(key, name)
        kept += (low <= own) & (own < high)
    return kept


@kernel
def _group(cell: _Cell, found: Array, names: Array, offsets: Array) -> int:
    count, last = 0, -1
    for at in range(len(found)):
        label = found[at] >> 32
        names[np.uint64(count)], offsets[np.uint64(count)] = _name(cell, label), at
        count, last = count + (label != last), label
    offsets[count] = len(found)
    return count
