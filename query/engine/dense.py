"""Keeping samples small where one RR set covers much of the network.

Nearly all of the large sets contain the same few well-connected nodes. Such a *sentinel* is chosen
before sampling, and a set halts as soon as it meets one: it is covered, and what else it holds no longer
matters (Guo, Wang, Wei and Chen, 2020). The certificate stays valid, because it bounds the optimum by the
value of the optimum together with the sentinels.
"""

from reachdb.base.arrays import Array
from reachdb.index.rr.identity import DENSE, RRIndex
from reachdb.store.partitions import Partitions

_MOST_SENTINELS = 8


def with_sentinels(
    index: RRIndex, partitions: Partitions, eligible: Array | None, k: int, given: Array | None = None
) -> RRIndex:
    """The index to choose k seeds on. If the seeds are `given`, the sentinels are among them."""
    shape = index.shape(partitions)
    if given is not None:
        return index.halting_at(given) if shape.entries > DENSE / 8 else index
    while len(shape.leaders) and len(index.stops) < min(_MOST_SENTINELS, (k + 1) // 2):
        leaders = shape.leaders if eligible is None else shape.leaders[eligible[shape.leaders]]
        halted = index.halting_at(leaders[:1])
        smaller = halted.shape(partitions)
        if smaller.entries > 0.75 * shape.entries:
            break
        index, shape = halted, smaller
    return index
