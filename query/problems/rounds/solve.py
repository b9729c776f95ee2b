"""`rounds`: seeds for independent rounds, to reach the most targets at least once (Sun and others, 2018)."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from reachdb.index.sampling.cascades import Wave
from reachdb.query.engine.dense import with_sentinels
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import message_of
from reachdb.query.engine.pool import Pool
from reachdb.query.engine.replay import Replay, assigned, reach_replay
from reachdb.query.engine.result import Result
from reachdb.query.engine.samples import Layer
from reachdb.query.problems.rounds.rotations import Rotations
from reachdb.query.solver.certify import certify
from reachdb.query.solver.choices import assignments_result, fewer_than_asked
from reachdb.query.solver.choose import Problem
from reachdb.query.solver.limits import Limits
from reachdb.query.solver.objective import Coverage
from reachdb.query.solver.seeding import can_halt, with_trusted
from reachdb.store.arrayfile import arrow_view

_BYTES_A_ROUND = 1 << 20  # the least that a round's samples and bookkeeping take


def solve(job: Job) -> Result:
    rounds, asked = job.request.rounds or 1, job.request.k or 1
    job.check_memory(rounds * _BYTES_A_ROUND, f"{rounds:,} rounds")
    k, layer = min(asked, job.network.node_count), Layer.of(job, *message_of(job))
    index = with_sentinels(job, layer.index, job.allowed, k) if can_halt(job, layer) else layer.index
    found = with_trusted(index, lambda own: certify(_problem(job, layer._replace(index=own), k, rounds)))
    result = assignments_result(job, found, "round", arrow_view(np.arange(1, rounds + 1)))
    result.notes += fewer_than_asked(len(found.nodes) // rounds, asked, "nodes a round")
    return result


def _problem(job: Job, layer: Layer, k: int, rounds: int) -> Problem:
    """Any sentinels are seeds in every round."""

    def limits(pool: Pool) -> Limits:
        return Limits.nested([(pool.layers, np.full(rounds, k))])

    return Problem(
        Rotations(job, layer, rounds),
        k * rounds,
        limits,
        partial(Coverage.over, joint=True),
        job.allowed,
        forced=np.array(layer.index.stops, np.int32),
        leeway=job.request.epsilon / 8,
        joint=True,
        halts=layer.accept is None,
    )


def replay(job: Job, answer: Mapping[str, Any]) -> Replay:
    influence, accept = message_of(job)
    seeds = list(assigned(job, answer, "round").values()) or [np.empty(0, np.int32)]
    return reach_replay(job, [Wave(influence, nodes, accept) for nodes in seeds])
