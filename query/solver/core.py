"""A bound on the reach of any k seeds, from RR sets that stay small although cascades are dense.

The sets halt at a *core*: some seeds, and the nodes that these reach in nearly every world. Whatever the
core is, the best k seeds cover at most the sets that met it, and as many of the rest as the k longest lists
hold.
"""

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.workers import run_tasks
from reachdb.index.sampling.influence import Influence
from reachdb.index.sampling.random import stream_key
from reachdb.index.sampling.reverse import Halting, sample_sets
from reachdb.index.sampling.tables import tables_of
from reachdb.query.engine.bounds import upper_bound
from reachdb.query.engine.job import Job

_CORE = 32  # nodes besides the seeds, at least
_OFTEN, _NEARLY = 0.8, 0.98
_WORK, _FEWEST_SETS, _MOST_SETS = 300, 2, 64  # visits and sets, each over epsilon^2
_PILOT, _BATCH = 128, 1 << 14


def core_of(shares: Array, seeds: int) -> Array | None:
    """A mask, given the share of the worlds that reach each node. None if few are reached often."""
    often, size = np.sort(shares[shares >= _OFTEN]), seeds + _CORE
    return shares >= _NEARLY * often[-size] if len(often) >= size else None


def most_reached(job: Job, influence: Influence, core: Array, allowed: Array, k: int, delta: float) -> float:
    """By any k of the `allowed` nodes, besides those of the core. It is wrong with chance `delta`."""
    tables, seed, finer = tables_of(job.network, influence), job.request.random_seed, job.request.epsilon**-2
    pilot = job.roots.random(stream_key("core pilot", seed), _PILOT)
    size = (
        sample_sets(tables, stream_key("core pilot", seed), pilot, Halting(core), 8, lively=False)[1] / _PILOT
    )
    count = int(finer * min(max(_WORK / size, _FEWEST_SETS), _MOST_SETS)) + _PILOT

    def tally(names: Array) -> tuple[int, Array]:
        """The sets that met the core, and the entries of the others."""
        sets = sample_sets(tables, stream_key("core sets", seed), names, Halting(core), size, lively=False)[0]
        met = core[names >> 32]  # a set that met the core elsewhere is cut down to that one node
        met[(sets.names[core[sets.nodes[sets.starts]]] & 0xFFFFFFFF) - (names[0] & 0xFFFFFFFF)] = True
        return int(met.sum()), np.append(names[~met] >> 32, sets.nodes[~core[sets.nodes]])

    names = job.roots.random(stream_key("core roots", seed), count)
    met, entries = zip(
        *run_tasks(tally, np.array_split(names, count // _BATCH + 1), job.threads), strict=True
    )
    lists = np.bincount(np.concatenate(entries), minlength=len(core))[allowed]
    covered = sum(met) + int(np.sort(lists[lists > 0])[::-1][:k].sum())
    return min(upper_bound(covered, delta) / count, 1.0) * job.roots.total
