"""What the queries that assign items to users share: each user has attention for only so many."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reachdb.base.errors import InputError, unknown
from reachdb.index.sampling.cascades import Wave
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import item_message
from reachdb.query.engine.replay import assigned
from reachdb.query.engine.samples import Pool, Samples
from reachdb.query.solver.choose import Problem
from reachdb.query.solver.limits import Limits
from reachdb.query.solver.quotas import Quotas
from reachdb.store.items import Item


def attention_problem(samples: Samples) -> Problem:
    """Choose (user, item) pairs within each user's attention, the quotas and `-k`."""
    job = samples.job
    attention = np.minimum(job.attention, len(samples.layers))
    quotas = Quotas(job, job.request.k)

    def limits(pool: Pool) -> Limits:
        # Users are searched in the order of their groups, and the widest reach should be placed first.
        reach = np.full(job.network.node_count, -1, np.int64)
        reach[pool.nodes] = np.diff(pool.lists.offsets)[pool.rows]
        users = np.flatnonzero(reach >= 0)
        users = users[np.argsort(-reach[users], kind="stable")]
        group = np.empty(job.network.node_count, np.int32)
        group[users] = np.arange(len(users))
        return Limits.nested([(group[pool.nodes], attention[users]), *quotas.levels(users)])

    rank = min(quotas.rank, int(attention.sum()))
    return Problem(samples, rank, limits, eligible=attention > 0, whole_pool=job.request.k is None)


def by_user(pool: Pool, layers: int) -> Pool:
    """A pool of every user in every layer, with each user's elements together and the widest reach first."""
    users = len(pool.nodes) // layers
    order = np.argsort(-np.diff(pool.lists.offsets)[pool.rows[len(pool.rows) - users :]], kind="stable")
    nodes, own_layers, rows, accept = (
        column.reshape(layers, users).T[order].ravel()
        for column in (pool.nodes, pool.layers, pool.rows, pool.accept)
    )
    return pool._replace(nodes=nodes, layers=own_layers, rows=rows, accept=accept)


def item_waves(job: Job, answer: Mapping[str, Any], items: list[Item]) -> list[Wave]:
    """One wave for each item, from the answer's assignments."""
    seeds, names = assigned(job, answer, "item"), [str(item.id) for item in items]
    if strangers := sorted(seeds.keys() - set(names)):
        if job.network.items.find(strangers)[0] < 0:
            raise unknown("item", strangers[0], names)
        raise InputError(f"The answer assigns item {strangers[0]!r}, which its request leaves out.")
    messages = [item_message(job, item) for item in items]
    return [
        Wave(message.influence, seeds.get(name, np.empty(0, np.int32)), message.accept)
        for name, message in zip(names, messages, strict=True)
    ]
