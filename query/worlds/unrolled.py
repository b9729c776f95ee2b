"""Worlds in which little happens, written out in full.

Each world is played once from a shortlist of seeds, under a shortlist of tags. Every node that it reaches
becomes a *cell*, and every live pair a link between two cells. Whatever some of those seeds reach under some
of those tags is then found by following links, with no random numbers and no dead arcs. Where cascades are
small this is far cheaper than bits for 512 worlds at once, nearly all of which would be 0.

The worlds are stratified: a pair of probability p is live in p times their number, give or take one.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import inline, kernel, prefetch
from reachdb.base.workers import run_tasks
from reachdb.index.sampling.random import GOLDEN, HALF
from reachdb.query.worlds.focus import Focus

_TASKS = 4
_AHEAD = 4  # cells whose pairs are fetched early


class Unrolled(NamedTuple):
    """The first cells of a world are its seeds, in order."""

    worlds: Array  # int32: each one's first cell
    worth: Array  # float32, for each cell
    starts: Array  # int32: cell c's links are `starts[c]:starts[c + 1]`
    heads: Array  # int32, for each link: a cell
    tags: Array  # int32


class Shortlist(NamedTuple):
    seeds: Array  # int32, by their numbers in the focus
    tags: Array  # bool
    useful: Array  # bool: the nodes from which some worth can be reached


def unroll(
    focus: Focus, shortlist: Shortlist, key: np.uint64, count: int, most: int, threads: int
) -> Unrolled | None:
    """`count` worlds, a power of two up to 2 ** 20; or None if they have more than about `most` links."""
    shortlist = Shortlist(*map(frozen, shortlist))

    def play(worlds: range) -> Unrolled | None:
        room = most // min(_TASKS, count) + len(worlds) * len(shortlist.seeds)
        kinds = np.float32, np.int32, np.int32, np.int32
        found = Unrolled(np.empty(len(worlds), np.int32), *(np.empty(room + 1, kind) for kind in kinds))
        scratch = np.zeros(len(focus.nodes), np.int32), np.empty(room, np.int32)
        cells, links = _play(focus, shortlist, key, count, worlds.start, *scratch, found)
        if cells < 0:
            return None
        return Unrolled(
            found.worlds, found.worth[:cells], found.starts[:cells], found.heads[:links], found.tags[:links]
        )

    step = max(1, count // _TASKS)
    parts, cells, links = [], 0, 0
    for part in run_tasks(play, [range(first, first + step) for first in range(0, count, step)], threads):
        if part is None:
            return None
        parts.append(
            part._replace(worlds=part.worlds + cells, starts=part.starts + links, heads=part.heads + cells)
        )
        cells, links = cells + len(part.worth), links + len(part.heads)
    joined = Unrolled(*map(np.concatenate, zip(*parts, strict=True)))
    return joined._replace(starts=np.append(joined.starts, np.int32(links)))


def choose_greedily(unrolled: Unrolled, tags: Array, bounds: Array, count: int) -> tuple[Array, float]:
    """The places of `count` of the seeds, in greedy order, and their value. No seed gains over its bound."""
    order, bounds = np.empty(count, np.int32), bounds * len(unrolled.worlds)
    total = _choose(unrolled, frozen(tags), bounds, *_scratch(unrolled), order)
    return order, total / len(unrolled.worlds)


def reach_of(unrolled: Unrolled, tags: Array, seeds: Array) -> float:
    """The value of the seeds in these places."""
    return _reach(unrolled, frozen(tags), seeds.astype(np.int32), *_scratch(unrolled))[0] / len(
        unrolled.worlds
    )


def reach_alone(unrolled: Unrolled, tags: Array, count: int) -> Array:
    """The value of each of the `count` seeds by itself."""
    totals = np.empty(count)
    _alone(unrolled, frozen(tags), *_scratch(unrolled), np.empty(1, np.int32), totals)
    return totals / len(unrolled.worlds)


def _scratch(unrolled: Unrolled) -> tuple[Array, Array]:
    return np.zeros(len(unrolled.worth), np.bool_), np.empty(len(unrolled.worth) + 1, np.int32)


@inline
def _is_live(key: np.uint64, pair: int, stratum: np.uint64, chance: np.float32) -> np.bool_:
    """A pair's number in a world is its own start plus an odd multiple of the world's `stratum`, modulo 1."""
    bits = (key + np.uint64(pair)) * GOLDEN
    bits = (bits ^ (bits >> HALF)) * GOLDEN
    number = (bits + ((bits >> np.uint64(16)) | np.uint64(1)) * stratum) >> np.uint64(33)
    return np.int32(number) < np.float64(chance) * 2.0**31


@kernel
def _play(
    focus: Focus,
    shortlist: Shortlist,
    key: np.uint64,
    count: int,
    first: int,
    latest: Array,
    nodes: Array,
    found: Unrolled,
) -> tuple[int, int]:
    """Returns the numbers of cells and links, or -1. `latest` is one more than each node's latest cell."""
    table, cells, links, turn = focus.table, 0, 0, 0
    for place in range(len(found.worlds)):
        base = found.worlds[place] = cells
        stratum = np.uint64(((first + place) << 32) // count) << HALF
        if cells + len(shortlist.seeds) > len(nodes):
            return -1, -1
        for seed in shortlist.seeds:
            nodes[cells], latest[seed] = seed, cells + 1
            cells += 1
        while turn < cells:
            node = np.uint32(nodes[turn])
            if turn + 2 * _AHEAD < cells:
                prefetch(table.offsets, nodes[turn + 2 * _AHEAD])
                prefetch(focus.worth, nodes[turn + 2 * _AHEAD])
                soon = table.offsets[nodes[turn + _AHEAD]]
                prefetch(table.probs, soon)
                prefetch(table.tags, soon)
                prefetch(table.ends, soon)
            found.worth[turn], found.starts[turn] = focus.worth[node], links
            turn += 1
            for pair in range(np.uint64(table.offsets[node]), np.uint64(table.offsets[node + 1])):
                if _is_live(key, pair, stratum, table.probs[pair]) and shortlist.tags[table.tags[pair]]:
                    head = np.uint32(table.ends[pair])
                    if max(cells, links) == len(nodes):
                        return -1, -1
                    if not shortlist.useful[head]:
                        continue
                    if latest[head] <= base:
                        nodes[cells], latest[head] = head, cells + 1
                        cells += 1
                    found.heads[links], found.tags[links] = latest[head] - 1, table.tags[pair]
                    links += 1
    return cells, links


@kernel
def _reach(unrolled: Unrolled, tags: Array, seeds: Array, reached: Array, queue: Array) -> tuple[float, int]:
    """Mark what some seeds newly reach. Returns its worth, and how many cells of `queue` list it."""
    total, turn, end = 0.0, 0, 0
    for first in unrolled.worlds:
        for seed in seeds:
            if not reached[first + seed]:
                reached[first + seed], queue[end] = True, first + seed
                end += 1
        while turn < end:
            cell = np.uint64(queue[np.uint64(turn)])
            turn += 1
            total += unrolled.worth[cell]
            for link in range(
                np.uint32(unrolled.starts[cell]), np.uint32(unrolled.starts[cell + np.uint64(1)])
            ):
                head = np.uint32(unrolled.heads[link])
                fresh = tags[np.uint32(unrolled.tags[link])] & ~reached[head]
                reached[head] |= fresh
                queue[np.uint64(end)] = head
                end += fresh
    return total, end


@kernel
def _alone(unrolled: Unrolled, tags: Array, reached: Array, queue: Array, seed: Array, totals: Array) -> None:
    for place in range(len(totals)):
        seed[0] = place
        totals[place], end = _reach(unrolled, tags, seed, reached, queue)
        for cell in queue[:end]:
            reached[cell] = False


@inline
def _highest(values: Array) -> int:
    best = 0
    for at in range(len(values)):
        best = at if values[at] > values[best] else best
    return best


@kernel
def _choose(
    unrolled: Unrolled, tags: Array, bounds: Array, reached: Array, queue: Array, order: Array
) -> float:
    """Lazy greedy: try the seed with the highest bound, and keep it if its gain beats the other bounds."""
    total, taken = 0.0, 0
    while taken < len(order):
        best = order[taken] = _highest(bounds)
        gain, end = _reach(unrolled, tags, order[taken : taken + 1], reached, queue)
        bounds[best] = -1
        if gain >= bounds[_highest(bounds)]:
            total, taken = total + gain, taken + 1
        else:
            bounds[best] = gain
            for cell in queue[:end]:
                reached[cell] = False
    return total
