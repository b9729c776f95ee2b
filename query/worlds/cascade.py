"""What some seeds reach under some tags, in many worlds at once, as both are added and taken back."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.workers import checkpoint
from reachdb.index.worlds.flood import (
    BATCH,
    Front,
    Links,
    Trail,
    count_worlds,
    flood,
    link,
    total_worlds,
    undo,
    weigh_frontier,
)
from reachdb.index.worlds.lanes import LANES, ROW_BYTES, WORDS, empty_rows
from reachdb.query.worlds.stored import Worlds

_NO_PRIZES = np.empty(0, np.float32)


class Plan(NamedTuple):
    """Seeds and tags, by number: a whole campaign, or something to add to one."""

    seeds: tuple[int, ...] = ()
    tags: tuple[int, ...] = ()

    def plus(self, other: "Plan") -> "Plan":
        return Plan(self.seeds + other.seeds, self.tags + other.tags)

    def minus(self, other: "Plan") -> "Plan":
        seeds, tags = set(other.seeds), set(other.tags)
        return Plan(
            tuple(s for s in self.seeds if s not in seeds), tuple(t for t in self.tags if t not in tags)
        )

    def singles(self) -> list["Plan"]:
        return [Plan((seed,)) for seed in self.seeds] + [Plan((), (tag,)) for tag in self.tags]


def joined(plans: Sequence[Plan]) -> Plan:
    return Plan(tuple(s for plan in plans for s in plan.seeds), tuple(t for plan in plans for t in plan.tags))


def empty_links(worlds: Worlds, backwards: bool = False) -> Links:
    tails, heads = ("targets", "sources") if backwards else ("sources", "targets")
    starts = worlds.link_starts(tails)
    entries = np.empty((starts[-1], 3), np.uint32)
    return Links(getattr(worlds.pairs, tails), getattr(worlds.pairs, heads), starts, starts.copy(), entries)


def cascade_bytes(worlds: Worlds, slabs: int) -> int:
    """About the memory of a search: a cascade with its trails, and a backward one of one slab."""
    return worlds.node_count * (3 * slabs + 4) * ROW_BYTES + 24 * int(worlds.link_starts("sources")[-1])


class Cascade:
    """`value` is the worth that `plan` reaches, averaged over the worlds of `slabs`."""

    def __init__(self, worlds: Worlds, slabs: Sequence[int], backwards: bool = False) -> None:
        self.worlds, self.slabs = worlds, np.array(slabs, np.int64)
        self.plan, self.value = Plan(), 0.0
        self.work = self.steps = 0  # arcs looked at, and searches made
        nodes = worlds.node_count
        queue = np.empty(1 << nodes.bit_length(), np.int32)
        self.front = Front(
            worlds.job.worth,
            empty_rows(nodes * len(slabs)),
            empty_rows(nodes),
            queue,
            np.empty(BATCH, np.uint32),
            empty_rows(BATCH),
        )
        self._links = empty_links(worlds, backwards)
        self._trails = [self._new_trail()]
        self._depth = 0

    def add(self, more: Plan) -> float:
        """Add seeds and new tags, and return the gain."""
        self.worlds.open(more.tags)
        return self._extend(more, _NO_PRIZES)

    def probe(self, more: Plan, prizes: Array) -> float:
        """Roughly the gain: a world ends at the first node with a prize, and gains that. It opens no tag."""
        with self.trial():
            return self._extend(more, prizes)

    def _extend(self, more: Plan, prizes: Array) -> float:
        blocks = self.worlds.blocks(more.tags)
        if more.tags:
            link(self._links, self.worlds.pairs.bounds, blocks, 1)
        rows = np.full((len(more.seeds), WORDS), 2**64 - 1, np.uint64)
        gain = self._flood(
            np.array(more.seeds, np.int32), rows, blocks if self.plan.seeds else blocks[:0], prizes
        )
        self.plan = self.plan.plus(more)
        return gain

    def ignite(self, nodes: Array, rows: Array) -> float:
        """Reach each of `nodes` in the worlds of its row, follow on, and return the gain."""
        return self._flood(nodes, rows, self.worlds.blocks(()), _NO_PRIZES)

    def _flood(self, nodes: Array, rows: Array, blocks: Array, prizes: Array) -> float:
        checkpoint()
        state = self.worlds.pairs, self._links, self.front, self._trails[self._depth]
        gain, work = flood(*state, self.slabs, nodes, rows, blocks, prizes)
        gain /= LANES * len(self.slabs)
        self.steps += 1
        self.value, self.work = self.value + gain, self.work + work
        return gain

    @contextmanager
    def trial(self, more: Plan | None = None) -> Iterator[float]:
        """Add `more` and give its gain. It is taken back on exit, with all that was added meanwhile."""
        plan, value = self.plan, self.value
        self._depth += 1
        if self._depth == len(self._trails):
            self._trails.append(self._new_trail())
        yield self.add(more) if more else 0.0
        self._return_to(plan, value)
        self._depth -= 1

    def clear(self) -> None:
        """Take everything back. No trial may be open."""
        self._return_to(Plan(), 0.0)

    def gain(self, more: Plan) -> float:
        with self.trial(more) as gain:
            return gain

    def losses(self, members: Sequence[Plan]) -> list[float]:
        """What each of `members`, none added yet, gains when it comes last. Halving shares the passes."""
        if len(members) <= 1:
            return [self.gain(member) for member in members]
        left, right = members[: len(members) // 2], members[len(members) // 2 :]
        with self.trial(joined(right)):
            losses = self.losses(left)
        with self.trial(joined(left)):
            return losses + self.losses(right)

    def counts(self) -> Array:
        """In how many worlds of the first slab each node is reached."""
        counts = np.zeros(self.worlds.node_count, np.int16)
        for trail in self._trails[: self._depth + 1]:
            count_worlds(self.front.reached, trail.cells[: trail.size[0]], counts)
        return counts

    def frontier(self, stakes: Array) -> Array:
        """For each tag, the `stakes` of the missed nodes that its arcs would reach in one step."""
        worlds, sums = self.worlds, np.empty(len(self.worlds.layout.block_tags))
        weigh_frontier(worlds.pairs, self.front.reached, self.counts(), stakes.astype(np.float32), sums)
        return np.bincount(worlds.layout.block_tags, sums, len(worlds.job.network.tags)) / LANES

    def totals(self) -> Array:
        """The worth reached in each world, if every seed was added in the innermost trial."""
        totals, trail = np.zeros((len(self.slabs), LANES)), self._trails[self._depth]
        total_worlds(self.front, trail.cells[: trail.size[0]], totals)
        return totals.reshape(-1)

    def _return_to(self, plan: Plan, value: float) -> None:
        undo(self.front.reached, self._trails[self._depth])
        if added := self.plan.tags[len(plan.tags) :]:
            link(self._links, self.worlds.pairs.bounds, self.worlds.blocks(added), -1)
        self.plan, self.value = plan, value

    def _new_trail(self) -> Trail:
        cells = len(self.front.reached)
        rows = empty_rows(cells)
        return Trail(np.zeros(cells, np.bool_), np.empty(cells, np.int64), rows, np.zeros(1, np.int64))
