"""Breadth-first search in 512 worlds at once, which can be continued and taken back.

A *cell* is a node in a slab, numbered slab * nodes + node. Its row of `reached` says in which worlds the
search has got to the node. A node waits in the queue with the lanes that it gained since its last turn,
and hands on those in which an arc is live. So adding a seed or a tag costs only what it changes.

The arcs in play are `Links`. Each node has room for all of its pairs and uses it as a stack, so a tag
goes in or out in time linear in its size. A `Trail` keeps the rows from before a change, to undo it.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, prefetch
from reachdb.index.sampling.random import below, draw, uniform
from reachdb.index.worlds.coins import Pairs, flip, live, prefetch_bits
from reachdb.index.worlds.lanes import LANES, WORDS, Lanes, count, load, repeat, some, store

BATCH, _LEAST_BATCH = 64, 16
_AHEAD = 3  # nodes in the queue


class Links(NamedTuple):
    tails: Array  # int32, for each pair: the end that the search comes from
    heads: Array
    starts: Array  # int64: node v's links are `entries[starts[v]:stops[v]]`
    stops: Array
    entries: Array  # uint32 [link, (head, pair, block)]


class Front(NamedTuple):
    worth: Array  # float64, for each node
    reached: Array  # a row for each cell
    waiting: Array  # a row for each node: the lanes that it has yet to hand on
    queue: Array  # int32: a ring, whose size is a power of two above the number of nodes
    pending: Array  # uint32 [BATCH]: links that lead somewhere new, gathered so that their rows load together
    wanted: Array  # a row for each of those: the lanes that it would hand on


class Trail(NamedTuple):
    saved: Array  # bool, for each cell
    cells: Array  # int64
    rows: Array
    size: Array  # int64 [1]


@kernel
def link(links: Links, bounds: Array, blocks: Array, step: int) -> None:
    """Put the blocks' pairs in play (`step` 1), or take out those that were put in last (-1)."""
    for block in blocks:
        for pair in range(bounds[block], bounds[block + 1]):
            tail = np.uint32(links.tails[pair])
            at = np.uint64(links.stops[tail])
            links.stops[tail] += step
            if step > 0:
                links.entries[at, 0] = links.heads[pair]
                links.entries[at, 1] = pair
                links.entries[at, 2] = block


@inline
def _arrive(front: Front, trail: Trail, base: int, node: np.int64, fresh: Lanes, end: np.int64) -> np.int64:
    """Mark a node as reached in the `fresh` lanes. Returns the new end of the queue."""
    cell = np.uint64(base + node)
    before, waiting = load(front.reached, cell), load(front.waiting, node)
    if not trail.saved[cell]:
        trail.saved[cell] = True
        trail.cells[trail.size[0]] = cell
        store(trail.rows, trail.size[0], before)
        trail.size[0] += 1
    store(front.reached, cell, before | fresh)
    store(front.waiting, node, waiting | fresh)
    front.queue[np.uint64(end & (len(front.queue) - 1))] = node
    return end + (some(fresh) & ~some(waiting))


@inline
def _follow(
    pairs: Pairs, links: Links, front: Front, trail: Trail, slab: int, base: int, size: int, end: np.int64
) -> np.int64:
    """Hand on the lanes of the first `size` pending links. Returns the new end of the queue."""
    for entry in front.pending[:size]:
        prefetch_bits(pairs, links.entries[entry, 2], links.entries[entry, 1], slab)
        prefetch(front.waiting, WORDS * np.int64(links.entries[entry, 0]))
    for at in range(size):
        entry = front.pending[at]
        head = np.int64(links.entries[entry, 0])
        wanted = load(front.wanted, at) & ~load(front.reached, base + head)
        fresh = live(pairs, links.entries[entry, 2], links.entries[entry, 1], slab, wanted)
        end = _arrive(front, trail, base, head, fresh, end)
    return end


@kernel
def flood(
    pairs: Pairs,
    links: Links,
    front: Front,
    trail: Trail,
    slabs: Array,
    nodes: Array,
    rows: Array,
    blocks: Array,
    prizes: Array,
) -> tuple[float, int]:
    """Go on from new `nodes`, each in the lanes of its row, and over newly linked `blocks`.

    Returns the worth gained, summed over the worlds, and the number of arcs looked at. Unless `prizes` is
    empty, a world ends at the first node that has one, and gains that in place of all that would follow.
    """
    gain, work = 0.0, 0
    for place in range(len(slabs)):
        slab, base = slabs[place], place * len(front.worth)
        turn, end, going = np.int64(0), np.int64(0), repeat(-1)
        for at in range(len(nodes)):
            head = np.int64(nodes[at])
            fresh = load(rows, at) & ~load(front.reached, base + head)
            if some(fresh):
                end = _arrive(front, trail, base, head, fresh, end)
        for block in blocks:
            work += pairs.bounds[block + 1] - pairs.bounds[block]
            for pair in range(pairs.bounds[block], pairs.bounds[block + 1]):
                head = np.int64(links.heads[pair])
                wanted = load(front.reached, base + links.tails[pair]) & ~load(front.reached, base + head)
                if some(wanted):
                    end = _arrive(front, trail, base, head, live(pairs, block, pair, slab, wanted), end)
        size = 0
        while turn < end or size:
            if size >= _LEAST_BATCH or turn == end:
                end, size = _follow(pairs, links, front, trail, slab, base, size, end), 0
                continue
            if turn + _AHEAD < end:
                soon = front.queue[np.uint64(turn + _AHEAD & (len(front.queue) - 1))]
                prefetch(front.waiting, WORDS * np.int64(soon))
                prefetch(links.entries, 3 * links.starts[soon])
            node = np.uint32(front.queue[np.uint64(turn & (len(front.queue) - 1))])
            turn += 1
            lanes = load(front.waiting, node) & going
            store(front.waiting, node, repeat(0))
            if len(prizes) and (prizes[node] or not some(lanes)):
                gain, going = gain + prizes[node] * count(lanes), going & ~lanes
                continue
            gain += front.worth[node] * count(lanes)
            work += links.stops[node] - links.starts[node] + 4
            for entry in range(np.uint64(links.starts[node]), np.uint64(links.stops[node])):
                wanted = lanes & ~load(front.reached, base + links.entries[entry, 0])
                front.pending[size] = entry
                store(front.wanted, size, wanted)
                size += some(wanted)
                if size == BATCH:
                    end, size = _follow(pairs, links, front, trail, slab, base, size, end), 0
    return gain, work


@kernel
def undo(reached: Array, trail: Trail) -> None:
    for at in range(trail.size[0]):
        store(reached, trail.cells[at], load(trail.rows, at))
        trail.saved[trail.cells[at]] = False
    trail.size[0] = 0


@kernel
def count_worlds(reached: Array, cells: Array, counts: Array) -> None:
    """For the node of each of `cells` that lies in the first slab: in how many worlds it is reached."""
    for cell in cells:
        if cell < len(counts):
            counts[cell] = count(load(reached, cell))


@kernel
def total_worlds(front: Front, cells: Array, totals: Array) -> None:
    """Add the worth of `cells` to the worlds in which they are reached. `totals` is [slab, lane]."""
    for cell in cells:
        slab = cell // len(front.worth)
        worth = front.worth[cell - slab * len(front.worth)]
        for word in range(WORDS if worth else 0):
            bits = front.reached[cell, word]
            for bit in range(64 if bits else 0):
                totals[slab, np.uint64(64 * word + bit)] += (
                    worth if (bits >> np.uint64(bit)) & np.uint64(1) else 0.0
                )


@kernel
def sample_unreached(front: Front, nodes: Array, rate: float, key: np.uint64, rows: Array) -> None:
    """For each node, the worlds of the first slab that miss it, each with chance `rate` times its worth."""
    for at in range(len(nodes)):
        node = nodes[at]
        bits, chance = draw(key, node), min(1.0, rate * front.worth[node])
        if chance * LANES > WORDS:
            store(rows, at, flip(bits, chance, ~load(front.reached, node)))
            continue
        store(rows, at, repeat(0))
        for mark in range(int(chance * LANES + uniform(bits))):  # so few are quicker placed than flipped
            lane = below(draw(bits, mark), LANES)
            rows[at, lane >> 6] |= np.uint64(1) << np.uint64(lane & 63) & ~front.reached[node, lane >> 6]


@kernel
def weigh_blocks(pairs: Pairs, tails: Array, heads: Array, sums: Array) -> None:
    """For each block, the sum over its pairs of `tails[source] * probability * heads[target]`."""
    for block in range(len(sums)):
        total = 0.0
        for pair in range(np.uint64(pairs.bounds[block]), np.uint64(pairs.bounds[block + 1])):
            total += (
                tails[np.uint32(pairs.sources[pair])]
                * pairs.probs[pair]
                * heads[np.uint32(pairs.targets[pair])]
            )
        sums[block] = total


@kernel
def weigh_frontier(pairs: Pairs, reached: Array, counts: Array, stakes: Array, sums: Array) -> None:
    """For each block, the sum over its pairs of `probability * stakes[target]`, in each world of the first
    slab that reaches the source and misses the target. `counts` is that of `count_worlds`."""
    for block in range(len(sums)):
        total = 0.0
        for pair in range(np.uint64(pairs.bounds[block]), np.uint64(pairs.bounds[block + 1])):
            source = np.uint32(pairs.sources[pair])
            if counts[source]:
                target = np.uint32(pairs.targets[pair])
                crossing = count(load(reached, source) & ~load(reached, target))
                total += crossing * pairs.probs[pair] * stakes[target]
        sums[block] = total
