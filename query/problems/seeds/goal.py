"""`--reach`: the fewest seeds, or the cheapest, that surely reach a goal (Goyal and others, 2013).

`cover.py` finds seeds that meet the goal with a margin. The lower end of their interval, which comes from
other samples or from sums of walks, must meet it too. If it does not, the margin grows.
"""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import count as counting

import numpy as np

from reachdb.base.errors import InputError
from reachdb.present.text import figure, percent
from reachdb.query.engine.dense import halting_at_seeds, with_sentinels
from reachdb.query.engine.job import Job
from reachdb.query.engine.result import Estimate, Result
from reachdb.query.engine.samples import HITS, Layer, Samples
from reachdb.query.problems.seeds.cover import ROUNDING, Cover, Cut, PathsMeet, WalksCover, may_grow
from reachdb.query.solver.certify import Measured, estimate_delta, measure
from reachdb.query.solver.choices import seeds_table
from reachdb.query.solver.choose import choose
from reachdb.query.solver.faint import Walks
from reachdb.query.solver.objective import Coverage
from reachdb.query.solver.seeding import can_halt, seed_problem

_NOISE = 2.0  # deviations of margin beyond the interval's own, since two streams differ
_WIDER = 1.5  # times a margin that proved too small
_WALK_MARGINS = 1.1, 1.5, 2.5


def reach_goal(job: Job, layer: Layer) -> Result:
    goal = _goal_of(job)
    cover, cut, (estimate, gains, drawn, _) = _on_walks(job, layer, goal) or _on_samples(job, layer, goal)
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


def _on_walks(job: Job, layer: Layer, goal: float) -> tuple[Cover, Cut, Measured] | None:
    """None if it takes samples, which also say how far off a goal is that cannot be met."""
    if (walks := Walks.of(job, [layer], 1, chosen=True)) is None:
        return None
    with suppress(PathsMeet):
        for margin in _WALK_MARGINS:
            cover = WalksCover(walks, goal, 0, margin)
            if not (cut := cover.fewest()).is_met:
                break
            measured = walks.measure(cut.nodes, np.zeros(len(cut.nodes), np.int32), job.request.epsilon)
            if measured and measured.estimate.low >= goal:
                job.partitions.require([])  # where `--explain` ends
                return cover, cut, measured
    return None


def _on_samples(job: Job, layer: Layer, goal: float) -> tuple[Cover, Cut, Measured]:
    samples = Samples(job, [_halting(job, layer)])
    count, sureness = samples.first, math.sqrt(2 * math.log(3 / estimate_delta(samples, 0))) + _NOISE
    while goal / samples.scale(count) < HITS / job.request.epsilon**2 and may_grow(samples, count):
        count *= 2
    cover = Cover(samples, goal, count, sureness)
    for attempt in counting():
        cut = cover.fewest()
        layers, delta = np.zeros(len(cut.nodes), np.int32), estimate_delta(samples, attempt)
        measured = measure(samples, Coverage.over, cut.nodes, layers, cover.count, delta)
        if bounds := cover.certain(cut.nodes, cut.margin):
            low = max(bounds.low, goal) if bounds.low >= ROUNDING * goal else bounds.low
            measured = measured._replace(
                estimate=measured.estimate.within(low, max(low, bounds.high)),
                gains=measured.gains if measured.gains.any() else bounds.gains,
            )
        if measured.estimate.low >= goal:
            break
        if not cut.is_met:
            raise _out_of_reach(job, goal, measured.estimate, len(cut.nodes))
        cover.sureness *= _WIDER
    return cover, cut, measured


def _halting(job: Job, layer: Layer) -> Layer:
    """Sets halt at the included, and at one sentinel if any choice would start with it."""
    if not can_halt(job, layer):
        return layer
    index = halting_at_seeds(job, layer.index, job.included) if len(job.included) else layer.index
    led = layer._replace(index=with_sentinels(job, index, job.allowed, 1))
    return (
        led if len(led.index.stops) > len(index.stops) and _leads(job, led) else layer._replace(index=index)
    )


def _leads(job: Job, layer: Layer) -> bool:
    """Whether the layer's last stop gains more than any other node could in its place."""
    samples, stops = Samples(job, [layer]), len(layer.index.stops)
    choice = choose(replace(seed_problem(samples, stops, None), method="greedy"), samples.first)
    return bool(choice.gains[-1] >= choice.search.best_left())


def _goal_of(job: Job) -> float:
    asked, total = job.request.reach, job.roots.total
    goal = float(asked[:-1]) * total / 100 if isinstance(asked, str) else float(asked or 0)
    if goal * ROUNDING > total:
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
