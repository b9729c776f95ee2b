"""The order of the rows in the answers of `tags` and `campaign`, and what they say about their tags."""

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.index.worlds.lanes import LANES
from reachdb.query.engine.result import Result
from reachdb.query.problems.campaign.problem import Course, Problem, largest
from reachdb.query.worlds.cascade import Cascade, Plan
from reachdb.store.arrayfile import arrow_view

_GROUP, _RIVALS = 16, 3  # seeds
_ORDER_WORK = 400_000  # arcs: up to this much, every seed gets all the worlds


def in_greedy_order(problem: Problem, plan: Plan) -> Cascade:
    """The plan's cascade, in which each seed adds the most to those before it. The included lead."""
    cascade = Cascade(problem.worlds, problem.halves[0])
    cascade.add(Plan((), plan.tags))
    cascade.add(
        first := Plan(problem.fixed.seeds) if problem.fixed.seeds else _strongest(cascade, plan.seeds)
    )
    bounds = dict.fromkeys(Plan(plan.seeds).minus(first).singles(), np.inf)
    while bounds:
        tried = set()
        while len(bounds) > 1 and (top := max(bounds, key=bounds.__getitem__)) not in tried:
            bounds[top] = cascade.gain(top)
            tried.add(top)
        cascade.add(top := max(bounds, key=bounds.__getitem__))
        del bounds[top]
    return cascade


def _strongest(cascade: Cascade, seeds: tuple[int, ...]) -> Plan:
    """The seed that reaches most alone, to within epsilon.

    In a dense cascade each one costs a whole search. So groups of seeds first share a search, each in its
    own few worlds, and all the worlds then decide among those that are too close to tell.
    """
    if len(seeds) == 1:
        return Plan(seeds)
    work, totals = cascade.work, list[Array]()
    rows = np.packbits(np.eye(_GROUP, dtype=np.bool_).repeat(LANES // _GROUP, 1), 1, "little").view(np.uint64)
    for first in range(0, len(seeds), _GROUP):
        nodes = np.array(seeds[first : first + _GROUP], np.int32)
        with cascade.trial():
            cascade.ignite(nodes, rows)
            totals += [*cascade.totals().reshape(len(cascade.slabs), _GROUP, -1).swapaxes(0, 1)[: len(nodes)]]
    worlds, close = np.reshape(totals, (len(seeds), -1)), seeds
    if (cascade.work - work) * _GROUP > _ORDER_WORK:
        means, errors = worlds.mean(axis=1), 2 * worlds.std(axis=1) / np.sqrt(worlds.shape[1])
        top = means.argmax()
        rivals = means + errors > (means - errors)[top] * (1 + cascade.worlds.job.request.epsilon)
        close = tuple(seeds[at] for at in largest(means, rivals | (means == means[top]), _RIVALS))
    return max(Plan(close).singles(), key=cascade.gain) if len(close) > 1 else Plan(close)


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
    """The most frequent tag may carry most of the cascade, so it is added only once."""
    cascade, main = (
        Cascade(problem.worlds, problem.halves[0]),
        max(plan.tags, key=problem.frequency.__getitem__),
    )
    others = Plan((), plan.tags).minus(Plan((), (main,)))
    cascade.add(Plan(plan.seeds))
    without = cascade.gain(others)
    whole = cascade.add(Plan((), (main,))) + cascade.gain(others)
    losses = cascade.losses(others.singles())
    losses.insert(plan.tags.index(main), whole - without)
    return losses
