"""Bringing a cell up to date, by drawing again just the samples that changes have reached.

A sample depends only on the in-arcs of the nodes in it. So it stands, unless its root has changed, or it
holds a rewired node or the target of a late arc whose coin comes up in it. Ohsaka, Akiba, Yoshida and
Kawarabayashi (2016) also mend only such sets; here they come out just as a new build would draw them.

The new sets go in a patch, which has the layout of its cell and two more arrays:

    dropped  the sorted names of the cell's sets that no longer count
    roots    the sorted roots of which none counts
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, among, distinct, frozen
from reachdb.base.kernels import inline, kernel, signed
from reachdb.index.rr.identity import RRIndex, everyone
from reachdb.index.rr.labels import Demand
from reachdb.index.rr.packing import width_for
from reachdb.index.rr.pairs import filed_as_pairs, read_pairs
from reachdb.index.rr.sets import filed_as_sets, read_sets
from reachdb.index.sampling.draws import Hits, expand
from reachdb.index.sampling.marks import Marks, has
from reachdb.index.sampling.random import draw
from reachdb.index.sampling.reverse import Sets, node_at, run_end
from reachdb.index.sampling.roots import Band, Keys, Roots
from reachdb.index.sampling.tables import NODE, Tables
from reachdb.store.arrayfile import Reader
from reachdb.store.changes.patches import Patch, Stored
from reachdb.store.network import Network, heads_of

ALIKE = "alike"  # an array that marks a cell as drawn without alias tables, which round differently

_MOST_DRAWN = 1 / 6  # of a cell's sets. They are the large ones, so past this it is built again
_LARGEST_PATCH = 1 / 3  # of a cell's entries
_NO_NAMES = frozen(np.empty(0, np.int64))


class Cell(NamedTuple):
    rr: RRIndex
    keys: Keys
    band: Band  # all of its level
    words: range
    by_node: bool
    mean_size: float
    sets: float  # about how many it has


class _Suspects(NamedTuple):
    """The nodes that changes have reached, in order. Some may have been removed."""

    nodes: Array
    rewired: Array  # those of them that did more than gain late arcs
    late: Array  # the arcs that the others gained
    marks: Marks
    roots: Roots  # those that remain


def mend_cell(cell: Cell, network: Network, stored: Stored) -> Patch | None:
    """None if it is better built again."""
    tables, count = cell.rr.tables(network), network.node_count
    if not _can_patch(cell, tables, stored, count):
        return None
    suspects, patch = _suspects(tables, network, stored.stamp.change), stored.patch
    dropped, roots = (patch.slice(name) if patch else _NO_NAMES for name in ("dropped", "roots"))
    demand = Demand.of(everyone(network), cell.keys.priorities, cell.band, cell.words)
    reached = _reached(cell, tables, suspects, read_cell(stored.base, demand, suspects.nodes))
    reached = reached[~among(reached, dropped) & ~among(reached >> 32, roots)]
    earlier = read_cell(patch, demand) if patch else None
    if earlier:
        reached = np.append(reached, _reached(cell, tables, suspects, earlier))
    reached = np.sort(reached[~among(reached >> 32, suspects.nodes)])
    own = suspects.nodes[slice(*suspects.nodes.searchsorted([64 * cell.words.start, 64 * cell.words.stop]))]
    if not (patch or len(reached) or len(own)):
        return Patch()
    expected = len(own) * (cell.band.high - cell.band.low)
    names = np.sort(
        np.append(reached, suspects.roots.names(tables, cell.keys, cell.band, cell.words, expected))
    )
    if len(names) > _MOST_DRAWN * cell.sets:
        return None
    size = cell.mean_size * min(max(cell.mean_size / 3, 1), 16)  # a large set is the likelier to be reached
    sets = cell.rr.sample(network, tables, cell.keys, names, size, lively=True)[0]
    if earlier:
        sets = _merged(earlier, sets, frozen(reached), frozen(own.astype(np.int64)))
    if stored.base.has("groups"):
        filed = filed_as_sets(sets, cell.words, demand.first_name, count)
    else:
        filed = filed_as_pairs(sets, demand.first_name, count, by_node=cell.by_node)
    if len(filed["packed"]) > _LARGEST_PATCH * stored.base.length("packed"):
        return None
    return Patch(filed, dropped=distinct(np.append(dropped, reached)), roots=distinct(np.append(roots, own)))


def patched(stored: Sets, drawn: Sets, patch: Reader) -> Sets:
    """What was read of a cell and of its patch, as one run of sets in order."""
    return _merged(stored, drawn, patch.slice("dropped"), patch.slice("roots"))


def _can_patch(cell: Cell, tables: Tables, stored: Stored, node_count: int) -> bool:
    before, now = (-(-count // 64) for count in (stored.base_nodes, node_count))
    return (
        not cell.rr.stops  # a set that halted does not say which nodes it went through
        and stored.base.has(ALIKE) == (not len(tables.cells))
        and width_for(64 * before) == width_for(64 * now)
        and not now == cell.words.stop < max(before, -(-stored.stamp.nodes // 64))  # it lost a word of roots
    )


def _suspects(tables: Tables, network: Network, change: int) -> _Suspects:
    has_coins, fades, count = len(tables.late.counts) > 0, len(tables.fade) > 0, network.node_count

    def find() -> _Suspects:
        rewired, leaning, late = network.history.since(change)
        if fades:
            rewired = distinct(np.concatenate([rewired, leaning, heads_of(network.incoming(), leaning)]))
        nodes = distinct(np.append(rewired, late >> 32).astype(np.int32))
        marks = Marks.of(nodes, max(count, int(nodes.max(initial=0)) + 1))
        return _Suspects(
            nodes, rewired if has_coins else nodes, late, marks, Roots.of(count, nodes[nodes < count])
        )

    return network.derived(("suspects", change, has_coins, fades), find)


def read_cell(reader: Reader, demand: Demand, nodes: Array | None = None) -> Sets:
    """In whichever layout it was stored."""
    return read_sets(reader, demand) if reader.has("groups") else read_pairs(reader, demand, nodes)


def _reached(cell: Cell, tables: Tables, suspects: _Suspects, sets: Sets) -> Array:
    """The names of those sets that the changes reach through a node other than their root."""
    room = sets.entries // 64 + 64
    while True:
        held = np.empty(room, np.int64)
        room = _list_held(sets, suspects.marks, held) + 1
        if room <= len(held):
            break
    names, nodes = sets.names[held[: room - 1] >> 32], held[: room - 1] & NODE
    sure = among(nodes, suspects.rewired)
    return distinct(
        np.append(names[sure], _late_hits(cell, tables, suspects.late, names[~sure], nodes[~sure]))
    )


def _late_hits(cell: Cell, tables: Tables, late: Array, names: Array, nodes: Array) -> Array:
    """Those of these samples in which the node beside it draws one of the `late` arcs."""
    keys, hits, running = np.empty(len(names), np.uint64), Hits.for_(tables), np.empty(0, np.int32)
    _draw_keys(cell.keys.sets, names, keys)
    entries, found, done = np.arange(len(names)) << 32 | nodes, [_NO_NAMES], 0
    while done < len(entries):
        expanded, count = expand(tables, keys, entries[done:], 0, running, hits)
        found.append(hits.found[:count].copy())
        done += expanded
    slots, sources = np.divmod(np.concatenate(found), 1 << 32)
    return names[slots[among(nodes[slots] << 32 | sources, late)]]


def _merged(old: Sets, new: Sets, dropped: Array, roots: Array) -> Sets:
    """The old sets that are neither dropped nor of those roots, and the new ones, in order of name."""
    count = len(old.names) + len(new.names)
    names, offsets = np.empty(count, np.int64), np.zeros(count + 1, np.uint32)
    nodes = np.empty(old.entries + new.entries, np.int32)
    count = _merge(old, new, dropped, roots, _Out(names, offsets, nodes))
    return Sets.of(names[:count], offsets[: count + 1], nodes[: offsets[count]])


class _Out(NamedTuple):
    names: Array
    offsets: Array
    nodes: Array


@kernel
def _draw_keys(key: np.uint64, names: Array, keys: Array) -> None:
    for at in range(len(names)):
        keys[at] = draw(key, names[at])


@kernel
def _list_held(sets: Sets, marks: Marks, held: Array) -> int:
    """`set << 32 | node` for each marked entry. Returns how many there are, even if `held` is too short."""
    count = at = 0
    while at < len(sets.names):
        own, at = at, run_end(sets, at)
        for entry in range(signed(sets.starts[own]), signed(sets.stops[at - 1])):
            node = node_at(sets, entry)
            if has(marks, node):
                while sets.stops[own] <= entry:
                    own += 1
                held[min(count, len(held) - 1)] = own << 32 | node
                count += 1
    return count


@inline
def _append(sets: Sets, at: int, out: _Out, count: int) -> int:
    start, place = signed(sets.starts[at]), signed(out.offsets[count])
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
