"""The focus: the small part of a large network that matters to one request, with its nodes numbered afresh.

It grows from the seeds along the arcs, or from the audience against them. Each node met has a *mass*: roughly
its chance of being reached, or the worth that it would reach. A round lists the pairs of the nodes that would
pass on the most mass. Only r tags will be chosen, so what a round passes on is scaled down to the share of
its r heaviest tags. If much mass is left in the end, cascades do not die out, and the focus is the whole
network.

Against the arcs, partitions that hold little mass stay closed. A sample of their nodes' in-arcs shows
whether someone reaches much of the audience through them after all.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, distinct, frozen
from reachdb.base.kernels import kernel
from reachdb.index.worlds.table import Table, pair_count, table_of
from reachdb.query.engine.job import Job
from reachdb.query.worlds.tables import Rows, Tables, is_small

_WIDE = 0.25  # a focus with this share of the network saves nothing
_MANY_STARTS = 0.125  # of the nodes: their focus would be that wide
_ROUNDS = 24
_FIRST_QUOTA, _LAST_QUOTA = 8192, 128  # nodes that a round lists; the quota shrinks
_HEAVY = 0.5  # a node that passes on this much is listed whatever the quota
_NEGLIGIBLE, _LEFT_OVER = 0.03, 0.15  # of the mass passed on
_STRAYS, _OUTSIDERS = 0.03, 0.3  # the audience's mass, and later mass, that closed partitions may hold
_PROBES, _TELLING_PROBES = 256, 4


class Focus(NamedTuple):
    nodes: Array  # each one's number in the network, rising
    table: Table  # by source
    worth: Array  # float32

    def places(self, nodes: tuple[int, ...] | Array) -> Array:
        """The numbers in the focus of some of its nodes."""
        return np.searchsorted(self.nodes, np.array(nodes, np.int32)).astype(np.int32)


class _Masses(NamedTuple):
    of_nodes: Array  # float32
    of_tags: Array  # float64: what the latest round passed on under each
    met: Array  # bool, for each node
    fresh: Array  # int32: the nodes that the latest round met first


def whole_focus(job: Job) -> Focus:
    table = Tables(job, backwards=False).whole()
    return Focus(
        np.arange(job.network.node_count, dtype=np.int32), table, frozen(job.worth.astype(np.float32))
    )


def focus_on(job: Job, seeds: tuple[int, ...], tags: Array, r: int) -> Focus:
    """The focus near the seeds, or if there are none, near the audience, for `r` of the `tags` in a mask."""
    network = job.network
    if is_small(network):
        return whole_focus(job)
    starts = np.sort(np.array(seeds, np.int32)) if seeds else job.roots.nodes
    if len(starts) > _MANY_STARTS * network.node_count:
        return whole_focus(job)
    tables = Tables(job, backwards=not seeds)
    growth = _Growth(job, tables, starts, tags, r, backwards=not seeds)
    narrow = growth.run()
    tables.rest()
    return growth.focus() if narrow else whole_focus(job)


class _Growth:
    def __init__(self, job: Job, tables: Tables, starts: Array, tags: Array, r: int, backwards: bool) -> None:
        count = job.network.node_count
        self._job, self._tags, self._r, self._backwards = job, tags, r, backwards
        self._tables, self._waiting = tables, starts
        self._masses = _Masses(
            np.zeros(count, np.float32),
            np.zeros(len(tags)),
            np.zeros(count, np.bool_),
            np.empty(count, np.int32),
        )
        self._masses.of_nodes[starts] = job.roots.weights_of(starts) if backwards else 1
        self._masses.met[starts] = True
        self._open = np.zeros(len(self._tables.parts), np.bool_)
        self._rows: list[Rows] = []
        self._listed: list[float] = []  # the mass of each round's nodes
        self._passed: list[float] = []  # and what they passed on

    def run(self) -> bool:
        """Returns whether the focus stayed small, and holds nearly all of the mass."""
        most, quota, rounds = _WIDE * pair_count(self._job.network), len(self._waiting), 0
        while len(nodes := self._next(quota)):
            self._list(nodes)
            rounds, crowded = rounds + 1, len(nodes) >= quota
            if rounds > _ROUNDS or sum(len(rows.probs) for rows in self._rows) > most:
                return False
            if (
                self._backwards
                and self._passed[-1] < _NEGLIGIBLE * sum(self._passed)
                and not self._heavy_waits()
            ):
                break
            if crowded and quota == _LAST_QUOTA and rounds > 2 and not self._heavy_waits():
                break
            quota = (
                max(_LAST_QUOTA, quota // (4 if crowded or rounds == 2 else 1))
                if rounds > 1
                else _FIRST_QUOTA
            )
        return self._left_over() <= _LEFT_OVER

    def _heavy_waits(self) -> bool:
        """Whether a node that waits is likely to be reached, or would reach nearly as much as any."""
        bar = _HEAVY * (self._masses.of_nodes.max() if self._backwards else 1)
        return bool(self._masses.of_nodes[self._waiting].max(initial=0) >= bar)

    def _left_over(self) -> float:
        """About what the nodes that wait would pass on, over what has been passed on."""
        later = slice(int(len(self._listed) > 1), None)
        growth = sum(self._passed[later]) / max(sum(self._listed[later]), 1e-300)
        return growth * float(self._masses.of_nodes[self._waiting].sum()) / max(sum(self._passed), 1e-300)

    def focus(self) -> Focus:
        nodes = np.flatnonzero(self._masses.met).astype(np.int32)
        numbers = np.empty(len(self._masses.met), np.int32)
        numbers[nodes] = np.arange(len(nodes))
        sizes = sum(np.bincount(rows.tags, minlength=len(self._tags)) for rows in self._rows) * self._tags
        offsets = np.append(0, np.cumsum(sizes))
        pairs = Rows(*(np.empty(offsets[-1], column.dtype) for column in self._rows[0]))
        filled = offsets[:-1].copy()
        for rows in self._rows:
            _sort_by_tag(rows, self._tags, numbers, filled, pairs)
        tails, heads = (pairs.ends, pairs.owners) if self._backwards else (pairs.owners, pairs.ends)
        table = table_of(len(nodes), offsets, tails, heads, pairs.probs)
        return Focus(nodes, table, frozen(self._job.worth_of(nodes).astype(np.float32)))

    def _next(self, quota: int) -> Array:
        """Take the nodes to list next from those that wait."""
        ranges, masses = self._waiting // self._tables.range_size, self._masses.of_nodes[self._waiting]
        if len(self._listed) < 3:
            self._open_ranges(ranges, masses)
        near = np.flatnonzero(self._open[ranges])
        onward = masses[near] * self._tables.totals(self._waiting[near])
        least = min(_HEAVY, np.partition(onward, -quota)[-quota]) if len(near) > quota else 0
        taken = onward >= least
        nodes = self._waiting[near[taken]]
        self._waiting = np.delete(self._waiting, near[taken | (onward == 0)])
        return nodes

    def _open_ranges(self, ranges: Array, masses: Array) -> None:
        """Keep closed the lightest partitions that together hold little."""
        held = np.bincount(ranges, masses, len(self._open)) * ~self._open
        spared = _OUTSIDERS * sum(self._passed) if self._passed else _STRAYS * held.sum()
        order = np.argsort(held, kind="stable")
        self._open[order[held[order].cumsum() > spared]] = True
        if self._passed and not self._open.all():
            heaviest = float(self._masses.of_nodes.max())
            self._open[ranges[masses >= heaviest / 2]] = True
            far = ~self._open[ranges]
            if len(self._passed) == 1 and far.any():
                self._open |= self._common_source(self._waiting[far], masses[far]) >= heaviest / 2

    def _common_source(self, nodes: Array, masses: Array) -> float:
        """The most mass that one node gets from many of these, judged by an even sample of their in-arcs."""
        bounds = masses.cumsum(dtype=np.float64)
        picked = np.searchsorted(bounds, (np.arange(_PROBES) + 0.5) * bounds[-1] / _PROBES)
        probes = distinct(nodes[picked])
        network = self._job.network
        reader = network.meter.reader(network.snapshot.arrays("graph"))
        starts, stops = reader.take("offsets", probes), reader.take("offsets", probes + 1)
        sizes = stops - starts
        arcs = np.repeat(starts - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum())
        _, sources, hits = np.unique(reader.take("sources", arcs), return_inverse=True, return_counts=True)
        shares = np.bincount(sources, reader.take("probs", arcs)) / _PROBES
        return float(bounds[-1] * shares[hits >= _TELLING_PROBES].max(initial=0))

    def _list(self, nodes: Array) -> None:
        masses, found = self._masses, self._tables.rows(nodes)
        if not self._backwards:
            masses.of_nodes[nodes] = np.minimum(masses.of_nodes[nodes], 1)
        self._listed.append(float(masses.of_nodes[nodes].sum()))
        masses.of_tags[:] = 0
        for rows in found:
            _weigh(rows, self._tags, masses)
        passed = np.sort(masses.of_tags)[-self._r :].sum()
        share, count = passed / max(masses.of_tags.sum(), 1e-300), 0
        for rows in found:
            count = _pass_on(rows, self._tags, share, masses, count)
        self._rows += found
        self._passed.append(float(passed))
        self._waiting = np.sort(np.append(self._waiting, masses.fresh[:count]))


@kernel
def _weigh(rows: Rows, usable: Array, masses: _Masses) -> None:
    """Add up, by tag, the mass that the pairs carry."""
    for pair in range(len(rows.probs)):
        tag = np.uint32(rows.tags[pair])
        masses.of_tags[tag] += usable[tag] * masses.of_nodes[np.uint32(rows.owners[pair])] * rows.probs[pair]


@kernel
def _pass_on(rows: Rows, usable: Array, share: float, masses: _Masses, count: int) -> int:
    """Add to the masses of the pairs' ends. Returns the new `count` of fresh nodes."""
    owner, mass = -1, 0.0
    for pair in range(len(rows.probs)):
        if rows.owners[pair] != owner:
            owner = rows.owners[pair]
            mass = share * masses.of_nodes[owner]
        end = np.uint32(rows.ends[pair])
        if usable[np.uint32(rows.tags[pair])]:
            masses.of_nodes[end] += mass * rows.probs[pair]
            if not masses.met[end]:
                masses.met[end], masses.fresh[count] = True, end
                count += 1
    return count


@kernel
def _sort_by_tag(rows: Rows, usable: Array, numbers: Array, filled: Array, pairs: Rows) -> None:
    """Put each usable pair, with its ends renumbered, at its tag's entry of `filled`."""
    for pair in range(len(rows.probs)):
        tag = np.uint32(rows.tags[pair])
        if usable[tag]:
            at = np.uint64(filled[tag])
            filled[tag] += 1
            pairs.owners[at] = numbers[np.uint32(rows.owners[pair])]
            pairs.ends[at], pairs.probs[at] = numbers[np.uint32(rows.ends[pair])], rows.probs[pair]
