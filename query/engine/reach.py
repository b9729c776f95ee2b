"""The reach of given seeds, by whichever way gives its interval soonest.

Cascades that die out quickly have certain bounds. Otherwise RR sets estimate the reach, and where too few
of those meet the seeds, the seeds' own cascades are simulated.
"""

import math

import numpy as np

from reachdb.base.arrays import Array, power_of_two
from reachdb.index.sampling.cascades import Wave
from reachdb.index.sampling.influence import Influence
from reachdb.query.engine.dense import halting_at_seeds
from reachdb.query.engine.job import Job
from reachdb.query.engine.push import Bounds, reach_bounds
from reachdb.query.engine.result import Estimate, Result
from reachdb.query.engine.runs import Runs
from reachdb.query.engine.samples import Layer, Samples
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
    if not settled and not job.request.samples and estimate.high - estimate.low > 2 * _VAGUE * estimate.value:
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
    counts = [count << step for step in range((ample // count).bit_length())]
    while True:
        share = _AMPLE_SHARE if count == ample else (1 - _AMPLE_SHARE - _FORWARD_SHARE) / len(counts)
        measured = measure(samples, Coverage.over, seeds, layers, count, delta * share)
        value, low, high = measured.estimate
        shortfall = ((high - low) / 2 / job.request.epsilon / value) ** 2 if value else math.inf
        more = [each for each in (*counts, ample) if each > count and samples.affordable(each)]
        if shortfall <= 1 or not more:
            return measured, False
        count = next((each for each in more if each >= count * shortfall), more[-1])
        if value and runs.narrow(value, job.request.epsilon, _drawing(samples, count)):
            return measured, True


def _drawing(samples: Samples, count: int) -> float:
    """The visits that the runs may save. A large audience's samples are taken to be stored."""
    job, index = samples.job, samples.layers[0].index
    if index.is_stored and samples.depth(count) <= _STORED_DEPTH:
        return 0.0
    laying_out = _VISITS_AN_ARC * job.network.arc_count * (index.influence.tags is None)
    return count * job.shape(index).work - laying_out


def _result(job: Job, seeds: Array, estimate: Estimate, gains: Array, count: int) -> Result:
    gains = (
        gains * estimate.value / gains.sum()
        if gains.any()
        else np.full(len(gains), estimate.value / len(gains))
    )
    table = seeds_table(job, seeds, gains)
    return Result(estimate, count, None, {"seeds": table["node"]}, table)
