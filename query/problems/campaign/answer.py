"""What the answers of `tags` and `campaign` say about their tags."""

import numpy as np
import pyarrow as pa

from reachdb.query.engine.result import Result
from reachdb.query.problems.campaign.problem import Problem
from reachdb.query.worlds.cascade import Cascade, Plan
from reachdb.store.arrayfile import arrow_view


def with_tags(problem: Problem, plan: Plan, result: Result) -> Result:
    """Add the plan's tags to the result for its seeds. A tag's gain is what the plan loses without it."""
    network, cascade = problem.job.network, Cascade(problem.worlds, problem.halves[0])
    cascade.add(Plan(plan.seeds))
    gains = np.array(cascade.losses(Plan((), plan.tags).singles()))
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
