"""The certificate loop that every maximising query shares: RAMP (Huang and others, 2024), after OPIM-C.

Choose on one stream and estimate on another. Grow both until the estimate's lower bound, over the upper
bound on the optimum, is within epsilon of the method's guarantee. That test alone stops early, a few per
cent short of what more samples find, so the choice must also reach enough samples for its size.

Counts to choose on are powers of two times the first. The one that is `level` doublings up may spend
1 / ((level + 1)(level + 2)) of the bound's share of delta, and each further estimate less than the one
before, so the bounds hold wherever the loop stops.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, power_of_two
from reachdb.index.rr.identity import CHOOSE, ESTIMATE, LARGE
from reachdb.query.engine.bounds import upper_bound
from reachdb.query.engine.estimate import estimate_total
from reachdb.query.engine.pool import Pool, pool_to_measure
from reachdb.query.engine.result import Estimate
from reachdb.query.engine.samples import HITS, Samples
from reachdb.query.solver.candidates import most_hits
from reachdb.query.solver.choose import Choice, Problem, choose
from reachdb.query.solver.objective import Objective, choose_in_order

SHORT_RATIO = "The ratio is short of the method's guarantee: more samples would cost too much."

_HITS_PER_CHOICE = 1.6  # over epsilon
_PAST_AMPLE = 16
_BOUND_SHARE, _FIRST_ESTIMATE_SHARE = 0.2, 0.7  # of delta
_ROUNDING = 1e-6  # outcomes are float32
_IMPROVED = 1.05
_MOST_RANKED = 4096
_SPARING = 4  # dear samples: so many times those needed are drawn, or so many times fewer than chose
_WELL_KNOWN = 400  # samples: a gain of so many is known to within 5%
_NO_GAINS = np.empty(0)
_STEPS = 8  # counts to estimate on, from one power of two to the next


class Measured(NamedTuple):
    estimate: Estimate
    gains: Array  # each choice's share of the value, in the order chosen
    count: int  # type: ignore[assignment]
    objective: Objective | None = None  # at the choice, on the estimating samples


class Certified(NamedTuple):
    nodes: Array
    layers: Array
    measured: Measured
    ratio: float | None
    notes: list[str]
    trusted: int = 0  # the forced nodes, from the first on, that gain more than any free one could


def certify(problem: Problem) -> Certified:
    samples, epsilon, attempt = problem.samples, problem.samples.job.request.epsilon, 0
    count = first_count(problem)
    while True:
        choice = choose(problem, count, partial(_is_rough, problem, count))
        if len(choice.nodes) and (more := _enough(samples, count, choice.hits, _size(choice))) > count:
            count = more
            del choice  # before its successor is built
            continue
        nodes, layers = problem.given or (choice.nodes, choice.layers)
        held_out, delta = enough_to_estimate(samples, count, choice.hits), estimate_delta(samples, attempt)
        known = _leading_gains(problem, choice)
        measured = measure(samples, problem.objective, nodes, layers, held_out, delta, known)
        search, notes = choice.search, []
        goal = min(choice.guarantee, search.value / search.bound if search.bound else 0) - epsilon
        if proven_ratio(samples, choice, measured.estimate, count) < goal:
            search.tighten()
        ratio = proven_ratio(samples, choice, measured.estimate, count)
        if ratio < goal and not problem.given:
            if count < _PAST_AMPLE * samples.ample and samples.affordable(2 * count):
                count, attempt = 2 * count, attempt + 1
                del choice, measured, search
                continue
            if not samples.job.request.samples:
                notes.append(SHORT_RATIO)
        if any(layer.accept is not None and not layer.accept.any() for layer in samples.layers):
            notes.append("Nobody accepts being a seed of an item that the clicks give no chance above 0.")
        return Certified(nodes, layers, measured, ratio, notes, trusted(problem, choice))


def first_count(problem: Problem) -> int:
    """Skip the counts that are sure to be too few, without making lists for them."""
    samples, choices = problem.samples, 0 if problem.loose_rank else problem.rank
    count = _enough(samples, samples.first, 0.75 * samples.first, choices)
    samples.require(count, CHOOSE)
    while 0 < choices <= _MOST_RANKED and count < samples.ample:
        if (more := _enough(samples, count, most_hits(samples, CHOOSE, choices), 0)) == count:
            break
        samples.require(count := more, CHOOSE)
    return count


def _is_rough(problem: Problem, count: int, choice: Choice) -> bool:
    """Whether it needs more samples, even if more searching adds a little to its hits."""
    hits = choice.hits * _IMPROVED
    return len(choice.nodes) > 0 and _enough(problem.samples, count, hits, _size(choice)) > count


def _leading_gains(problem: Problem, choice: Choice) -> Array:
    """Those of the first choices, which are known so well that large sets to estimate on can halt at them."""
    samples = problem.samples
    are_dense = bool(samples.layers[0].index.stops)
    are_large = are_dense or min(shape.entries for shape in samples.shapes.values()) >= LARGE
    if not (problem.halts and are_large) or problem.given or samples.are_common:
        return _NO_GAINS
    return choice.gains[: np.append(choice.gains >= _WELL_KNOWN, False).argmin()]


def trusted(problem: Problem, choice: Choice) -> int:
    if not len(problem.forced) or problem.given:
        return len(problem.forced)
    layers = len(problem.samples.layers)
    forced = layers * len(problem.forced)
    rival = max(choice.search.best_left(), choice.gains[forced:].max(initial=0))
    lost = np.maximum(rival - choice.gains[problem.included : forced], 0).cumsum()
    return problem.included + int(np.count_nonzero(lost <= problem.leeway * choice.gains.sum())) // layers


def _size(choice: Choice) -> float:
    """The number of equal choices whose gains would be as noisy in all."""
    return float(np.sqrt(np.maximum(choice.gains, 0)).sum() ** 2 / max(choice.gains.sum(), 1e-30))


def _enough(samples: Samples, count: int, hits: float, choices: float) -> int:
    """The samples that a choice of this size should have, given its hits among `count`."""
    epsilon = samples.job.request.epsilon
    wanted = max(HITS / epsilon**2, _HITS_PER_CHOICE * choices / len(samples.layers) ** 0.5 / epsilon)
    hits = max(hits, 1)
    while hits < wanted and count < samples.ample and samples.affordable(2 * count):
        count, hits = 2 * count, 2 * hits
    return count


def enough_to_estimate(samples: Samples, count: int, hits: float) -> int:
    """The samples that should narrow the interval to epsilon, given the choice's hits among `count`.

    They are no fewer than `count`, unless they are dear.
    """
    request, misses = samples.job.request, max(1 - hits / count, 0)
    wanted = 2.2 * math.log(3 / estimate_delta(samples, 0)) * misses / request.epsilon**2
    more = int(min(count * wanted / max(hits, 1), samples.ample))
    if _SPARING * more < count and samples.are_dear(count):
        return max(2 * power_of_two(_SPARING * more / 2), count // _SPARING)
    if samples.are_common:  # so that what was read is met again
        more += -more % power_of_two(more / _STEPS)
    return more if more > count and samples.affordable(more) else count


def estimate_delta(samples: Samples, attempt: int) -> float:
    """What an interval may spend, if so many were made before it."""
    rest = (1 - _BOUND_SHARE - _FIRST_ESTIMATE_SHARE) / max(attempt * (attempt + 1), 1)
    return samples.job.request.delta * (rest if attempt else _FIRST_ESTIMATE_SHARE)


def bound_delta(samples: Samples, count: int) -> float:
    """What a bound on the optimum may spend, on `count` samples."""
    level = math.log2(count / samples.first)
    return samples.job.request.delta * _BOUND_SHARE / ((level + 1) * (level + 2))


def _most(objective: Objective, accepting: float) -> float:
    """The most that a sample is worth, if so many of the seeds are expected to accept."""
    return objective.most * min(1.0, accepting + _ROUNDING * (accepting > 0))


def proven_ratio(samples: Samples, choice: Choice, estimate: Estimate, count: int) -> float:
    clicks = max(1.0 if layer.accept is None else float(layer.accept.max()) for layer in samples.layers)
    most = _most(choice.search.objective, choice.search.rank * clicks)
    if not most:
        return 1.0
    return min(1.0, estimate.low / most_possible(samples, choice.search.bound, most, count))


def most_possible(samples: Samples, bound: float, most: float, count: int) -> float:
    """A bound on the optimum, from a `bound` on it over `count` samples that are each worth up to `most`."""
    worth = upper_bound(bound / most, bound_delta(samples, count)) * samples.scale(count)
    return most * min(worth, samples.roots.total)


def measure(
    samples: Samples,
    make: Callable[[Samples, Pool], Objective],
    nodes: Array,
    layers: Array,
    count: int,
    delta: float,
    known: Array = _NO_GAINS,
) -> Measured:
    """The value of these elements, on at least `count` samples to estimate on.

    The first few may have `known` gains, in any unit. A set that meets one of those counts for them together,
    whatever else it holds, so it can halt there.
    """
    samples.require(count, ESTIMATE)
    for at, layer in enumerate(samples.layers):
        samples.stream(layer, ESTIMATE).may_halt_at(nodes[: len(known)][layers[: len(known)] == at])
    pool = pool_to_measure(samples, ESTIMATE, nodes, layers)
    objective, gains = make(samples, pool), np.empty(len(nodes))
    choose_in_order(objective, np.arange(len(nodes), dtype=np.int32), gains)
    most = _most(objective, float(pool.accept.sum(dtype="f8")) if len(nodes) else 1.0)
    estimate = estimate_total(samples, pool, objective.outcomes() / pool.weights[0], most, delta)
    gains = np.maximum(gains, 0)
    if len(known):
        whole = estimate.value / samples.roots.total * samples.drawn(ESTIMATE)
        gains[: len(known)] = max(whole - gains[len(known) :].sum(), 0) * known / known.sum()
    gains *= estimate.value / max(gains.sum(), 1e-300)
    return Measured(estimate, gains, samples.drawn(ESTIMATE), objective)
