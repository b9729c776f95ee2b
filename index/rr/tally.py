"""How many of a stream's sets each node is in, and the nodes that lead.

A count is a byte, so that the counts of a million nodes stay in cache. The few nodes that pass 255 are
listed once for each time that their byte wraps.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from reachdb.base.arrays import Array, distinct, frozen
from reachdb.base.cache import Cache
from reachdb.base.kernels import inline, kernel, lowest_bit, signed
from reachdb.index.rr.stream import Stream
from reachdb.index.sampling.marks import Marks, has, rank
from reachdb.index.sampling.reverse import Sets, next_node, node_at, prefetch_set, run_end
from reachdb.index.sampling.roots import Roots

_NO_FACTORS = frozen(np.empty(0, np.float32))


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

    @classmethod
    def among(cls, nodes: Array, scores: Array, width: int, least: float) -> "Leaders":
        """The `width` highest that score over `least`. The next, if any, must be among `nodes` too."""
        contenders = scores > least
        if len(scores) > 2 * (width + 1):
            contenders &= scores >= np.partition(scores, -width - 1)[-width - 1]
        nodes, scores = nodes[contenders], scores[contenders]
        order = np.argsort(-scores, kind="stable")
        rest = scores[order[width]] if len(order) > width else max(least, 0.0)
        return cls(nodes[order[:width]], scores[order[:width]], float(rest))


class Ranking(Protocol):
    """What knows the most that each node could gain."""

    def scores(self, nodes: Array, scoring: Scoring) -> Array: ...

    def leaders(self, width: int, scoring: Scoring, least: float = -1.0) -> Leaders: ...


class _Board(NamedTuple):
    counts: Array  # of each node, less what has wrapped
    elements: int
    roots: Roots
    depth: float
    scoring: Scoring
    top: float  # the greatest factor


class Tally:
    """With `only`, just the sets of those roots count. With `without`, just those that miss those nodes.

    The `others` are streams of the same roots and depth, whose sets count too. `recent` keeps the counts and
    their leaders for other requests with the same roots.
    """

    def __init__(
        self,
        stream: Stream,
        elements: int,
        *,
        others: Sequence[Stream] = (),
        only: Marks | None = None,
        without: Marks | None = None,
        recent: Cache | None = None,
    ) -> None:
        self._only, self._without, self._recent = only, without, recent
        self._streams, self._elements = (stream, *others), elements
        self._counted = [0] * len(self._streams)  # pieces
        self._wraps: Array = np.empty(0, np.int32)

    @cached_property
    def _bytes(self) -> Array:
        return np.zeros(-(-self._elements // 64) * 64, np.uint8)

    def counts(self, nodes: Array) -> Array:
        self._catch_up()
        wraps = np.searchsorted(self._wraps, nodes, side="right") - np.searchsorted(self._wraps, nodes)
        return 256 * wraps + self._bytes[nodes]

    def scores(self, nodes: Array, scoring: Scoring) -> Array:
        scores = self.counts(nodes).astype(np.float64)
        _score_all(self._board(scoring, 1.0), nodes, scores)
        return scores

    def leaders(self, width: int, scoring: Scoring, least: float = -1.0) -> Leaders:
        """The `width` nodes of the highest scores, as far as those are over `least`."""
        if not self._recent or any(map(len, scoring[:3])) or least >= 0:
            return self._leaders(width, scoring, least)
        nodes, scores, rest = self._recent.get((self._key, width), lambda: self._leaders(width, scoring))
        return Leaders(nodes.copy(), scores.copy(), rest)

    @property
    def _key(self) -> tuple[object, ...]:
        return tuple(stream.identity for stream in self._streams)

    def _leaders(self, width: int, scoring: Scoring, least: float = -1.0) -> Leaders:
        self._catch_up()
        board = self._board(scoring, float(scoring.factors.max()) if len(scoring.factors) else 1.0)
        room, bar = min(width, self._elements) + 1, float(least)
        peaks, champions = np.empty(len(self._bytes) // 64, np.uint8), np.empty(len(self._bytes) // 64)
        _find_champions(board, peaks, champions)
        if room <= len(champions):  # so many nodes score at least this
            champions.partition(-room)
            bar = max(bar, float(np.nextafter(champions[-room], -1)))
        nodes = np.empty(self._elements + 1, np.int32)
        found = _scan(board, peaks, bar, room, nodes)
        nodes = distinct(np.concatenate([nodes[:found], self._wraps]))
        return Leaders.among(nodes, self.scores(nodes, scoring), width, least)

    def _board(self, scoring: Scoring, top: float) -> _Board:
        stream, (eligible, factors, own_factors, own_unit) = self._streams[0], scoring
        scoring = Scoring(frozen(eligible), frozen(factors), frozen(own_factors), float(own_unit))
        depth = len(self._streams) * stream.depth if stream.index.holds_roots else 0.0
        return _Board(self._bytes, self._elements, stream.roots, depth, scoring, top)

    def _catch_up(self) -> None:
        if (pieces := [*map(len, self._streams)]) != self._counted:
            recent, count = self._recent, self._count_more
            self._bytes, self._wraps = recent.get(self._key, count) if recent else count()
            self._counted = pieces

    def _count_more(self) -> tuple[Array, Array]:
        total = self._bytes.copy() if self._recent else self._bytes
        idle = [total]  # each thread counts into bytes of its own

        def count(sets: Sets) -> Array:
            if self._only is not None:
                sets = sets.some(self._only.ranks(sets.names >> 32) >= 0)
            if self._without is not None:
                missed = np.empty(len(sets.names), np.bool_)
                _find_missed(sets, self._without, missed)
                sets = sets.some(missed)
            try:
                own = idle.pop()
            except IndexError:
                own = np.zeros_like(self._bytes)
            wraps = np.empty(sets.entries // 256 + min(sets.entries, self._elements) + 1, np.int32)
            wraps = wraps[: _count(sets, own, wraps)].copy()
            idle.append(own)
            return wraps

        wraps = [self._wraps]
        for stream, counted in zip(self._streams, self._counted, strict=True):
            wraps += stream.each(count, counted)
        for own in idle:
            if own is not total:
                total += own
                wraps.append(np.flatnonzero(total < own).astype(np.int32))
        return total, np.sort(np.concatenate(wraps))


@kernel
def _find_missed(sets: Sets, marks: Marks, missed: Array) -> None:
    for at in range(len(missed)):
        prefetch_set(sets, at)
        entry, met = signed(sets.starts[at]), has(marks, sets.names[at] >> 32)
        while entry < sets.stops[at] and not met:
            entry, met = entry + 1, has(marks, node_at(sets, entry))
        missed[at] = not met


@kernel
def _count(sets: Sets, counts: Array, wraps: Array) -> int:
    wrapped = at = 0
    while at < len(sets.names):
        start, at = signed(sets.starts[at]), run_end(sets, at)
        for entry in range(start, signed(sets.stops[at - 1])):
            node = np.uint64(next_node(sets, entry))
            counts[node] += 1
            if counts[node] == 0:
                wraps[wrapped] = node
                wrapped += 1
    return wrapped


@inline
def _score(board: _Board, node: int, count: float) -> float:
    roots, depth, scoring = board.roots, board.depth, board.scoring
    if node < len(scoring.eligible) and not scoring.eligible[node]:
        return -1.0
    if depth > 0 and has(roots.marks, node):
        own = depth * roots.weights[rank(roots.marks, node)] if len(roots.weights) else depth
        count += own * scoring.own_factors[node] / scoring.own_unit if len(scoring.own_factors) else own
    return count * scoring.factors[node] if len(scoring.factors) else count


@kernel
def _score_all(board: _Board, nodes: Array, counts: Array) -> None:
    for at in range(len(nodes)):
        counts[at] = _score(board, nodes[at], counts[at])


@kernel
def _find_champions(board: _Board, peaks: Array, champions: Array) -> None:
    """For each 64 nodes: their highest count, and the score of one who has it."""
    for word in range(len(peaks)):
        best, block = np.uint16(0), board.counts[64 * word : 64 * word + 64]
        for at in range(64):  # vectorised
            best = max(best, np.uint16(np.uint16(block[at]) << np.uint16(6) | np.uint16(63 - at)))
        peaks[word] = best >> 6
        champions[word] = _score(board, 64 * word + 63 - signed(best & 63), np.float64(peaks[word]))


@kernel
def _scan(board: _Board, peaks: Array, bar: float, room: int, nodes: Array) -> int:
    """List the nodes that score over `bar`. Of those that only just do, the first `room` are enough."""
    roots, count, tied, tie = board.roots, 0, 0, np.nextafter(bar, np.inf)
    for word in range(len(peaks)):
        own = 0.0
        if board.depth > 0 and roots.marks.words[word]:
            own = board.depth * roots.peaks[word] if len(roots.peaks) else board.depth
        if (peaks[word] + own) * board.top <= bar:
            continue
        bits, block = np.uint64(0), board.counts[64 * word : 64 * word + 64]
        factors = board.scoring.factors[64 * word : 64 * word + 64]
        if len(factors) == 64:
            for at in range(64):  # vectorised
                bits |= np.uint64((block[at] + own) * factors[at] >= bar) << np.uint64(at)
        else:
            needed = np.uint8(min(max(bar / board.top - own, 0.0), 255.0) if board.top > 0 else 0.0)
            for at in range(64):  # vectorised
                bits |= np.uint64(block[at] >= needed) << np.uint64(at)
        while bits:
            node = 64 * word + lowest_bit(bits)
            bits &= bits - np.uint64(1)
            score = _score(board, node, np.float64(board.counts[node])) if node < board.elements else -1.0
            nodes[np.uint64(count)] = node
            count += score > bar
            tied += score == tie
        if tied >= room:
            bar = tie
    return count
