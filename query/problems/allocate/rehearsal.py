"""Meeting a budget that is too small a share of the audience for RR sets to resolve.

Such a budget needs few seeds, and their cascades are cheap to play forward. So line up the seeds, and behind
them some small spares, and look for the length of line that earns the budget. The RR sets only suggest which
length to play next. A user who alone takes the line from too little to too much leaves it.
"""

import math
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.index.rr.identity import ESTIMATE
from reachdb.index.sampling.cascades import Simulator, Wave
from reachdb.index.sampling.random import stream_key
from reachdb.query.problems.allocate.ads import Ads

_TRIES = 16
_CLOSED = 0.004  # of the goal
_FIRST_RUNS, _MOST_RUNS = 64, 1 << 14
_WORK = 1 << 20  # nodes reached, for each try
_FINE = 4  # where seeds are free, no spare takes more than one such part of the goal


class _Played(NamedTuple):
    length: int
    revenue: float


def rehearsed(
    ads: Ads, ad: int, nodes: Array, gains: Array, seeds: Array, spares: Array
) -> tuple[Array, float]:
    """The ad's seeds, and the gap that they leave. Seeds and spares are places in `nodes` and `gains`."""
    goal, penalty = float(ads.goals[ad]), ads.job.request.penalty
    largest = max(goal if penalty else goal / _FINE, 1.01 * gains[spares].min(initial=np.inf))
    line, length = np.append(seeds, spares[gains[spares] <= min(largest, 2 * goal)]), len(seeds)
    best, least, gap = seeds[:0], goal, goal
    short, over = _Played(0, 0.0), None
    for attempt in range(_TRIES):
        revenue, error = played(ads, ad, nodes[line[:length]], attempt)
        if (regret := abs(goal - revenue) + penalty * length) < least:
            best, least, gap = line[:length], regret, goal - revenue
        if abs(goal - revenue) <= max(2 * error, _CLOSED * goal, penalty):
            break
        before = short
        short, over = (
            (_Played(length, revenue), over) if revenue < goal else (short, _Played(length, revenue))
        )
        if over and over.length == short.length + 1:
            rest = line[over.length :]
            line, over = np.append(line[: short.length], rest[gains[rest] < 2 * (goal - short.revenue)]), None
        if short.length == len(line):
            break
        length = _next_length(np.append(0, gains[line].cumsum()), goal, short, over or before)
    return best, gap


def _next_length(promised: Array, goal: float, short: _Played, other: _Played) -> int:
    """Where the goal lies, if what each length has `promised` errs as it did between two played ones."""
    earned, expected = other.revenue - short.revenue, promised[other.length] - promised[short.length]
    wanted = promised[short.length] + (goal - short.revenue) * (
        expected / earned if expected * earned > 0 else 1
    )
    last = other.length - 1 if other.length > short.length else len(promised) - 1
    return int(np.clip(np.abs(promised - wanted).argmin(), short.length + 1, last))


def is_finer(ads: Ads, ad: int) -> bool:
    """Whether playing can tell more than the long streams, which sample a few targets very many times."""
    stream = ads.stream_of[ad]
    return stream.samples.depth(stream.count(ESTIMATE)) < _MOST_RUNS


def played(ads: Ads, ad: int, seeds: Array, attempt: object) -> tuple[float, float]:
    """The revenue, and its standard error."""
    job, layer = ads.job, ads.layers[ad]
    key = stream_key("rehearsal", job.request.random_seed, attempt)
    simulator = Simulator(job.network, Wave(layer.index.influence, seeds, layer.accept), key)
    size = 1 + len(seeds) + len(simulator.run(0, _FIRST_RUNS).nodes) / _FIRST_RUNS
    runs = int(np.clip(_WORK / size, _FIRST_RUNS, _MOST_RUNS))
    revenues = layer.price * simulator.run(0, runs).totals(job.roots)
    return float(revenues.mean()), float(revenues.std() / math.sqrt(runs))
