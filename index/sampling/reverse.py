"""Sampling reverse-reachable (RR) sets: the nodes that reach one root in one random world.

RR sets are from Borgs, Brautbar, Chayes and Lucier (2014). A batch of sets advances together through one
breadth-first queue, so that `expand` always has independent work to hide its cache misses behind. The
(sample, node) pairs seen go in a small open-addressed table that stays in cache. Entries of earlier
batches have smaller sample numbers and count as empty, so the table is never cleared.

A set can *halt* as soon as it meets one of some given nodes. That keeps sets small where cascades are
dense (the sentinel of Guo, Wang, Wei and Chen, 2020), and ends an LT walk at a source.

The result is a flat array of `sample << 32 | node`, without the roots.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, prefetch
from reachdb.base.workers import checkpoint
from reachdb.index.sampling.draws import NODE, Draws, Hits, expand, prefetch_node
from reachdb.index.sampling.random import GOLDEN

_BATCH_ENTRIES = 1 << 14
_MOST_SETS = 1024  # in a batch; their roots must fit in `Hits`
_CHUNK_ENTRIES = 1 << 21
_SLOTS_PER_ENTRY = 4


class Sampled(NamedTuple):
    entries: Array
    visited: int  # nodes looked at, roots and dropped entries included


class Halting(NamedTuple):
    """Where sets end. A set that met a stop is cut down to that stop, or kept whole if `paths`."""

    stops: Array  # a mask of the nodes, or empty
    paths: bool  # keep only the sets that met a stop


def sample_sets(
    draws: Draws, key: np.uint64, start: int, roots: Array, halting: Halting, mean_size: float
) -> Sampled:
    """The sets of samples `start` onward, numbered from 0. `mean_size` only tunes the batches."""
    key = np.uint64((int(key) + (start << 32) * int(GOLDEN)) % 2**64)
    batch = int(np.clip(_BATCH_ENTRIES / mean_size, 1, _MOST_SETS))
    chunk = batch * max(1, int(_CHUNK_ENTRIES / mean_size / batch))
    halted = np.full(len(roots) if len(halting.stops) else 0, -1, np.int32)
    hits = Hits.for_(draws)
    least_bits = min(max(int(1.5 * _SLOTS_PER_ENTRY * batch * mean_size).bit_length(), 15), 17)
    table = np.full(1 << least_bits, -1, np.int64)
    queue = np.empty(int(1.1 * len(roots) * (mean_size - 1)) + len(table) + len(hits.found), np.int64)
    done = kept = visited = 0
    while done < len(roots):
        checkpoint()
        goal = min(len(roots), done + chunk)
        reached, tail = _grow(
            draws, key, roots, done, goal, batch, queue, kept, table, least_bits, halting.stops, halted, hits
        )
        visited += tail - kept + reached - done
        kept = _drop(queue, kept, tail, halted, halting.paths) if len(halted) else tail
        done = reached
        if done < goal:  # a batch outgrew the table or the queue, and starts again
            halted[done:goal] = -1
            if kept + len(table) + len(hits.found) > len(queue):
                larger = np.empty(len(queue) * 3 // 2 + len(table), np.int64)
                larger[:kept] = queue[:kept]
                queue = larger
                table.fill(-1)
            else:
                table = np.full(2 * len(table), -1, np.int64)
    return Sampled(queue[:kept], visited)


@inline
def _slot(entry: int, shift: int) -> np.uint64:
    return (np.uint64(entry) * GOLDEN) >> np.uint64(shift)


@inline
def _insert(table: Array, shift: int, oldest: int, entry: int) -> bool:
    """Add an entry to the first `2 ** (64 - shift)` slots. False if it was there."""
    slot = _slot(entry, shift)
    while True:
        seen = table[slot]
        if seen < oldest or seen == entry:
            table[slot] = entry
            return seen != entry
        slot = (slot + np.uint64(1)) & (~np.uint64(0) >> np.uint64(shift))


@kernel
def _grow(
    draws: Draws,
    key: np.uint64,
    roots: Array,
    first: int,
    goal: int,
    batch: int,
    queue: Array,
    tail: int,
    table: Array,
    least_bits: int,
    stops: Array,
    halted: Array,
    hits: Hits,
) -> tuple[int, int]:
    """Append whole batches to the queue while they fit. Returns the next sample and the new tail."""
    while first < goal:
        base, size, oldest = tail, min(batch, goal - first), first << 32
        bits = least_bits
        count, head = size, base
        for at in range(size):
            hits.found[at] = (first + at) << 32 | roots[np.uint64(first + at)]
        while count or head < tail:
            needed = _SLOTS_PER_ENTRY * (tail - base + count)
            if tail + count > len(queue) or needed > len(table):
                return first, base
            if needed > 1 << bits:
                while needed > 1 << bits:
                    bits += 1
                for slot in range(1 << bits):
                    table[slot] = -1
                for at in range(base, tail):
                    _insert(table, 64 - bits, oldest, queue[at])
            fresh = tail
            for entry in hits.found[:count]:
                prefetch(table, _slot(entry, 64 - bits))
            for entry in hits.found[:count]:
                queue[np.uint64(tail)] = entry
                prefetch_node(draws, entry)
                tail += _insert(table, 64 - bits, oldest, entry)
            if len(stops):
                for at in range(fresh, tail):
                    if stops[queue[at] & NODE] and halted[queue[at] >> 32] < 0:
                        halted[queue[at] >> 32] = queue[at] & NODE
            head, count = expand(draws, key, queue, head, tail, halted, hits)
        for at in range(base + size, tail):  # close the gap that the roots leave
            queue[np.uint64(at - size)] = queue[np.uint64(at)]
        tail -= size
        first += size
    return first, tail


@kernel
def _drop(queue: Array, first: int, tail: int, halted: Array, paths: bool) -> int:
    for at in range(first, tail):
        entry = queue[at]
        stop = halted[entry >> 32]
        queue[first] = entry
        first += stop >= 0 if paths else stop < 0 or stop == entry & NODE
    return first


@kernel
def trace_paths(entries: Array, last: Array, offsets: Array, ends: Array, out: Array) -> None:
    """Turn LT walks into what could block them: each step's arc, and the node that it leads into.

    `last` starts as the roots. An arc is numbered as the node count plus its place in `ends`.
    """
    for at in range(len(entries)):
        sample = entries[at] >> 32
        out[2 * at] = sample << 32 | last[sample]
        last[sample] = entries[at] & NODE
    for at in range(len(entries)):
        prefetch(offsets, out[2 * min(at + 32, len(entries) - 1)] & NODE)
        soon = out[2 * min(at + 16, len(entries) - 1)] & NODE
        prefetch(ends, (offsets[soon] + offsets[soon + 1]) >> 1)
        source, target = entries[at] & NODE, out[2 * at] & NODE
        place, size = offsets[target], offsets[target + 1] - offsets[target]
        while size > 1:
            place += (size >> 1) * (ends[place + (size >> 1)] <= source)
            size -= size >> 1
        out[2 * at + 1] = entries[at] & ~NODE | len(offsets) - 1 + place
