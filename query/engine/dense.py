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
_AS_GOOD = 0.05  # of the entries: everyone's sentinel serves an audience whose sets it cuts down to this


def with_sentinels(job: Job, index: RRIndex, eligible: Array | None, k: int) -> RRIndex:
    """The index to choose k more seeds on, after any at which it halts already."""
    shape, most = job.shape(index), len(index.stops) + min(_MOST_SENTINELS, (k + 1) // 2)
    while len(shape.leaders) and len(index.stops) < most:
        halted = _as_for_everyone(job, index, eligible)
        if halted is None or job.shape(halted).entries > _AS_GOOD * shape.entries:
            leaders = shape.leaders if eligible is None else shape.leaders[eligible[shape.leaders]]
            if halted is None or halted.stops[-1:] != tuple(leaders[:1].tolist()):
                halted = index.halting_at(leaders[:1], private=True)
        smaller = job.shape(halted)
        if smaller.entries > 0.75 * shape.entries:
            break
        index, shape = halted, smaller
    return index


def halting_at_seeds(job: Job, index: RRIndex, seeds: Array) -> RRIndex:
    """The index to estimate given seeds on."""
    may_be_dear = not index.is_stored or len(index.shape(job.partitions).leaders) > 0
    is_clear = may_be_dear and not index.stops and index.has_sets_over(DENSE, job.network, job.roots)
    dense = is_clear or job.shape(index).entries > DENSE / 8
    return index.halting_at(seeds, private=True) if dense else index


def _as_for_everyone(job: Job, index: RRIndex, eligible: Array | None) -> RRIndex | None:
    """The index that halts at the sentinel which most requests would choose, and so is worth storing."""
    if not index.is_stored or not len(leader := index.shape(job.partitions).leaders[:1]):
        return None
    return index.halting_at(leader) if eligible is None or eligible[leader[0]] else None
