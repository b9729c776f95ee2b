"""`revenue`: which users get which item, for the most revenue (Huang and others, 2024, section 7)."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from reachdb.base.arrays import Array
from reachdb.index.sampling.cascades import Cascades
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import item_layer, items_of
from reachdb.query.engine.replay import Replay
from reachdb.query.engine.result import Result
from reachdb.query.engine.samples import Samples
from reachdb.query.problems.revenue.alike import certify_alike
from reachdb.query.solver.attention import attention_problem, by_user, item_waves
from reachdb.query.solver.certify import certify
from reachdb.query.solver.choices import assignments_result, item_ids
from reachdb.query.solver.faint import certify_faint
from reachdb.query.solver.objective import Coverage


def solve(job: Job) -> Result:
    items = items_of(job, job.request.items)
    samples = Samples(job, [item_layer(job, item) for item in items])
    problem = attention_problem(samples)
    if problem.whole_pool:  # users are searched one at a time, so each one's items should lie together
        problem.arrange = partial(by_user, layers=len(items))
        problem.objective = partial(Coverage.over, interleaved=True)
    found = certify_faint(problem) or certify_alike(problem) or certify(problem)
    return assignments_result(job, found, "item", item_ids(job, items))


def replay(job: Job, answer: Mapping[str, Any]) -> Replay:
    items = items_of(job, job.request.items)

    def score(cascades: list[Cascades]) -> list[Array]:
        return [
            np.sum([item.cpe * wave.totals(job.roots) for item, wave in zip(items, cascades, strict=True)], 0)
        ]

    most = float(job.worth.sum()) * sum(item.cpe for item in items)
    return Replay(item_waves(job, answer, items), score, [(0, most)])
