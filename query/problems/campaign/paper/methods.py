"""The campaigns of Ke, Khan and Cong (section 5), and the plain one that they improve on."""

from dataclasses import replace

import numpy as np

from reachdb.index.sampling.influence import Influence
from reachdb.query.engine.job import Job
from reachdb.query.engine.samples import Layer
from reachdb.query.problems.campaign.moves import Moves
from reachdb.query.problems.campaign.paper.batches import tags_by_paths
from reachdb.query.problems.campaign.problem import Course, Problem
from reachdb.query.problems.seeds.solve import choose_seeds
from reachdb.query.worlds.cascade import Plan

_BREADTH = 16
_ROUNDS = 10
_PROGRESS = 0.001  # the share by which two rounds must differ


def frequency(problem: Problem) -> Course:
    """The most frequent tags, then seeds for them."""
    moves, tags = _moves(problem), problem.frequent(problem.r)
    plan = Plan(_seeds_for(moves, tags), tags)
    return Course(plan, [_value(moves, plan)])


def greedy(problem: Problem) -> Course:
    """The best seed under all tags, then the best tag for it, then the next best seed, and so on."""
    moves, history = _moves(problem), []
    cascade, tags = moves.cascade, Plan((), problem.frequent(len(problem.tags)))
    for turn in range(max(problem.k, problem.r)):
        if problem.k and not turn:
            with cascade.trial(tags):
                first, _ = moves.best(moves.likely_seeds(2 * _BREADTH))
            cascade.add(first)
        elif turn < problem.k:
            moves.add_seeds(1)
        if turn < problem.r:
            cascade.add(max(tags.minus(cascade.plan).singles(), key=cascade.gain))
        history.append(cascade.value)
    return Course(cascade.plan.minus(problem.fixed), history)


def alternate(problem: Problem) -> Course:
    """Seeds for the tags, then tags for the seeds, until neither helps.

    The paper's Theorem 7 assumes that each step is optimal. Here one is kept only if it gains.
    """
    moves = _moves(problem)
    seeding, tagging = (problem.job.request.start or "rs+ft").split("+")
    plan = problem.random(0)
    if tagging == "ft":
        plan = plan._replace(tags=problem.frequent(problem.r))
    if seeding == "ims":
        plan = plan._replace(seeds=_seeds_for(moves, problem.frequent(len(problem.tags))))
    steps = [
        lambda: plan._replace(seeds=_seeds_for(moves, plan.tags)),
        lambda: plan._replace(tags=tags_by_paths(problem, problem.fixed.seeds + plan.seeds, batched=True)),
    ][:: -1 if seeding == "ims" else 1]
    history = [value := _value(moves, plan)]
    for turn in range(2 * _ROUNDS):
        offered = steps[turn % 2]()
        if kept := (found := _value(moves, offered)) > value:
            plan, value = offered, found
        settled = turn > 0 and not kept  # the other step would only repeat itself
        if turn % 2 or settled:
            history.append(value)
            if settled or value <= history[-2] * (1 + _PROGRESS):
                break
    return Course(plan, history)


def _moves(problem: Problem) -> Moves:
    problem.worlds.prepare(problem.fixed.tags + problem.frequent(problem.r))
    return Moves(problem, range(problem.worlds.slabs), _BREADTH)


def _value(moves: Moves, plan: Plan) -> float:
    return moves.cascade.value + moves.cascade.gain(plan)


def _seeds_for(moves: Moves, tags: tuple[int, ...]) -> tuple[int, ...]:
    """Greedy seeds: under TRS on RR sets drawn afresh, else on the worlds."""
    problem = moves.problem
    job, network = problem.job, problem.job.network
    if job.request.sampling == "trs":
        fresh = Job(job.store, replace(job.request, method="greedy", no_index=True), network)
        influence = Influence.of_tags(network, "ic", np.array(problem.fixed.tags + tags))
        found = choose_seeds(fresh, Layer.of(fresh, influence))
        seeds = network.nodes.numbers([str(seed) for seed in found.fields["seeds"].to_pylist()])
        return tuple(seeds[len(job.included) :].tolist())
    with moves.cascade.trial(Plan((), tags)):
        moves.add_seeds(problem.k)
        return moves.cascade.plan.minus(problem.fixed).seeds
