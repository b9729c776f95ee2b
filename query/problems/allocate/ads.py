"""The ads of one request, and their samples.

An ad has three independent streams: a short one to search on, and two long ones, to calibrate the choice
on and to estimate it on. Their lengths do not depend on the request's budgets, prices or set of ads.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, power_of_two
from reachdb.base.errors import InputError
from reachdb.index.rr.identity import CALIBRATE, ESTIMATE
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import LARGEST_AMOUNT, item_layer, items_of
from reachdb.query.engine.request import Request
from reachdb.query.engine.samples import Layer, Samples, sharing
from reachdb.store.items import Item, stored_items

SEARCH = "search"
SHARES = {SEARCH: 1 / 8, CALIBRATE: 1.0, ESTIMATE: 1.0}  # of the samples that accuracy may ask
_FULL_STREAMS = 8  # more streams than this share the work of this many


class Stream(NamedTuple):
    """Ads with equal probabilities. They are the layers of `samples`."""

    samples: Samples
    ads: list[int]

    @classmethod
    def of(cls, job: Job, layers: list[Layer], ads: list[int]) -> "Stream":
        kinds = job.network.derived("item kinds", lambda: _kinds(job))
        effort = min(1, _FULL_STREAMS / kinds)
        return cls(Samples(job, [layers[ad] for ad in ads], effort), ads)

    def count(self, role: str) -> int:
        samples, job = self.samples, self.samples.job
        long = samples.ample * min(1, Request.epsilon / job.request.epsilon) ** 2
        wanted = long * SHARES[role]
        return job.request.samples or max(samples.first, power_of_two(wanted))

    def grown(self, role: str) -> Samples:
        self.samples.require(self.count(role), role)
        return self.samples


class Ads:
    """`goals` are the boosted budgets. The samples of `roles` are built if they are missing."""

    def __init__(self, job: Job, roles: tuple[str, ...]) -> None:
        self.job, self.items = job, budgeted_items(job)
        self.goals = goals_of(job, self.items)
        self.layers = [item_layer(job, item) for item in self.items]
        self.streams = [Stream.of(job, self.layers, ads) for ads in sharing(self.layers).values()]
        parts = [each.samples.parts(each.count(role), role) for each in self.streams for role in roles]
        job.partitions.require([part for some in parts for part in some], "Sampling")
        self.stream_of = {ad: stream for stream in self.streams for ad in stream.ads}

    def accept(self, ad: int, nodes: Array) -> Array:
        accept = self.layers[ad].accept
        return np.ones(len(nodes), np.float32) if accept is None else accept[nodes]

    def direct(self, ad: int, nodes: Array) -> Array:
        """The revenue expected from each node's own click."""
        return self.accept(ad, nodes) * self.job.worth_of(nodes) * self.layers[ad].price


def budgeted_items(job: Job) -> list[Item]:
    items = items_of(job, job.request.items)
    for item in items:
        if item.budget is None:
            raise InputError(
                f"Ad {item.id!r} has no budget. Give it one in the items table or with --budgets, "
                "or leave it out with --items."
            )
    return items


def goals_of(job: Job, items: list[Item]) -> Array:
    goals = [(item.budget or 0.0) * (1 + job.request.boost) for item in items]
    for item, goal in zip(items, goals, strict=True):
        if max(goal, job.request.penalty) > LARGEST_AMOUNT:
            raise InputError(f"The budget or penalty of ad {item.id!r} is too large to compute with.")
    return np.array(goals)


def _kinds(job: Job) -> int:
    return len({item.signature for item in stored_items(job.network)})
