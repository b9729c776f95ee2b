"""The reach of given seeds under given tags, from the worlds, with an interval."""

import math
from functools import partial

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.workers import run_tasks
from reachdb.index.coins import EVERY_ARC
from reachdb.query.job import Job
from reachdb.query.result import Estimate, Result
from reachdb.query.solver.bounds import estimate_mean
from reachdb.query.tagging.cascade import Cascade, Plan, cascade_bytes
from reachdb.query.tagging.stored import Worlds, check_tagged

_DOUBLINGS = 10  # of the stored number of worlds, at most
_MOST_SLABS = 1 << 14
_CELLS = 1 << 14  # that one search holds, if a slab is smaller
_CHEAP = 100_000  # arcs; below this much work, take more worlds than epsilon asks
_CHEAP_SLABS = 256


def spread_on_worlds(job: Job, seeds: Array, tags: Array) -> Result:
    """`spread --tags`. It opens no other tag's partition."""
    check_tagged(job)
    worlds = Worlds(job, np.unique(tags))
    worlds.open(worlds.layout.tags.tolist())
    plan = Plan(tuple(seeds.tolist()), tuple(worlds.layout.tags.tolist()))
    result = estimate_reach(worlds, plan, 0)
    result.fields["seeds"] = job.network.nodes.take(seeds)
    return result


def estimate_reach(worlds: Worlds, plan: Plan, first_slab: int) -> Result:
    """Double the worlds, from a slab on, until the interval is within epsilon of the value.

    A world's reach lies between the seeds' own worth and their reach with every arc live. Each doubling
    may spend the same share of delta, so the interval holds wherever the loop stops.
    """
    job = worlds.job
    job.check_memory(cascade_bytes(worlds, 1) // 2, "the search")
    least, most = float(job.worth[list(plan.seeds)].sum()), Cascade(worlds, [EVERY_ARC]).add(plan)
    threads = max(1, min(job.threads, job.memory // cascade_bytes(worlds, 1)))
    totals, done, work = np.empty(0), 0, 0
    for doubling in range(_DOUBLINGS + 1):
        slabs = range(first_slab + done, first_slab + (worlds.slabs << doubling))
        step = -(-len(slabs) // threads)
        shares = [slabs[at : at + step] for at in range(0, len(slabs), step)]
        played = run_tasks(partial(_play, worlds, plan), shares, threads)
        totals = np.concatenate([totals, *(found for found, _ in played)])
        done, work = done + len(slabs), work + sum(arcs for _, arcs in played)
        estimate = _estimate(totals, least, most, job.request.delta / (_DOUBLINGS + 1))
        narrow = estimate.high - estimate.low <= 2 * job.request.epsilon * estimate.value
        if (narrow and (work > _CHEAP or done >= _CHEAP_SLABS)) or done >= _MOST_SLABS:
            break
    note = "The interval is wider than --epsilon asks: these seeds reach their targets too rarely."
    return Result(estimate, len(totals), notes=[] if narrow else [note])


def _estimate(totals: Array, least: float, most: float, delta: float) -> Estimate:
    if math.isclose(least, most, rel_tol=1e-12):
        return Estimate(least, least, least)
    return estimate_mean(totals, len(totals), most, delta, least)


def _play(worlds: Worlds, plan: Plan, slabs: range) -> tuple[Array, int]:
    """The reach in each world, and the arcs looked at."""
    step = min(len(slabs), max(1, _CELLS // worlds.node_count))
    cascade = Cascade(worlds, slabs[:step])
    cascade.add(Plan((), plan.tags))
    totals = []
    for at in range(0, len(slabs), step):
        cascade.slabs = np.array(slabs[at : at + step])
        totals.append(cascade.totals(plan.seeds))
    return np.concatenate(totals), cascade.work
