"""The methods of the diversity paper (Matakos, Aslay, Galbrun and Gionis): TDEM and its three baselines."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.workers import checkpoint
from reachdb.index.sampling.influence import Influence
from reachdb.query.engine.job import Job
from reachdb.query.problems.diversify.objective import Spectrum
from reachdb.query.solver.certify import Certified, estimate_delta, measure, proven_ratio
from reachdb.query.solver.choose import Choice, Problem, choose
from reachdb.query.solver.degree import ties_into_audience

_NODES_AT_ONCE = 4096


def tdem(problem: Problem) -> Certified:
    """Greedy, on as many samples as the paper's Algorithm 4 asks for, rounded up to a power of two.

    Guesses x at the optimum are halved until greedy clearly passes one. That gives a lower bound, from
    which their equation 11 gives the count. Values are gains over the baseline, and n^-l is `delta`.
    """
    samples, job = problem.samples, problem.samples.job
    targets, epsilon = job.audience.size, job.request.epsilon
    pairs = job.network.node_count * len(samples.layers)
    size = min(problem.rank, pairs // 2)
    choices = math.lgamma(pairs + 1) - math.lgamma(size + 1) - math.lgamma(pairs - size + 1)
    confidence = choices - math.log(job.request.delta)

    @lru_cache(1)
    def greedy_on(count: int) -> Choice:
        return choose(replace(problem, method="greedy"), count)

    def enough(factor: float, mean: float) -> int:
        if job.request.samples:
            return samples.first
        wanted = factor / max(epsilon, 1e-30) ** 2 / mean
        return samples.first << max(0, math.ceil(math.log2(wanted / samples.first)))

    test = (2 * epsilon / 3 + 2) * (confidence + math.log(max(math.log2(targets), 1)))
    guess = 0.5  # x / n
    while True:
        count = enough(test, guess)
        mean = float(greedy_on(count).gains.sum()) / count
        if mean >= (1 + epsilon) * guess:
            rule = 2 * (epsilon + 6) * (confidence + math.log(2)) / 3
            count = max(count, enough(rule, mean / (1 + epsilon)))
            break
        if job.request.samples or (not mean and count >= targets):  # there is nothing to gain
            break
        guess /= 2
    choice, held_out, delta = greedy_on(count), min(count, samples.ample), estimate_delta(samples, 0)
    measured = measure(samples, problem.objective, choice.nodes, choice.layers, held_out, delta)
    return Certified(
        choice.nodes, choice.layers, measured, proven_ratio(samples, choice, measured.estimate, count), []
    )


def by_degree(job: Job, spectrum: Spectrum) -> tuple[Array, Array]:
    """The baselines' nodes and layers: fill the attention of those with the most ties to targets first."""
    degree = ties_into_audience(job, Influence.of_tags(job.network, job.request.model))
    order = np.argsort(-degree, kind="stable")
    room = np.minimum(job.attention, len(spectrum.stories))
    order = order[room[order] > 0][: job.request.k]
    nodes = np.repeat(order, room[order])[: job.request.k].astype(np.int32)
    layers = np.empty(len(nodes), np.int32)
    firsts = np.flatnonzero(np.diff(nodes, prepend=-1))
    counts = np.diff(firsts, append=len(nodes))
    for at in range(0, len(firsts), _NODES_AT_ONCE):
        checkpoint()
        some = slice(at, at + _NODES_AT_ONCE)
        turns = np.arange(counts[some].max())
        picks = _picks(job.request.method, spectrum.users[nodes[firsts[some]]], spectrum.stories, len(turns))
        given = turns < counts[some, None]
        layers[(firsts[some, None] + turns)[given]] = picks[given]
    return nodes, layers


def _picks(method: str, users: Array, stories: Array, turns: int) -> Array:
    """A row of stories for each of these leanings, taken greedily with no regard to anyone else."""
    own, picks = users[:, None], np.empty((len(users), turns), np.int32)
    low, high = np.where(own <= stories, own, -1.0), np.where(own <= stories, 1.0, own)
    total = own
    for turn in range(turns):
        if method == "myopic":
            merit = (stories - low) * (high - stories)
        else:  # the further a leaning is from the mean so far, the larger the variance that it leaves
            merit = np.abs(stories - total / (turn + 1)) * (1 if method == "max-var" else -1)
        np.put_along_axis(merit, picks[:, :turn], -np.inf, axis=1)
        picks[:, turn] = merit.argmax(axis=1)
        seen = stories[picks[:, turn], None]
        low = np.where(seen <= stories, np.maximum(low, seen), low)
        high = np.where(seen > stories, np.minimum(high, seen), high)
        total = total + seen
    return picks
