"""A campaign's value, and how close its seeds are proven to be to the best k for its tags.

Where cascades are small, this is the certificate of `seeds`. Where they are dense, each RR set would
cover much of the network, and the best seeds are too remote to halt it early. There the value comes from
fresh worlds, and RR sets serve only to bound the optimum (`solver/core.py`).
"""

from dataclasses import replace

import numpy as np

from reachdb.base.arrays import Array
from reachdb.index.sampling.influence import Influence
from reachdb.query.engine.job import Job
from reachdb.query.engine.push import reach_bounds
from reachdb.query.engine.reach import estimate_reach
from reachdb.query.engine.result import Result
from reachdb.query.engine.samples import Layer
from reachdb.query.problems.campaign.problem import Problem
from reachdb.query.problems.seeds.solve import certify_seeds
from reachdb.query.solver.core import most_reached
from reachdb.query.solver.search import BEST_POSSIBLE
from reachdb.query.worlds.cascade import Plan
from reachdb.query.worlds.estimate import reach_in_worlds
from reachdb.store.arrayfile import arrow_view

_WORLDS_SHARE = 0.8  # of delta


def estimated(problem: Problem, plan: Plan, *, light: bool) -> Result:
    """The value alone."""
    job, delta = problem.job, problem.job.request.delta
    influence = Influence.of_tags(job.network, "ic", list(plan.tags))
    if not light and not job.request.samples and not _is_certain(job, influence, plan):
        if result := reach_in_worlds(problem.worlds, plan, _WORLDS_SHARE * delta, by_seed=False):
            return result
        delta *= 1 - _WORLDS_SHARE
    return replace(estimate_reach(job, influence, np.array(plan.seeds), delta), table=None)


def certified(problem: Problem, plan: Plan, core: Array | None) -> Result:
    """The value, each seed's gain, and the ratio."""
    job, delta = problem.job, problem.job.request.delta
    influence = Influence.of_tags(job.network, "ic", list(plan.tags))
    if core is not None and not job.request.samples:
        if result := reach_in_worlds(problem.worlds, plan, delta / 2, by_seed=True):
            most = most_reached(job, influence, core, problem.nodes, problem.k, delta / 4)
            result.ratio = min(1.0, result.estimate.low / most)
            if result.ratio >= BEST_POSSIBLE:
                return result
        job = Job(job.store, replace(job.request, delta=delta / 4), job.network)
    result = certify_seeds(job, Layer.of(job, influence), np.array(plan.seeds))
    value, low, high = result.estimate
    if high - low > 2 * job.request.epsilon * value and not job.request.samples:
        bounds = reach_bounds(job, influence, np.array(plan.seeds), None)
        result.estimate = result.estimate.within(bounds.low, bounds.high)
        if result.table is not None and value:
            gains = result.table["gain"].to_numpy() * (result.estimate.value / value)
            result.table = result.table.drop_columns("gain").append_column("gain", arrow_view(gains))
    return result


def _is_certain(job: Job, influence: Influence, plan: Plan) -> bool:
    """Whether the value needs no samples. The likeliest paths see a rare event that few worlds would."""
    bounds = reach_bounds(job, influence, np.array(plan.seeds), None)
    return bounds.high - bounds.low <= job.request.epsilon / 2 * bounds.low
