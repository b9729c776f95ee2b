"""`spread`: how many targets the given seeds reach."""

import numpy as np

from reachdb.index.worlds.table import pair_count
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import message_layer
from reachdb.query.engine.reach import reach_in_layer
from reachdb.query.engine.replay import replay_reach
from reachdb.query.engine.result import Result
from reachdb.query.engine.samples import Layer

replay = replay_reach

_WORLDS_SHARE = 0.8  # of delta
_LARGEST, _LARGE_SETS = 1 << 20, 16  # nodes and pairs together; nodes in the mean RR set


def solve(job: Job) -> Result:
    layer, seeds, delta = message_layer(job), job.nodes("seeds"), job.request.delta
    if tags := _dense_tags(job, layer):
        from reachdb.query.worlds.cascade import Plan
        from reachdb.query.worlds.estimate import reach_in_worlds
        from reachdb.query.worlds.stored import Worlds

        worlds, plan = Worlds(job, np.sort(tags), stored=False), Plan(tuple(seeds.tolist()), tags)
        if result := reach_in_worlds(worlds, plan, _WORLDS_SHARE * delta, by_seed=True):
            return result
        delta *= 1 - _WORLDS_SHARE
    return reach_in_layer(job, layer, seeds, delta)


def _dense_tags(job: Job, layer: Layer) -> tuple[int, ...]:
    """The request's tags, if their cascades are so large that it pays to follow 512 worlds at once."""
    request, network, influence = job.request, job.network, layer.index.influence
    if request.item is not None or influence.tags is None or influence.is_what_if or request.model != "ic":
        return ()
    if request.samples or request.explain or network.node_count + pair_count(network) > _LARGEST:
        return ()
    is_large = layer.index.has_sets_over(_LARGE_SETS, network, job.roots)
    return influence.tags if is_large or job.shape(layer.index).work >= _LARGE_SETS else ()
