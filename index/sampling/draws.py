"""Drawing the live arcs of many nodes at once, at a cost that follows the live arcs, not all of them.

An arc of probability p is live exactly when a Poisson variable of rate -ln(1 - p) is not zero. So draw one
Poisson count for the node, at its arcs' total rate, and let each of those *hits* land on an arc in
proportion to its rate. Two hits on one arc are harmless, since a search ignores a node it has seen.
Equal rates need only a uniform position; unequal ones use an alias table (Walker 1977, Vose 1991). An
arc above 1/2 would draw more hits than a coin costs, so such *heavy* arcs come first and get one hit
each, which a coin then confirms. Under LT a node draws at most one hit, by its arcs' weights.

The cost is cache misses, so `expand` works on hundreds of queue entries in flat loops that are
free of branches and prefetch what the next will read. A queue entry is `sample << 32 | node`.

`nodes` has four words a node: its first arc, its first light arc, the total rate, and the chance of no
hit (`reals` is the same memory, as floats). `cells` has three words an arc: a threshold, the node that a
coin under the threshold gives, and the node otherwise. It is empty if `ends` alone will do.
"""

import math
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import inline, kernel, prefetch, signed
from reachdb.base.workers import checkpoint
from reachdb.index.sampling.random import HALF, LOW_BITS, below, draw, uniform
from reachdb.store.network import Arcs

NODE = 0xFFFFFFFF
_HEAVY = 0.5
_AT_ONCE = 256
_TERMS = 8
_LARGE_RATE = 10.0
_SPARE_HITS = 64
_NODES_AT_ONCE = 1 << 18


class Draws(NamedTuple):
    nodes: Array
    reals: Array
    ends: Array
    cells: Array
    fade: Array  # see `Influence.fade`
    most: int  # the most hits that one node may draw


class Hits(NamedTuple):
    """Scratch space for `expand`, which leaves its result in `found`."""

    found: Array  # for each hit: its sample and its coin, then the entry that it gives
    owners: Array  # for each hit: the entry that drew it
    places: Array  # for each hit: where it landed
    bits: Array  # the rest is for each entry
    counts: Array  # its number of hits, then the first of them
    chances: Array  # its rate, its chance of no hit, and its draw

    @classmethod
    def for_(cls, draws: Draws) -> "Hits":
        size = (2 * _AT_ONCE + 1) * _TERMS + draws.most
        return cls(
            np.empty(size, np.int64),
            np.empty(size, np.uint8),
            np.empty(size, np.uint32),
            np.empty(_AT_ONCE, np.uint64),
            np.empty(_AT_ONCE, np.uint32),
            np.empty(3 * _AT_ONCE, np.float32),
        )


def prepare_draws(arcs: Arcs, *, single: bool) -> Draws:
    """The tables for these arcs. With `single`, a node has at most one live arc, as under LT."""
    count = len(arcs.offsets) - 1
    widest = int(np.diff(arcs.offsets).max(initial=0))
    nodes = np.empty(4 * (count + 1), np.uint32)
    nodes[-4:] = len(arcs.ends)
    reals, cells = nodes.view(np.float32), np.empty(0, np.uint32)
    spans = [(low, min(count, low + _NODES_AT_ONCE)) for low in range(0, count, _NODES_AT_ONCE)]
    if not all(_describe_equal(arcs, single, *span, nodes, reals) for span in spans):
        cells = np.empty(3 * len(arcs.ends), np.uint32)
        rates, stack = np.empty(widest), np.empty(widest, np.int64)
        for span in spans:
            checkpoint()
            _describe_unequal(arcs, single, *span, nodes, reals, cells, rates, stack)
    most = 1 if single else 2 * widest + _SPARE_HITS
    return Draws(
        nodes, reals, arcs.ends.view(np.uint32), frozen(cells), frozen(np.empty(0, np.float32)), most
    )


@inline
def _describe(
    nodes: Array, reals: Array, node: int, first: int, light: int, total: float, single: bool
) -> None:
    nodes[4 * node], nodes[4 * node + 1] = first, light
    reals[4 * node + 2] = 0.0 if single else total
    large = reals[4 * node + 2] >= _LARGE_RATE  # a chance of 0 sends every draw to `_poisson`
    reals[4 * node + 3] = 1.0 - total if single else 0.0 if large else math.exp(-total)


@kernel
def _describe_equal(arcs: Arcs, single: bool, low: int, high: int, nodes: Array, reals: Array) -> bool:
    """Describe nodes whose arcs are all alike. False if one turns out to need cells."""
    for node in range(low, high):
        first, stop = arcs.offsets[node], arcs.offsets[node + 1]
        prob = np.float64(arcs.probs[first]) if stop > first else 0.0
        unequal = not single and _HEAVY < prob < 1.0
        for arc in range(np.uint64(first), np.uint64(stop)):
            unequal |= arcs.probs[arc] != prob
        if unequal:
            return False
        if prob == 1.0 and not single:
            _describe(nodes, reals, node, first, stop, 0.0, single)
        else:
            rate = prob if single else -math.log1p(-prob)
            _describe(nodes, reals, node, first, first, rate * (stop - first), single)
    return True


@kernel
def _describe_unequal(
    arcs: Arcs,
    single: bool,
    low: int,
    high: int,
    nodes: Array,
    reals: Array,
    cells: Array,
    rates: Array,
    stack: Array,
) -> None:
    for node in range(low, high):
        first, stop = arcs.offsets[node], arcs.offsets[node + 1]
        light = first
        for arc in range(first, stop):
            prob, end = np.float64(arcs.probs[arc]), arcs.ends[arc]
            if prob > _HEAVY and not single:
                cells[3 * light], cells[3 * light + 1] = signed(prob * NODE), end
                cells[3 * light + 2] = end if prob == 1.0 else node  # a miss finds the node itself
                light += 1
        count, total = 0, 0.0
        for arc in range(first, stop):
            prob, cell = np.float64(arcs.probs[arc]), 3 * (light + count)
            if single or prob <= _HEAVY:
                cells[cell], cells[cell + 1], cells[cell + 2] = NODE, arcs.ends[arc], arcs.ends[arc]
                rates[count] = prob if single else -math.log1p(-prob)
                total += rates[count]
                count += 1
        _describe(nodes, reals, node, first, light, total, single)
        if total > 0:
            _pair_up(cells, light, rates, count, total, stack)


@inline
def _pair_up(cells: Array, first: int, rates: Array, count: int, total: float, stack: Array) -> None:
    """Vose's method: top up each cell under the mean from one over it. Both piles share `stack`."""
    small, large, scale = 0, count, count / total
    for at in range(count):
        rates[at] *= scale
        stack[small] = stack[large - 1] = at
        small += rates[at] < 1.0
        large -= rates[at] >= 1.0
    while small and large < count:
        small -= 1
        poor, rich = stack[small], stack[large]
        cells[3 * (first + poor)] = signed(max(rates[poor], 0.0) * NODE)
        cells[3 * (first + poor) + 2] = cells[3 * (first + rich) + 1]
        rates[rich] -= 1.0 - rates[poor]
        if rates[rich] < 1.0:
            stack[small] = rich
            small += 1
            large += 1


@inline
def _poisson(rate: float, bits: np.uint64) -> int:
    """A Poisson count: by inversion, or if it is large by transformed rejection (Hörmann, 1993)."""
    if rate < _LARGE_RATE:
        chance, count = uniform(bits), 0
        term = so_far = math.exp(-rate)
        while chance >= so_far and count < _SPARE_HITS:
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
def _count_hits(draws: Draws, key: np.uint64, entries: Array, hits: Hits) -> None:
    """Each entry's random bits and number of hits. One of `_TERMS` or more may be too small."""
    rates, nones, chances = hits.chances, hits.chances[_AT_ONCE:], hits.chances[2 * _AT_ONCE :]
    for at in range(len(entries)):
        row, bits = 4 * (entries[at] & NODE), draw(key, entries[at])
        hits.bits[at], hits.counts[at] = bits, draws.nodes[row + 1] - draws.nodes[row]
        rates[at], nones[at] = draws.reals[row + 2], draws.reals[row + 3]
        chances[at] = np.int32((bits & LOW_BITS) >> np.uint64(8))
    most = np.int32(min(draws.most, _TERMS))
    for at in range(len(entries)):  # vectorised
        chance, count = chances[at] * np.float32(2.0**-24), np.int32(0)
        term = so_far = nones[at]
        for step in range(1, _TERMS + 1):
            count = np.int32(count + (chance >= so_far))
            term *= rates[at] * np.float32(1 / step)
            so_far += term
        hits.counts[at] += min(count, most)


@inline
def _list_hits(draws: Draws, entries: Array, hits: Hits) -> tuple[int, int]:
    """Give each hit its owner, while there is room. Returns the numbers of entries and of hits."""
    count = 0
    for at in range(len(entries)):
        drawn, hits.counts[at] = signed(hits.counts[at]), count
        for hit in range(_TERMS):
            hits.owners[np.uint64(count + hit)] = at
        if drawn >= _TERMS:
            row = 4 * (entries[at] & NODE)
            heavy = signed(draws.nodes[row + 1] - draws.nodes[row])
            if drawn - heavy == _TERMS:
                drawn = min(heavy + _poisson(np.float64(draws.reals[row + 2]), hits.bits[at]), draws.most)
            for hit in range(drawn):
                hits.owners[np.uint64(count + hit)] = at
            if count + drawn > _AT_ONCE * _TERMS:
                return at + 1, count + drawn
        count += drawn
    return len(entries), count


@inline
def _land_hits(nodes: Array, table: Array, width: int, entries: Array, count: int, hits: Hits) -> None:
    """Turn each hit into an entry. `table` has `width` words an arc."""
    for hit in range(count):
        at = hits.owners[hit]
        row, turn = 4 * (entries[at] & NODE), hit - signed(hits.counts[at])
        bits = draw(hits.bits[at], turn + 1)
        heavy, light = nodes[row] + turn, signed(nodes[row + 1])
        place = min(heavy, light) + below(bits, (nodes[row + 4] - light) * (heavy >= light))
        hits.places[hit], hits.found[hit] = place, entries[at] & ~NODE | (signed(bits) & NODE) * (width > 1)
        prefetch(table, width * place + (width >> 1))
    for hit in range(count):
        place, found = width * signed(hits.places[hit]), hits.found[hit]
        if width > 1:
            place, found = place + 1 + (found & NODE >= table[place]), found & ~NODE
        hits.found[hit] = found | table[np.uint64(place)]


@kernel
def expand(
    draws: Draws, key: np.uint64, queue: Array, head: int, tail: int, halted: Array, hits: Hits
) -> tuple[int, int]:
    """Draw the live arcs of some entries from `head` on. Returns the new head and the number found.

    Samples with an entry of 0 or more in `halted`, if that is not empty, find nothing.
    """
    entries = queue[head : min(tail, head + _AT_ONCE)]
    _count_hits(draws, key, entries, hits)
    for at in range(len(entries) if len(halted) else 0):
        hits.counts[at] *= halted[np.uint64(entries[at] >> 32)] < 0
    done, count = _list_hits(draws, entries, hits)
    if len(draws.cells):
        _land_hits(draws.nodes, draws.cells, 3, entries, count, hits)
    else:
        _land_hits(draws.nodes, draws.ends, 1, entries, count, hits)
    for hit in range(count if len(draws.fade) else 0):  # one coin an arc, the same for each hit on it
        at, found = hits.owners[hit], hits.found[hit]
        coin = uniform(draw(hits.bits[at], found & NODE | 1 << 40))
        kept = coin < min(draws.fade[found & NODE], draws.fade[entries[at] & NODE])
        hits.found[hit] = found if kept else entries[at]
    return head + done, count


@inline
def prefetch_node(draws: Draws, entry: int) -> None:
    """Call this for an entry some time before it is expanded."""
    prefetch(draws.nodes, 4 * (entry & NODE))
    prefetch(draws.nodes, 4 * (entry & NODE) + 4)
