"""`spread`: how many targets the given seeds reach."""

from dataclasses import replace

import numpy as np

from reachdb.base.arrays import Array
from reachdb.index.rr.identity import DENSE, ESTIMATE
from reachdb.index.sampling.cascades import Wave
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import means_all, message_layer
from reachdb.query.engine.replay import reach_replay, replay_reach, simulate
from reachdb.query.engine.result import Estimate, Result
from reachdb.query.engine.samples import Layer, Samples
from reachdb.query.solver.certify import Certified, delta_at, measure
from reachdb.query.solver.choices import seeds_result
from reachdb.query.solver.objective import Coverage
from reachdb.query.worlds.estimate import spread_on_worlds

replay = replay_reach


def solve(job: Job) -> Result:
    layer, request = message_layer(job), job.request
    if request.tags and request.model == "ic" and not means_all(request.tags, job.network.tags):
        return spread_on_worlds(job, job.nodes("seeds"), job.network.tags.numbers(request.tags))
    return _on_rr_sets(job, layer, job.nodes("seeds"))


def _on_rr_sets(job: Job, layer: Layer, seeds: Array) -> Result:
    samples, influence, accept = Samples(job, [layer]), layer.index.influence, layer.accept
    if accept is None and layer.index.shape(job.partitions).entries > DENSE:
        samples = Samples(
            job, [layer._replace(index=layer.index.halting_at(seeds))], partitions=job.transient
        )
    count, layers = samples.first, np.zeros(len(seeds), np.int32)
    while True:
        samples.require(count, [ESTIMATE])
        measured = measure(samples, Coverage.over, seeds, layers, count, delta_at(samples, count) / 2)
        value, low, high = measured.estimate
        shortfall = ((high - low) / 2 / job.request.epsilon / value) ** 2 if value else np.inf
        if shortfall <= 1 or count * shortfall > 4 * samples.ample or count >= samples.ample:
            break
        count = min(samples.ample, count * 2 ** int(np.ceil(np.log2(shortfall))))
    result = seeds_result(job, Certified(seeds, layers, measured, None, count, [], measured.gains))
    if shortfall > 4:  # few samples meet these seeds, so their cascades are small and quick to simulate
        halved = Job(job.store, replace(job.request, delta=job.request.delta / 2), job.network)
        played = simulate(halved, reach_replay(halved, [Wave(influence, seeds, accept)]), None).result
        low, high = max(low, played.estimate.low), min(high, played.estimate.high)
        estimate = Estimate(
            played.estimate.value, min(low, played.estimate.value), max(high, played.estimate.value)
        )
        return Result(estimate, played.samples, fields=result.fields)
    return result
