"""Trying plans on unrolled worlds: the true objective, for a shortlist of seeds and tags."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel
from reachdb.index.sampling.random import stream_key
from reachdb.index.worlds.table import Table
from reachdb.query.engine.request import Request
from reachdb.query.problems.campaign.problem import Problem
from reachdb.query.worlds.cascade import Plan
from reachdb.query.worlds.focus import Focus
from reachdb.query.worlds.unrolled import Shortlist, Unrolled, choose_greedily, reach_alone, reach_of, unroll

_PILOT, _FEWEST, _MOST = 2, 16, 1024  # worlds; the last, like `_WORK`, at the default epsilon
_WORK = 6_000_000  # pairs looked at, for all worlds together
_LINK_WORK = 32  # what a live pair costs, in pairs
_FINAL_EFFORT = 16
_MOST_LINKS = 1 << 22  # in the fewest worlds
_LINK_BYTES = 48


class Trials:
    """Plans are whole: they include the fixed seeds and tags."""

    def __init__(self, problem: Problem, focus: Focus, shortlist: Shortlist, unrolled: Unrolled) -> None:
        self._problem, self._focus, self._shortlist, self._unrolled = problem, focus, shortlist, unrolled
        self.worlds = len(unrolled.worlds)
        self._seeds, self.cells = focus.nodes[shortlist.seeds], len(unrolled.worth)

    @classmethod
    def of(
        cls, problem: Problem, focus: Focus, useful: Array, plans: Sequence[Plan], effort: int = 1
    ) -> "Trials | None":
        """Worlds for any mix of these plans' seeds and tags, or None if too much happens in them."""
        job, offsets = problem.job, focus.table.offsets
        seeds = focus.places(np.unique(np.concatenate([plan.seeds for plan in plans])))
        shortlist = Shortlist(seeds, problem.mask([tag for plan in plans for tag in plan.tags]), useful)
        key = stream_key("unrolled", job.request.random_seed, effort)
        pilot = unroll(focus, shortlist, key, _PILOT, _MOST_LINKS * _PILOT // _FEWEST, job.threads)
        if pilot is None:
            return None
        size, finer = len(pilot.heads) / _PILOT + len(seeds), (Request.epsilon / job.request.epsilon) ** 2
        work = _LINK_WORK * size + (offsets[seeds + 1] - offsets[seeds]).sum() / 4
        count = 2 ** int(
            np.log2(np.clip(finer * min(effort * _MOST, effort**0.5 * _WORK / work), _FEWEST, 2**20))
        )
        while count >= _FEWEST:
            job.check_memory(_LINK_BYTES * size * count, "the worlds")
            most = min(2**30, int(2 * size * count) + _MOST_LINKS // 4)
            if (unrolled := unroll(focus, shortlist, key, count, most, job.threads)) is not None:
                return cls(problem, focus, shortlist, unrolled)
            count //= 4
        return None

    def anew(self, plans: Sequence[Plan]) -> "Trials | None":
        """Other worlds, and more of them, for plans within the same focus."""
        return Trials.of(self._problem, self._focus, self._shortlist.useful, plans, _FINAL_EFFORT)

    def value(self, plan: Plan) -> float:
        return reach_of(
            self._unrolled, self._problem.mask(plan.tags), np.searchsorted(self._seeds, plan.seeds)
        )

    def best_with(self, tags: tuple[int, ...]) -> tuple[Plan, float]:
        """The plan with these tags and with the fixed seeds, or greedy ones, and its value."""
        problem = self._problem
        if not problem.k:
            return (plan := Plan(problem.fixed.seeds, tags)), self.value(plan)
        order, value = choose_greedily(self._unrolled, problem.mask(tags), self._alone, problem.k)
        return Plan(tuple(self._seeds[order].tolist()), tags), value

    def floor(self, plan: Plan) -> float:
        return floor_of(self._problem, self._focus, plan)

    def losses(self, plan: Plan) -> list[float]:
        """What the plan loses without each of its tags."""
        value = self.value(plan)
        return [value - self.value(plan.minus(tag)) for tag in Plan((), plan.tags).singles()]

    @cached_property
    def _alone(self) -> Array:
        return reach_alone(self._unrolled, self._shortlist.tags, len(self._seeds))


def floor_of(problem: Problem, focus: Focus, plan: Plan) -> float:
    """The value by the likeliest path to each node alone. Unlike worlds, it misses no rare event."""
    seeds = focus.places(plan.seeds)
    chances, queue = np.zeros(len(focus.nodes)), np.empty(len(focus.nodes) + 1, np.int32)
    chances[seeds], queue[: len(seeds)] = 1, seeds
    _likeliest(focus.table, problem.mask(plan.tags), chances, chances > 0, queue, len(seeds))
    return float((chances * focus.worth).sum())


@kernel
def _likeliest(table: Table, tags: Array, chances: Array, waiting: Array, queue: Array, end: int) -> None:
    """Raise each node's chance to that of its likeliest path, to within 1%. `queue` is a ring."""
    turn = 0
    while turn < end:
        node = queue[turn % len(queue)]
        turn, waiting[node] = turn + 1, False
        for pair in range(table.offsets[node], table.offsets[node + 1]):
            head, chance = table.ends[pair], chances[node] * table.probs[pair]
            if tags[table.tags[pair]] and chance > max(1.01 * chances[head], 1e-9):
                chances[head] = chance
                if not waiting[head]:
                    queue[end % len(queue)], waiting[head] = head, True
                    end += 1
