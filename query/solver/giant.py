"""Choosing seeds where one cascade takes much of the network.

There an RR set is dear, and the first seeds take nearly all of them. So a few sets only find the seeds that
matter most, and bound the optimum. The later seeds are chosen on whole worlds (`race.py`), where their
accuracy follows what they add, not the total.
"""

import math
from dataclasses import replace

import numpy as np

from reachdb.base.arrays import Array, power_of_two
from reachdb.index.rr.identity import CHOOSE, ESTIMATE, RRIndex
from reachdb.index.rr.reached import WORLDS, plane_parts
from reachdb.index.rr.tally import Scoring
from reachdb.index.sampling.cascades import Wave
from reachdb.query.engine.job import Job
from reachdb.query.engine.request import Request
from reachdb.query.engine.result import Estimate
from reachdb.query.engine.runs import Runs
from reachdb.query.engine.samples import Samples
from reachdb.query.solver.certify import (
    Certified,
    Measured,
    enough_to_estimate,
    estimate_delta,
    measure,
    proven_ratio,
    trusted,
)
from reachdb.query.solver.choose import Choice, Problem, choose
from reachdb.query.solver.core import core_of, most_reached
from reachdb.query.solver.moves import Picks
from reachdb.query.solver.race import Race
from reachdb.query.solver.search import BEST_POSSIBLE
from reachdb.query.solver.seeding import can_halt
from reachdb.store.partitions import Part

_LARGE_SETS, _LARGE_SHARE = 32, 1 / 512  # the nodes in the mean RR set, and their share of the network
_SETS_WORK, _FEWEST_SETS = 1 << 21, 512  # nodes and live arcs, at the default epsilon
_RUNS_WORK, _MOST_RUNS_WORK = 1 << 21, 1 << 26  # the second where RR sets would be too many
_RACE_WORK, _RACE_WORK_A_NODE = 1 << 21, 256
_DEARER = 2  # how many times the runs' work RR sets are worth
_SHRINKING = 5  # how many times less work the first choices may leave
_BYTES_A_NODE = 512
_TELLING, _TIE = 16, 3  # sets: fewer do not justify a choice, and so few more do not decide one
_STRONG, _MOST_GUESSES = 16, 8  # where the sets say too little, so many nodes are tried, for so many choices


def certify_giant(problem: Problem) -> Certified | None:
    """For a problem of k seeds for one message. None if more RR sets are the better way."""
    job, (layer,) = problem.samples.job, problem.samples.layers
    request, epsilon = job.request, job.request.epsilon
    if request.method != "default" or request.samples or not can_halt(job, layer) or not request.k:
        return None
    if not (parts := planes_to_race(job, layer.index)):
        return None
    problem = replace(problem, samples=(samples := Samples(job, [layer])))  # these are few, and never stored
    work = job.shape(layer.index).work * _work_a_visit(job, layer.index)
    count = power_of_two(_SETS_WORK * (Request.epsilon / epsilon) ** 2 / work)
    usual = samples.first
    count = samples.first = min(max(count, _FEWEST_SETS), usual)
    samples.stream(layer, CHOOSE).builds = samples.stream(layer, ESTIMATE).builds = False
    choice = choose(problem, count)
    if not len(choice.nodes) or trusted(problem, choice) < len(problem.forced):
        return None
    race = Race(job, layer.index, parts)
    if (picks := _raced(problem, choice, race)) is None:
        return None
    shares = race.shares()
    estimate, used = _value(problem, picks.elements, count, usual, choice.hits, float(shares.sum()))
    bounded = estimate.low / _optimum(problem, shares, picks.elements)
    while (ratio := max(bounded, proven_ratio(samples, choice, estimate, count))) < BEST_POSSIBLE - epsilon:
        if count >= samples.ample or not samples.affordable(2 * count):
            return None
        choice = choose(problem, count := 2 * count)
    gains = picks.gains * estimate.value / max(picks.gains.sum(), 1e-300)
    measured = Measured(estimate, gains, used, choice.search.objective)
    return Certified(picks.elements, choice.layers, measured, min(ratio, 1.0), [], len(problem.forced))


def planes_to_race(job: Job, index: RRIndex) -> list[Part]:
    """There are none unless cascades are large, and what the sentinels leave of them is small."""
    count = job.network.node_count
    if (
        job.shape(index.unhalted).work < max(_LARGE_SETS, _LARGE_SHARE * count)
        or _BYTES_A_NODE * count > job.memory
    ):
        return []
    left = (index.shape(job.partitions) if index.is_stored else job.shape(index)).entries * bool(index.stops)
    work = WORLDS * count * left * _work_a_visit(job, index)
    return plane_parts(job.network, index) if work <= _SHRINKING * _most_work(count) else []


def _work_a_visit(job: Job, index: RRIndex) -> float:
    """A node and its live arcs."""
    return 1 + float(index.influence.strengths(job.network).mean())


def _most_work(node_count: int) -> int:
    return _RACE_WORK + _RACE_WORK_A_NODE * node_count


def _raced(problem: Problem, choice: Choice, race: Race) -> Picks | None:
    """Make the first choices by the sets, until all other nodes can be tried in what those leave."""
    samples, network, index = problem.samples, problem.samples.job.network, problem.samples.layers[0].index
    nodes, gains = choice.nodes.copy(), choice.gains * samples.scale(samples.drawn(CHOOSE))
    free, most, guesses = _allowed(problem).copy(), _most_work(network.node_count), 0
    free[nodes[: len(index.stops)]] = False
    for at in range(len(index.stops), len(nodes)):
        rest, favoured = np.flatnonzero(free).astype(np.int32), choice.nodes[free[choice.nodes]]
        if at >= len(problem.forced) and (work := race.work(rest, most)) <= most:
            nodes[at:], gains[at:] = race.run(rest, favoured, len(nodes) - at, work)
            break
        if not at and not len(problem.forced):
            (nodes[at],), (gains[at],) = race.run(_tied(problem, choice), rest[:0], 1, 0)
        elif at < len(problem.forced) or (choice.gains[at] >= _TELLING and free[nodes[at]]):
            gains[at] = race.add(int(nodes[at]))
        elif (guesses := guesses + 1) <= _MOST_GUESSES:
            strong = _strongest(np.where(free, index.influence.strengths(network) * (1 - race.shares()), -1))
            (nodes[at],), (gains[at],) = race.run(np.union1d(strong, favoured[:1]), rest[:0], 1, 0)
        else:
            return None
        free[nodes[at]] = False
    return Picks(nodes, gains)


def _tied(problem: Problem, choice: Choice) -> Array:
    """The first choice, and the best connected node that few sets cannot tell from it."""
    samples, (layer,) = problem.samples, problem.samples.layers
    strong = _strongest(layer.index.influence.strengths(samples.job.network) * _allowed(problem))
    tied = strong[samples.tally(layer, CHOOSE).scores(strong, Scoring()) >= choice.gains[0] - _TIE]
    return np.union1d(choice.nodes[:1], tied[:1])


def _allowed(problem: Problem) -> Array:
    return np.ones(problem.samples.elements, np.bool_) if problem.eligible is None else problem.eligible


def _strongest(strengths: Array) -> Array:
    some = np.argpartition(-strengths, min(_STRONG, len(strengths) - 1))[:_STRONG]
    some = some[strengths[some] > 0]
    return some[np.argsort(-strengths[some], kind="stable")].astype(np.int32)


def _value(
    problem: Problem, seeds: Array, count: int, usual: int, hits: float, cascade: float
) -> tuple[Estimate, int]:
    """From RR sets, unless the seeds' own cascades, of so many nodes, cost far less. With how many it took.

    Where the seeds reach nearly everyone, the `usual` number of sets gives a far narrower interval than runs.
    """
    samples, job, (layer,) = problem.samples, problem.samples.job, problem.samples.layers
    needed, run_work = enough_to_estimate(samples, count, hits), cascade * _work_a_visit(job, layer.index)
    fewest_runs = -math.log(estimate_delta(samples, 1)) / job.request.epsilon
    if usual * job.shape(layer.index).work <= _DEARER * fewest_runs * run_work:
        needed = max(needed, usual)
    else:
        runs = Runs(job, Wave(layer.index.influence, seeds), estimate_delta(samples, 1))
        work = _RUNS_WORK if needed < samples.ample else _MOST_RUNS_WORK
        if runs.narrow(hits * samples.scale(count), job.request.epsilon, work):
            return runs.estimate, runs.count
    layers = np.zeros(len(seeds), np.int32)
    measured = measure(samples, problem.objective, seeds, layers, needed, estimate_delta(samples, 0))
    return measured.estimate, measured.count


def _optimum(problem: Problem, shares: Array, seeds: Array) -> float:
    samples = problem.samples
    core, influence = core_of(shares, len(seeds)), samples.layers[0].index.influence
    core, free = shares == 1 if core is None else core, problem.rank - problem.included
    return most_reached(samples.job, influence, core, _allowed(problem), free, estimate_delta(samples, 2))
