"""Reading a cell together with its patch, which has the cell's layout and two more arrays:

    dropped  the sorted names of the cell's sets that no longer count
    roots    the sorted roots of which none counts

A set that still counts and is in the patch too has the entries of both. None is in both.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import inline, kernel, signed
from reachdb.index.rr.labels import Demand
from reachdb.index.rr.pairs import read_pairs
from reachdb.index.rr.sets import read_sets
from reachdb.index.sampling.reverse import Sets, node_at
from reachdb.store.arrayfile import Reader

NO_NAMES = frozen(np.empty(0, np.int64))
NO_SETS = Sets.of(np.empty(0, np.int64), np.zeros(1, np.uint32), np.empty(0, np.int32))


class _Out(NamedTuple):
    names: Array
    offsets: Array
    nodes: Array


def read_cell(reader: Reader, demand: Demand, nodes: Array | None = None) -> Sets:
    """In whichever layout it was stored."""
    return read_sets(reader, demand) if reader.has("groups") else read_pairs(reader, demand, nodes)


def patched(stored: Sets, drawn: Sets, patch: Reader) -> Sets:
    """What was read of a cell and of its patch, as one run of sets in order."""
    return merged(stored, drawn, patch.slice("dropped"), patch.slice("roots"))


def merged(old: Sets, new: Sets, dropped: Array = NO_NAMES, roots: Array = NO_NAMES) -> Sets:
    """The old sets that are neither dropped nor of those roots, with the new ones, in order of name."""
    count = len(old.names) + len(new.names)
    names, offsets = np.empty(count, np.int64), np.zeros(count + 1, np.uint32)
    nodes = np.empty(old.entries + new.entries, np.int32)
    count = _merge(old, new, frozen(dropped), frozen(roots), _Out(names, offsets, nodes))
    return Sets.of(names[:count], offsets[: count + 1], nodes[: offsets[count]])


@inline
def _append(sets: Sets, at: int, out: _Out, count: int) -> int:
    """Add a set, or add to the last if it has the same name. Returns how many sets there are then."""
    start, place = signed(sets.starts[at]), signed(out.offsets[count])
    count -= count > 0 and out.names[count - 1] == sets.names[at]
    size = signed(sets.stops[at]) - start
    for entry in range(size):
        out.nodes[np.uint64(place + entry)] = node_at(sets, start + entry)
    out.names[count], out.offsets[count + 1] = sets.names[at], place + size
    return count + 1


@kernel
def _merge(old: Sets, new: Sets, dropped: Array, roots: Array, out: _Out) -> int:
    count = added = next_dropped = next_root = 0
    for at in range(len(old.names)):
        name = old.names[at]
        while added < len(new.names) and new.names[added] <= name:
            count = _append(new, added, out, count)
            added += 1
        while next_dropped < len(dropped) and dropped[next_dropped] < name:
            next_dropped += 1
        while next_root < len(roots) and roots[next_root] < name >> 32:
            next_root += 1
        gone = next_dropped < len(dropped) and dropped[next_dropped] == name
        if not (gone or (next_root < len(roots) and roots[next_root] == name >> 32)):
            count = _append(old, at, out, count)
    for rest in range(added, len(new.names)):
        count = _append(new, rest, out, count)
    return count
