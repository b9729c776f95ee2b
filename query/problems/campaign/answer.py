"""The order of the rows in the answers of `tags` and `campaign`, and what they say about their tags."""

import numpy as np
import pyarrow as pa

from reachdb.query.engine.result import Result
from reachdb.query.problems.campaign.problem import Course, Problem
from reachdb.query.worlds.cascade import Cascade, Plan
from reachdb.store.arrayfile import arrow_view


def in_greedy_order(problem: Problem, course: Course) -> Plan:
    """The whole plan. Each seed that was chosen adds the most to those before it."""
    plan = problem.fixed.plus(course.plan)
    if course.losses is not None or problem.k < 2:
        return plan
    cascade = Cascade(problem.worlds, problem.halves[0])
    cascade.add(Plan((), plan.tags))
    bounds = dict.fromkeys(Plan(plan.seeds).singles(), np.inf)
    while bounds:
        tried = set()
        while len(bounds) > 1 and (top := max(bounds, key=bounds.__getitem__)) not in tried:
            bounds[top] = cascade.gain(top)
            tried.add(top)
        cascade.add(top := max(bounds, key=bounds.__getitem__))
        del bounds[top]
    return cascade.plan


def with_tags(problem: Problem, plan: Plan, course: Course, result: Result) -> Result:
    """Add the plan's tags to the result for its seeds. A tag's gain is what the plan loses without it."""
    network, gains = problem.job.network, np.array(course.losses or _losses(problem, plan))
    order = np.argsort(-gains, kind="stable")
    tags, seeds = network.tags.take(np.array(plan.tags)[order]), network.nodes.take(np.array(plan.seeds))
    contributions = pa.Table.from_arrays([tags, arrow_view(gains[order])], ["tag", "gain"])
    tables = [contributions.add_column(0, "node", pa.nulls(len(tags), seeds.type))]
    if result.table is not None:
        tables.insert(0, result.table.add_column(1, "tag", pa.nulls(len(seeds), tags.type)))
    result.table = pa.concat_tables(tables)
    result.fields = {"seeds": seeds, "tags": tags, "contributions": contributions}
    result.notes = problem.notes + result.notes
    return result


def _losses(problem: Problem, plan: Plan) -> list[float]:
    cascade = Cascade(problem.worlds, problem.halves[0])
    cascade.add(Plan(plan.seeds))
    return cascade.losses(Plan((), plan.tags).singles())
