"""`tags`: the tags with which the given seeds reach the most targets."""

from reachdb.query.job import Job
from reachdb.query.replay import replay_reach
from reachdb.query.result import Result
from reachdb.query.tagging.answer import with_tags
from reachdb.query.tagging.batches import tags_by_paths
from reachdb.query.tagging.cascade import Plan
from reachdb.query.tagging.estimate import estimate_reach
from reachdb.query.tagging.problem import Problem
from reachdb.query.tagging.search import search

replay = replay_reach


def solve(job: Job) -> Result:
    problem = Problem(job)
    plan = problem.fixed.plus(Plan((), _choose(problem)))
    unseen = problem.worlds.slabs  # the first slab that took no part in the choice
    return with_tags(
        problem, plan, estimate_reach(problem.worlds, plan, unseen, job.request.delta, by_seed=False)
    )


def _choose(problem: Problem) -> tuple[int, ...]:
    method = problem.job.request.method
    if method == "default":
        return search(problem).plan.tags
    problem.worlds.prepare(problem.fixed.tags + problem.frequent(problem.r))
    if method == "frequency":
        return problem.frequent(problem.r)
    return tags_by_paths(problem, problem.fixed.seeds, batched=method == "batch-paths")
