"""The certificate loop that every maximising query shares: RAMP (Huang and others, 2024), after OPIM-C.

Choose on one stream and estimate on another. Grow both until the estimate's lower bound, over the upper
bound on the optimum, is within epsilon of the method's guarantee. That test alone stops early, a few per
cent short of what more samples find, so the choice must also reach enough samples for its size.

Sample counts are powers of two times the first. The one that is `level` doublings up may spend
1 / ((level + 1)(level + 2)) of delta, so the bounds hold wherever the loop stops.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError
from reachdb.index.rr import ESTIMATE
from reachdb.query.result import Estimate
from reachdb.query.samples import HITS, Pool, Samples
from reachdb.query.solver.bounds import estimate_mean, upper_bound
from reachdb.query.solver.limits import Constraint
from reachdb.query.solver.objective import Coverage, Objective, choose_in_order
from reachdb.query.solver.search import BEST_POSSIBLE, Search, amp_guarantee

_HITS_PER_CHOICE = 0.15  # over epsilon^2
_PAST_AMPLE = 16
_AMP_STEPS = 4
_SWAP_WORK = 2  # times the pool's entries


@dataclass
class Problem:
    """Choose at most `rank` elements, of `eligible` nodes, for the most of an objective within limits."""

    samples: Samples
    rank: int
    limits: Callable[[Pool], Constraint]
    objective: Callable[[Samples, Pool], Objective] = Coverage.over
    eligible: Array | None = None
    forced: Array = field(default_factory=lambda: np.empty(0, np.int32))  # nodes, in a problem of one layer
    whole_pool: bool = False  # consider every element from the start
    method: str | None = None  # in place of the request's
    given: tuple[Array, Array] | None = None  # nodes and layers to certify, in place of those found


class Choice(NamedTuple):
    nodes: Array
    layers: Array
    gains: Array  # in the objective's own units, on the samples that it was chosen on
    bound: float  # on the optimum, likewise
    guarantee: float
    most: float  # that one sample can be worth
    hits: float  # the number of equal samples that would give as good an estimate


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
    samples, request = problem.samples, problem.samples.job.request
    count = samples.first
    while True:
        samples.require(count)
        choice = choose(problem, count)
        size = len(choice.nodes) / len({layer.stream for layer in samples.layers}) ** 0.5
        wanted = max(HITS, _HITS_PER_CHOICE * size) / request.epsilon**2
        if choice.hits < wanted and count < samples.ample and len(choice.nodes):
            larger = count * 2 ** math.ceil(math.log2(wanted / max(choice.hits, 1)))
            while larger > count and (larger > samples.ample or not samples.affordable(larger)):
                larger //= 2
            if larger > count:
                count = larger
                continue
        delta = delta_at(samples, count)
        nodes, layers = problem.given or (choice.nodes, choice.layers)
        measured = measure(samples, problem.objective, nodes, layers, count, delta * 3 / 4)
        ratio = proven_ratio(samples, choice, measured.estimate, count, delta / 4)
        attainable = min(choice.guarantee, choice.gains.sum() / choice.bound) if choice.bound else 0
        notes = []
        if ratio < attainable - request.epsilon and not problem.given:
            if count < _PAST_AMPLE * samples.ample and samples.affordable(2 * count):
                count *= 2
                continue
            notes.append("The ratio is short of the method's guarantee: more samples would cost too much.")
        return Certified(nodes, layers, measured, ratio, count, notes, choice.gains)


def delta_at(samples: Samples, count: int) -> float:
    level = math.log2(count / samples.first)
    return samples.job.request.delta / ((level + 1) * (level + 2))


def proven_ratio(samples: Samples, choice: Choice, estimate: Estimate, count: int, delta: float) -> float:
    if not choice.most:
        return 1.0
    optimum = upper_bound(choice.bound / choice.most, count, delta) * choice.most * samples.job.audience.size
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


def choose(problem: Problem, count: int) -> Choice:
    """Search a pool of the longest lists, widening it until no element outside it could have been taken."""
    samples = problem.samples
    method = problem.method or samples.job.request.method
    width = None if problem.whole_pool else max(512, 24 * problem.rank // len(samples.layers))
    while True:
        pool = samples.pool(count, width, problem.eligible, problem.forced)
        objective = problem.objective(samples, pool)
        outside = objective.peak * samples.overlooked(count, width)
        search = Search(
            objective, problem.limits(pool), problem.rank, outside, np.arange(len(problem.forced))
        )
        search_pool(search, method, pool, samples.job.request.epsilon)
        if width is None or search.floor >= outside:
            break
        width *= 2
        while objective.peak * samples.overlooked(count, width) > search.floor:
            width *= 2
    elements, gains = search.picks
    outcomes = search.outcomes()
    hits = gains.sum() ** 2 / float((outcomes * outcomes).sum(dtype="f8")) if outcomes.any() else 0.0
    guarantee = (
        BEST_POSSIBLE if method in ("default", "amp") and not len(search.limits.cost) else search.guarantee
    )
    return Choice(
        pool.nodes[elements], pool.layers[elements], gains, search.bound, guarantee, objective.most, hits
    )


def search_pool(search: Search, method: str, pool: Pool, epsilon: float) -> None:
    budgeted = len(search.limits.cost) > 0
    if budgeted and method not in ("default", "greedy"):
        raise InputError(f"--method {method} cannot keep to a --budget; default and greedy can.")
    if method in ("greedy", "local-greedy"):
        return search.greedy(local=method == "local-greedy")
    if method == "threshold-greedy":
        return search.threshold_greedy()
    steps = 1
    while amp_guarantee(steps) < BEST_POSSIBLE - epsilon / 2:
        steps += 1
    if method == "amp":
        return search.amp(steps)
    entries = int(np.diff(pool.lists.offsets)[pool.rows].sum())
    if search.is_uniform or budgeted:
        search.greedy()
    else:  # a few passes do as well as many, if the computed bound then proves as much as the theorem would
        search.amp(min(steps, _AMP_STEPS))
        if search.floor >= search.outside and search.value < amp_guarantee(steps) * search.bound:
            search.amp(steps)
    if search.floor >= search.outside:
        if not search.is_uniform:
            search.polish(_SWAP_WORK * entries)
        search.restart_if_small(entries)
    return None
