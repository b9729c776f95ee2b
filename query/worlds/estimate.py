"""The reach of given seeds under given tags, from the worlds, with an interval."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.base.workers import run_tasks
from reachdb.index.sampling.influence import Influence
from reachdb.index.worlds.coins import EVERY_ARC
from reachdb.query.engine.betting import anytime_estimate
from reachdb.query.engine.job import Job
from reachdb.query.engine.result import Result
from reachdb.query.engine.samples import Layer, Samples
from reachdb.query.worlds.cascade import Cascade, Plan, cascade_bytes
from reachdb.query.worlds.stored import Worlds
from reachdb.query.worlds.tables import is_small
from reachdb.store.arrayfile import arrow_view

_MOST_GROWTH = 1024  # times the stored number of worlds
_LIGHT_GROWTH = 16  # the same, for light cascades in a large network
_MOST_SLABS = 1 << 14
_MOST_WORK = 1 << 27  # arcs, for each stored slab
_TRIED, _DEAR = 1 << 22, 1 << 27  # arcs, so far and in all: past both, RR sets may take over
_SEEN = 0.1  # of the greatest possible reach
_CELLS = 1 << 14  # that one search holds, if a slab is smaller
_SHARES = 8  # tasks for each round
_CHEAP = 100_000  # arcs; below this much work, take more worlds than epsilon asks
_CHEAP_SLABS = 256


class _Played(NamedTuple):
    totals: Array  # the reach in each world
    gains: Array  # of each step, summed over the slabs
    work: int


def reach_in_worlds(worlds: Worlds, plan: Plan, delta: float, *, by_seed: bool) -> Result | None:
    """Add worlds, none of them a stored one, until the interval is within epsilon of the value.

    A world's reach lies between the seeds' own worth and their reach with every arc live. Where no
    world comes near that, the worlds may be too many, and the result is None. Where only a few do, no other
    way does better, and the interval stays as wide as the work allows. It is None too if the worlds are dear,
    and the targets so few that RR sets can sample each as often.
    """
    job = worlds.job
    job.check_memory(cascade_bytes(worlds, 1) // 2, "the search")
    threads = max(1, min(job.threads, job.memory // cascade_bytes(worlds, 1)))
    least = float(job.worth[list(plan.seeds)].sum())
    most = max(least, Cascade(worlds, [EVERY_ARC]).add(plan))
    play = partial(_play, worlds, plan.tags, Plan(plan.seeds).singles() if by_seed else [Plan(plan.seeds)])
    played: list[_Played] = []
    affordable, light = min(_MOST_SLABS, _MOST_GROWTH * worlds.slabs), _LIGHT_GROWTH * worlds.slabs
    done, goal = 0, min(worlds.slabs, 32)
    while True:
        step = max(-(-(goal - done) // _SHARES), _CELLS // 8 // worlds.node_count)
        slabs = range(worlds.slabs + done, worlds.slabs + goal)
        played += run_tasks(play, [slabs[at : at + step] for at in range(0, len(slabs), step)], threads)
        totals = np.concatenate([each.totals for each in played])
        estimate = anytime_estimate(totals, least, most, delta)
        width, wanted = estimate.high - estimate.low, 2 * job.request.epsilon * estimate.value
        work = sum(each.work for each in played)
        if width <= wanted and (work > _CHEAP or goal >= _CHEAP_SLABS):
            break
        if totals.max() - least < _SEEN * (most - least):
            if width * goal > wanted * max(goal, affordable if is_small(job.network) else light):
                return None
        elif goal >= affordable or work > _MOST_WORK * worlds.slabs:
            break
        elif work > _TRIED:
            growth = min((width / wanted) ** 2, affordable / goal, _MOST_WORK * worlds.slabs / work)
            if growth * work > _DEAR and growth * len(totals) <= _depth_of_sets(job, plan):
                return None
        done, goal = goal, math.ceil(goal * (np.clip(width / wanted, 1.1, 2) if width > wanted else 2))
    ids, gains = job.network.nodes.take(np.array(plan.seeds)), sum(each.gains for each in played) / goal
    table = pa.Table.from_arrays([ids, arrow_view(np.asarray(gains))], ["node", "gain"]) if by_seed else None
    return Result(estimate, len(totals), None, {"seeds": ids}, table)


def _depth_of_sets(job: Job, plan: Plan) -> float:
    """How many RR sets each target can be given."""
    layer = Layer.of(job, Influence.of_tags(job.network, "ic", list(plan.tags)))
    return Samples(job, [layer]).ample / job.roots.size


def _play(worlds: Worlds, tags: tuple[int, ...], steps: list[Plan], slabs: range) -> _Played:
    width = min(len(slabs), max(1, _CELLS // worlds.node_count))
    cascade = Cascade(worlds, slabs[:width])
    cascade.add(Plan((), tags))
    totals, gains = [], np.zeros(len(steps))
    for at in range(0, len(slabs), width):
        cascade.slabs = np.array(slabs[at : at + width])
        with cascade.trial():
            gains += len(cascade.slabs) * np.array([cascade.add(step) for step in steps])
            totals.append(cascade.totals())
    return _Played(np.concatenate(totals), gains, cascade.work)
