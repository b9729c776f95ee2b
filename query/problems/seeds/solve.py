"""`seeds`: the nodes that reach the most targets, within a count, a budget, quotas or the user's matroid."""

from dataclasses import replace

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.errors import InputError
from reachdb.query.engine.dense import halting_at_seeds, with_sentinels
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import message_layer
from reachdb.query.engine.pool import Pool
from reachdb.query.engine.replay import replay_reach
from reachdb.query.engine.result import Result
from reachdb.query.engine.samples import Layer, Samples
from reachdb.query.solver.certify import Certified, certify
from reachdb.query.solver.choices import fewer_than_asked, seeds_result
from reachdb.query.solver.choose import Problem
from reachdb.query.solver.degree import best_connected
from reachdb.query.solver.faint import certify_faint
from reachdb.query.solver.limits import Constraint, Limits, OwnLimits
from reachdb.query.solver.quotas import Quotas

replay = replay_reach


def solve(job: Job) -> Result:
    request = job.request
    if request.k is None and request.budget is None and not request.quota and request.matroid is None:
        raise InputError("seeds needs -k or --budget.")
    if request.matroid is not None and (request.quota or request.budget):
        raise InputError("A matroid of your own cannot be combined with --quota or --budget.")
    layer = message_layer(job)
    if request.method == "degree":
        return certify_seeds(job, layer, best_connected(_problem(job, layer)))
    return choose_seeds(job, layer)


def choose_seeds(job: Job, layer: Layer) -> Result:
    found = certify_faint(_problem(job, layer)) or _on_samples(job, layer)
    result = seeds_result(job, found)
    if job.request.budget is None:
        result.notes += fewer_than_asked(len(found.nodes), job.request.k, "nodes")
    elif not len(found.nodes):
        result.notes.append("No node that may be chosen fits the budget and reaches a target.")
    return result


def _on_samples(job: Job, layer: Layer) -> Certified:
    index = layer.index
    if _can_halt(job, layer):
        index = halting_at_seeds(job, index, job.included) if len(job.included) else index
        index = with_sentinels(job, index, job.allowed, (job.request.k or 1) - len(job.included))
    while (found := certify(_problem(job, layer._replace(index=index)))).trusted < len(index.stops):
        index = replace(index, stops=index.stops[: found.trusted], private=True)
    return found


def certify_seeds(job: Job, layer: Layer, seeds: Array) -> Result:
    """The value of seeds that were chosen some other way, and their share of the best that is allowed."""
    given = seeds.astype(np.int32), np.zeros(len(seeds), np.int32)
    if found := certify_faint(replace(_problem(job, layer), method="greedy", given=given)):
        return seeds_result(job, found)
    if _can_halt(job, layer):
        layer = layer._replace(index=halting_at_seeds(job, layer.index, seeds))
    return seeds_result(job, certify(replace(_problem(job, layer), method="greedy", given=given)))


def _can_halt(job: Job, layer: Layer) -> bool:
    """Sets may halt only at nodes that surely accept, and that can be forced in at no cost but a place."""
    request = job.request
    return layer.accept is None and not (request.quota or request.budget or request.matroid)


def _problem(job: Job, layer: Layer) -> Problem:
    request = job.request
    total = min(request.k or job.network.node_count, job.network.node_count)
    quotas, eligible = Quotas(job, total), job.allowed
    cost, thrift = (None, None) if request.budget is None else _costs(job)
    if cost is not None:
        eligible = cost <= request.budget if eligible is None else (cost <= request.budget) & eligible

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

    _check_included(job, quotas, cost)
    return Problem(
        Samples(job, [layer]),
        quotas.rank,
        limits,
        eligible=eligible,
        forced=np.array(layer.index.stops, np.int32) if layer.index.stops else job.included,
        included=len(job.included),
        thrift=thrift,
        drops_idle=cost is not None,
        loose_rank=cost is not None or request.matroid is not None,
    )


def _check_included(job: Job, quotas: Quotas, cost: Array | None) -> None:
    request, included = job.request, job.included
    if not len(included):
        return
    quotas.refuse_excess(included, "--include")
    if cost is not None and request.budget is not None:
        job.refuse_nodes(np.isnan(cost[included]), "has no cost", included)
        if (spent := cost[included].sum()) > request.budget * (1 + 1e-9):
            raise InputError(
                f"The nodes in --include cost {spent:g}, which is over --budget {request.budget:g}."
            )
    if request.matroid is not None and not request.matroid.independent(
        job.network.nodes.take(included).to_pylist()
    ):
        raise InputError("The matroid does not allow the nodes in --include together.")


def _costs(job: Job) -> tuple[Array, Array]:
    """Each node's cost, and 1 over it."""
    network = job.network
    if "cost" not in network.attributes:
        raise InputError("--budget needs the nodes' costs. Ingest --nodes with a column named cost.")
    cost, missing = network.numeric("cost"), network.missing("cost")
    job.refuse_nodes(
        np.ones(len(missing), np.bool_) if job.allowed is None else job.allowed[missing],
        "has no cost",
        missing,
    )
    return cost, network.derived(
        "thrift", lambda: frozen(np.nan_to_num(1 / np.maximum(cost, 1e-30)).astype(np.float32))
    )
