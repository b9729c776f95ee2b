"""What every node reaches of an audience, bounded for certain, where cascades die out within a few steps.

The audience's worth is *pulled* back along in-arcs, which sums all walks into it. A node's sum bounds its
reach, apart from the worth that still waits to be pulled, and little is left of that after a few passes.
The work follows the audience's neighbourhood, and there is no sampling error.

A lower bound comes from tossing each arc's coin once, outward from the seeds. If u is active with chance
at least a and v with at least b, then after an arc u -> v of probability p, v's is at least b + p (a - b).
"""

import weakref
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import inline, kernel, prefetch, signed
from reachdb.index.rr.tally import Leaders, Scoring
from reachdb.index.sampling.adjacency import BUCKET_BITS, Adjacency, adjacency_of
from reachdb.index.sampling.influence import Influence
from reachdb.index.sampling.marks import Marks, has
from reachdb.index.sampling.roots import Roots, weight_of
from reachdb.query.engine.job import Job

_BUCKET = 1 << BUCKET_BITS
_FAINT = 0.35  # of the worth that a pass pulls: the most that it may pass on
_SLACK = 1 / 6  # times epsilon: the share of the reach that may be left waiting
_GIVEN = 1 / 16  # of a target: what a given seed is taken to reach
_MOST_PASSES, _MOST_STEPS, _MOST_SPARES = 24, 8, 2
_AHEAD, _AT_ONCE = 8, 256  # buckets; moves
_MOVE = np.dtype([("worth", "f8"), ("arc", "u4"), ("share", "f4"), ("fresh", "u1")], align=True)


class Arcs(NamedTuple):
    """An arc that has several of the tags is listed once for each."""

    sources: Array
    targets: Array
    probs: Array


class _Worth(NamedTuple):
    waiting: Array  # by node
    pulled: Array  # by node
    sums: Array  # of what waits in each bucket of nodes
    taken: Array  # what one bucket is passing on
    met: Array  # a bit for each bucket that may hold anything

    @classmethod
    def cleared(cls, spare: list["_Worth"], buckets: int) -> "_Worth":
        """A spare one if there is any, since fresh zeros would cost a page a node."""
        try:
            worth = spare.pop()
        except IndexError:
            waiting, pulled = (np.zeros(_BUCKET * buckets) for _ in range(2))
            met = np.zeros(buckets // 64 + 1, np.uint64)
            return cls(waiting, pulled, np.zeros(buckets), np.zeros(_BUCKET), met)
        _clear(worth, Marks.of_words(worth.met).members())
        return worth


class Neighbourhood:
    """The sums of the walks into the request's audience, in units of a mean target's worth."""

    def __init__(self, job: Job, influence: Influence) -> None:
        network, self._job = job.network, job
        self._adjacency, self._fade = adjacency_of(network, influence, forward=False), influence.fade(network)
        buckets, room = (network.node_count >> BUCKET_BITS) + 1, self._adjacency.size + 1
        spare: list[_Worth] = network.derived(("spare worth", buckets), list)
        self._worth = _Worth.cleared(spare, buckets)
        self._arcs, self._listed = Arcs(*(np.empty(room, kind) for kind in ("i4", "i4", "f4"))), 0
        self._visited = np.zeros(buckets, np.bool_)
        weakref.finalize(self, _give_back, spare, self._worth).atexit = False
        _start(job.roots, self._worth)
        self.left = float(job.roots.size)  # the worth that waits

    def settle(self, seeds: int, scale: float, *, chosen: bool) -> bool:
        """Pull until what waits is small beside `scale` times the seeds' reach. False if it fades too slowly.

        Seeds that are `chosen` are taken to be the best.
        """
        (busy, waiting), slack, count = self._busy(), 0.0, 1
        moves = np.empty(_AT_ONCE + self._adjacency.widest, _MOVE)
        for _ in range(_MOST_PASSES):
            buckets = busy[waiting > slack / count]
            self._visited[buckets] = True
            self._listed = _pull(
                self._adjacency, self._fade, buckets, self._worth, moves, self._arcs, self._listed
            )
            busy, waiting = self._busy()
            before, self.left, count = self.left, float(waiting.sum()), len(waiting)
            if not slack:  # the best seeds reach themselves, and about what the fullest buckets now hold
                best = np.partition(waiting, -seeds)[-seeds:] if seeds < count else waiting
                slack = (
                    _SLACK
                    * self._job.request.epsilon
                    * scale
                    * (seeds + best.sum() if chosen else _GIVEN * seeds)
                )
            if self.left <= slack:
                return True
            if self.left - slack > _FAINT * before:
                break
        return False

    def _busy(self) -> tuple[Array, Array]:
        """The buckets in which worth waits, and how much."""
        buckets = Marks.of_words(self._worth.met).members()
        sums = self._worth.sums.take(buckets)
        busy = (sums != 0).nonzero()[0]
        return buckets.take(busy), sums.take(busy)

    def sums(self, nodes: Array) -> Array:
        return self._worth.pulled[nodes]

    def scores(self, nodes: Array, scoring: Scoring) -> Array:
        scores = np.empty(len(nodes))
        _score_all(self._worth.pulled, _frozen(scoring), nodes.astype(np.int32), scores)
        return scores

    def leaders(self, width: int, scoring: Scoring, least: float = -1.0) -> Leaders:
        """As `Tally.leaders`, but only nodes that lead to the audience are among them."""
        buckets, least = np.flatnonzero(self._visited), max(least, 0.0)
        if len(buckets) > width + 1:
            peaks = np.empty(len(buckets))
            _find_peaks(self._worth.pulled, _frozen(scoring), buckets, peaks)
            buckets = buckets[peaks >= max(np.partition(peaks, -width - 1)[-width - 1], least)]
        nodes = (_BUCKET * buckets[:, None] + np.arange(_BUCKET)).astype(np.int32).ravel()
        return Leaders.among(nodes, self.scores(nodes, scoring), width, least)

    def among(self, marks: Marks) -> Arcs:
        """The arcs between these nodes, by their ranks."""
        places = np.empty(self._listed + 1, np.uint32)
        places = places[: _find_among(self._arcs, self._listed, marks, places)]
        sources, targets, probs = (column[places] for column in self._arcs)
        return Arcs(marks.ranks(sources), marks.ranks(targets), probs)

    def least_reach(self, seeds: Array, accept: Array) -> float:
        """`accept` is each seed's chance of accepting. Nothing more can be pulled afterwards."""
        chances, steps = self._worth.waiting, np.zeros(len(self._worth.pulled), np.uint8)
        self._visited[buckets := frozen(seeds.astype(np.int32) >> BUCKET_BITS)] = True
        Marks.of_words(self._worth.met, buckets)  # adds them, so that they are cleared too
        chances[seeds], steps[seeds] = accept, 1
        own, self._steps = float(self._job.roots.weights_of(seeds) @ accept.astype(np.float64)), steps
        return own + _toss(self._arcs, self._listed, self._job.roots, chances, steps)

    def least_chances(self) -> tuple[Array, Array]:
        """The nodes that the last `least_reach` counted, and the least chance of each."""
        nodes = np.flatnonzero(self._steps != 0)
        return nodes, self._worth.waiting[nodes]


def _frozen(scoring: Scoring) -> Scoring:
    return Scoring(frozen(scoring.eligible), frozen(scoring.factors))


def _give_back(spare: list[_Worth], worth: _Worth) -> None:
    if len(spare) < _MOST_SPARES and 8 * int(np.bitwise_count(worth.met).sum()) < len(worth.sums):
        spare.append(worth)


@inline
def _add(worth: _Worth, node: int, amount: float) -> None:
    bucket = np.uint64(node >> BUCKET_BITS)
    worth.waiting[np.uint64(node)] += amount
    worth.sums[bucket] += amount
    worth.met[bucket >> np.uint64(6)] |= np.uint64(1) << (bucket & np.uint64(63))


@kernel
def _start(roots: Roots, worth: _Worth) -> None:
    for at in range(len(roots.nodes)):
        _add(worth, roots.nodes[at], roots.weights[at] if len(roots.weights) else 1.0)


@kernel
def _clear(worth: _Worth, buckets: Array) -> None:
    for bucket in buckets:
        worth.sums[bucket], worth.met[bucket >> 6] = 0.0, 0
        for node in range(_BUCKET * bucket, _BUCKET * (bucket + 1)):
            worth.waiting[np.uint64(node)] = worth.pulled[np.uint64(node)] = 0.0


@kernel
def _pull(
    adjacency: Adjacency, fade: Array, buckets: Array, worth: _Worth, moves: Array, arcs: Arcs, listed: int
) -> int:
    """One pass over some buckets. A node's arcs are listed when it is first pulled. Returns the new count."""
    at = 0
    while at < len(buckets):
        count = 0
        while at < len(buckets) and count < _AT_ONCE:
            _prefetch_bucket(adjacency, worth, buckets, at)
            count = _take(adjacency, buckets[at], worth, moves, count)
            at += 1
        for move in moves[:count]:
            prefetch(worth.waiting, adjacency.ends[move.arc])
        for move in moves[:count]:
            target, source = adjacency.owners[move.arc], np.uint32(adjacency.ends[move.arc])
            prob, place = adjacency.probs[move.arc] * move.share, np.uint64(listed)
            if len(fade):
                prob *= min(fade[source], fade[target])
            arcs.sources[place], arcs.targets[place], arcs.probs[place] = source, target, prob
            listed += move.fresh
            _add(worth, signed(source), move.worth * prob)
    return listed


@inline
def _prefetch_bucket(adjacency: Adjacency, worth: _Worth, buckets: Array, at: int) -> None:
    soon, later = buckets[min(at + _AHEAD, len(buckets) - 1)], buckets[min(at + 2 * _AHEAD, len(buckets) - 1)]
    prefetch(worth.waiting, _BUCKET * soon)
    prefetch(worth.pulled, _BUCKET * soon)
    for starts in adjacency.directory:
        prefetch(starts, later)
        prefetch(adjacency.owners, starts[np.uint64(soon)])


@inline
def _take(adjacency: Adjacency, bucket: int, worth: _Worth, moves: Array, count: int) -> int:
    """Add a move for each in-arc of the bucket's nodes that have worth waiting."""
    fresh = busy = 0
    for own in range(_BUCKET):
        node = np.uint64(_BUCKET * bucket + own)
        worth.taken[own], worth.waiting[node] = worth.waiting[node], 0.0
        fresh |= signed(worth.pulled[node] == 0) << own
        busy |= signed(worth.taken[own] > 0) << own
        worth.pulled[node] += worth.taken[own]
    worth.sums[np.uint64(bucket)] = 0.0
    for strand in range(len(adjacency.directory)):
        starts, share = (
            adjacency.directory[strand],
            adjacency.shares[strand] if len(adjacency.shares) else 1.0,
        )
        for arc in range(starts[np.uint64(bucket)], starts[np.uint64(bucket + 1)]):
            own, move = adjacency.owners[arc] & _BUCKET - 1, moves[np.uint64(count)]
            move.worth, move.arc, move.share, move.fresh = (
                worth.taken[np.uint64(own)],
                arc,
                share,
                fresh >> own & 1,
            )
            count += busy >> own & 1
    return count


@inline
def _score(pulled: Array, scoring: Scoring, node: int) -> float:
    score = pulled[np.uint64(node)]
    if node < len(scoring.factors):
        score *= scoring.factors[np.uint64(node)]
    return score * scoring.eligible[np.uint64(node)] if node < len(scoring.eligible) else score


@kernel
def _score_all(pulled: Array, scoring: Scoring, nodes: Array, scores: Array) -> None:
    for at in range(len(nodes)):
        scores[at] = _score(pulled, scoring, nodes[at])


@kernel
def _find_peaks(pulled: Array, scoring: Scoring, buckets: Array, peaks: Array) -> None:
    for at in range(len(buckets)):
        peak = 0.0
        for own in range(_BUCKET):
            peak = max(peak, _score(pulled, scoring, _BUCKET * buckets[at] + own))
        peaks[at] = peak


@kernel
def _find_among(arcs: Arcs, listed: int, marks: Marks, places: Array) -> int:
    count = 0
    for arc in range(listed):
        if has(marks, arcs.targets[arc]):
            places[count] = arc
            count += has(marks, arcs.sources[arc])
    return count


@kernel
def _toss(arcs: Arcs, listed: int, roots: Roots, chances: Array, steps: Array) -> float:
    """Toss the arcs out of the nodes of each step in turn. Returns the worth that they add."""
    added = 0.0
    for step in range(1, _MOST_STEPS + 1):
        before = added
        for arc in range(listed):
            source = np.uint32(arcs.sources[arc])
            if steps[source] == step:
                target = np.uint32(arcs.targets[arc])
                if not steps[target]:
                    chances[target], steps[target] = 0.0, step + 1
                gain = arcs.probs[arc] * max(chances[source] - chances[target], 0.0)
                chances[target] += gain
                added += gain * weight_of(roots, signed(target))
        if added - before <= 1e-3 * added:
            break
    return added
