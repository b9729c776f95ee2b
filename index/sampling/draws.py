"""Drawing the live arcs of many nodes at once, at a cost that follows the live arcs, not all of them.

`tables.py` has the method. The cost is cache misses, so `expand` works on hundreds of queue entries in
flat loops that are free of branches and prefetch what the next will read. A queue entry is
`slot << 32 | node`, and what it draws depends only on the node and on the key of the sample in that slot.
"""

import math
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import fence, inline, kernel, prefetch, signed
from reachdb.index.sampling.random import HALF, LOW_BITS, below, counted, draw, scramble, uniform
from reachdb.index.sampling.tables import (
    LARGE_RATE,
    NODE,
    SPARE_HITS,
    Filling,
    Tables,
    fill,
    is_quiet,
    late_count,
)

_AT_ONCE = 256
_TERMS = 8


class Hits(NamedTuple):
    """Scratch space for `expand`, which leaves its result in `found`."""

    found: Array  # for each hit: the entry that it gives
    owners: Array  # for each hit: the entry that drew it
    places: Array  # for each hit: where it landed
    coins: Array  # for each hit: its random bits
    bits: Array  # for each entry
    counts: Array  # for each entry: its number of hits, then the first of them
    chances: Array  # for each entry: its rate, its chance of no hit, and its draw
    filling: Filling

    @classmethod
    def for_(cls, tables: Tables) -> "Hits":
        size = (2 * _AT_ONCE + 1) * _TERMS + tables.most
        return cls(
            np.empty(size, np.int64),
            np.empty(size, np.uint8),
            np.empty(size, np.uint32),
            np.empty(size, np.uint64),
            np.empty(_AT_ONCE, np.uint64),
            np.empty(_AT_ONCE, np.uint32),
            np.empty(3 * _AT_ONCE, np.float32),
            Filling.for_(tables),
        )


@inline
def _poisson(rate: float, bits: np.uint64) -> int:
    """A Poisson count: by inversion, or if it is large by transformed rejection (Hörmann, 1993)."""
    if rate < LARGE_RATE:
        chance, count = uniform(bits), 0
        term = so_far = math.exp(-rate)
        while chance >= so_far and count < SPARE_HITS:
            count += 1
            term *= rate / count
            so_far += term
        return count
    b = 0.931 + 2.53 * math.sqrt(rate)
    a, attempt = 0.02483 * b - 0.059, 0
    while True:
        attempt -= 1
        both = draw(bits, attempt)
        u, v = uniform(both) - 0.5, uniform(both >> HALF) + 2.0**-33
        gap = 0.5 - abs(u) + 2.0**-34
        count = math.floor((2 * a / gap + b) * u + rate + 0.43)
        if gap >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return count
        if count >= 0 and (gap >= 0.013 or v <= gap):
            height = math.log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (gap * gap) + b))
            if height <= count * math.log(rate) - rate - math.lgamma(count + 1.0):
                return count


@inline
def _at_least_one(rate: float, chance: float) -> int:
    """A Poisson count of a small rate, given that it is not 0."""
    square, count = rate * rate, 1
    term = so_far = 1 - rate / 2 + square / 12 - square * square / 720  # rate / (e^rate - 1)
    while chance >= so_far and count < _TERMS - 1:
        count += 1
        term *= rate / count
        so_far += term
    return count


@inline
def _fill_missing(tables: Tables, entries: Array, hits: Hits) -> None:
    missing = 0
    for entry in entries:
        hits.places[np.uint64(missing)] = entry & NODE
        missing += tables.nodes[entry & NODE].none == 0
    if missing:
        fill(tables, hits.places[:missing], hits.filling)


@inline
def _count_hits(tables: Tables, keys: Array, entries: Array, hits: Hits) -> None:
    """Each entry's random bits and number of hits. One of `_TERMS` or more may be too small."""
    rates, nones, chances = hits.chances, hits.chances[_AT_ONCE:], hits.chances[2 * _AT_ONCE :]
    for at in range(len(entries)):
        node = entries[at] & NODE
        about, hits.bits[at] = tables.nodes[node], counted(keys[np.uint64(entries[at] >> 32)], node)
        hits.counts[at], rates[at], nones[at] = about.light - about.first, about.rate, about.none
    for at in range(len(entries)):  # vectorised
        hits.bits[at] = bits = scramble(hits.bits[at])
        chances[at] = np.int32((bits & LOW_BITS) >> np.uint64(8))
    most = np.int32(min(tables.most, _TERMS))
    for at in range(len(entries)):  # vectorised
        chance, count = chances[at] * np.float32(2.0**-24), np.int32(0)
        term = so_far = nones[at]
        for step in range(1, _TERMS + 1):
            count = np.int32(count + (chance >= so_far))
            term *= rates[at] * np.float32(1 / step)
            so_far += term
        hits.counts[at] += min(count, most)


@inline
def _list_hits(tables: Tables, entries: Array, hits: Hits) -> tuple[int, int]:
    """Give each hit its owner, while there is room. Returns the numbers of entries and of hits."""
    count = 0
    for at in range(len(entries)):
        drawn, hits.counts[at] = signed(hits.counts[at]), count
        for hit in range(_TERMS):
            hits.owners[np.uint64(count + hit)] = at
        if drawn >= _TERMS:
            about = tables.nodes[entries[at] & NODE]
            heavy = signed(about.light - about.first)
            if drawn - heavy == _TERMS:
                drawn = min(heavy + _poisson(np.float64(about.rate), hits.bits[at]), tables.most)
            for hit in range(drawn):
                hits.owners[np.uint64(count + hit)] = at
            if count + drawn > _AT_ONCE * _TERMS:
                return at + 1, count + drawn
        count += drawn
    return len(entries), count


@inline
def _toss(tables: Tables, entries: Array, count: int, hits: Hits) -> None:
    """Each hit's random bits."""
    for hit in range(count):
        at = hits.owners[hit]
        hits.coins[hit] = counted(hits.bits[at], hit + 1 - signed(hits.counts[at]))
    for hit in range(count if len(tables.late.counts) else 0):
        at = hits.owners[hit]
        turn = hit + 1 - signed(hits.counts[at]) - late_count(tables, entries[at] & NODE)
        hits.coins[hit] = counted(hits.bits[at], turn & NODE)
    for hit in range(count):  # vectorised
        hits.coins[hit] = scramble(hits.coins[hit])


@inline
def _aim(tables: Tables, entries: Array, hit: int, hits: Hits) -> int:
    """The arc that a hit lands on, which it also leaves in `places`."""
    at = hits.owners[hit]
    about = tables.nodes[entries[at] & NODE]
    heavy, light = about.first + hit - signed(hits.counts[at]), signed(about.light)
    place = min(heavy, light) + below(hits.coins[hit], (about.stop - light) * (heavy >= light))
    hits.places[hit] = place
    return place


@inline
def _land_hits(tables: Tables, entries: Array, count: int, hits: Hits) -> None:
    """Turn each hit into an entry."""
    if not len(tables.cells):
        for hit in range(count):
            prefetch(tables.adjacency.ends, _aim(tables, entries, hit, hits))
        for hit in range(count):
            hits.found[hit] = entries[hits.owners[hit]] & ~NODE | tables.adjacency.ends[hits.places[hit]]
        return
    for hit in range(count):
        prefetch(tables.cells, _aim(tables, entries, hit, hits))
    for hit in range(count):
        cell, coin = tables.cells[hits.places[hit]], signed(hits.coins[hit]) & NODE
        under, over = signed(cell.under), signed(cell.over)
        hits.found[hit] = entries[hits.owners[hit]] & ~NODE | under + (over - under) * (
            coin >= cell.threshold
        )


@kernel
def expand(
    tables: Tables, keys: Array, entries: Array, sure: int, halted: Array, hits: Hits
) -> tuple[int, int]:
    """Draw the live arcs of the first few entries. Returns how many were done, and the number found.

    The first `sure` entries are known to draw a hit if they are quiet. Slots with an entry of 0 or more in
    `halted`, if that is not empty, find nothing.
    """
    entries = entries[:_AT_ONCE]
    if not tables.complete[0]:
        _fill_missing(tables, entries, hits)
    fence()
    _count_hits(tables, keys, entries, hits)
    for at in range(min(sure, len(entries))):
        if is_quiet(tables.nodes[entries[at] & NODE]):
            hits.counts[at] = min(_at_least_one(hits.chances[at], uniform(hits.bits[at])), tables.most)
    for at in range(len(entries) if len(halted) else 0):
        hits.counts[at] *= halted[np.uint64(entries[at] >> 32)] < 0
    done, count = _list_hits(tables, entries, hits)
    _toss(tables, entries, count, hits)
    _land_hits(tables, entries, count, hits)
    for hit in range(count if len(tables.fade) else 0):  # one coin an arc, the same for each hit on it
        at, found = hits.owners[hit], hits.found[hit]
        coin = uniform(draw(hits.bits[at], found & NODE | 1 << 40))
        kept = coin < min(tables.fade[found & NODE], tables.fade[entries[at] & NODE])
        hits.found[hit] = found if kept else entries[at]
    return done, count


@inline
def prefetch_node(tables: Tables, entry: int) -> None:
    """Call this for an entry some time before it is expanded."""
    prefetch(tables.nodes, entry & NODE)
    prefetch(tables.nodes, (entry & NODE) + 1)
