"""The most probable paths from seeds, and the tags that each needs.

A path is a run of pairs, so one arc under two tags makes two paths. Dijkstra's search, on products of
probabilities, settles each node up to `most` times, and so finds its `most` best paths. A *label* is a
path, held as its last pair and the label before. A path never returns to a node. Ke, Khan and Cong
(SIGMOD 2018, section 4) use Eppstein's algorithm here.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel
from reachdb.index.worlds.flood import Links, link
from reachdb.query.worlds.cascade import empty_links
from reachdb.query.worlds.stored import Worlds

LONGEST = 12  # arcs in a path


class Paths(NamedTuple):
    ends: Array  # the last node of each
    chances: Array
    pairs: Array  # [path, step], from the end backwards, filled up with -1
    blocks: Array  # of those pairs

    def take(self, chosen: Array) -> "Paths":
        return Paths(*(column[chosen] for column in self))


class _Labels(NamedTuple):
    steps: Array  # int64 [label, (node, label before, pair, block, length)]
    chances: Array  # float64
    heap: Array  # int64: the labels that wait, the most probable on top
    settled: Array  # int64: labels, in the order settled
    turns: Array  # int32, for each node: how many more times it may be settled
    offers: Array  # float64 [node, most]: the best chances offered to it, rising


class PathFinder:
    """Finds paths over the tags that are true in `tags`."""

    def __init__(self, worlds: Worlds, tags: Array, most: int, limit: int) -> None:
        def all_links() -> Links:
            links = empty_links(worlds)
            link(links, worlds.pairs.bounds, np.arange(len(worlds.layout.block_tags)), 1)
            return links

        self._worlds, self._most, self._limit = worlds, most, min(limit, most * worlds.node_count)
        self._links = worlds.job.network.derived("all links", all_links)
        self._usable = tags[worlds.layout.block_tags]

    def find(self, sources: Array, chances: Array, barred: tuple[int, ...] = ()) -> Paths:
        """The best paths to targets from `sources`, which hold with `chances`, avoiding `barred` nodes."""
        worlds, room = self._worlds, len(sources) + 8 * self._limit
        labels = _Labels(
            np.empty((room, 5), np.int64),
            np.empty(room),
            np.empty(room, np.int64),
            np.empty(self._limit, np.int64),
            np.full(worlds.node_count, self._most, np.int32),
            np.zeros((worlds.node_count, self._most)),
        )
        labels.turns[list(barred)] = 0
        order = np.argsort(-chances, kind="stable")  # sorted, so a heap
        first = slice(len(sources))
        labels.steps[first] = 0, -1, -1, -1, 0
        labels.steps[first, 0], labels.chances[first] = sources[order], chances[order]
        labels.heap[first], labels.offers[sources, -1] = np.arange(len(sources)), chances
        found = labels.settled[: _search(self._links, worlds.pairs.probs, self._usable, labels, len(sources))]
        found = found[(labels.steps[found, 4] > 0) & (worlds.job.worth[labels.steps[found, 0]] > 0)]
        steps = np.empty((2, len(found), LONGEST), np.int64)
        at = found
        for step in range(LONGEST):
            steps[:, :, step] = labels.steps[at, 2], labels.steps[at, 3]
            at = np.where(labels.steps[at, 4] > 0, labels.steps[at, 1], at)
        return Paths(labels.steps[found, 0], labels.chances[found], steps[0], steps[1])


def tag_sets(worlds: Worlds, paths: Paths) -> Array:
    """Each path's distinct tags, falling, in a row that is filled up with -1."""
    tags = np.sort(np.where(paths.blocks < 0, -1, worlds.layout.block_tags[paths.blocks]).astype(np.int32))
    tags[:, 1:][tags[:, 1:] == tags[:, :-1]] = -1
    return np.sort(tags)[:, ::-1]


def lacking(sets: Array, tags: tuple[int, ...]) -> Array:
    """The tag sets, less `tags`."""
    return np.sort(np.where(np.isin(sets, tags), -1, sets))[:, ::-1]


def codes(sets: Array) -> Array:
    """A 64-bit code for each entry, and 0 for filling. Their sum names a set."""
    mixed = (sets + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return mixed ^ (mixed >> np.uint64(32))


def batches(sets: Array) -> tuple[Array, Array]:
    """The distinct tag sets, in order of their code, and which of them each path has."""
    _, first, which = np.unique(codes(sets).sum(axis=1), return_index=True, return_inverse=True)
    return sets[first], which


@inline
def _pop(labels: _Labels, size: int) -> None:
    """Remove the top of the heap, which leaves `size` labels."""
    last, at = labels.heap[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += labels.chances[labels.heap[child + 1]] > labels.chances[labels.heap[child]]
        if labels.chances[labels.heap[child]] <= labels.chances[last]:
            break
        labels.heap[at], at = labels.heap[child], child
    labels.heap[at] = last


@inline
def _offer(labels: _Labels, label: int, node: np.int64, chance: float, size: int) -> None:
    """Record a new label's chance at its node, and put it on a heap of `size` labels."""
    at = 0
    while at + 1 < labels.offers.shape[1] and labels.offers[node, at + 1] < chance:
        labels.offers[node, at] = labels.offers[node, at + 1]
        at += 1
    labels.offers[node, at] = labels.chances[label] = chance
    while size and labels.chances[labels.heap[(size - 1) // 2]] < chance:
        labels.heap[size], size = labels.heap[(size - 1) // 2], (size - 1) // 2
    labels.heap[size] = label


@kernel
def _search(links: Links, probs: Array, usable: Array, labels: _Labels, made: int) -> int:
    """Settle labels, starting from the `made` ones on the heap. Returns how many."""
    steps, size, settled = labels.steps, made, 0
    while size and settled < len(labels.settled):
        label = labels.heap[0]
        size -= 1
        _pop(labels, size)
        node = steps[label, 0]
        if not labels.turns[node]:
            continue
        labels.turns[node] -= 1
        labels.settled[settled] = label
        settled += 1
        for entry in range(links.starts[node], links.stops[node] if steps[label, 4] < LONGEST else 0):
            head, pair, block = (
                np.int64(links.entries[entry, 0]),
                links.entries[entry, 1],
                links.entries[entry, 2],
            )
            if not (labels.turns[head] and usable[block]) or made == len(steps):
                continue
            chance = labels.chances[label] * probs[pair]
            if chance <= labels.offers[head, 0]:
                continue
            before = label
            while before >= 0 and steps[before, 0] != head:
                before = steps[before, 1]
            if before < 0:
                steps[made, 0], steps[made, 1], steps[made, 2], steps[made, 3] = head, label, pair, block
                steps[made, 4] = steps[label, 4] + 1
                _offer(labels, made, head, chance, size)
                made, size = made + 1, size + 1
    return settled
