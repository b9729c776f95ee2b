"""Choosing on a fixed number of samples, while reading only the lists that contend."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, power_of_two
from reachdb.base.errors import InputError
from reachdb.base.kernels import kernel
from reachdb.index.rr.identity import CHOOSE
from reachdb.query.engine.pool import Pool, pool_to_choose
from reachdb.query.engine.samples import Samples
from reachdb.query.solver.candidates import Appeal, Wanted, candidates, leftovers
from reachdb.query.solver.limits import Constraint
from reachdb.query.solver.objective import Coverage, Objective
from reachdb.query.solver.search import BEST_POSSIBLE, Search, amp_guarantee

_NARROWEST = 512
_BUDGET_WIDTH = 4096
_MARGIN = 0.9  # a wider pool takes in whatever could gain this share of the weakest pick
_WIDTH_PER_CHOICE = 24, 128  # the least and the most
_APART = 4  # where sets are tiny, lists hardly overlap, and a pool is this much narrower
_FEW_BARRED = 16  # so many times fewer than the pool is wide
_WIDE = 1 << 16  # elements, past which a pool widens only for the guarantee's sake
_HEAVY = 10**6  # list entries, past which AMP starts with two passes instead of four


@dataclass
class Problem:
    """Choose at most `rank` elements, of `eligible` nodes, for the most of an objective within limits."""

    samples: Samples
    rank: int
    limits: Callable[[Pool], Constraint]
    objective: Callable[[Samples, Pool], Objective] = Coverage.over
    eligible: Array | None = None
    forced: Array = field(default_factory=lambda: np.empty(0, np.int32))  # nodes that every layer takes
    included: int = 0  # so many of those, from the first, are in the optimum too
    leeway: float = 0.0  # of the value: what the others may gain less than free nodes would
    joint: bool = False  # the layers cover the same samples, instead of adding up
    halts: bool = False  # a chosen node surely covers its sets, and each layer has a stream of its own
    appeals: list[Appeal] | None = None  # of each layer, if the objective is not plain coverage
    thrift: Array | None = None  # 1 over each node's cost, under a budget
    drops_idle: bool = False  # leave out a choice that gains nothing
    whole_pool: bool = False  # consider every element from the start
    arrange: Callable[[Pool], Pool] = lambda pool: pool  # puts its elements in a better order
    loose_rank: bool = False  # far fewer than `rank` may fit
    passes: int | None = None  # that the default's AMP starts with; None: by the size of the pool
    method: str | None = None  # in place of the request's
    given: tuple[Array, Array] | None = None  # nodes and layers to certify, in place of those found


class Choice(NamedTuple):
    nodes: Array
    layers: Array
    gains: Array  # in the objective's own units, on the samples that it was chosen on
    hits: float  # the number of equal samples that would give as good an estimate
    guarantee: float  # what the method promises
    search: Search


def choose(problem: Problem, count: int, is_rough: Callable[[Choice], bool] = lambda _: False) -> Choice:
    """Search a pool of the leading elements, and widen it while one outside it might have been taken.

    A choice that `is_rough` rests on too few samples to be worth more work, and is returned as it is.
    """
    samples, layers = problem.samples, len(problem.samples.layers)
    method, epsilon = problem.method or samples.job.request.method, samples.job.request.epsilon
    samples.require(count, CHOOSE)
    width, before = _first_width(problem), 0.0
    late = _barred_late(problem, width)
    wanted = Wanted(
        None if problem.whole_pool else width,
        None if late else problem.eligible,
        problem.forced,
        thrift=problem.thrift,
    )
    while True:
        found = candidates(samples, CHOOSE, wanted, problem.appeals)
        pool = problem.arrange(pool_to_choose(samples, CHOOSE, found.nodes, joint=problem.joint))
        if late and problem.eligible is not None:
            allowed = problem.eligible.take(pool.nodes, mode="clip") | (pool.nodes >= len(problem.eligible))
            pool = pool.only(allowed.nonzero()[0])
        objective, forced = problem.objective(samples, pool), _forced_in(pool, len(problem.forced))
        search = Search(
            objective,
            problem.limits(pool),
            problem.rank,
            found.outside,
            forced,
            found.outside_rate,
            problem.included,
        )
        entries, wide = int(pool.lengths.sum()), width * layers >= _WIDE
        guarantee = _search(search, method, epsilon, problem.passes or (2 if entries > _HEAVY else 4))
        if is_rough(choice := _choice(problem, pool, search, guarantee)):
            return choice
        if problem.thrift is None:
            if _wide_enough(search, guarantee, epsilon, wide):
                break
            least = _MARGIN * search.floor
            width = max(2 * width, _WIDE // layers) if least else 4 * width
            wanted = wanted._replace(width=width, least=least or -1.0)
        else:
            left = leftovers(samples, CHOOSE, wanted._replace(width=width), pool.nodes, choice.nodes)
            promise = search.weigh(
                left.gains, 1 / problem.thrift[left.nodes], left.outside, left.outside_rate
            )
            if min(promise, search.value - before if wide else promise) <= epsilon / 8 * search.value:
                break
            width, before = 4 * width, search.value
            wanted = wanted._replace(first=np.concatenate([pool.nodes, left.nodes]))
        del pool, objective, search, choice  # before their successors are built
    picks = search.picks
    if method == "default":
        _refine(search, epsilon, entries)
    search.put_in_order()
    if search.picks is picks and search.stands_at_picks:
        return choice
    return _choice(problem, pool, search, guarantee)


def _forced_in(pool: Pool, nodes: int) -> Array:
    """The forced nodes lead each layer. These are their elements, node by node."""
    if not nodes:
        return np.empty(0, np.int32)
    firsts = np.flatnonzero(np.diff(pool.layers, prepend=-1))
    return (np.arange(nodes)[:, None] + firsts).ravel()


def _barred_late(problem: Problem, width: int) -> bool:
    """Whether so few nodes may not be chosen that it is better to list them too, and so meet lists again."""
    eligible, plain = problem.eligible, problem.objective == Coverage.over and not len(problem.forced)
    if eligible is None or not plain or problem.whole_pool or problem.thrift is not None:
        return False
    least = len(eligible) - width // _FEW_BARRED
    return problem.samples.are_common and int(np.count_nonzero(eligible)) >= least


def _choice(problem: Problem, pool: Pool, search: Search, guarantee: float) -> Choice:
    elements, gains = search.picks
    if problem.drops_idle:
        kept = (gains > 0) | (elements < problem.included)
        elements, gains = elements[kept], gains[kept]
    weights = pool.weights[0] if len(pool.weights) == 1 else pool.weights.max(axis=0)
    squares = _squares(search.outcomes(), weights)
    hits = gains.sum() ** 2 / squares if squares else 0.0
    return Choice(pool.nodes[elements], pool.layers[elements], gains, hits, guarantee, search)


@kernel
def _squares(outcomes: Array, weights: Array) -> float:
    """The sum of each sample's squared worth, times its weight."""
    total = 0.0
    for at in range(len(outcomes)):
        total += outcomes[at] * (outcomes[at] / max(weights[at], np.float32(1e-30)))
    return total


def _first_width(problem: Problem) -> int:
    """The larger the sets, the more the lists overlap, and the more of them contend for each choice."""
    samples, (least, most) = problem.samples, _WIDTH_PER_CHOICE
    if problem.thrift is not None:
        return _BUDGET_WIDTH
    choices = 0 if problem.loose_rank else problem.rank / len(samples.layers)
    entries = max(shape.entries for shape in samples.shapes.values())
    generous = min(min(entries, most) * choices, _WIDE / len(samples.layers))
    width = max(_NARROWEST, least * choices, generous)
    if entries < 1 and choices:
        width = max(width / _APART, _NARROWEST / 2)
    return power_of_two(1.5 * width) if samples.are_common else int(width)  # so that lists are met again


def _wide_enough(search: Search, guarantee: float, epsilon: float, wide: bool) -> bool:
    if search.floor >= search.outside:
        return True
    gains = search.picks.gains
    if search.value < (guarantee - epsilon / 2) * search.bound or len(gains) < search.rank:
        return False
    missed = np.maximum(search.outside - gains, 0).sum()
    return wide or min(missed, search.bound - search.value) <= epsilon / 8 * search.value


def _search(search: Search, method: str, epsilon: float, passes: int) -> float:
    """Run a method, and return the share of the optimum that it promises."""
    budgeted = len(search.limits.cost) > 0
    if budgeted and method not in ("default", "greedy"):
        raise InputError(f"--method {method} cannot keep to a --budget; default and greedy can.")
    if method == "threshold-greedy":
        search.threshold_greedy()
    elif method == "amp" or (method == "default" and not search.is_uniform and not budgeted):
        steps = _steps_for(epsilon)
        search.amp(steps if method == "amp" else min(steps, passes))
        return BEST_POSSIBLE
    else:
        search.greedy(local=method == "local-greedy")
    return search.guarantee


def _refine(search: Search, epsilon: float, entries: int) -> None:
    """A few passes of AMP do as well as many. The rest are run only if the bound does not prove as much."""
    if len(search.limits.cost):
        search.repack(epsilon / 8 * search.value)
    if not search.is_uniform:
        steps = _steps_for(epsilon)
        for remedy in () if len(search.limits.cost) else (search.tighten, partial(search.amp, steps)):
            if search.value < amp_guarantee(steps) * search.bound:
                remedy()
        search.polish(entries)
    search.restart_if_small(entries)


def _steps_for(epsilon: float) -> int:
    """The passes after which AMP is within epsilon / 2 of 1 - 1/e."""
    steps = 1
    while amp_guarantee(steps) < BEST_POSSIBLE - epsilon / 2:
        steps += 1
    return steps
