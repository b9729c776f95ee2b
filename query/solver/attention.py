"""What the queries that assign items to users share: each user has attention for only so many."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reachdb.base.arrays import distinct
from reachdb.base.errors import InputError, unknown
from reachdb.index.sampling.cascades import Wave
from reachdb.index.sampling.marks import Marks
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import item_message
from reachdb.query.engine.pool import Pool
from reachdb.query.engine.replay import assigned
from reachdb.query.engine.samples import Samples
from reachdb.query.solver.choose import Problem
from reachdb.query.solver.limits import Limits
from reachdb.query.solver.quotas import Quotas
from reachdb.store.items import Item


def attention_problem(samples: Samples) -> Problem:
    """Choose (user, item) pairs within each user's attention, the quotas and `-k`."""
    job, layers = samples.job, len(samples.layers)
    quotas = Quotas(job, job.request.k)

    def limits(pool: Pool) -> Limits:
        # Users are searched in the order of their groups, and the widest reach should be placed first.
        users, reach = distinct(pool.nodes), np.zeros(len(pool.nodes), np.int64)
        user_of = Marks.of(users, job.network.node_count).ranks(pool.nodes)
        reach[user_of] = pool.lengths
        order = np.argsort(-reach[: len(users)], kind="stable")
        room = np.minimum(job.attention[users[order]], layers)
        return Limits.nested([(np.argsort(order)[user_of], room), *quotas.levels(users[order])])

    eligible = job.attention > 0
    enough = np.count_nonzero(eligible) >= quotas.rank
    rank = quotas.rank if enough else min(quotas.rank, int(np.minimum(job.attention, layers).sum()))
    return Problem(
        samples, rank, limits, eligible=eligible, drops_idle=True, whole_pool=job.request.k is None
    )


def by_user(pool: Pool, layers: int) -> Pool:
    """A pool of every user in every layer, with each user's elements together and the widest reach first.

    Each user starts with another layer, so that ties do not all go to one.
    """
    users = len(pool.nodes) // layers
    order = np.argsort(-pool.lengths[len(pool.rows) - users :], kind="stable")
    turns = (np.arange(layers) + np.arange(layers)[:, None]) % layers
    elements = np.argsort(pool.layers, kind="stable").reshape(layers, users)
    return pool.only(elements[np.resize(turns, (users, layers)), order[:, None]].ravel())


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
