"""Bringing a cell up to date, by drawing again just what changes have reached.

A sample depends only on the in-arcs of the nodes in it. So it stands, unless its root has changed, or it
holds a rewired node or the target of a late arc whose coin comes up in it. Ohsaka, Akiba, Yoshida and
Kawarabayashi (2016) also mend only such sets; here they come out just as a new build would draw them.

A late arc takes nothing from a set. It adds a *branch*: its source, and the nodes that reach that. The sets
that an arc is likely to join are the large ones, so only their branches are drawn and put in the patch.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, among, distinct
from reachdb.base.kernels import inline, kernel, signed
from reachdb.index.rr.identity import RRIndex, everyone
from reachdb.index.rr.labels import Demand
from reachdb.index.rr.packing import width_for
from reachdb.index.rr.pairs import filed_by_label, filed_by_node
from reachdb.index.rr.patched import NO_NAMES, NO_SETS, merged, read_cell, read_stored
from reachdb.index.rr.sets import filed_as_sets
from reachdb.index.sampling.draws import Hits, expand
from reachdb.index.sampling.marks import Marks, has
from reachdb.index.sampling.random import quick_draw
from reachdb.index.sampling.reverse import Entries, Halting, Sets, node_at, run_end, sample_sets
from reachdb.index.sampling.roots import Band, Keys, Roots
from reachdb.index.sampling.tables import NODE, Tables
from reachdb.store.changes.heads import scanned_out_arcs
from reachdb.store.changes.patches import Patch, Stored
from reachdb.store.network import Network

ALIKE = "alike"  # an array that marks a cell as drawn without alias tables, which round differently

_MOST_DRAWN = 1 / 6  # of a cell's sets. They are the large ones, so past this it is built again
_LARGEST_PATCH = 1 / 3  # of a cell's entries
_SIFTED = 8  # entries at once
_BRANCHING = 8  # nodes in the mean set: smaller sets are quicker to draw whole


class Cell(NamedTuple):
    rr: RRIndex
    keys: Keys
    band: Band  # all of its level
    words: range
    by_node: bool
    mean_size: float
    sets: float  # about how many it has


class _Wanted(NamedTuple):
    marks: Marks
    sieve: Array  # by the low 16 bits of a node: 1 if it may be marked. This stays in the nearest cache

    @classmethod
    def of(cls, nodes: Array, node_count: int) -> "_Wanted":
        sieve = np.zeros(1 << 16, np.uint8)
        sieve[nodes & 0xFFFF] = 1
        return cls(Marks.of(nodes, node_count), sieve)


class _Suspects(NamedTuple):
    """The nodes that changes have reached, in order. Some may have been removed."""

    nodes: Array
    rewired: Array  # those of them that did more than gain late arcs
    late: Array  # the arcs that the others gained
    wanted: _Wanted
    roots: Roots  # those that remain


def mend_cell(cell: Cell, network: Network, stored: Stored) -> Patch | None:
    """None if it is better built again."""
    tables, count = cell.rr.tables(network), network.node_count
    if not _can_patch(cell, tables, stored, count):
        return None
    suspects, patch = _suspects(tables, network, stored.stamp.change, stored.base_nodes), stored.patch
    dropped, roots = (patch.slice(name) if patch else NO_NAMES for name in ("dropped", "roots"))
    demand = Demand.of(everyone(network), cell.keys.priorities, cell.band, cell.words)
    earlier = read_cell(patch, demand, by_node=cell.by_node) if patch else NO_SETS
    reached, joined, sources = _reached(cell, tables, suspects, stored, demand, earlier)
    own = suspects.nodes[slice(*suspects.nodes.searchsorted([64 * cell.words.start, 64 * cell.words.stop]))]
    if not (patch or len(reached) or len(joined) or len(own)):
        return Patch()
    expected = len(own) * (cell.band.high - cell.band.low)
    names = np.sort(
        np.append(reached, suspects.roots.names(tables, cell.keys, cell.band, cell.words, expected))
    )
    if len(names) > _MOST_DRAWN * cell.sets:
        return None
    size = cell.mean_size * min(max(cell.mean_size / 3, 1), 16)  # a large set is the likelier to be reached
    sets = cell.rr.sample(network, tables, cell.keys, names, size, lively=True)[0]
    if len(joined):
        sets = merged(sets, _grown(cell, network, stored, joined, sources))
    if patch:
        sets = merged(earlier, sets, reached, own.astype(np.int64), cell.by_node)
    if stored.base.has("groups"):
        filed = filed_as_sets(sets, cell.words, demand.first_name, count)
    elif cell.by_node:
        filed = filed_by_node(Entries.of(sets), demand.first_name, count)
    else:
        filed = filed_by_label(sets, demand.first_name, count)
    if len(filed["packed"]) > _LARGEST_PATCH * stored.base.length("packed"):
        return None
    return Patch(filed, dropped=distinct(np.append(dropped, reached)), roots=distinct(np.append(roots, own)))


def _reached(
    cell: Cell, tables: Tables, suspects: _Suspects, stored: Stored, demand: Demand, earlier: Sets
) -> tuple[Array, Array, Array]:
    """Of the sets whose roots stand: those to draw again, and each new branch's set and source."""
    held = read_cell(stored.base, demand, suspects.nodes, by_node=cell.by_node)
    names, nodes = _holders(suspects.wanted, held)
    if patch := stored.patch:
        counts = ~among(names, patch.slice("dropped")) & ~among(names >> 32, patch.slice("roots"))
        names, nodes = map(np.append, (names[counts], nodes[counts]), _holders(suspects.wanted, earlier))
    stands = ~among(names >> 32, suspects.nodes)
    again = distinct(names[stands & among(nodes, suspects.rewired)])
    stands &= ~among(names, again)
    joined, sources = _late_hits(cell, tables, suspects.late, names[stands], nodes[stands])
    if cell.mean_size < _BRANCHING:
        return distinct(np.append(again, joined)), NO_NAMES, NO_NAMES
    return again, joined, sources


def _grown(cell: Cell, network: Network, stored: Stored, names: Array, sources: Array) -> Sets:
    """What the branches from these sources add to the sets beside them, which are in order."""
    tables, key = cell.rr.tables(network), cell.keys.sets
    branches = sample_sets(tables, key, names, Halting(), cell.mean_size, lively=False, branches=sources)[0]
    if not branches.entries:
        return NO_SETS
    names = distinct(names)
    added = names.searchsorted(branches.names).repeat(branches.stops - branches.starts) << 32 | branches.nodes
    added = distinct(added)
    if not cell.by_node:
        added = added[~among(added, _known(cell, network, stored, names, branches.nodes))]
    places = distinct(added >> 32)
    offsets = np.append((added >> 32).searchsorted(places), len(added)).astype(np.uint32)
    return Sets.of(names[places], offsets, added.astype(np.int32))


def _known(cell: Cell, network: Network, stored: Stored, names: Array, nodes: Array) -> Array:
    """Those of the nodes that these sets hold already, in order, as a name's place `<< 32 | node`."""
    roots = Roots.of(network.node_count, distinct(names >> 32))
    demand = Demand.of(roots, cell.keys.priorities, cell.band, cell.words)
    known = read_stored(demand, None, cell.by_node, stored)
    holders, held = _holders(
        _Wanted.of(nodes, max(network.node_count, stored.base_nodes)), known.some(among(known.names, names))
    )
    return np.sort(names.searchsorted(holders) << 32 | held)


def _can_patch(cell: Cell, tables: Tables, stored: Stored, node_count: int) -> bool:
    before, now = (-(-count // 64) for count in (stored.base_nodes, node_count))
    return (
        not cell.rr.stops  # a set that halted does not say which nodes it went through
        and stored.base.has(ALIKE) == (not len(tables.cells))
        and width_for(64 * before) == width_for(64 * now)
        and not now == cell.words.stop < max(before, -(-stored.stamp.nodes // 64))  # it lost a word of roots
    )


def _suspects(tables: Tables, network: Network, change: int, earlier_count: int) -> _Suspects:
    """Sets that no longer count may hold any of the `earlier_count` of nodes."""
    has_coins, fades, count = len(tables.late.targets) > 0, len(tables.fade) > 0, network.node_count

    def find() -> _Suspects:
        rewired, leaning, late = network.history.since(change)
        if fades:
            heads = scanned_out_arcs(*network.incoming()[:2], leaning) >> 32
            rewired = distinct(np.concatenate([rewired, leaning, heads.astype(np.int32)]))
        nodes = distinct(np.append(rewired, late >> 32).astype(np.int32))
        wanted = _Wanted.of(nodes, max(count, earlier_count, int(nodes.max(initial=0)) + 1))
        return _Suspects(
            nodes, rewired if has_coins else nodes, late, wanted, Roots.of(count, nodes[nodes < count])
        )

    return network.derived(("suspects", change, earlier_count, has_coins, fades), find)


def _holders(wanted: _Wanted, sets: Sets) -> tuple[Array, Array]:
    """Each wanted node that a set holds, other than its root: the set's name, and the node."""
    held = np.empty(sets.entries + 1, np.int64)
    held = held[: _list_held(sets, wanted.marks, wanted.sieve, held)]
    return sets.names[held >> 32], held & NODE


def _late_hits(cell: Cell, tables: Tables, late: Array, names: Array, nodes: Array) -> tuple[Array, Array]:
    """Each of the `late` arcs that a node draws in the sample beside it: that sample, and the source."""
    keys, hits, running = np.empty(len(names), np.uint64), Hits.for_(tables), np.empty(0, np.int32)
    _draw_keys(cell.keys.sets, names, keys)
    entries, found, done = np.arange(len(names)) << 32 | nodes, [NO_NAMES], 0
    while done < len(entries):
        expanded, count = expand(tables, keys, entries[done:], 0, running, hits)
        found.append(hits.found[:count].copy())
        done += expanded
    slots, sources = np.divmod(np.concatenate(found), 1 << 32)
    drawn = np.flatnonzero(among(nodes[slots] << 32 | sources, late))
    drawn = drawn[np.argsort(names[slots[drawn]], kind="stable")]
    return names[slots[drawn]], sources[drawn]


@kernel
def _draw_keys(key: np.uint64, names: Array, keys: Array) -> None:
    for at in range(len(names)):
        keys[at] = quick_draw(key, names[at])


@inline
def _may_hold(sets: Sets, first: int, sieve: Array) -> bool:
    found = np.uint8(0)
    for at in range(_SIFTED):
        found |= sieve[np.uint64(node_at(sets, first + at) & 0xFFFF)]
    return bool(found)


@kernel
def _list_held(sets: Sets, marks: Marks, sieve: Array, held: Array) -> int:
    """`set << 32 | node` for each marked entry. Returns how many there are."""
    count = at = 0
    while at < len(sets.names):
        own, first, at = at, count, run_end(sets, at)
        start, stop = signed(sets.starts[own]), signed(sets.stops[at - 1])
        for low in range(start, stop, _SIFTED):
            if low + _SIFTED > stop or _may_hold(sets, low, sieve):
                for entry in range(low, min(low + _SIFTED, stop)):
                    held[np.uint64(count)] = entry
                    count += has(marks, node_at(sets, entry))
        for each in range(first, count):
            while sets.stops[own] <= held[each]:
                own += 1
            held[each] = own << 32 | node_at(sets, held[each])
    return count
