"""The certificate loop that every maximising query shares: RAMP (Huang and others, 2024), after OPIM-C.

Choose on one stream and estimate on another. Grow both until the estimate's lower bound, over the upper
bound on the optimum, is within epsilon of the method's guarantee. That test alone stops early, a few per
cent short of what more samples find, so the choice must also reach enough samples for its size.

Sample counts are powers of two times the first. The one that is `level` doublings up may spend
1 / ((level + 1)(level + 2)) of delta, so the bounds hold wherever the loop stops.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.index.rr.identity import ESTIMATE
from reachdb.query.engine.bounds import estimate_mean, upper_bound
from reachdb.query.engine.result import Estimate
from reachdb.query.engine.samples import HITS, Pool, Samples
from reachdb.query.solver.choose import Choice, Problem, choose
from reachdb.query.solver.objective import Objective, choose_in_order

_HITS_PER_CHOICE = 1.4  # over epsilon
_PAST_AMPLE = 16


class Measured(NamedTuple):
    estimate: Estimate
    gains: Array  # each choice's share of the value, in the order chosen
    objective: Objective  # at the choice, on the estimating samples


class Certified(NamedTuple):
    nodes: Array
    layers: Array
    measured: Measured
    ratio: float | None
    count: int  # type: ignore[assignment]
    notes: list[str]
    chosen_gains: Array  # on the samples that the choice was made on


def certify(problem: Problem) -> Certified:
    samples, epsilon = problem.samples, problem.samples.job.request.epsilon
    # Start as if the choice filled its rank and reached most samples: fewer could hardly do.
    count = _enough(samples, samples.first, 0.75 * samples.first, 0 if problem.loose_rank else problem.rank)
    while True:
        samples.require(count)
        choice = choose(problem, count)
        if len(choice.nodes) and (more := _enough(samples, count, choice.hits, _size(choice))) > count:
            count = more
            del choice  # before its successor is built
            continue
        delta = delta_at(samples, count)
        nodes, layers = problem.given or (choice.nodes, choice.layers)
        measured = measure(samples, problem.objective, nodes, layers, count, delta * 3 / 4)
        search, notes = choice.search, []
        goal = min(choice.guarantee, search.value / search.bound if search.bound else 0) - epsilon
        if proven_ratio(samples, choice, measured.estimate, count, delta / 4) < goal:
            search.tighten()
        ratio = proven_ratio(samples, choice, measured.estimate, count, delta / 4)
        if ratio < goal and not problem.given:
            if count < _PAST_AMPLE * samples.ample and samples.affordable(2 * count):
                count *= 2
                del choice, measured, search
                continue
            notes.append("The ratio is short of the method's guarantee: more samples would cost too much.")
        if any(layer.accept is not None and not layer.accept.any() for layer in samples.layers):
            notes.append("Nobody accepts being a seed of an item that the clicks give no chance above 0.")
        return Certified(nodes, layers, measured, ratio, count, notes, choice.gains)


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


def delta_at(samples: Samples, count: int) -> float:
    level = math.log2(count / samples.first)
    return samples.job.request.delta / ((level + 1) * (level + 2))


def proven_ratio(samples: Samples, choice: Choice, estimate: Estimate, count: int, delta: float) -> float:
    most = choice.search.objective.most
    if not most:
        return 1.0
    optimum = upper_bound(choice.search.bound / most, count, delta) * most * samples.job.audience.size
    return min(1.0, estimate.low / optimum)


def measure(
    samples: Samples,
    make: Callable[[Samples, Pool], Objective],
    nodes: Array,
    layers: Array,
    count: int,
    delta: float,
) -> Measured:
    """The value of these elements, on the samples to estimate on."""
    objective = make(samples, samples.pool_of(ESTIMATE, count, nodes, layers))
    gains = np.empty(len(nodes))
    choose_in_order(objective, np.arange(len(nodes), dtype=np.int32), gains)
    mean = estimate_mean(objective.outcomes(), count, objective.most, delta)
    size = samples.job.audience.size
    return Measured(Estimate(*(size * each for each in mean)), gains * samples.scale(count), objective)
