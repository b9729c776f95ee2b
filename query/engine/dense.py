"""Keeping samples small where one RR set covers much of the network.

Nearly all of the large sets contain the same few well-connected nodes. Such a *sentinel* is chosen
before sampling, and a set halts as soon as it meets one: it is covered, and what else it holds no longer
matters (Guo, Wang, Wei and Chen, 2020). The certificate stays valid, because it bounds the optimum by the
value of the optimum together with the sentinels.
"""

from reachdb.base.arrays import Array
from reachdb.index.rr.identity import DENSE, RRIndex
from reachdb.query.engine.job import Job

_MOST_SENTINELS = 8


def with_sentinels(job: Job, index: RRIndex, eligible: Array | None, k: int) -> RRIndex:
    """The index to choose k more seeds on, after any at which it halts already."""
    shape, most = job.shape(index), len(index.stops) + min(_MOST_SENTINELS, (k + 1) // 2)
    while len(shape.leaders) and len(index.stops) < most:
        leaders = shape.leaders if eligible is None else shape.leaders[eligible[shape.leaders]]
        halted = index.halting_at(leaders[:1], private=not _leads_everyone(job, index, leaders[:1]))
        smaller = job.shape(halted)
        if smaller.entries > 0.75 * shape.entries:
            break
        index, shape = halted, smaller
    return index


def halting_at_seeds(job: Job, index: RRIndex, seeds: Array) -> RRIndex:
    """The index to estimate given seeds on."""
    dense = job.shape(index).entries > DENSE / 8
    return index.halting_at(seeds, private=True) if dense else index


def _leads_everyone(job: Job, index: RRIndex, sentinel: Array) -> bool:
    """Whether most requests would choose this sentinel, so that its index is worth storing."""
    return index.is_stored and index.shape(job.partitions).leaders[:1].tolist() == sentinel.tolist()
