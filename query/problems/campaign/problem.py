"""What a `tags` or `campaign` request leaves open, and what it fixes."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError
from reachdb.index.sampling.random import stream_key
from reachdb.index.worlds.layout import slab_count
from reachdb.query.engine.job import Job
from reachdb.query.worlds.cascade import Plan, cascade_bytes
from reachdb.query.worlds.focus import Focus, whole_focus
from reachdb.query.worlds.stored import Worlds, check_tagged

BARRED, OPEN, CHOSEN = 0, 1, 2  # a tag's roles

_PAPER_PRUNE = 0.05
_BY_PATHS = ("batch-paths", "individual-paths", "alternate")


class Course(NamedTuple):
    """What a method chose, without the fixed part, and the value at its start and after each round."""

    plan: Plan
    history: list[float]
    # Only from the light search, whose seeds are in greedy order: what the whole plan loses without each tag.
    losses: list[float] | None = None


class Problem:
    """Add `k` of `nodes` and `r` of `tags` to the `fixed` seeds and tags."""

    def __init__(self, job: Job) -> None:
        check_tagged(job)
        self.job, self.notes = job, list[str]()
        request, network = job.request, job.network
        if "paths" in request.given and request.method not in _BY_PATHS and not request.compare:
            method = "alternate" if request.k else "batch-paths or individual-paths"
            raise InputError(f"--paths is for --method {method}. The other methods list no paths.")
        seeds = None if request.seeds is None else job.nodes("seeds")
        slabs = slab_count(network.node_count, request.epsilon)
        self.halves = [range(slabs // 2), range(slabs // 2, slabs)] if slabs > 1 else [range(1)]
        self.nodes = np.full(network.node_count, seeds is None) if job.allowed is None else job.allowed
        if signed := len(job.included):
            seeds, self.nodes = job.included, without(self.nodes, tuple(job.included)) & (signed != request.k)
        self.k = self._limited("k", request.k or 0, signed + int(self.nodes.sum()), "nodes") - signed
        if request.k and not self.k + signed:
            raise InputError("--exclude leaves no node to choose.")
        required, self.tags = self._required_and_open()
        self.r = self._limited("r", request.r or 0, len(required) + int(self.tags.sum()), "tags") - len(
            required
        )
        self.fixed = Plan(() if seeds is None else tuple(seeds.tolist()), required)
        self._prune()
        self.usable = ~without(~self.tags, required)

    @cached_property
    def worlds(self) -> Worlds:
        worlds = Worlds(self.job, np.arange(len(self.job.network.tags)))
        self.job.check_memory(cascade_bytes(worlds, len(self.halves[0])), "the search")
        return worlds

    @cached_property
    def threads(self) -> int:
        """How many searches of the worlds may run at once."""
        size = cascade_bytes(self.worlds, len(self.halves[0]))
        return max(1, min(self.job.threads, self.job.memory // (2 * size)))

    @cached_property
    def frequency(self) -> Array:
        """The paper's frequency of a tag: the sum of its probabilities on the edges into the targets."""
        return self.worlds.weigh(np.ones(self.worlds.node_count), self.job.worth)

    @cached_property
    def whole(self) -> Focus:
        return whole_focus(self.job)

    def mask(self, tags: Sequence[int]) -> Array:
        mask = np.zeros(len(self.tags), np.bool_)
        mask[list(tags)] = True
        return mask

    def roles(self, chosen: Sequence[int]) -> Array:
        """What each tag is to a plan that has the `chosen` ones."""
        return np.where(self.mask(chosen), CHOSEN, np.where(self.tags & bool(self.r), OPEN, BARRED)).astype(
            np.int8
        )

    def frequent(self, count: int) -> tuple[int, ...]:
        return largest(self.frequency, self.tags, count)

    def random(self, turn: int) -> Plan:
        """Seeds and tags drawn uniformly."""
        generator = np.random.default_rng(int(stream_key("start", self.job.request.random_seed, turn)))
        seeds = generator.choice(np.flatnonzero(self.nodes), self.k, replace=False)
        tags = generator.choice(np.flatnonzero(self.tags), self.r, replace=False)
        return Plan(tuple(seeds.tolist()), tuple(tags.tolist()))

    def _limited(self, name: str, asked: int, available: int, kind: str) -> int:
        if asked > available:
            self.notes.append(
                f"-{name} is {asked}, but only {available} {kind} can be chosen: all are returned."
            )
        return min(asked, available)

    def _required_and_open(self) -> tuple[tuple[int, ...], Array]:
        request, names = self.job.request, self.job.network.tags
        required, forbidden = (
            names.numbers(tags or []) for tags in (request.require_tags, request.forbid_tags)
        )
        if len(both := np.intersect1d(required, forbidden)):
            raise InputError(f"The tag {names[both[0]]!r} is both required and forbidden.")
        if len(required) > (request.r or 0):
            raise InputError(f"--require-tags names {len(required)} tags, which is more than -r {request.r}.")
        if len(forbidden) == len(names):
            raise InputError("--forbid-tags leaves no tag to choose.")
        tags = np.ones(len(names), np.bool_)
        tags[required] = tags[forbidden] = False
        return tuple(required.tolist()), tags

    def _prune(self) -> None:
        request = self.job.request
        share = _PAPER_PRUNE * (request.method == "alternate") if request.prune is None else request.prune
        if share and self.r:
            ones = np.ones(self.worlds.node_count)
            totals = self.worlds.weigh(ones, ones)
            self.tags &= totals >= share * np.sort(totals[self.tags])[-self.r]


def largest(scores: Array, allowed: Array, count: int) -> tuple[int, ...]:
    """The places of the `count` largest allowed scores, in falling order; the first of equals wins."""
    places = np.flatnonzero(allowed)
    if 0 < count < len(places):
        values = scores[places]
        least = np.partition(values, -count)[-count]
        places = np.concatenate([places[values > least], places[values == least][:count]])
    return tuple(places[np.argsort(-scores[places], kind="stable")[:count]].tolist())


def without(allowed: Array, taken: tuple[int, ...]) -> Array:
    allowed = allowed.copy()
    allowed[list(taken)] = False
    return allowed
