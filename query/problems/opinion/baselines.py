"""The methods that Wang and Wang compare with. Each takes k seeds, whatever they are worth."""

import numpy as np

from reachdb.base.arrays import Array
from reachdb.index.sampling.random import stream_key
from reachdb.query.engine.job import Job
from reachdb.query.engine.samples import Samples
from reachdb.query.problems.opinion.reach import SignedSamples
from reachdb.query.solver.choose import Problem, choose
from reachdb.query.solver.limits import Limits
from reachdb.store.network import Arcs


def baseline_seeds(job: Job, signed: SignedSamples, worth: Array, k: int) -> Array:
    """Those that come after the included ones."""
    allowed = np.ones(job.network.node_count, np.bool_) if job.allowed is None else job.allowed.copy()
    allowed[job.included] = False
    k = min(k, int(allowed.sum()))
    if not k:
        return np.empty(0, np.int32)
    if job.request.method == "blind":
        return _blind(job, signed, k)
    if job.request.method == "degree-discount":
        return _degree_discount(signed.layer.index.influence.arcs(job.network), worth, allowed, k)
    random = np.random.default_rng(int(stream_key("random seeds", job.request.random_seed)))
    return random.choice(np.flatnonzero(allowed), k, replace=False).astype(np.int32)


def _blind(job: Job, signed: SignedSamples, k: int) -> Array:
    """The default method of `seeds`, on as many samples."""
    first = len(job.included)
    problem = Problem(
        Samples(job, [signed.layer]),
        first + k,
        lambda pool: Limits.uniform(len(pool.nodes), first + k),
        eligible=job.allowed,
        forced=job.included,
        method="default",
    )
    return choose(problem, signed.count).nodes[first:]


def _degree_discount(arcs: Arcs, worth: Array, allowed: Array, k: int) -> Array:
    """Positive less negative out-neighbours, with the discounts of Chen, Wang and Yang (2009).

    A seed no longer counts as a neighbour, and a node counts only as far as no seed activates it directly.
    """
    targets = np.repeat(np.arange(len(worth), dtype=np.int32), np.diff(arcs.offsets))
    degree = np.bincount(arcs.ends, worth[targets], len(worth)).astype(np.float64)
    inactive, free, seeds = np.ones(len(worth)), allowed.copy(), np.empty(k, np.int32)
    for at in range(k):
        seeds[at] = seed = np.where(free, inactive * degree, -np.inf).argmax()
        free[seed] = False
        degree[arcs.ends[arcs.offsets[seed] : arcs.offsets[seed + 1]]] -= worth[seed]
        leaving = np.flatnonzero(arcs.ends == seed)
        inactive[targets[leaving]] *= 1 - arcs.probs[leaving]
    return seeds
