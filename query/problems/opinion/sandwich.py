"""The sandwich method for signed coverage (Wang and Wang, Algorithm 1), its polish, and its bound.

The objective is P - N, the covered weight of each sign. Both parts are submodular. So each lies below the
sum of its elements' values *alone*, and above the sum of their marginal gains along any one *chain* through
all of the elements. That puts the objective between two sums, on which greedy just takes the k largest:

    upper: P alone - N along the chain        lower: P along the chain - N alone
"""

import math
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.query.engine.bounds import upper_bound
from reachdb.query.problems.opinion.objective import EMPTY, TINY, Signed

_PASSES = 4
_SETTLED = 1e-3  # polishing ends after a pass that gains less than this share
_RESTART_WORK = 1 << 23  # list entries, summed over the restarts


class Found(NamedTuple):
    elements: Array
    floor: float  # an element that can never gain more than this would not have been taken
    bound: float  # on the optimum
    positive_bound: float  # on P, for any k elements


def sandwich(cover: Signed, k: int, outside: float, *, polish: bool, restart: bool) -> Found:
    """At most k elements. `outside` is the most P of any element that `cover` leaves out."""
    everyone = np.arange(len(cover.accept))
    alone = cover.walk(everyone, apart=True)
    order = np.argsort(-alone.gains, kind="stable")
    chain, back = cover.walk(order), np.argsort(order)
    upper, lower = alone.positive - chain.negative[back], chain.positive[back] - alone.negative

    greedy = np.full(min(k, len(order)), EMPTY)
    floor = cover.refill(greedy) if len(greedy) else 0.0 if k else math.inf
    best = max(greedy, _largest(upper, k), _largest(lower, k), key=lambda places: _value(cover, places))
    if polish:
        best = _polished(cover, best)
    if restart and k:
        for first in order[: _RESTART_WORK // (len(cover.lists.samples) + 1)]:
            best = _restarted(cover, best, first)

    elements = _in_greedy_order(cover, best[best != EMPTY])
    reached = cover.walk(elements)
    covered = reached.positive.sum()
    ahead = cover.walk(everyone, cover.weights * reached.missed, apart=True).positive

    def most(gains: Array) -> float:
        top = np.maximum(np.sort(gains)[::-1][:k], outside)
        return float(top.sum() + (k - len(top)) * outside)

    bound = min(most(upper), covered + most(ahead - chain.negative[back]))
    floor = floor if len(order) >= k else 0.0
    return Found(elements, floor, bound, min(most(alone.positive), covered + most(ahead)))


def optimum_bound(found: Found, delta: float) -> float:
    """A bound on the true optimum, in samples, which holds with probability 1 - delta.

    The optimum is at least 0, so its N is at most its P, and its variance at most 2 P. Bernstein's
    inequality, for values that span 2, then limits how far below the truth these samples can put it.
    """
    positive, spread = upper_bound(found.positive_bound, delta / 2), 2 * -math.log(delta / 2)
    return min(positive, found.bound + math.sqrt(2 * positive * spread) + 2 * spread / 3)


def _largest(gains: Array, k: int) -> Array:
    top = np.argsort(-gains, kind="stable")[:k]
    return np.where(gains[top] > TINY, top, EMPTY)


def _value(cover: Signed, places: Array) -> float:
    return float(cover.walk(places[places != EMPTY]).gains.sum())


def _in_greedy_order(cover: Signed, elements: Array) -> Array:
    """The same elements, each the one that gains most after those before it."""
    cover.hold(elements[:0])
    return cover.order(elements.copy())


def _polished(cover: Signed, places: Array) -> Array:
    cover.hold(places)
    value = _value(cover, places)
    for _ in range(_PASSES):
        cover.refill(places)
        before, value = value, _value(cover, places)
        if value - before <= _SETTLED * abs(before):
            break
    return places


def _restarted(cover: Signed, best: Array, first: int) -> Array:
    """Force in `first`, alone and beside the best so far, since some elements gain only together."""
    found = [best]
    for kept in (best[:0], best[(best != EMPTY) & (best != first)][: len(best) - 1]):
        places = np.concatenate([[first], kept, np.full(len(best) - 1 - len(kept), EMPTY)])
        cover.hold(places)
        cover.refill(places[1:])
        found.append(_polished(cover, places))
    return max(found, key=lambda places: _value(cover, places))
