"""The problem of choosing seeds for one message: who may be chosen, who must be, and within what limits."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.errors import InputError
from reachdb.index.rr.identity import RRIndex
from reachdb.query.engine.job import Job
from reachdb.query.engine.pool import Pool
from reachdb.query.engine.samples import Layer, Samples
from reachdb.query.solver.certify import Certified
from reachdb.query.solver.choose import Problem
from reachdb.query.solver.limits import Constraint, Limits, OwnLimits
from reachdb.query.solver.quotas import Quotas


def can_halt(job: Job, layer: Layer) -> bool:
    """Sets may halt only at nodes that surely accept, and that can be forced in at no cost but a place."""
    request = job.request
    return layer.accept is None and not (
        request.quota or request.budget or request.matroid or request.cheapest
    )


def with_trusted(index: RRIndex, solve: Callable[[RRIndex], Certified]) -> Certified:
    """Solve on an index, and again without any of its sentinels that other nodes would outdo."""
    while (found := solve(index)).trusted < len(index.stops):
        index = replace(index, stops=index.stops[: found.trusted], private=True)
    return found


def seed_problem(samples: Samples, k: int | None, budget: float | None) -> Problem:
    """At most k seeds within a budget, and within the request's quotas or matroid."""
    job, stops = samples.job, samples.layers[0].index.stops
    request, total = job.request, min(k or job.network.node_count, job.network.node_count)
    quotas, eligible = Quotas(job, total), job.allowed
    cost, thrift = (None, None) if budget is None else costs(job)
    if cost is not None:
        eligible = cost <= budget if eligible is None else (cost <= budget) & eligible

    def limits(pool: Pool) -> Constraint:
        found = (
            Limits.nested(quotas.levels(pool.nodes))
            if request.quota
            else Limits.uniform(len(pool.nodes), total)
        )
        if cost is not None and budget is not None:
            return found.within(budget, cost[pool.nodes])
        if (matroid := request.matroid) is not None:
            ids = job.network.nodes.take(pool.nodes).to_pylist()
            return OwnLimits(found, lambda elements: bool(matroid.independent([ids[at] for at in elements])))
        return found

    _check_included(job, quotas, cost)
    return Problem(
        samples,
        quotas.rank,
        limits,
        eligible=eligible,
        forced=np.array(stops, np.int32) if stops else job.included,
        included=len(job.included),
        halts=samples.layers[0].accept is None,
        thrift=thrift,
        drops_idle=cost is not None,
        loose_rank=cost is not None or request.matroid is not None,
    )


def costs(job: Job) -> tuple[Array, Array]:
    """Each node's cost, and 1 over it."""
    network, option = job.network, "--cheapest" if job.request.cheapest else "--budget"
    if "cost" not in network.attributes:
        raise InputError(f"{option} needs the nodes' costs. Ingest --nodes with a column named cost.")
    cost, missing = network.numeric("cost"), network.missing("cost")
    job.refuse_nodes(
        np.ones(len(missing), np.bool_) if job.allowed is None else job.allowed[missing],
        "has no cost",
        missing,
    )
    job.refuse_nodes(np.isnan(cost[job.included]), "has no cost", job.included)
    return cost, network.derived(
        "thrift", lambda: frozen(np.nan_to_num(1 / np.maximum(cost, 1e-30)).astype(np.float32))
    )


def _check_included(job: Job, quotas: Quotas, cost: Array | None) -> None:
    included, budget, matroid = job.included, job.request.budget, job.request.matroid
    if not len(included):
        return
    quotas.refuse_excess(included, "--include")
    if cost is not None and budget is not None and (spent := cost[included].sum()) > budget * (1 + 1e-9):
        raise InputError(f"The nodes in --include cost {spent:g}, which is over --budget {budget:g}.")
    if matroid is not None and not matroid.independent(job.network.nodes.take(included).to_pylist()):
        raise InputError("The matroid does not allow the nodes in --include together.")
