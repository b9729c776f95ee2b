"""Sampling reverse-reachable (RR) sets: the nodes that reach one root in one random world.

RR sets are from Borgs, Brautbar, Chayes and Lucier (2014). A batch of sets advances together through one
breadth-first queue, so that `expand` always has independent work to hide its cache misses behind. The
(slot, node) pairs seen go in a small open-addressed table that stays in cache. Entries of earlier
batches have smaller slots and count as empty, so the table is never cleared.

A set can *halt* as soon as it meets one of some given nodes. That keeps sets small where cascades are
dense (the sentinel of Guo, Wang, Wei and Chen, 2020), and ends an LT walk at a source.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.errors import LimitError
from reachdb.base.kernels import choose, inline, kernel, prefetch, signed, word_at
from reachdb.base.workers import checkpoint
from reachdb.index.sampling.draws import SPARE_FOUND, Hits, expand, prefetch_node
from reachdb.index.sampling.random import GOLDEN, quick_draw
from reachdb.index.sampling.shortcut import shortcuts
from reachdb.index.sampling.tables import NODE, Tables

_BATCH_ENTRIES = 1 << 14
_MOST_SETS = 1024  # in a batch; their roots must fit in `Hits`
_CALL_ENTRIES = 1 << 21
_SLOTS_PER_ENTRY, _FEWEST_SLOTS = 12, 2  # at least: for each entry that is expected, and each that comes
_MOST_BITS = 17
_KEPT, _USED, _VISITED = range(3)
_AHEAD, _RUN = 6, 256  # sets
_SOON = 512  # bytes


class Sets(NamedTuple):
    """Samples that hold more than their root. The root itself is not among a set's nodes.

    Set i has the entries `starts[i]:stops[i]`. An entry is a node, in `width` bytes of `packed`.
    """

    names: Array
    starts: Array
    stops: Array
    packed: Array
    width: int
    entries: int

    @classmethod
    def of(cls, names: Array, offsets: Array, nodes: Array) -> "Sets":
        return cls(names, offsets[:-1], offsets[1:], frozen(nodes.view(np.uint8)), 4, len(nodes))

    def some(self, kept: Array) -> "Sets":
        """Those in a mask. `entries` is then only a bound."""
        return self.at(kept.nonzero()[0])

    def at(self, places: Array) -> "Sets":
        names, starts, stops = (each.take(places) for each in self[:3])
        return Sets(names, starts, stops, *self[3:])

    @property
    def nodes(self) -> Array:
        """All entries of sets that were just drawn."""
        return self.packed.view(np.int32)


class Entries(NamedTuple):
    """Samples whose entries are in no order. Each is its name's place `<< 32 | node`."""

    names: Array  # in order
    entries: Array

    @classmethod
    def of(cls, sets: Sets) -> "Entries":
        """Of sets that were just drawn. These are in order."""
        places = np.arange(0, len(sets.names) << 32, 1 << 32).repeat(sets.stops - sets.starts)
        return cls(sets.names, np.bitwise_or(places, sets.nodes, out=places))


class Halting(NamedTuple):
    """Where sets end. A set that met a stop is cut down to that stop, or kept whole if `paths`."""

    stops: Array = np.empty(0, np.bool_)  # a mask of the nodes, or empty
    paths: bool = False  # keep only the sets that met a stop
    nearness: Array = np.empty(0, np.float32)  # see `shortcut.py`, which is tried first; or empty


class _Batch(NamedTuple):
    keys: Array  # for each slot
    stops: Array  # a bit for each node, which stays in cache
    halted: Array  # for each slot: the stop that it met, or -1; empty without stops
    met: Array  # for each slot: the stop that a shortcut met, or -1; empty if none was tried
    branches: Array  # for each slot: what stands for its root's own draws; empty if there are none
    cursors: Array  # for each set of the batch
    queue: Array
    table: Array
    least_bits: int
    size: int


class _Out(NamedTuple):
    names: Array
    offsets: Array  # if it is empty, `nodes` gets the entries as they come, in two words each
    nodes: Array
    totals: Array  # so far: the sets that are `_KEPT`, the `_USED` of `nodes`, and the nodes `_VISITED`


@inline
def node_at(sets: Sets, entry: int) -> int:
    return word_at(sets.packed, entry * sets.width, np.uint32) & (1 << 8 * sets.width) - 1


@inline
def next_node(sets: Sets, entry: int) -> int:
    """`node_at`, for a scan. The processor's own prefetching stops at each page of a mapped file."""
    prefetch(sets.packed, entry * sets.width + _SOON)
    return node_at(sets, entry)


@inline
def prefetch_set(sets: Sets, at: int) -> None:
    """Call this for each set in turn, to have a later one in cache."""
    soon = signed(sets.starts[np.uint64(min(at + _AHEAD, len(sets.starts) - 1))]) * sets.width
    prefetch(sets.packed, soon)
    prefetch(sets.packed, soon + 64)


@inline
def run_end(sets: Sets, at: int) -> int:
    """The end of a run of sets that adjoin. One loop can scan those, with no short ones to mispredict."""
    prefetch_set(sets, at)
    at, most = at + 1, min(at + _RUN, len(sets.names))
    while at < most and sets.starts[np.uint64(at)] == sets.stops[np.uint64(at - 1)]:
        at += 1
    return at


def sample_sets(
    tables: Tables,
    key: np.uint64,
    names: Array,
    halting: Halting,
    mean_size: float,
    *,
    lively: bool,
    branches: Array | None = None,
) -> tuple[Sets, int]:
    """The named sets, and the number of nodes visited for them. `mean_size` only tunes the batches.

    `lively` says that the names are those of `Roots.names`, so that each quiet root has a live arc. With a
    node for each name in `branches`, a set holds just that node and those that reach it, avoiding the root.
    """
    kept, offsets = np.empty(len(names), np.int64), np.zeros(len(names) + 1, np.uint32)
    nodes, (count, _, visited) = _sample(
        tables, key, names, halting, mean_size, lively, branches, kept, offsets
    )
    return Sets.of(kept[:count], offsets[: count + 1], nodes), visited


def sample_entries(
    tables: Tables, key: np.uint64, names: Array, halting: Halting, mean_size: float
) -> Entries:
    """The same for the names of `Roots.names`, without the work of sorting their entries into sets."""
    no_sets = np.empty(0, np.int64), np.empty(0, np.uint32)
    return Entries(
        names, _sample(tables, key, names, halting, mean_size, True, None, *no_sets)[0].view(np.int64)
    )


def _sample(
    tables: Tables,
    key: np.uint64,
    names: Array,
    halting: Halting,
    mean_size: float,
    lively: bool,
    branches: Array | None,
    kept: Array,
    offsets: Array,
) -> tuple[Array, list[int]]:
    size = int(min(max(_BATCH_ENTRIES / mean_size, 1), _MOST_SETS))
    bits = min(max(int(_SLOTS_PER_ENTRY * min(size, len(names)) * mean_size).bit_length(), 12), _MOST_BITS)
    hits, count, met, visits = Hits.for_(tables), len(names), np.empty(0, np.int32), 0
    if len(halting.nearness):
        met, visits = shortcuts(tables, key, names, halting.nearness, lively)
    batch = _Batch(
        np.empty(count, np.uint64),
        np.packbits(halting.stops, bitorder="little"),
        np.empty(count if len(halting.stops) else 0, np.int32),
        met,
        np.empty(0, np.int32) if branches is None else branches.astype(np.int32),
        np.empty(size, np.int64),
        *_scratch(2 << bits, bits),
        bits,
        size,
    )
    words = 1 if len(offsets) else 2
    nodes = np.empty(words * (int(1.25 * count * mean_size) + len(batch.queue)), np.int32)
    out, done = _Out(kept, offsets, nodes, np.array([0, 0, visits])), 0
    while done < count:
        checkpoint()
        goal = min(count, done + size * max(1, int(_CALL_ENTRIES / mean_size / size)))
        done = _grow(tables, key, names, done, goal, lively, halting, batch, hits, out)
        if done < goal:  # a batch outgrew its scratch space or the output, and starts again
            if (used := int(out.totals[_USED])) >= words << 31:
                raise LimitError("A partition would pass 2^31 entries: the cascades are too dense to index.")
            roomy = used + words * len(batch.queue) <= len(out.nodes)
            queue, table = _scratch(len(batch.table) * (4 if roomy else 1), bits)
            batch = batch._replace(queue=queue, table=table)
            if used + words * len(queue) > len(out.nodes):
                larger = np.empty(len(out.nodes) * 3 // 2 + words * len(queue), np.int32)
                larger[:used] = out.nodes[:used]
                out = out._replace(nodes=larger)
    return out.nodes[: out.totals[_USED]], out.totals.tolist()


def _scratch(slots: int, least_bits: int) -> tuple[Array, Array]:
    """A queue and a table. Past its least size, the table is cleared when it is needed."""
    table = np.empty(slots, np.int64)
    table[: 1 << least_bits] = -1
    return np.empty(slots // _FEWEST_SLOTS, np.int64), table


@inline
def _slot(entry: int, shift: int) -> np.uint64:
    return (np.uint64(entry) * GOLDEN) >> np.uint64(shift)


@inline
def _insert(table: Array, shift: int, oldest: int, entry: int) -> bool:
    """Add an entry to the first `2 ** (64 - shift)` slots. False if it was there."""
    slot = _slot(entry, shift)
    while True:
        seen = table[slot]
        if choose(seen < oldest, entry, seen) == entry:
            table[slot] = entry
            return seen < oldest
        slot = (slot + np.uint64(1)) & (~np.uint64(0) >> np.uint64(shift))


@kernel
def _grow(
    tables: Tables,
    key: np.uint64,
    names: Array,
    first: int,
    goal: int,
    lively: bool,
    halting: Halting,
    batch: _Batch,
    hits: Hits,
    out: _Out,
) -> int:
    """Draw whole batches while they fit. Returns the next sample."""
    queue, table, halted = batch.queue, batch.table, batch.halted
    while first < goal:
        size, oldest, bits = min(batch.size, goal - first), first << 32, batch.least_bits
        count, head, tail, edge, steps = size, 0, 0, 0, tables.steps
        for slot in range(first, min(first + size, len(halted))):
            halted[slot] = batch.met[slot] if len(batch.met) else -1
        for at in range(size):
            own = np.uint64(first + at)
            hits.found[at] = first + at << 32 | names[own] >> 32
            batch.keys[own] = quick_draw(key, names[own])
        while count or head < tail:
            if tail + count > len(queue):
                return first
            if _FEWEST_SLOTS * (tail + count) > 1 << bits:
                while _FEWEST_SLOTS * (tail + count) > 1 << bits:
                    bits += 1
                for slot in range(1 << bits):
                    table[slot] = -1
                for at in range(tail):
                    _insert(table, 64 - bits, oldest, queue[at])
            fresh = tail
            for hit in range(SPARE_FOUND):
                prefetch(table, _slot(hits.found[hit], 64 - bits))
            for hit in range(count):
                prefetch(table, _slot(hits.found[hit + SPARE_FOUND], 64 - bits))
                queue[np.uint64(tail)] = entry = hits.found[hit]
                prefetch_node(tables, entry)
                tail += _insert(table, 64 - bits, oldest, entry)
            for at in range(fresh, tail if len(halted) else 0):
                node = queue[np.uint64(at)] & NODE
                if batch.stops[node >> 3] >> (node & 7) & 1 and halted[queue[at] >> 32] < 0:
                    halted[queue[at] >> 32] = node
            if steps < 0 or head == edge:  # under a limit, one step is finished before the next begins
                if not steps:
                    break
                edge, steps = tail, steps - 1 if steps > 0 else steps
            if len(batch.branches) and not head:
                for slot in range(first, first + size):
                    hits.found[slot - first] = slot << 32 | batch.branches[slot]
                head = count = size
                continue
            expanded, count = expand(tables, batch.keys, queue[head:edge], lively * size - head, halted, hits)
            head += expanded
        if len(batch.met):
            if tail + size > len(queue):
                return first
            for slot in range(first, first + size):
                queue[tail] = slot << 32 | batch.met[slot]
                tail += batch.met[slot] >= 0
        if out.totals[_USED] + tail * (1 if len(out.offsets) else 2) > len(out.nodes):
            return first
        out.totals[_VISITED] += tail
        found = queue[size:tail]
        found = found[: _drop(found, halted, halting.paths)]
        if len(out.offsets):
            _file(found, names[first:], first, batch.cursors[:size], out)
        else:
            _pass_on(found, out)
        first += size
    return first


@inline
def _drop(found: Array, halted: Array, paths: bool) -> int:
    if not len(halted):
        return len(found)
    kept = 0
    for entry in found:
        stop = halted[np.uint64(entry >> 32)]
        found[np.uint64(kept)] = entry
        kept += stop >= 0 if paths else (stop < 0) | (stop == entry & NODE)
    return kept


@inline
def _pass_on(found: Array, out: _Out) -> None:
    used = out.totals[_USED]
    entries = out.nodes[used : used + 2 * len(found)].view(np.int64)
    for at in range(len(found)):
        entries[at] = found[at]
    out.totals[_USED] += 2 * len(found)


@inline
def _file(found: Array, names: Array, first: int, cursors: Array, out: _Out) -> None:
    """Sort a batch's entries into sets, each in the order in which it was found."""
    for at in range(len(cursors)):
        cursors[at] = 0
    for at in range(len(found)):
        cursors[np.uint64((found[at] >> 32) - first)] += 1
    kept, place = signed(out.totals[_KEPT]), signed(out.totals[_USED])
    for at in range(len(cursors)):
        length = cursors[at]
        cursors[at] = place
        place += length
        out.names[np.uint64(kept)], out.offsets[np.uint64(kept + 1)] = names[at], place
        kept += length > 0
    out.totals[_KEPT], out.totals[_USED] = kept, place
    for at in range(len(found)):
        entry = found[at]
        own = np.uint64((entry >> 32) - first)
        cursor = cursors[own]
        out.nodes[np.uint64(cursor)], cursors[own] = entry & NODE, cursor + 1
