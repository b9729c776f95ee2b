"""`campaign`: the seeds and the tags that together reach the most targets (Ke, Khan and Cong, 2018)."""

from reachdb.base.errors import InputError
from reachdb.index.worlds.lanes import LANES
from reachdb.query.engine.job import Job
from reachdb.query.engine.replay import replay_reach
from reachdb.query.engine.result import Result
from reachdb.query.problems.campaign.answer import in_greedy_order, with_tags
from reachdb.query.problems.campaign.certificate import certified
from reachdb.query.problems.campaign.paper.methods import alternate, frequency, greedy
from reachdb.query.problems.campaign.problem import Problem
from reachdb.query.problems.campaign.search import search
from reachdb.query.problems.tags.what_if import is_what_if, solve_what_if
from reachdb.query.solver.core import core_of

replay = replay_reach

_METHODS = {"default": search, "alternate": alternate, "greedy": greedy, "frequency": frequency}
_RATIO_NOTE = "The ratio covers the seeds, given these tags. No such proof exists for the choice of tags."


def solve(job: Job) -> Result:
    request = job.request
    if request.start and request.method != "alternate" and not request.compare:
        raise InputError("--start is for --method alternate. The other methods choose their own starts.")
    problem = Problem(job)
    result = solve_what_if(problem) if is_what_if(problem) else _on_worlds(problem)
    result.notes.append(_RATIO_NOTE)
    return result


def _on_worlds(problem: Problem) -> Result:
    course = _METHODS[problem.job.request.method](problem)
    plan, core = problem.fixed.plus(course.plan), None
    if course.losses is None:
        cascade = in_greedy_order(problem, plan)
        plan, core = cascade.plan, core_of(cascade.counts() / LANES, len(cascade.plan.seeds))
        del cascade
    result = with_tags(problem, plan, course, certified(problem, plan, core))
    result.fields["history"] = course.history
    return result
