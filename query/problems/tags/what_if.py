"""Choosing tags where the worlds do not apply: under `--steps` or `--scale`, or beside signed seeds.

A world gives each (arc, tag) pair a coin and lets cascades run their course, so it can neither stop them nor
scale an arc's whole probability. Here sums of paths propose sets of tags, or all sets are taken if they are
few, and each is judged as `spread` or `seeds` would judge it: roughly at first, and the closest again.
"""

from dataclasses import replace
from itertools import combinations
from math import comb

import numpy as np

from reachdb.base.errors import InputError
from reachdb.index.sampling.random import stream_key
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import influence_of
from reachdb.query.engine.reach import estimate_reach
from reachdb.query.engine.result import Result
from reachdb.query.engine.samples import Layer
from reachdb.query.problems.campaign.answer import with_tags
from reachdb.query.problems.campaign.light import promising_tags
from reachdb.query.problems.campaign.problem import Course, Problem
from reachdb.query.problems.campaign.search import search
from reachdb.query.problems.seeds.solve import choose_seeds
from reachdb.query.worlds.cascade import Plan
from reachdb.query.worlds.tables import is_small

Tags = tuple[int, ...]

_FEW_SETS = 64
_PROPOSED, _FINALISTS = (4, 16), (2, 6)  # sets: in a large network, and in a small one
_ROUGH = 3  # times epsilon


def is_what_if(problem: Problem) -> bool:
    """Signed seeds need this only in a large network, whose worlds are slow to search for more."""
    request = problem.job.request
    if request.steps is None and request.scale == 1:
        is_open = bool(problem.k and problem.fixed.seeds) and request.method == "default"
        return is_open and not is_small(problem.job.network)
    if request.method not in ("default", "frequency"):
        raise InputError(
            f"--method {request.method} cannot keep to --steps or --scale; default and frequency can."
        )
    return True


def solve_what_if(problem: Problem) -> Result:
    job, is_campaign = problem.job, problem.job.request.k is not None
    tags = problem.fixed.tags + (
        problem.frequent(problem.r) if job.request.method == "frequency" else _best(problem)
    )
    result = _judged(problem, job, tags)
    ids = [str(seed) for seed in result.fields["seeds"].to_pylist()]
    seeds, value = job.network.nodes.numbers(ids), result.estimate.value

    def without(tag: int) -> float:
        if not (others := [each for each in tags if each != tag]):
            return float(job.worth_of(seeds).sum())
        return estimate_reach(job, influence_of(job, others), seeds, job.request.delta).estimate.value

    plan, losses = Plan(tuple(seeds.tolist()), tags), [max(value - without(tag), 0.0) for tag in tags]
    result = with_tags(
        problem, plan, Course(plan, [], losses), result if is_campaign else replace(result, table=None)
    )
    result.fields |= {"history": [value]} if is_campaign else {}
    return result


def _judged(problem: Problem, job: Job, tags: Tags) -> Result:
    influence = influence_of(job, list(tags))
    if job.request.k is not None:
        return choose_seeds(job, Layer.of(job, influence))
    return estimate_reach(job, influence, np.array(problem.fixed.seeds), job.request.delta)


def _best(problem: Problem) -> Tags:
    """Each round has a random seed of its own, so the answer's samples take no part in the choice."""
    job, request, sets = problem.job, problem.job.request, _proposed(problem)
    for coarseness in (_ROUGH, 1, 1 / _ROUGH)[: 2 + is_small(job.network)]:
        if len(sets) == 1:
            break
        seed, epsilon = (
            int(stream_key("judging", request.random_seed, coarseness)) >> 1,
            coarseness * request.epsilon,
        )
        judge = Job(
            job.store,
            replace(request, random_seed=seed, epsilon=min(epsilon, 0.5), no_index=True),
            job.network,
        )
        found = {tags: _judged(problem, judge, problem.fixed.tags + tags).estimate for tags in sets}
        sets = sorted(sets, key=lambda tags: -found[tags].value)[: _FINALISTS[is_small(job.network)]]
        sets = [tags for tags in sets if found[tags].high >= found[sets[0]].value]
    return sets[0]


def _proposed(problem: Problem) -> list[Tags]:
    small, open_tags = is_small(problem.job.network), np.flatnonzero(problem.tags).tolist()
    if comb(len(open_tags), problem.r) <= (_FEW_SETS if small else _PROPOSED[small]):
        return list(combinations(open_tags, problem.r))
    sets, die_out = promising_tags(problem)
    sets = sets[: _PROPOSED[small]]
    if small or not die_out:  # sums of paths mislead where paths meet
        sets += [problem.frequent(problem.r), search(problem).plan.tags]
    return list(dict.fromkeys(tuple(sorted(tags)) for tags in sets))
