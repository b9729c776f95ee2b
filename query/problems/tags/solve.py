"""`tags`: the tags with which the given seeds reach the most targets."""

from reachdb.query.engine.job import Job
from reachdb.query.engine.replay import replay_reach
from reachdb.query.engine.result import Result
from reachdb.query.problems.campaign.answer import with_tags
from reachdb.query.problems.campaign.batches import tags_by_paths
from reachdb.query.problems.campaign.problem import Problem
from reachdb.query.problems.campaign.search import search
from reachdb.query.worlds.cascade import Plan
from reachdb.query.worlds.estimate import reach_in_worlds

replay = replay_reach


def solve(job: Job) -> Result:
    problem = Problem(job)
    plan = problem.fixed.plus(Plan((), _choose(problem)))
    unseen = problem.worlds.slabs  # the first slab that took no part in the choice
    return with_tags(
        problem, plan, reach_in_worlds(problem.worlds, plan, unseen, job.request.delta, by_seed=False)
    )


def _choose(problem: Problem) -> tuple[int, ...]:
    method = problem.job.request.method
    if method == "default":
        return search(problem).plan.tags
    problem.worlds.prepare(problem.fixed.tags + problem.frequent(problem.r))
    if method == "frequency":
        return problem.frequent(problem.r)
    return tags_by_paths(problem, problem.fixed.seeds, batched=method == "batch-paths")
