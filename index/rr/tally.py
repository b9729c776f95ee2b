"""How many of a stream's sets each node is in, and the nodes that lead.

A count is a byte, so that the counts of a million nodes stay in cache. The few nodes that pass 255 are
listed once for each time that their byte wraps.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, distinct, frozen
from reachdb.base.kernels import inline, kernel, prefetch, signed
from reachdb.index.rr.stream import Stream
from reachdb.index.sampling.marks import Marks, has, rank
from reachdb.index.sampling.reverse import Sets, node_at
from reachdb.index.sampling.roots import Roots

_NO_FACTORS = frozen(np.empty(0, np.float32))
_AHEAD = 6


class Scoring(NamedTuple):
    """A node's score is its factor times the sum of its count and of the samples that it is the root of.

    Each array is by node, and empty to mean 1 for all.
    """

    eligible: Array = frozen(np.empty(0, np.bool_))  # whatever lies past its end is eligible
    factors: Array = _NO_FACTORS
    own_factors: Array = _NO_FACTORS  # of the samples that it is the root of
    own_unit: float = 1.0  # what those count in; no root's is more


class Leaders(NamedTuple):
    nodes: Array  # the highest score first
    scores: Array
    rest: float  # the most that any other eligible node scores


class Tally:
    """With `only`, just the sets of those roots count."""

    def __init__(self, stream: Stream, elements: int, only: Marks | None = None) -> None:
        self._only = only
        self._stream, self._elements, self._counted = stream, elements, 0
        self._bytes = np.zeros(-(-elements // 64) * 64, np.uint8)
        self._wraps = np.empty(0, np.int32)

    def counts(self, nodes: Array) -> Array:
        self._catch_up()
        wraps = np.searchsorted(self._wraps, nodes, side="right") - np.searchsorted(self._wraps, nodes)
        return 256 * wraps + self._bytes[nodes]

    def leaders(self, width: int, scoring: Scoring, least: float = -1.0) -> Leaders:
        """The `width` nodes of the highest scores, as far as those are over `least`."""
        self._catch_up()
        stream, room = self._stream, min(width, self._elements) + 1
        depth = stream.depth if stream.index.holds_roots else 0.0
        scoring = Scoring(
            frozen(scoring.eligible),
            frozen(scoring.factors),
            frozen(scoring.own_factors),
            float(scoring.own_unit),
        )
        top = float(scoring.factors.max()) if len(scoring.factors) else 1.0
        nodes, scores = np.empty(room, np.int32), np.empty(room)
        found = _scan(
            self._bytes, self._elements, stream.roots, depth, scoring, top, float(least), nodes, scores
        )
        nodes = distinct(np.concatenate([nodes[:found], self._wraps]))
        scores = self.counts(nodes).astype(np.float64)
        _score_all(stream.roots, depth, scoring, nodes, scores)
        order = np.argsort(-scores, kind="stable")
        order = order[scores[order] > least]
        rest = scores[order[width]] if len(order) > width else max(least, 0.0)
        return Leaders(nodes[order[:width]], scores[order[:width]], float(rest))

    def _catch_up(self) -> None:
        if self._counted == len(self._stream):
            return
        idle = [self._bytes]  # each thread counts into bytes of its own

        def count(sets: Sets) -> Array:
            if self._only is not None:
                kept = self._only.ranks(sets.names >> 32) >= 0
                sets = sets._replace(names=sets.names[kept], starts=sets.starts[kept], stops=sets.stops[kept])
            try:
                own = idle.pop()
            except IndexError:
                own = np.zeros_like(self._bytes)
            wraps = np.empty(sets.entries // 256 + min(sets.entries, self._elements) + 1, np.int32)
            wraps = wraps[: _count(sets, own, wraps)].copy()
            idle.append(own)
            return wraps

        wraps = [self._wraps, *self._stream.each(count, self._counted)]
        for own in idle:
            if own is not self._bytes:
                self._bytes += own
                wraps.append(np.flatnonzero(self._bytes < own).astype(np.int32))
        self._wraps, self._counted = np.sort(np.concatenate(wraps)), len(self._stream)


@inline
def prefetch_set(sets: Sets, at: int) -> None:
    """Call this for each set in turn, to have a later one in cache."""
    soon = signed(sets.starts[np.uint64(min(at + _AHEAD, len(sets.starts) - 1))]) * sets.width
    prefetch(sets.packed, soon)
    prefetch(sets.packed, soon + 64)


@kernel
def _count(sets: Sets, counts: Array, wraps: Array) -> int:
    wrapped = at = 0
    while at < len(sets.names):
        prefetch_set(sets, at)
        start, stop = signed(sets.starts[at]), signed(sets.stops[at])
        at += 1
        while at < len(sets.names) and sets.starts[at] == stop:  # sets that adjoin make one loop
            stop = signed(sets.stops[at])
            at += 1
        for entry in range(start, stop):
            node = np.uint64(node_at(sets, entry))
            counts[node] += 1
            if counts[node] == 0:
                wraps[wrapped] = node
                wrapped += 1
    return wrapped


@inline
def _score(roots: Roots, depth: float, scoring: Scoring, node: int, count: float) -> float:
    if node < len(scoring.eligible) and not scoring.eligible[node]:
        return -1.0
    if depth > 0 and has(roots.marks, node):
        own = depth * roots.weights[rank(roots.marks, node)] if len(roots.weights) else depth
        count += own * scoring.own_factors[node] / scoring.own_unit if len(scoring.own_factors) else own
    return count * scoring.factors[node] if len(scoring.factors) else count


@kernel
def _score_all(roots: Roots, depth: float, scoring: Scoring, nodes: Array, counts: Array) -> None:
    for at in range(len(nodes)):
        counts[at] = _score(roots, depth, scoring, nodes[at], counts[at])


@kernel
def _scan(
    counts: Array,
    elements: int,
    roots: Roots,
    depth: float,
    scoring: Scoring,
    top: float,
    bar: float,
    nodes: Array,
    scores: Array,
) -> int:
    """Keep the best in a heap, whose least is the bar once it is full. Returns how many it holds."""
    size = 0
    for word in range(len(counts) // 64):
        own = 0.0
        if depth > 0 and roots.marks.words[word]:
            own = depth * roots.peaks[word] if len(roots.peaks) else depth
        most, block = np.uint8(0), counts[64 * word : 64 * word + 64]
        for at in range(64):  # vectorised
            most = max(most, block[at])
        if (most + own) * top <= bar:
            continue
        needed = signed(max(bar / top - own, 0.0)) if top > 0 else 0
        for at in range(min(64, elements - 64 * word)):
            if block[at] < needed:
                continue
            score = _score(roots, depth, scoring, 64 * word + at, np.float64(block[at]))
            if score > bar:
                size = _admit(nodes, scores, size, 64 * word + at, score)
                bar = scores[0] if size == len(nodes) else bar
    return size


@inline
def _admit(nodes: Array, scores: Array, size: int, node: int, score: float) -> int:
    """Among equal scores the last node is the first to go, so that ties do not depend on the heap."""
    if size < len(nodes):
        at = size
        while at and scores[(at - 1) // 2] >= score:
            nodes[at], scores[at] = nodes[(at - 1) // 2], scores[(at - 1) // 2]
            at = (at - 1) // 2
        nodes[at], scores[at] = node, score
        return size + 1
    at = 0
    while 2 * at + 1 < size:
        child, other = 2 * at + 1, min(2 * at + 2, size - 1)
        tied = (scores[other] == scores[child]) & (nodes[other] > nodes[child])
        child += (scores[other] < scores[child]) | tied
        if scores[child] >= score:
            break
        nodes[at], scores[at] = nodes[child], scores[child]
        at = child
    nodes[at], scores[at] = node, score
    return size
