"""`--reach`: the fewest seeds, or the cheapest, that surely reach a goal (Goyal and others, 2013).

Seeds are chosen within a limit on their number or cost, which grows until they are enough. A second stream
of samples says how many of them meet the goal with a margin, and tighter limits are then tried. The third
stream gives the interval, whose lower end must meet the goal. Where the margin costs seeds, samples grow.
"""

import math
from dataclasses import replace
from itertools import count as counting
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError
from reachdb.index.rr.identity import CALIBRATE
from reachdb.present.text import figure, percent
from reachdb.query.engine.dense import halting_at_seeds, with_sentinels
from reachdb.query.engine.job import Job
from reachdb.query.engine.pool import pool_to_measure
from reachdb.query.engine.push import Bounds, reach_bounds
from reachdb.query.engine.result import Estimate, Result
from reachdb.query.engine.samples import HITS, Layer, Samples
from reachdb.query.solver.certify import bound_delta, estimate_delta, measure
from reachdb.query.solver.choices import seeds_table
from reachdb.query.solver.choose import Choice, choose
from reachdb.query.solver.objective import Coverage, all_slopes, choose_in_order
from reachdb.query.solver.seeding import can_halt, costs, seed_problem

_FIRST_SEEDS = 16
_MOST_TRIES = 12  # tighter limits
_NOISE = 2.0  # deviations of margin beyond the interval's own, since two streams differ
_FEW_ARCS = 1 << 17
_ROUNDING = 1 - 3e-6  # probabilities are float32
_STAGES = 8  # of the choice, at which the least cost is bounded


class _Cut(NamedTuple):
    """The first seeds of a choice that meet the goal, or all of them if they do not."""

    nodes: Array
    is_met: bool
    cost: float  # their number, unless the cheapest are wanted
    bare_cost: float  # the same, if no margin were needed
    value: float
    margin: float
    choice: Choice


def reach_goal(job: Job, layer: Layer) -> Result:
    goal, index = _goal_of(job), layer.index
    if can_halt(job, layer):
        index = halting_at_seeds(job, index, job.included) if len(job.included) else index
        led = layer._replace(index=with_sentinels(job, index, job.allowed, 1))
        if len(led.index.stops) > len(index.stops) and _leads(job, led):
            index = led.index
    samples = Samples(job, [layer._replace(index=index)])
    count, sureness = samples.first, math.sqrt(2 * math.log(3 / estimate_delta(samples, 0))) + _NOISE
    while goal / samples.scale(count) < HITS / job.request.epsilon**2 and _may_grow(samples, count):
        count *= 2
    cover = _Cover(samples, goal, count, sureness)
    for attempt in counting():
        cut = cover.fewest()
        layers, delta = np.zeros(len(cut.nodes), np.int32), estimate_delta(samples, attempt)
        estimate, gains, drawn, _ = measure(samples, Coverage.over, cut.nodes, layers, cover.count, delta)
        if bounds := cover.certain(cut.nodes, cut.margin):
            low = max(bounds.low, goal) if bounds.low >= _ROUNDING * goal else bounds.low
            estimate = estimate.within(low, max(low, bounds.high))
            gains = gains if gains.any() else bounds.gains
        if estimate.low >= goal:
            break
        if not cut.is_met:
            raise _out_of_reach(job, goal, estimate, len(cut.nodes))
        cover.sureness *= 1.5
    table = seeds_table(job, cut.nodes, gains * estimate.value / max(gains.sum(), 1e-300))
    result = Result(estimate, drawn, None, {"seeds": table["node"], "goal": goal}, table)
    least = min(cover.least_cost(), cut.cost)
    if job.request.cheapest:
        result.fields |= {"cost": cut.cost, "least_cost": least}
        result.notes.append(
            f"These cost {figure(cut.cost)}. Proven: the goal costs at least {figure(least)}."
        )
    else:
        result.fields["fewest_possible"] = fewest = max(1, math.ceil(least - 1e-6))
        result.notes.append(f"Seeds: {len(cut.nodes):,}. Proven: the goal takes at least {fewest:,}.")
    return result


class _Cover:
    def __init__(self, samples: Samples, goal: float, count: int, sureness: float) -> None:
        self.samples, self.job, self.goal, self.count, self.sureness = (
            samples,
            samples.job,
            goal,
            count,
            sureness,
        )
        job, self._cost = samples.job, costs(samples.job)[0] if samples.job.request.cheapest else None
        if self._cost is None:
            self._least = float(max(len(samples.layers[0].index.stops), len(job.included), 1))
            self._most, self._limit = float(job.network.node_count), self._least + _FIRST_SEEDS
        else:
            offered = self._cost if job.allowed is None else self._cost[job.allowed]
            self._least = float(self._cost[job.included].sum())
            self._most = min(self._least + float(offered.sum()), job.request.budget or math.inf)
            self._limit = self._least + _FIRST_SEEDS * float(offered.sum()) / max(len(offered), 1)

    def fewest(self) -> _Cut:
        epsilon = self.job.request.epsilon
        while True:
            self._widest = best = self._enough()
            is_close = best.cost > (1 + epsilon / 2) * best.bare_cost or not best.is_met
            if not (
                is_close and best.value + best.margin >= self.goal and _may_grow(self.samples, self.count)
            ):
                break
            self.count *= 4 if _may_grow(self.samples, 2 * self.count) else 2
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
        wanted, delta = self.goal / self.samples.scale(self.count), bound_delta(self.samples, self.count)
        wanted -= math.sqrt(2 * wanted * -math.log(delta))
        objective, slopes, value = search.objective, np.empty(search.size), 0.0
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

    def _enough(self) -> _Cut:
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

    def _within(self, limit: float) -> _Cut:
        samples, job = self.samples, self.job
        k, budget = (int(limit), job.request.budget) if self._cost is None else (None, limit)
        choice = choose(seed_problem(samples, k, budget), self.count)
        values, margins = self._curve(choice.nodes)
        surely = values - margins
        if bounds := self.certain(choice.nodes, float(margins[-1])):
            surely = np.maximum(surely, np.append(0, bounds.gains.cumsum()) / _ROUNDING**0.5)
        size, bare = (
            max(self._sure, int(np.append(each[:-1] >= self.goal, True).argmax()))
            for each in (surely, np.maximum(surely, values))
        )
        paid = np.append(
            0, np.ones(len(values) - 1) if self._cost is None else self._cost[choice.nodes]
        ).cumsum()
        is_met = bool(surely[size] >= self.goal)
        return _Cut(
            choice.nodes[:size], is_met, float(paid[size]), paid[bare], values[size], margins[size], choice
        )

    def _curve(self, nodes: Array) -> tuple[Array, Array]:
        """For no seed, the first, the first two and so on: the reach, and a margin for the interval."""
        samples, total, accept = self.samples, self.job.roots.total, self.samples.layers[0].accept
        samples.require(self.count, CALIBRATE)
        pool, gains = (
            pool_to_measure(samples, CALIBRATE, nodes, np.zeros(len(nodes), np.int32)),
            np.empty(len(nodes)),
        )
        choose_in_order(Coverage.over(samples, pool), np.arange(len(nodes), dtype=np.int32), gains)
        unit, own = (
            samples.scale(self.count),
            self.job.worth_of(nodes) * (1 if accept is None else accept[nodes]),
        )
        certain = np.append(0, own.cumsum())
        open_, values = (
            np.maximum(total - certain, 0),
            np.clip(np.append(0, unit * gains.cumsum()), certain, None),
        )
        chancy = np.minimum(values - certain, open_)
        deviation = np.sqrt(unit * chancy * (1 - chancy / np.maximum(open_, 1e-300)))
        margins = np.minimum(self.sureness * deviation + self.sureness**2 * unit, chancy)
        return certain + chancy, margins


def _leads(job: Job, layer: Layer) -> bool:
    """Whether the layer's last stop gains more than any other node could in its place."""
    samples, stops = Samples(job, [layer]), len(layer.index.stops)
    choice = choose(replace(seed_problem(samples, stops, None), method="greedy"), samples.first)
    return bool(choice.gains[-1] >= choice.search.best_left())


def _may_grow(samples: Samples, count: int) -> bool:
    return count < samples.ample and samples.affordable(2 * count)


def _goal_of(job: Job) -> float:
    asked, total = job.request.reach, job.roots.total
    goal = float(asked[:-1]) * total / 100 if isinstance(asked, str) else float(asked or 0)
    if goal * _ROUNDING > total:
        raise InputError(
            f"--reach {goal:g} cannot be met: the whole audience is {total:g}, which is the most."
        )
    return min(goal, total)


def _out_of_reach(job: Job, goal: float, most: Estimate, seeds: int) -> InputError:
    fault, share = "met" if most.high < goal else "proven", percent(most.value / job.roots.total)
    return InputError(
        f"A --reach of {figure(goal)} cannot be {fault}. The most found within the limits is "
        f"{figure(most.value)} ({share} of the audience; surely {figure(most.low)}). Seeds used: {seeds:,}."
    )
