"""Drawing the live arcs of many nodes at once, at a cost that follows the live arcs, not all of them.

An arc of probability p is live exactly when a Poisson variable of rate -ln(1 - p) is not zero. So draw one
Poisson count for the node, at its arcs' total rate, and let each of those *hits* land on an arc in
proportion to its rate. Two hits on one arc are harmless, since a search ignores a node it has seen.
Equal rates need only a uniform position; unequal ones use an alias table (Walker 1977, Vose 1991). An
arc above 1/2 would draw more hits than a coin costs, so such *heavy* arcs come first and get one hit
each, which a coin then confirms. Under LT a node draws at most one hit, by its arcs' weights.

The cost is cache misses, so `expand` works on hundreds of queue entries in three flat loops, each
prefetching what the next will read. A queue entry is `sample << 32 | node`.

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
from reachdb.index.random import LOW_BITS, below, draw, uniform
from reachdb.store.network import Arcs

NODE = 0xFFFFFFFF
_HEAVY = 0.5
_HITS_AT_ONCE = 256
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

    found: Array
    places: Array
    coins: Array

    @classmethod
    def for_(cls, draws: Draws) -> "Hits":
        size = _HITS_AT_ONCE + draws.most + 4
        return cls(np.empty(size, np.int64), np.empty(size, np.uint32), np.empty(size, np.uint32))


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
    return Draws(nodes, reals, arcs.ends, cells, frozen(np.empty(0, np.float32)), most)


@inline
def _describe(
    nodes: Array, reals: Array, node: int, first: int, light: int, total: float, single: bool
) -> None:
    nodes[4 * node], nodes[4 * node + 1] = first, light
    reals[4 * node + 2] = 0.0 if single else total
    reals[4 * node + 3] = 1.0 - total if single else math.exp(-total)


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
    """A Poisson count of any rate, by inversion in pieces whose terms cannot underflow."""
    count, piece_number = 0, 0
    while rate > 0:
        piece = min(rate, 64.0)
        chance = uniform(draw(bits, -piece_number) if piece_number else bits)
        term = below_next = math.exp(-piece)
        steps = 0
        while chance >= below_next and steps < 256:
            steps += 1
            term *= piece / steps
            below_next += term
        count += steps
        rate -= piece
        piece_number += 1
    return count


@inline
def _hit_count(draws: Draws, node: int, bits: np.uint64) -> int:
    rate, none = np.float64(draws.reals[4 * node + 2]), np.float64(draws.reals[4 * node + 3])
    chance = uniform(bits)
    if draws.most == 1:
        return signed(chance >= none)
    one = none * rate
    two = one * rate * 0.5
    three = two * rate * (1 / 3)
    if chance >= none + one + two + three:
        count = _poisson(rate, bits)
    else:  # nearly always, and without a branch
        count = signed(chance >= none) + signed(chance >= none + one) + signed(chance >= none + one + two)
    heavy = signed(draws.nodes[4 * node + 1]) - signed(draws.nodes[4 * node])
    return min(count + heavy, draws.most)


@kernel
def expand(
    draws: Draws, key: np.uint64, queue: Array, head: int, tail: int, halted: Array, hits: Hits
) -> tuple[int, int]:
    """Draw the live arcs of some entries from `head` on. Returns the new head and the number found.

    Samples with an entry of 0 or more in `halted`, if that is not empty, find nothing.
    """
    found, places, coins = hits
    count = 0
    while head < tail and count < _HITS_AT_ONCE:
        entry = queue[np.uint64(head)]
        if not len(halted) or halted[entry >> 32] < 0:
            drawn = _hit_count(draws, entry & NODE, draw(key, entry))
            for hit in range(4):
                found[np.uint64(count + hit)] = head << 32 | hit
            for hit in range(4, drawn):
                found[np.uint64(count + hit)] = head << 32 | hit
            count += drawn
        head += 1
    plain = not len(draws.cells)
    for at in range(count):
        entry, hit = queue[np.uint64(found[at] >> 32)], found[at] & NODE
        row = 4 * (entry & NODE)
        first, light = signed(draws.nodes[row]), signed(draws.nodes[row + 1])
        bits = draw(draw(key, entry), hit + 1)
        landed = light + below(bits, signed(draws.nodes[row + 4]) - light)
        place = first + hit if first + hit < light else landed
        found[at], places[at], coins[at] = entry, place, bits & LOW_BITS
        if plain:
            prefetch(draws.ends, place)
        else:
            prefetch(draws.cells, 3 * place + 1)
    for at in range(count):
        entry, place = found[at], signed(places[at])
        if plain:
            end = signed(draws.ends[place]) & NODE
        else:
            end = signed(draws.cells[3 * place + 1 + signed(coins[at] >= draws.cells[3 * place])])
        if len(draws.fade):  # one coin an arc, the same for each hit on it
            coin = uniform(draw(draw(key, entry), end | 1 << 32))
            end = end if coin < min(draws.fade[end], draws.fade[entry & NODE]) else entry & NODE
        found[at] = entry & ~NODE | end
        prefetch(draws.nodes, 4 * end)
        prefetch(draws.nodes, 4 * end + 4)
    return head, count
