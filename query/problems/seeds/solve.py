"""`seeds`: the nodes that reach the most targets, within a count, a budget, quotas or the user's matroid."""

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError
from reachdb.index.sampling.influence import Influence
from reachdb.query.engine.dense import with_sentinels
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import message_layer
from reachdb.query.engine.replay import replay_reach
from reachdb.query.engine.result import Result
from reachdb.query.engine.samples import Layer, Pool, Samples
from reachdb.query.solver.certify import certify
from reachdb.query.solver.choices import fewer_than_asked, seeds_result
from reachdb.query.solver.choose import Problem
from reachdb.query.solver.limits import Constraint, Limits, OwnLimits
from reachdb.query.solver.quotas import Quotas
from reachdb.store.partitions import Partitions

replay = replay_reach


def solve(job: Job) -> Result:
    request = job.request
    if request.k is None and request.budget is None and not request.quota and request.matroid is None:
        raise InputError("seeds needs -k or --budget.")
    if request.matroid is not None and (request.quota or request.budget):
        raise InputError("A matroid of your own cannot be combined with --quota or --budget.")
    layer = message_layer(job)
    if request.method == "degree":
        return certify_seeds(job, layer, _best_connected(job, layer.index.influence))
    return choose_seeds(job, layer)


def choose_seeds(job: Job, layer: Layer) -> Result:
    result = seeds_result(job, certify(_problem(job, layer, job.partitions)))
    if job.request.budget is None:
        result.notes += fewer_than_asked(len(result.fields["seeds"]), job.request.k, "nodes")
    elif not len(result.fields["seeds"]):
        result.notes.append("No node that may be chosen fits the budget.")
    return result


def certify_seeds(job: Job, layer: Layer, seeds: Array) -> Result:
    """The value of seeds that were chosen some other way, and their share of the best k. Stores nothing."""
    return seeds_result(job, certify(_problem(job, layer, job.transient, seeds.astype(np.int32))))


def _problem(job: Job, layer: Layer, partitions: Partitions, given: Array | None = None) -> Problem:
    request = job.request
    total = min(request.k or job.network.node_count, job.network.node_count)
    quotas, eligible = Quotas(job, total), job.allowed
    cost = None if request.budget is None else _costs(job)
    if cost is not None:
        eligible = cost <= request.budget if eligible is None else (cost <= request.budget) & eligible
    if layer.accept is None and not (request.quota or request.budget or request.matroid):
        layer = layer._replace(index=with_sentinels(layer.index, partitions, eligible, total, given))

    def limits(pool: Pool) -> Constraint:
        found = (
            Limits.nested(quotas.levels(pool.nodes))
            if request.quota
            else Limits.uniform(len(pool.nodes), total)
        )
        if cost is not None and request.budget is not None:
            return found.within(request.budget, cost[pool.nodes])
        if (matroid := request.matroid) is not None:
            ids = job.network.nodes.take(pool.nodes).to_pylist()
            return OwnLimits(found, lambda elements: bool(matroid.independent([ids[at] for at in elements])))
        return found

    return Problem(
        Samples(job, [layer], partitions=partitions),
        quotas.rank,
        limits,
        eligible=eligible,
        forced=np.array(layer.index.stops, np.int32),
        whole_pool=cost is not None,
        loose_rank=cost is not None or request.matroid is not None,
        method=None if given is None else "greedy",
        given=None if given is None else (given, np.zeros(len(given), np.int32)),
    )


def _costs(job: Job) -> Array:
    if "cost" not in job.network.attributes:
        raise InputError("--budget needs the nodes' costs. Ingest --nodes with a column named cost.")
    cost = job.network.numeric("cost")
    job.refuse_nodes(np.isnan(cost) & (True if job.allowed is None else job.allowed), "has no cost")
    return cost


def _best_connected(job: Job, influence: Influence) -> Array:
    """The k nodes with the most out-arcs."""
    if job.request.quota or job.request.budget or job.request.matroid:
        raise InputError("--method degree takes only -k: no --budget, --quota or matroid.")
    degree = np.bincount(influence.arcs(job.network).ends, minlength=job.network.node_count)
    order = np.argsort(-degree, kind="stable")
    return (order if job.allowed is None else order[job.allowed[order]])[: job.request.k]
