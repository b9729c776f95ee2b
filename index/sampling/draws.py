"""Drawing the live arcs of many nodes at once, at a cost that follows the live arcs, not all of them.

`tables.py` has the method. The cost is cache misses, so `expand` works on hundreds of queue entries in
flat loops that are free of branches and prefetch what the next will read. A queue entry is
`slot << 32 | node`, and what it draws depends only on the node and on the key of the sample in that slot.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import choose, fence, high_product, inline, kernel, prefetch_far, signed
from reachdb.index.sampling.random import HALF, LOW_BITS, draw, quick_draw, uniform
from reachdb.index.sampling.tables import (
    LARGE_RATE,
    NODE,
    SPARE_HITS,
    WIDE,
    Filling,
    Tables,
    fill,
    is_quiet,
)

SPARE_FOUND = 16  # so far past its end, `found` may be read in order to prefetch
_AT_ONCE = 256
_TERMS = 8
_LANES = 8

# For each entry in hand. As one record, these take one register, and the compiler sees that none overlap.
_ENTRIES = np.dtype(
    [
        (name, kind, _AT_ONCE)
        for name, kind in (
            ("bits", np.uint64),
            ("chance", np.int32),  # 24 of those; from this narrower type, twice as many fit in a vector
            ("light", np.uint32),
            ("lights", np.uint32),
            ("heavies", np.int32),  # then the number of its first hit that is for a light arc
            ("rate", np.float32),
            ("none", np.float32),
            ("drawn", np.int32),  # its hits for light arcs
        )
    ],
    align=True,
)


class Hits(NamedTuple):
    """Scratch space for `expand`, which leaves its result in `found`."""

    found: Array  # for each hit: the entry that it gives
    owners: Array  # for each hit: the entry that drew it
    places: Array  # for each hit: where it landed
    entries: Array  # one record
    filling: Filling

    @classmethod
    def for_(cls, tables: Tables) -> "Hits":
        size = (2 * _AT_ONCE + 1) * _TERMS + tables.most
        for_hits = np.empty(size + SPARE_FOUND, np.int64), np.empty(size, np.uint8), np.empty(size, np.uint32)
        return cls(*for_hits, np.zeros(1, _ENTRIES), Filling.for_(tables))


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
    for at in range(len(entries)):
        hits.places[np.uint64(missing)] = node = entries[at] & NODE
        missing += tables.nodes[node].none == 0
    if missing:
        fill(tables, hits.places[:missing], hits.filling)


@inline
def _count_hits(tables: Tables, keys: Array, entries: Array, own: Any) -> None:
    """Each entry's random bits and number of hits. A count of `_TERMS` may be too small."""
    for at in range(len(entries)):
        node = entries[at] & NODE
        about, bits = tables.nodes[node], quick_draw(keys[np.uint64(entries[at] >> 32)], node)
        own.bits[at], own.chance[at] = bits, (bits & LOW_BITS) >> np.uint64(8)
        own.light[at], own.lights[at], own.heavies[at] = about.light, about.lights, about.heavies
        own.rate[at], own.none[at] = about.rate, about.none
    most = np.int32(min(tables.most, _TERMS))
    for at in range(len(entries) + _LANES - 1 & -_LANES):  # vectorised, with no remainder
        chance = np.float32(own.chance[at]) * np.float32(2.0**-24)
        term = so_far = own.none[at]
        count = np.int32(0)
        for step in range(1, _TERMS + 1):
            count = np.int32(count + (chance >= so_far))
            term *= own.rate[at] * np.float32(1 / step)
            so_far += term
        own.drawn[at] = min(count, most)


@inline
def _make_sure(tables: Tables, count: int, own: Any) -> None:
    """Give a hit to each quiet one of the first entries."""
    quiet = 0
    for at in range(count):  # vectorised. Often there is none, and the branch below would mispredict
        quiet += is_quiet(own.none[at], own.heavies[at])
    for at in range(count if quiet else 0):
        if is_quiet(own.none[at], own.heavies[at]):
            own.drawn[at] = min(_at_least_one(own.rate[at], uniform(own.bits[at])), tables.most)


@inline
def _list_hits(tables: Tables, entries: Array, own: Any, owners: Array) -> tuple[int, int]:
    """Give each hit its owner, while there is room. Returns the numbers of entries and of hits."""
    at = count = 0
    while True:
        at, count = _list_few(own, at, len(entries), count, owners)
        if at == len(entries):
            return at, count
        heavies, drawn = signed(own.heavies[at]), signed(own.drawn[at])
        if heavies == WIDE:
            sizes = tables.wide[entries[at] & NODE]
            heavies, own.lights[at] = sizes >> 32, sizes & NODE
        if drawn == _TERMS:
            drawn = min(_poisson(np.float64(own.rate[at]), own.bits[at]), tables.most - heavies)
        own.heavies[at] = count + heavies
        for hit in range(heavies + drawn):
            owners[np.uint64(count + hit)] = at
        at, count = at + 1, count + heavies + drawn
        if count > _AT_ONCE * _TERMS:
            return at, count


@inline
def _list_few(own: Any, first: int, stop: int, count: int, owners: Array) -> tuple[int, int]:
    """The same, up to an entry with many hits. On its own, this loop keeps everything in registers."""
    for at in range(np.uint64(first), np.uint64(stop)):
        heavies, drawn = signed(own.heavies[at]), signed(own.drawn[at])
        if heavies + drawn >= _TERMS:
            return signed(at), count
        own.heavies[at] = count + heavies
        for hit in range(_TERMS):
            owners[np.uint64(count + hit)] = at
        count += heavies + drawn
    return stop, count


@inline
def _aim(own: Any, hit: int, hits: Hits) -> tuple[int, np.uint64]:
    """The arc that a hit lands on, which it also leaves in `places`, and its random bits."""
    at = hits.owners[hit]
    turn = hit - own.heavies[at]  # negative for a heavy arc
    bits = quick_draw(own.bits[at], turn)
    place = own.light[at] + choose(turn < 0, turn, signed(high_product(bits, own.lights[at])))
    hits.places[hit] = place
    return place, bits


@inline
def _land_hits(tables: Tables, entries: Array, count: int, own: Any, hits: Hits) -> None:
    """Turn each hit into an entry."""
    found, cells, ends = hits.found, tables.cells, tables.adjacency.ends
    if not len(cells):
        for hit in range(count):
            prefetch_far(ends, _aim(own, hit, hits)[0])
        for hit in range(count):
            found[hit] = entries[hits.owners[hit]] & ~NODE | np.uint32(ends[hits.places[hit]])
        return
    for hit in range(count):
        place, found[hit] = _aim(own, hit, hits)
        prefetch_far(cells, place)
        prefetch_far(cells, place + 1)
    for hit in range(count):
        cell = cells[hits.places[hit]]
        node = choose(found[hit] & NODE < cell.threshold, cell.under, cell.over)
        found[hit] = entries[hits.owners[hit]] & ~NODE | node


@kernel
def expand(
    tables: Tables, keys: Array, entries: Array, sure: int, halted: Array, hits: Hits
) -> tuple[int, int]:
    """Draw the live arcs of the first few entries. Returns how many were done, and the number found.

    The first `sure` entries are known to draw a hit if they are quiet. Slots with an entry of 0 or more in
    `halted`, if that is not empty, find nothing.
    """
    entries, own = entries[:_AT_ONCE], hits.entries[0]
    if not tables.complete[0]:
        _fill_missing(tables, entries, hits)
    fence()
    _count_hits(tables, keys, entries, own)
    _make_sure(tables, min(sure, len(entries)), own)
    for at in range(len(entries) if len(halted) else 0):
        running = halted[np.uint64(entries[at] >> 32)] < 0
        own.heavies[at] *= running
        own.drawn[at] *= running
    done, count = _list_hits(tables, entries, own, hits.owners)
    _land_hits(tables, entries, count, own, hits)
    for hit in range(count if len(tables.fade) else 0):  # one coin an arc, the same for each hit on it
        at, found = hits.owners[hit], hits.found[hit]
        coin = uniform(draw(own.bits[at], found & NODE | 1 << 40))
        kept = coin < min(tables.fade[found & NODE], tables.fade[entries[at] & NODE])
        hits.found[hit] = found if kept else entries[at]
    return done, count


@inline
def prefetch_node(tables: Tables, entry: int) -> None:
    """Call this for an entry some time before it is expanded."""
    prefetch_far(tables.nodes, entry & NODE)
