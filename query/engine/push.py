"""Bounds on the reach of given seeds that hold for certain, for cascades that die out quickly.

A node is reached with at least the chance of the likeliest path to it, and at most the sum of the chances
of all walks to it. Walks are followed by pushing each node's chance along its out-arcs. The chance that is
still unpushed at the end might reach anyone, so it counts for the whole audience. Where paths seldom meet
the bounds nearly agree, however small the reach is beside the audience, which no sampling can show.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, signed
from reachdb.index.sampling.adjacency import Adjacency, Row, adjacency_of, read_row
from reachdb.index.sampling.influence import Influence
from reachdb.index.sampling.roots import Roots, weight_of
from reachdb.query.engine.job import Job
from reachdb.store.network import TagArcs

_WORK = 1 << 18  # arcs and nodes, for each bound
_UNPUSHED = 2e-4  # of the reach: what the unpushed chance may count for
_SWEPT, _HOPELESS = 2e-3, 1e4  # the same, between which all arcs are swept to make it less
_MOST_SWEEPS = 12
_RUNAWAY = 1e12  # a sum over walks that bounds nothing, and would soon overflow
_FAINT = 1e-5  # a path's chance, under which it is followed no further
_ROUNDING = 1e-6  # probabilities are float32


class Bounds(NamedTuple):
    low: float
    high: float
    gains: Array  # each seed's part in `low`, after those before it


class _Walks(NamedTuple):
    adjacency: Adjacency
    fade: Array
    row: Row
    roots: Roots
    chances: Array  # by node
    listed: Array  # the nodes that have been met


def reach_bounds(job: Job, influence: Influence, seeds: Array, accept: Array | None) -> Bounds:
    walks, roots, seeds = _walks(job, influence, len(seeds)), job.roots, seeds.astype(np.int64)
    starts = np.ones(len(seeds)) if accept is None else accept[seeds].astype(np.float64)
    gains, short = np.empty(len(seeds)), np.inf
    if influence.steps is None:
        met = _likeliest(walks, seeds, starts, _FAINT, gains)
    else:
        met, short = _short_walks(walks, seeds, starts, influence.steps, np.empty(len(walks.listed)), gains)
    walks.chances[walks.listed[:met]] = 0
    unit, own = roots.total / roots.size, float(job.worth_of(seeds) @ starts)
    least = float(gains.sum())
    walked, left = _all_walks(walks, seeds, starts, least) if short == np.inf else (short, 0.0)
    if (
        influence.tags is not None
        and influence.scale <= 1
        and _SWEPT * least < left * roots.size < _HOPELESS * least
    ):
        left = min(left, _sweep(job, influence.tags, walks.chances, _SWEPT * least) / roots.size)
    low, high = unit * least, min(unit * (walked + left * roots.size), roots.total)
    low, high = low - _ROUNDING * max(low - own, 0), high + _ROUNDING * max(high - own, 0)
    return Bounds(low, max(low, min(high, roots.total)), unit * gains)


def likeliest_paths(job: Job, influence: Influence, seed: int, faint: float) -> Array:
    """For each node: the chance of the likeliest path to it. Paths are followed until they are `faint`."""
    walks = _walks(job, influence, 1)
    _likeliest(walks, np.array([seed], np.int64), np.ones(1), faint, np.empty(1))
    return walks.chances


def _walks(job: Job, influence: Influence, seeds: int) -> _Walks:
    network = job.network
    adjacency = adjacency_of(network, influence, forward=True)
    listed, chances = np.empty(seeds + _WORK + adjacency.widest + 1, np.int32), np.zeros(network.node_count)
    return _Walks(adjacency, influence.fade(network), Row.for_(adjacency), job.roots, chances, listed)


def _sweep(job: Job, tags: tuple[int, ...], unpushed: Array, negligible: float) -> float:
    """A bound on what the unpushed chance reaches. It is thinly spread, so all arcs push it at once."""
    roots, arcs = job.roots, [job.network.tag_arcs(tag) for tag in tags]
    chances, reached, best = np.maximum(unpushed, 0, out=unpushed), 0.0, np.inf
    peak = float(roots.peaks.max(initial=1))
    for _ in range(_MOST_SWEEPS):
        pushed = np.zeros(len(chances))
        for each in arcs:
            _push_all(each, chances, pushed)
        chances, left = pushed, float(pushed.sum())
        if reached + left * (peak + roots.size) >= best:
            break
        reached += left * peak
        if (best := reached + left * roots.size) <= negligible:
            break
    return best


@kernel
def _push_all(arcs: TagArcs, chances: Array, pushed: Array) -> None:
    for arc in range(len(arcs.probs)):
        pushed[np.uint32(arcs.targets[arc])] += chances[np.uint32(arcs.sources[arc])] * arcs.probs[arc]


@inline
def _chance(walks: _Walks, source: int, arc: int) -> float:
    prob = np.float64(walks.row.probs[arc])
    return prob * min(walks.fade[source], walks.fade[walks.row.ends[arc]]) if len(walks.fade) else prob


@kernel
def _likeliest(walks: _Walks, seeds: Array, starts: Array, faint: float, gains: Array) -> int:
    """Raise each node to its likeliest path, seed by seed. Returns how many nodes it listed."""
    best, queue, head, tail, work = walks.chances, walks.listed, 0, 0, 0
    for at in range(len(seeds)):
        gains[at] = max(starts[at] - best[seeds[at]], 0.0) * weight_of(walks.roots, seeds[at])
        best[seeds[at]], queue[tail] = max(best[seeds[at]], starts[at]), seeds[at]
        tail += 1
        while head < tail and work < _WORK:
            source = signed(queue[head])
            head += 1
            count = read_row(walks.adjacency, source, walks.row) if best[source] > faint else 0
            work += count
            for arc in range(count):
                target, chance = signed(walks.row.ends[arc]), best[source] * _chance(walks, source, arc)
                if chance > best[target]:
                    gains[at] += (chance - best[target]) * weight_of(walks.roots, target)
                    best[target], queue[tail] = chance, target
                    tail += 1
    return tail


@kernel
def _short_walks(
    walks: _Walks, seeds: Array, starts: Array, steps: int, odds: Array, gains: Array
) -> tuple[int, float]:
    """Both bounds under a limit on steps, by listing each walk's end, with its chance in `odds`.

    Returns how many it listed, and their worth, which is infinite if there are too many to list.
    """
    best, ends, tail, total = walks.chances, walks.listed, 0, 0.0
    for at in range(len(seeds)):
        head, ends[tail], odds[tail], gains[at] = tail, seeds[at], starts[at], 0.0
        tail, edge, left = tail + 1, tail + 1, steps
        while head < tail:
            if head == edge:
                edge, left = tail, left - 1
            node, chance = signed(ends[head]), odds[head]
            head, total = head + 1, total + chance * weight_of(walks.roots, node)
            gains[at] += max(chance - best[node], 0.0) * weight_of(walks.roots, node)
            best[node] = max(best[node], chance)
            if left and tail >= _WORK:
                total = np.inf
            for arc in range(read_row(walks.adjacency, node, walks.row) if left and tail < _WORK else 0):
                ends[tail], odds[tail] = walks.row.ends[arc], chance * _chance(walks, node, arc)
                tail += ends[tail] != seeds[at] and odds[tail] > 0
    return tail, total


@kernel
def _all_walks(walks: _Walks, seeds: Array, starts: Array, least: float) -> tuple[float, float]:
    """The worth of the walks that were followed, and the chance that is left unpushed.

    `chances` holds what is unpushed, and -1 for a seed that surely accepts, at which walks end.
    """
    unpushed, listed, audience = walks.chances, walks.listed, len(walks.roots.nodes)
    total, size, work, bar = 0.0, len(seeds), 0, 1.0
    for at in range(len(seeds)):
        listed[at], unpushed[seeds[at]] = seeds[at], -1.0 if starts[at] >= 1 else starts[at]
        total += starts[at] * weight_of(walks.roots, seeds[at])
    sure, left = True, np.inf
    while work < _WORK and left * audience > _UNPUSHED * least:
        at = 0
        while at < size and work < _WORK:
            source = signed(listed[at])
            at += 1
            chance = 1.0 if sure and unpushed[source] < 0 else unpushed[source]
            if chance > _RUNAWAY:
                return np.inf, np.inf
            if chance >= bar:
                unpushed[source] = min(unpushed[source], 0.0) if unpushed[source] < 0 else 1e-300
                count = read_row(walks.adjacency, source, walks.row)
                work += count + 1
                for arc in range(count):
                    target, onward = signed(walks.row.ends[arc]), chance * _chance(walks, source, arc)
                    if unpushed[target] >= 0 and onward > 0:
                        listed[size] = target
                        size += unpushed[target] == 0
                        unpushed[target] += onward
                        total += onward * weight_of(walks.roots, target)
        if sure and at < len(seeds):
            return np.inf, np.inf
        sure, left, bar = False, 0.0, bar / 4
        work += size // 16 + 1
        for node in listed[:size]:
            left += unpushed[node] if unpushed[node] > 1e-300 else 0.0
    return total, left
