"""Giving every user items that all spread alike, as one search over users instead of one over pairs.

Each user in turn takes the items that are then worth the most, and the turns go round again while that helps.
A sample is worth at most its dearest items, as many as its users have attention for. That bounds the optimum.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, lowest_bit, prefetch, signed
from reachdb.base.workers import checkpoint
from reachdb.index.rr.identity import CHOOSE, ESTIMATE
from reachdb.index.rr.lists import Lists
from reachdb.index.rr.tally import Scoring
from reachdb.index.sampling.random import below, draw
from reachdb.query.engine.estimate import estimate_total
from reachdb.query.solver.certify import (
    SHORT_RATIO,
    Certified,
    Measured,
    enough_to_estimate,
    estimate_delta,
    first_count,
    most_possible,
)
from reachdb.query.solver.choose import Problem
from reachdb.query.solver.search import BEST_POSSIBLE

_FEWEST_PAIRS = 1 << 14  # a smaller problem can afford a wider search
_FEW_ITEMS, _MOST_ITEMS = 15, 63  # the bits of a 16-bit and of a 64-bit integer
_AHEAD = 8  # users
_MOST_ROUNDS, _SETTLED = 6, 1 / 16  # times epsilon: a round that gains this share is the last


class _Board(NamedTuple):
    """A set of items is an integer, with a bit for each."""

    lists: Lists  # a row for each user
    weights: Array  # of the own samples. The others weigh 1
    size: int  # the number of samples
    prices: Array
    room: Array  # for each user: how many items
    held: Array  # for each user: a set of items


def certify_alike(problem: Problem) -> Certified | None:
    """None if the items differ in more than price, or the bound does not prove what AMP would."""
    samples, job, layers = problem.samples, problem.samples.job, problem.samples.layers
    request, users = job.request, np.flatnonzero(job.attention).astype(np.int32)
    prices = np.array([layer.price for layer in layers], np.float64)
    if not problem.whole_pool or request.quota or request.method != "default" or len(samples.sharing) > 1:
        return None
    if any(layer.accept is not None for layer in layers) or not prices.all():
        return None
    if len(layers) > _MOST_ITEMS or len(users) * len(layers) < _FEWEST_PAIRS:
        return None
    count, most = first_count(problem), float(prices.sum())
    scores = samples.tally(layers[0], CHOOSE).scores(users, Scoring())
    users, scores = users[(useful := scores > 0)], scores[useful].astype(np.float32)
    rough = (scores.view(np.uint32) >> 15).astype(np.uint16)  # a float's leading bits, which sort by radix
    users = users.take(np.argsort(~rough, kind="stable"))
    lists, _, weights, owned = samples.gather(CHOOSE, [(layers[0], users)])
    held = np.zeros(len(users), np.int16 if len(layers) <= _FEW_ITEMS else np.int64)
    job.check_memory(lists.samples.nbytes + held.itemsize * len(lists.samples), "samples")
    room = np.minimum(job.attention[users], len(layers))
    board = _Board(lists, np.maximum(weights[:owned], 0), len(weights), prices, room, held)
    value, bound = _search(board, request.epsilon), _bound(board)
    if not value or value < BEST_POSSIBLE * bound:
        return None
    del board, lists, weights
    samples.require(enough_to_estimate(samples, count, value / most), ESTIMATE)
    found = samples.gather(ESTIMATE, [(layers[0], users)])
    items, gains, values = np.empty(room.sum(), np.int32), np.empty(room.sum()), np.empty(len(found.weights))
    board = _Board(found.lists, found.weights[: found.owned], len(values), prices, room, held)
    _replay(board, np.zeros(len(values), held.dtype), values, items, gains)
    estimate = estimate_total(samples, found, values, most, estimate_delta(samples, 0))
    measured = Measured(estimate, gains * estimate.value / max(gains.sum(), 1e-300), samples.drawn(ESTIMATE))
    ratio = min(estimate.low / most_possible(samples, bound, most, count), 1.0)
    notes = [SHORT_RATIO] * (ratio < BEST_POSSIBLE - request.epsilon and not request.samples)
    return Certified(users.repeat(room), items, measured, ratio, notes)


def _search(board: _Board, epsilon: float) -> float:
    """Returns the value of what the users then hold."""
    later, value = np.zeros(len(board.lists.samples), board.held.dtype), 0.0
    nothing = np.zeros(board.size, later.dtype)
    for _ in range(_MOST_ROUNDS):
        checkpoint()
        if value:
            _look_ahead(board, nothing.copy(), later)
        value += (gained := _take_turns(board, later, nothing.copy(), np.empty(len(board.prices))))
        if gained <= _SETTLED * epsilon * value:
            break
    return value


def _bound(board: _Board) -> float:
    places = np.zeros(board.size, np.uint8)
    _count_places(board, places)
    worth, owned = np.append(0, np.sort(board.prices)[::-1].cumsum()), len(board.weights)
    return float(
        board.weights @ worth[places[:owned]] + np.bincount(places[owned:], minlength=len(worth)) @ worth
    )


@inline
def _weight(board: _Board, sample: int) -> float:
    return board.weights[sample] if sample < len(board.weights) else 1.0


@inline
def _prefetch_user(board: _Board, user: int, seen: Array) -> None:
    """Call this for each user in turn. Most have a few entries, of which the first is their own sample."""
    offsets, samples = board.lists
    start, stop = (
        offsets[min(user + _AHEAD, len(offsets) - 2)],
        offsets[min(user + _AHEAD + 1, len(offsets) - 1)],
    )
    if start < stop:
        prefetch(board.weights, samples[start])
        prefetch(seen, samples[start])


@kernel
def _look_ahead(board: _Board, seen: Array, later: Array) -> None:
    """For each entry of the lists: the items that later users bring to its sample."""
    offsets, samples = board.lists
    for user in range(len(board.held) - 1, -1, -1):
        held = board.held[user]
        for entry in range(np.uint64(offsets[user]), np.uint64(offsets[user + 1])):
            later[entry] = seen[samples[entry]]
            seen[samples[entry]] |= held


@kernel
def _take_turns(board: _Board, later: Array, seen: Array, slopes: Array) -> float:
    """Returns the value gained."""
    gained, items, (offsets, samples) = 0.0, len(board.prices), board.lists
    for user in range(len(board.held)):
        start, stop, old, new = np.uint64(offsets[user]), np.uint64(offsets[user + 1]), board.held[user], 0
        slopes[:] = 0
        _prefetch_user(board, user, seen)
        for entry in range(start, stop):
            missing = ~(seen[samples[entry]] | later[entry]) & (1 << items) - 1
            while missing:
                slopes[np.uint64(lowest_bit(np.uint64(missing)))] += _weight(board, samples[entry])
                missing &= missing - 1
        for item in range(items):
            slopes[item] *= board.prices[item]
            gained -= slopes[item] * (old >> item & 1)
        for _ in range(board.room[user]):
            # Most users' items tie on these samples. Spreading them evenly suits the samples not drawn.
            best, top, item = 0, -1.0, below(draw(np.uint64(0), user), items)
            for _ in range(items):
                item = item + 1 if item + 1 < items else 0
                if slopes[item] > top:
                    best, top = item, slopes[item]
            new, gained, slopes[best] = new | 1 << best, gained + top, -1.0
        board.held[user] = new
        for entry in range(start, stop):
            seen[samples[entry]] |= new
    return gained


@kernel
def _count_places(board: _Board, places: Array) -> None:
    offsets, samples = board.lists
    for user in range(len(board.room)):
        for sample in samples[offsets[user] : offsets[user + 1]]:
            places[sample] = min(places[sample] + board.room[user], len(board.prices))


@kernel
def _replay(board: _Board, seen: Array, values: Array, items: Array, gains: Array) -> None:
    """Each pair's item and gain, and what each sample is then worth."""
    pair, (offsets, samples) = 0, board.lists
    for user in range(len(board.held)):
        left = signed(board.held[user])
        _prefetch_user(board, user, seen)
        while left:
            item, left, gain = lowest_bit(np.uint64(left)), left & left - 1, 0.0
            for sample in samples[offsets[user] : offsets[user + 1]]:
                gain += _weight(board, sample) * (~seen[sample] >> item & 1)
                seen[sample] |= 1 << item
            items[pair], gains[pair] = item, max(gain, 0.0) * board.prices[item]
            pair += 1
    for sample in range(len(values)):
        values[sample], left = 0.0, signed(seen[sample])
        while left:
            values[sample], left = values[sample] + board.prices[lowest_bit(np.uint64(left))], left & left - 1
