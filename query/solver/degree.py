"""The baseline that needs no samples: choose whoever has the most ties into the audience."""

import numpy as np

from reachdb.base.arrays import Array
from reachdb.index.rr.lists import Lists
from reachdb.index.sampling.influence import Influence
from reachdb.query.engine.job import Job
from reachdb.query.engine.pool import Pool
from reachdb.query.solver.choose import Problem
from reachdb.query.solver.objective import Coverage
from reachdb.query.solver.search import Search


def ties_into_audience(job: Job, influence: Influence) -> Array:
    """For each node, the worth of the targets that its out-arcs lead to."""
    arcs = influence.arcs(job.network)
    return np.bincount(arcs.ends, np.repeat(job.worth, np.diff(arcs.offsets)), job.network.node_count)


def best_connected(problem: Problem) -> Array:
    """Greedy on ties, for a problem of one layer and within its limits. A target counts as its own tie."""
    job, layer = problem.samples.job, problem.samples.layers[0]
    merit = (ties_into_audience(job, layer.index.influence) + job.worth).astype(np.float32)
    nodes = np.argsort(-merit, kind="stable").astype(np.int32)
    nodes = nodes if problem.eligible is None else nodes[problem.eligible[nodes]]
    nodes = np.concatenate([problem.forced, nodes[~np.isin(nodes, problem.forced)]])
    rows = np.arange(len(nodes), dtype=np.int32)
    accept = np.ones(len(nodes), np.float32) if layer.accept is None else layer.accept[nodes]
    lists = Lists(np.arange(len(nodes) + 1), rows.astype(np.uint32))  # one sample each, of that weight
    pool = Pool(nodes, np.zeros_like(rows), rows, accept, lists, merit[nodes][None], nodes, len(nodes))
    search = Search(
        Coverage.over(problem.samples, pool),
        problem.limits(pool),
        problem.rank,
        0.0,
        rows[: len(problem.forced)],
    )
    search.greedy()
    elements, gains = search.picks
    return nodes[elements[(gains > 0) | (elements < problem.included)] if problem.drops_idle else elements]
