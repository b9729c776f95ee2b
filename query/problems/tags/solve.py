"""`tags`: the tags with which the given seeds reach the most targets."""

from reachdb.query.engine.job import Job
from reachdb.query.engine.replay import replay_reach
from reachdb.query.engine.result import Result
from reachdb.query.problems.campaign.answer import with_tags
from reachdb.query.problems.campaign.certificate import estimated
from reachdb.query.problems.campaign.paper.batches import tags_by_paths
from reachdb.query.problems.campaign.paper.methods import greedy
from reachdb.query.problems.campaign.problem import Course, Problem
from reachdb.query.problems.campaign.search import search
from reachdb.query.problems.tags.what_if import is_what_if, solve_what_if
from reachdb.query.worlds.cascade import Plan

replay = replay_reach


def solve(job: Job) -> Result:
    problem = Problem(job)
    if is_what_if(problem):
        return solve_what_if(problem)
    course = search(problem) if job.request.method == "default" else Course(Plan((), _by_paper(problem)), [])
    plan = problem.fixed.plus(course.plan)
    return with_tags(problem, plan, course, estimated(problem, plan, light=course.losses is not None))


def _by_paper(problem: Problem) -> tuple[int, ...]:
    method = problem.job.request.method
    problem.worlds.prepare(problem.fixed.tags + problem.frequent(problem.r))
    if method == "greedy":
        return greedy(problem).plan.tags
    if method == "frequency":
        return problem.frequent(problem.r)
    return tags_by_paths(problem, problem.fixed.seeds, batched=method == "batch-paths")
