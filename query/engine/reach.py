"""The reach of given seeds, by whichever way gives its interval soonest.

Cascades that die out quickly have certain bounds. Otherwise RR sets estimate the reach. Where too few
of those meet the seeds, their first step is counted exactly, or their own cascades are simulated.
"""

import math

import numpy as np

from reachdb.base.arrays import Array, power_of_two
from reachdb.index.rr.identity import ESTIMATE
from reachdb.index.sampling.adjacency import has_strands
from reachdb.index.sampling.cascades import Wave
from reachdb.index.sampling.influence import Influence
from reachdb.query.engine.dense import halting_at_seeds
from reachdb.query.engine.first_step import FirstStep
from reachdb.query.engine.job import Job
from reachdb.query.engine.push import Bounds, reach_bounds
from reachdb.query.engine.result import Estimate, Result
from reachdb.query.engine.runs import Runs
from reachdb.query.engine.samples import WHOLE_DEPTH, Layer, Samples
from reachdb.query.solver.certify import Measured, measure
from reachdb.query.solver.choices import seeds_table
from reachdb.query.solver.faint import Walks
from reachdb.query.solver.objective import Coverage

_FEW_ARCS = 1 << 17
_SMALL_SETS = 3  # nodes in the mean set
_AMPLE_SHARE, _FORWARD_SHARE = 0.5, 0.1  # of delta; the smaller counts share the rest
_VAGUE = 0.35  # of the value: a half-width past which a simulation gives the better value
_FEW_RUNS = 4096
_MOST_WORK, _SOME_WORK = 1 << 27, 1 << 25  # of runs: for the interval that was asked, and for a wider one
_FIRST_WORK, _FEWEST_SETS = 1 << 17, 1024  # where whole sets are drawn for this request alone
_STORED_DEPTH = 16
_LEAST_GROWTH = 1.1
_VISITS_AN_ARC = 0.25  # what laying out all out-arcs costs, which later requests share
_SLIGHT = 0.002  # of the audience: a reach that RR sets seldom meet


def estimate_reach(job: Job, influence: Influence, seeds: Array, delta: float) -> Result:
    return reach_in_layer(job, Layer.of(job, influence), seeds, delta)


def reach_in_layer(job: Job, layer: Layer, seeds: Array, delta: float) -> Result:
    """The table has each seed's gain after those before it."""
    epsilon, walks = job.request.epsilon, Walks.of(job, [layer], len(seeds), chosen=False)
    if walks and (near := walks.measure(seeds, np.zeros(len(seeds), np.int32), epsilon / 4)):
        job.partitions.require([])  # where `--explain` ends
        return _result(job, seeds, near.estimate, near.gains, 0)
    bounds = _certain(job, layer, seeds)
    if bounds and bounds.high - bounds.low <= epsilon / 2 * bounds.low:
        middle = float(f"{(bounds.low + bounds.high) / 2:.5g}")  # further digits are only float32's rounding
        estimate = Estimate(middle, bounds.low, bounds.high).within(bounds.low, bounds.high)
        return _result(job, seeds, estimate, bounds.gains, 0)
    runs = Runs(job, Wave(layer.index.influence, seeds, layer.accept), delta * _FORWARD_SHARE)
    if (
        bounds
        and bounds.high - bounds.low <= 2 * epsilon * bounds.low < 2 * epsilon * _SLIGHT * job.roots.total
    ):
        runs.grow(_FEW_RUNS)
        value = min(max(runs.estimate.value, bounds.low), bounds.high)
        return _result(job, seeds, Estimate(value, bounds.low, bounds.high), bounds.gains, runs.count)
    (estimate, gains, count, _), settled = _on_rr_sets(job, layer, seeds, delta, runs)
    if bounds:
        estimate = estimate.within(bounds.low, bounds.high)
    if not settled and not job.request.samples and estimate.value:
        error = (estimate.high - estimate.low) / 2 / estimate.value
        goals = [epsilon * 2**step for step in range(4) if epsilon * 2 ** (step + 1) < error]
        settled = any(
            runs.narrow(estimate.value, goal, _MOST_WORK if goal == epsilon else _SOME_WORK) for goal in goals
        )
    is_vague = estimate.high - estimate.low > 2 * _VAGUE * estimate.value
    # A run is a sample of every target, so it tells more only if each has had far fewer.
    if not settled and not job.request.samples and is_vague and 3 * count <= _FEW_RUNS * job.roots.size:
        runs.grow(_FEW_RUNS)
        settled = True
    if settled:
        estimate, count = runs.estimate.within(estimate.low, estimate.high), runs.count
    return _result(job, seeds, estimate, gains, count)


def _certain(job: Job, layer: Layer, seeds: Array) -> Bounds | None:
    """The bounds need out-arcs, which take long to lay out for all of a large network's tags together."""
    influence = layer.index.influence
    cheap = influence.tags is not None or job.network.arc_count <= _FEW_ARCS
    if (
        job.request.samples
        or job.request.explain
        or not (cheap or job.shape(layer.index).work <= _SMALL_SETS)
    ):
        return None
    return reach_bounds(job, influence, seeds, layer.accept)


def _on_rr_sets(job: Job, layer: Layer, seeds: Array, delta: float, runs: Runs) -> tuple[Measured, bool]:
    """Also returns whether the `runs` gave the interval, for less than more samples would have cost."""
    if layer.accept is None:
        layer = layer._replace(index=halting_at_seeds(job, layer.index, seeds))
    samples, layers = Samples(job, [layer]), np.zeros(len(seeds), np.int32)
    # Each count has its share of delta beforehand, so the interval holds whichever the samples lead to.
    count, ample = samples.first, samples.ample
    if not (layer.index.is_stored or layer.index.stops or job.request.samples):
        samples.parts(count)  # an absurd epsilon is refused now, not after all that is affordable
        count = min(count, max(power_of_two(_FIRST_WORK / job.shape(layer.index).work), _FEWEST_SETS))
    counts = sorted({ample, *(count << step for step in range((ample // count).bit_length()))})
    dear = [each for each in counts[1:] if _is_dear(samples, each)]
    share = delta * (1 - _AMPLE_SHARE - _FORWARD_SHARE) / len(counts)
    counts = [each for each in counts if each == count or samples.affordable(each)]
    while True:
        own = delta * _AMPLE_SHARE if count == ample else share
        measured = measure(samples, Coverage.over, seeds, layers, count, own)
        value, shortfall = measured.estimate.value, _shortfall(measured.estimate, job.request.epsilon)
        if shortfall <= 1 or count == counts[-1]:
            return measured, False
        enough = next((each for each in counts if each >= count * shortfall), counts[-1])
        if enough in dear and (step := FirstStep.of(samples, seeds)):  # it takes over those counts' shares
            return _past_first_step(step, counts, count, (share * len(dear), delta * _AMPLE_SHARE), runs)
        count, dear = enough, [] if enough in dear else dear
        if value and runs.narrow(value, job.request.epsilon, _drawing(samples, count)):
            return measured, True


def _past_first_step(
    step: FirstStep, counts: list[int], count: int, deltas: tuple[float, float], runs: Runs
) -> tuple[Measured, bool]:
    """The same from `count` on. Of the two `deltas`, the first is for all `counts` but the last.

    Where intervals hold at every count together, they need no division by count. Then they take both deltas,
    or the first while sets are whole and the second once confined ones have joined them.
    """
    samples, epsilon, (early, last) = step.samples, step.samples.job.request.epsilon, deltas
    any_count = samples.depth(counts[0]) >= WHOLE_DEPTH and not len(samples.roots.weights)
    nearby, confines = (step.nearby() if any_count else None), False
    while True:
        if not any_count:
            measured = step.measure(count, last if count == counts[-1] else early / (len(counts) - 1))
        elif confines:
            measured = step.measure(count, last, nearby)
        else:
            measured = step.measure(count, early if nearby else early + last)
        if (shortfall := _shortfall(measured.estimate, epsilon)) <= 1 or count == counts[-1]:
            return measured, False
        goal = min(count * max(shortfall, _LEAST_GROWTH), counts[-1])
        if nearby and not confines and _is_dear(samples, math.ceil(goal)):
            confines = True
            continue
        count = math.ceil(goal) if any_count else next(each for each in counts if each >= goal)
        if (value := measured.estimate.value) and runs.narrow(value, epsilon, _drawing(samples, count)):
            return measured, True


def _shortfall(estimate: Estimate, epsilon: float) -> float:
    """About how many times as many samples would narrow the interval to epsilon."""
    value, low, high = estimate
    return ((high - low) / 2 / epsilon / value) ** 2 if value else math.inf if high else 0.0


def _are_stored(samples: Samples, count: int) -> bool:
    """Whether `index` would have stored so many, as it does for a large audience."""
    return samples.layers[0].index.is_stored and samples.depth(count) <= _STORED_DEPTH


def _is_dear(samples: Samples, count: int) -> bool:
    """Whether the first step is worth counting instead. If so, it is for every greater count."""
    job, index = samples.job, samples.layers[0].index
    if index.influence.is_rescaled or not (index.influence.tags is None or has_strands(index.influence)):
        return count * job.shape(index).work > job.network.arc_count  # it would lay out arcs of its own
    return count == samples.ample or not _are_stored(samples, count)


def _drawing(samples: Samples, count: int) -> float:
    """The visits that the runs may save."""
    job, index = samples.job, samples.layers[0].index
    if _are_stored(samples, count):
        return 0.0
    laying_out = _VISITS_AN_ARC * job.network.arc_count * (index.influence.tags is None)
    return (count - samples.drawn(ESTIMATE)) * job.shape(index).work - laying_out


def _result(job: Job, seeds: Array, estimate: Estimate, gains: Array, count: int) -> Result:
    gains = (
        gains * estimate.value / gains.sum()
        if gains.any()
        else np.full(len(gains), estimate.value / len(gains))
    )
    table = seeds_table(job, seeds, gains)
    return Result(estimate, count, None, {"seeds": table["node"]}, table)
