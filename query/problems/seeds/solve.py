"""`seeds`: the nodes that reach the most targets, within a count, a budget, quotas or the user's matroid.

`goal.py` turns the question round, for `--reach`. `fair.py` looks after the least reached group instead.
"""

from dataclasses import replace

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError
from reachdb.index.rr.identity import RRIndex
from reachdb.query.engine.dense import halting_at_seeds, with_sentinels
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import message_layer
from reachdb.query.engine.replay import replay_reach
from reachdb.query.engine.result import Result
from reachdb.query.engine.samples import Layer, Samples
from reachdb.query.followups.groups import Groups
from reachdb.query.solver.certify import Certified, certify
from reachdb.query.solver.choices import fewer_than_asked, seeds_result
from reachdb.query.solver.choose import Problem
from reachdb.query.solver.degree import best_connected
from reachdb.query.solver.faint import certify_faint
from reachdb.query.solver.giant import certify_giant
from reachdb.query.solver.seeding import can_halt, seed_problem, with_trusted

replay = replay_reach


def solve(job: Job) -> Result:
    request = job.request
    if request.cheapest and request.reach is None:
        raise InputError("--cheapest needs --reach: the goal that the cheapest seeds must meet.")
    if not (request.k or request.budget or request.reach or request.quota or request.matroid is not None):
        raise InputError("seeds needs -k or --budget, or a goal to --reach.")
    if request.matroid is not None and (request.quota or request.budget):
        raise InputError("A matroid of your own cannot be combined with --quota or --budget.")
    layer = message_layer(job)
    if request.reach is not None:
        from reachdb.query.problems.seeds.goal import reach_goal

        return reach_goal(job, layer)
    if request.fair is not None:
        from reachdb.query.problems.seeds.fair import fair_seeds

        groups, plain = Groups.of(job, "fair"), _best(job, layer)
        return _noted(
            job, fair_seeds(job, layer, groups, plain) if len(plain.nodes) else seeds_result(job, plain)
        )
    if request.method == "degree":
        return certify_seeds(job, layer, best_connected(_problem(job, layer)))
    return choose_seeds(job, layer)


def choose_seeds(job: Job, layer: Layer) -> Result:
    return _noted(job, seeds_result(job, _best(job, layer)))


def certify_seeds(job: Job, layer: Layer, seeds: Array) -> Result:
    """The value of seeds that were chosen some other way, and their share of the best that is allowed."""
    given = seeds.astype(np.int32), np.zeros(len(seeds), np.int32)
    if found := certify_faint(replace(_problem(job, layer), method="greedy", given=given)):
        return seeds_result(job, found)
    if can_halt(job, layer):
        layer = layer._replace(index=halting_at_seeds(job, layer.index, seeds))
    return seeds_result(job, certify(replace(_problem(job, layer), method="greedy", given=given)))


def _best(job: Job, layer: Layer) -> Certified:
    if faint := certify_faint(plain := _problem(job, layer)):
        return faint
    index = layer.index
    if can_halt(job, layer):
        index = halting_at_seeds(job, index, job.included) if len(job.included) else index
        index = with_sentinels(job, index, job.allowed, (job.request.k or 1) - len(job.included))

    def on(own: RRIndex) -> Certified:
        problem = plain if own is layer.index else _problem(job, layer._replace(index=own))
        return certify_giant(problem) or certify(problem)

    return with_trusted(index, on)


def _noted(job: Job, result: Result) -> Result:
    chosen = len(result.fields["seeds"])
    if job.request.budget is None:
        result.notes += fewer_than_asked(chosen, job.request.k, "nodes")
    elif not chosen:
        result.notes.append("No node that may be chosen fits the budget and reaches a target.")
    return result


def _problem(job: Job, layer: Layer) -> Problem:
    return seed_problem(Samples(job, [layer]), job.request.k, job.request.budget)
