"""The search behind `--reach`: the fewest seeds, or the cheapest, that cover a goal with a margin.

Seeds are chosen within a limit on their number or cost, which grows until they are enough. A second stream
of samples says how many of them meet the goal with a margin, and tighter limits are then tried. Where the
margin costs seeds, samples grow.
"""

import math
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.index.rr.identity import CALIBRATE
from reachdb.query.engine.pool import pool_to_measure
from reachdb.query.engine.push import Bounds, reach_bounds
from reachdb.query.engine.samples import Samples
from reachdb.query.solver.certify import bound_delta
from reachdb.query.solver.choose import Choice, choose
from reachdb.query.solver.faint import Walks
from reachdb.query.solver.objective import Coverage, all_slopes, choose_in_order
from reachdb.query.solver.seeding import costs, seed_problem

ROUNDING = 1 - 3e-6  # probabilities are float32
_FIRST_SEEDS = 16
_MOST_TRIES = 12  # tighter limits
_FEW_ARCS = 1 << 17
_STAGES = 8  # of the choice, at which the least cost is bounded


class Cut(NamedTuple):
    """The first seeds of a choice that meet the goal, or all of them if they do not."""

    nodes: Array
    is_met: bool
    cost: float  # their number, unless the cheapest are wanted
    bare_cost: float  # the same, if no margin were needed
    value: float
    margin: float
    choice: Choice


class Cover:
    """The margin is `sureness` deviations of an estimate on `count` samples."""

    def __init__(self, samples: Samples, goal: float, count: int, sureness: float) -> None:
        self.samples, self.job, self.goal = samples, samples.job, goal
        self.count, self.sureness = count, sureness
        job, self._cost = samples.job, costs(samples.job)[0] if samples.job.request.cheapest else None
        if self._cost is None:
            self._least = float(max(len(samples.layers[0].index.stops), len(job.included), 1))
            self._most, self._limit = float(job.network.node_count), self._least + _FIRST_SEEDS
        else:
            offered = self._cost if job.allowed is None else self._cost[job.allowed]
            self._least = float(self._cost[job.included].sum())
            self._most = min(self._least + float(offered.sum()), job.request.budget or math.inf)
            self._limit = self._least + _FIRST_SEEDS * float(offered.sum()) / max(len(offered), 1)

    def fewest(self) -> Cut:
        epsilon = self.job.request.epsilon
        while True:
            self._widest = best = self._enough()
            is_close = best.cost > (1 + epsilon / 2) * best.bare_cost or not best.is_met
            if not (
                is_close and best.value + best.margin >= self.goal and may_grow(self.samples, self.count)
            ):
                break
            self.count *= 4 if may_grow(self.samples, 2 * self.count) else 2
        failed = 0.0
        for turn in range(_MOST_TRIES * best.is_met):
            under = best.cost * (1 - epsilon / 8)
            limit = (max(failed, self._least) + under) / 2 if turn % 2 else under
            limit = math.floor(limit) if self._cost is None else limit
            cut = self._within(limit) if limit >= self._least and limit > failed else None
            if cut and cut.is_met:
                best = cut
            elif turn % 2:
                failed = max(failed, limit)
            else:
                break
        return best

    def certain(self, nodes: Array, margin: float) -> Bounds | None:
        """They see what no samples can: that a goal is met exactly, or by a tiny share of the audience."""
        job, layer = self.job, self.samples.layers[0]
        is_worthwhile = job.network.arc_count <= _FEW_ARCS or margin > job.request.epsilon * self.goal
        return reach_bounds(job, layer.index.influence, nodes, layer.accept) if is_worthwhile else None

    def least_cost(self) -> float:
        """A bound on the cost of any seeds that meet the goal, which must make up what any others lack."""
        search, included, least = self._widest.choice.search, len(self.job.included), 0.0
        objective, slopes, value, wanted = search.objective, np.empty(search.size), 0.0, self._needed()
        cost, outside = np.ones(search.size), search.outside
        if self._cost is not None:  # a node that is dearer than the whole choice cannot lower the least
            cost, outside = np.maximum(search.limits.cost, 1e-30), search.outside_rate
        objective.reset()
        picks = search.picks.elements[: len(self._widest.nodes)]
        for stage in (picks[:included], *np.array_split(picks[included:], _STAGES)[:-1]):
            choose_in_order(objective, stage, gains := np.empty(len(stage)))
            all_slopes(objective, slopes)
            rates, value = slopes * (1 - objective.share) / cost, value + gains.sum()
            order = np.argsort(-rates)[: np.count_nonzero(rates > outside)]
            bought, paid = (np.append(0, each[order].cumsum()) for each in (rates * cost, cost))
            beyond = max(wanted - value - bought[-1], 0) / outside if outside else 0.0
            least = max(least, float(np.interp(wanted - value, bought, paid)) + beyond)
        return least + (included if self._cost is None else self._least)

    def _needed(self) -> float:
        """The least that seeds which meet the goal cover of the samples to choose on."""
        mean, delta = self.goal / self.samples.scale(self.count), bound_delta(self.samples, self.count)
        return mean - math.sqrt(2 * mean * -math.log(delta))

    def _enough(self) -> Cut:
        """Raise the limit until the goal is met, or nothing more can be chosen."""
        while not (cut := self._within(min(self._limit, self._most))).is_met and self._limit < self._most:
            is_hopeless = cut.value + cut.margin < self.goal and not cut.choice.gains[self._sure :].all()
            if self._cost is None and (len(cut.nodes) < int(self._limit) or is_hopeless):
                break
            self._limit *= min(max(1.25 * (self.goal / max(cut.value, 1e-30)) ** 1.5, 1.5), 16)
        return cut

    @property
    def _sure(self) -> int:
        """The seeds that lead every choice."""
        return max(len(self.samples.layers[0].index.stops), len(self.job.included))

    def _within(self, limit: float) -> Cut:
        samples, job = self.samples, self.job
        k, budget = (int(limit), job.request.budget) if self._cost is None else (None, limit)
        choice = choose(seed_problem(samples, k, budget), self.count)
        values, margins = self._curve(choice.nodes)
        surely = values - margins
        if bounds := self.certain(choice.nodes, float(margins[-1])):
            surely = np.maximum(surely, np.append(0, bounds.gains.cumsum()) / ROUNDING**0.5)
        size, bare = (
            max(self._sure, int(np.append(each[:-1] >= self.goal, True).argmax()))
            for each in (surely, np.maximum(surely, values))
        )
        paid = np.append(
            0, np.ones(len(values) - 1) if self._cost is None else self._cost[choice.nodes]
        ).cumsum()
        is_met = bool(surely[size] >= self.goal)
        return Cut(
            choice.nodes[:size], is_met, float(paid[size]), paid[bare], values[size], margins[size], choice
        )

    def _curve(self, nodes: Array) -> tuple[Array, Array]:
        """For no seed, the first, the first two and so on: the reach, and a margin for the interval."""
        unit, accept = self.samples.scale(self.count), self.samples.layers[0].accept
        certain = np.append(0, (self.job.worth_of(nodes) * (1 if accept is None else accept[nodes])).cumsum())
        values = np.maximum(np.append(0, unit * self._gains(nodes).cumsum()), certain)
        open_ = np.maximum(self.job.roots.total - certain, 0)
        chancy = np.minimum(values - certain, open_)
        deviation = np.sqrt(unit * chancy * (1 - chancy / np.maximum(open_, 1e-300)))
        margins = np.minimum(self.sureness * deviation + self.sureness**2 * unit, chancy)
        return certain + chancy, margins

    def _gains(self, nodes: Array) -> Array:
        samples, gains = self.samples, np.empty(len(nodes))
        samples.require(self.count, CALIBRATE)
        pool = pool_to_measure(samples, CALIBRATE, nodes, np.zeros(len(nodes), np.int32))
        choose_in_order(Coverage.over(samples, pool), np.arange(len(nodes), dtype=np.int32), gains)
        return gains


class WalksCover(Cover):
    """On sums of walks. The margin is the share by which they exceed what the seeds surely reach."""

    samples: Walks

    def certain(self, nodes: Array, margin: float) -> None:
        """The walks' own bounds are certain."""

    def _needed(self) -> float:
        return self.goal / self._unit - self.samples.left

    @property
    def _unit(self) -> float:
        return self.job.roots.total / self.job.roots.size

    def _curve(self, nodes: Array) -> tuple[Array, Array]:
        values = np.append(0, self._unit * self._gains(nodes).cumsum())
        measured = self.samples.measure(nodes, np.zeros(len(nodes), np.int32), self.job.request.epsilon / 2)
        if measured is None or not values[-1]:
            raise PathsMeet
        return values, self.sureness * max(1 - measured.estimate.low / values[-1], 1 - ROUNDING) * values


class PathsMeet(Exception):
    """Sums of walks say too little of these seeds, so they need samples."""


def may_grow(samples: Samples, count: int) -> bool:
    return 0 < count < samples.ample and samples.affordable(2 * count)
