"""Reading a cell together with its patch, which has the cell's layout and two more arrays:

    dropped  the sorted names of the cell's sets that no longer count
    roots    the sorted roots of which none counts

A set that still counts and is in the patch too has the entries of both. An entry can be in both only if
the cell is filed by node: there it is far cheaper to leave it out on reading than to look for it on mending.
"""

from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import inline, kernel, signed
from reachdb.index.rr.found import Cells, Collector
from reachdb.index.rr.labels import Demand
from reachdb.index.rr.pairs import collect_pairs
from reachdb.index.rr.sets import collect_sets, read_sets
from reachdb.index.sampling.reverse import Sets, node_at
from reachdb.store.arrayfile import Reader
from reachdb.store.changes.patches import Stored

NO_NAMES = frozen(np.empty(0, np.int64))
NO_SETS = Sets.of(np.empty(0, np.int64), np.zeros(1, np.uint32), np.empty(0, np.int32))
_LAST = 2**63 - 1


class _Out(NamedTuple):
    names: Array
    offsets: Array
    nodes: Array
    overlap: bool  # two sets of one name may share entries


def read_cell(reader: Reader, demand: Demand, nodes: Array | None = None, *, by_node: bool) -> Sets:
    """In whichever layout it was stored. The sets may be cut down to `nodes`."""
    if reader.has("groups"):
        return read_sets(reader, demand)
    collector = Collector()
    collect_pairs(collector, Cells([reader], [demand.first_name]), demand, nodes, by_node=by_node)
    return collector.sets()


def read_stored(demand: Demand, nodes: Array | None, by_node: bool, stored: Stored) -> Sets:
    """The same, with any patch."""
    sets, patch = read_cell(stored.base, demand, nodes, by_node=by_node), stored.patch
    if patch is None:
        return sets
    drawn = read_cell(patch, demand, nodes, by_node=by_node)
    return merged(sets, drawn, patch.slice("dropped"), patch.slice("roots"), by_node)


def collect_level(
    collector: Collector,
    cells: Iterable[tuple[Stored, int]],
    demand: Demand,
    nodes: Array | None,
    by_node: bool,
) -> None:
    """The same for some cells of one level, each with its first name."""
    for (is_patched, has_groups), run in groupby(
        cells, lambda cell: (cell[0].patch is not None, cell[0].base.has("groups"))
    ):
        stored, first_names = zip(*run, strict=True)
        alike = Cells([each.base for each in stored], first_names)
        if is_patched:
            for each, first in zip(stored, first_names, strict=True):
                collector.add(read_stored(demand._replace(first_name=first), nodes, by_node, each))
        elif has_groups:
            collect_sets(collector, alike, demand)
        else:
            collect_pairs(collector, alike, demand, nodes, by_node=by_node)


def merged(
    old: Sets, new: Sets, dropped: Array = NO_NAMES, roots: Array = NO_NAMES, overlap: bool = False
) -> Sets:
    """The old sets that are neither dropped nor of those roots, with the new ones, in order of name."""
    count = len(old.names) + len(new.names)
    names, offsets = np.empty(count, np.int64), np.zeros(count + 1, np.uint32)
    nodes = np.empty(old.entries + new.entries, np.int32)
    count = _merge(old, new, frozen(dropped), frozen(roots), _Out(names, offsets, nodes, overlap))
    return Sets.of(names[:count], offsets[: count + 1], nodes[: offsets[count]])


@inline
def _append(sets: Sets, at: int, out: _Out, count: int) -> int:
    """Add a set, or add to the last if it has the same name. Returns how many sets there are then."""
    start, place = signed(sets.starts[at]), signed(out.offsets[count])
    count -= count > 0 and out.names[count - 1] == sets.names[at]
    earlier = out.nodes[out.offsets[count] : place if out.overlap else 0]
    for entry in range(start, signed(sets.stops[at])):
        out.nodes[np.uint64(place)] = node = np.int32(node_at(sets, entry))
        is_new = True
        for other in range(len(earlier)):  # vectorised
            is_new &= earlier[other] != node
        place += is_new
    out.names[count], out.offsets[count + 1] = sets.names[at], place
    return count + 1


@inline
def _append_run(sets: Sets, first: int, limit: int, out: _Out, count: int) -> int:
    """Copy the sets that adjoin and are named under `limit`, in flat loops. Returns how many there are."""
    at, start, place = first, signed(sets.starts[first]), signed(out.offsets[count])
    stop = start
    while at < len(sets.names) and sets.names[np.uint64(at)] < limit and sets.starts[np.uint64(at)] == stop:
        stop, own = signed(sets.stops[np.uint64(at)]), np.uint64(count + at - first)
        out.names[own], out.offsets[own + np.uint64(1)] = sets.names[np.uint64(at)], place + stop - start
        at += 1
    for entry in range(stop - start):
        out.nodes[np.uint64(place + entry)] = node_at(sets, start + entry)
    return at - first


@kernel
def _merge(old: Sets, new: Sets, dropped: Array, roots: Array, out: _Out) -> int:
    count = at = added = next_dropped = next_root = 0
    while at < len(old.names):
        name = old.names[at]
        while added < len(new.names) and new.names[added] <= name:
            count = _append(new, added, out, count)
            added += 1
        while next_dropped < len(dropped) and dropped[next_dropped] < name:
            next_dropped += 1
        while next_root < len(roots) and roots[next_root] < name >> 32:
            next_root += 1
        gone = min(  # the next name that no longer counts
            dropped[next_dropped] if next_dropped < len(dropped) else _LAST,
            roots[next_root] << 32 if next_root < len(roots) else _LAST,
        )
        if name < gone:
            count = _append(old, at, out, count)
        at += 1
        if at < len(old.names):
            run = _append_run(
                old, at, min(gone, new.names[added] if added < len(new.names) else _LAST), out, count
            )
            at, count = at + run, count + run
    for rest in range(added, len(new.names)):
        count = _append(new, rest, out, count)
    return count
