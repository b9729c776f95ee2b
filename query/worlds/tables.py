"""A request's access to a pair table: which partitions it stores, and the rows that it reads."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.cache import Cache
from reachdb.base.kernels import kernel
from reachdb.index.worlds.layout import LOCAL_SHARE, local_heads
from reachdb.index.worlds.table import Table, pair_count, range_size, table_parts
from reachdb.query.engine.job import Job
from reachdb.store.arrayfile import Reader
from reachdb.store.marking import read_ranges
from reachdb.store.network import Network
from reachdb.store.partitions import Part

T = TypeVar("T")

_KEPT_PARTS = 4
_SMALL_NETWORK = 1 << 19  # nodes and pairs together


class Rows(NamedTuple):
    """Some pairs of a table."""

    owners: Array  # int32
    ends: Array  # int32
    tags: Array  # int32
    probs: Array  # float32


def is_small(network: Network) -> bool:
    """Whether a search can afford to visit all of a tagged network. Its tables are then never stored."""
    return network.node_count + pair_count(network) <= _SMALL_NETWORK


class Tables:
    """The pairs of each node: those into it if `backwards`, else those out of it."""

    def __init__(self, job: Job, backwards: bool) -> None:
        self._job, self.parts = job, table_parts(job.network, backwards)
        self.range_size = range_size(job.network, backwards)
        self._stored: dict[int, bool] = {}
        self._unindexed = job.request.no_index or job.request.sampling == "trs"
        # Like any partition of a request without an index, a large table lasts only as long as the request.
        lasting = is_small(job.network) or not self._unindexed
        self._keep = (job.network.snapshot.cache if lasting else Cache(job.memory, len(self.parts))).get

    def local_parts(self) -> list[Part]:
        """The partitions that `--sampling` and `--hops` allow to be stored."""
        return [part for part, local in zip(self.parts, self._local, strict=True) if local]

    def whole(self) -> Table:
        """All of the table by source."""
        self._prepare([0])
        return Table(*self._read(0, lambda reader: [reader.slice(name) for name in Table._fields]))

    def totals(self, nodes: Array) -> Array:
        """For nodes in rising order, the sum of each one's probabilities."""
        found = [self._read(at, partial(_totals, owners)) for at, owners in self._split(nodes)]
        return np.concatenate([np.empty(0, np.float32), *found])

    def rows(self, nodes: Array) -> list[Rows]:
        """The pairs of nodes in rising order."""
        return [
            self._read(at, partial(_rows, owners, at * self.range_size)) for at, owners in self._split(nodes)
        ]

    def rest(self) -> None:
        """Keep the partitions in memory only if they are few, since the next audience will need others."""
        for at in self._stored if len(self._stored) > _KEPT_PARTS else ():
            self._job.partitions.rest(self.parts[at])

    def _split(self, nodes: Array) -> Iterator[tuple[int, Array]]:
        """Each partition that holds some of the nodes, with their places in it."""
        bounds = np.searchsorted(nodes, np.arange(len(self.parts) + 1) * self.range_size)
        self._prepare(wanted := np.flatnonzero(np.diff(bounds)).tolist())
        return ((at, nodes[bounds[at] : bounds[at + 1]] - at * self.range_size) for at in wanted)

    def _prepare(self, wanted: list[int]) -> None:
        """Settle which of these partitions come from the disk, and build those."""
        job, sampling = self._job, self._job.request.sampling
        on_disk = not self._unindexed and not is_small(job.network)
        new = [
            at for at in (range(len(self.parts)) if sampling == "i-trs" else wanted) if at not in self._stored
        ]
        for at in new:
            self._stored[at] = on_disk and (
                job.partitions.size(self.parts[at]) is not None or self._local[at]
            )
        if new and len(self._stored) > _KEPT_PARTS:  # or both tables would be in memory at once
            job.partitions.rest(table_parts(job.network, backwards=False)[0])
        if new and not is_small(job.network):
            job.check_memory(2 * sum(self.parts[at].size for at in wanted), "the pairs")
            job.partitions.require([self.parts[at] for at in new if self._stored[at]], "Indexing pairs")

    def _read(self, at: int, use: Callable[[Reader], T]) -> T:
        network, part = self._job.network, self.parts[at]
        if self._stored[at]:
            return self._job.partitions.read(part, use)
        return use(Reader(self._keep(part.identity, lambda: Table(**part.build(network)))._asdict()))

    @cached_property
    def _local(self) -> list[bool]:
        """The rule for blocks of worlds: a quarter of a range is local, or of the local nodes are in it."""
        job, request = self._job, self._job.request
        if request.sampling != "ll-trs" or (request.hops and job.audience.members is None):
            return [True] * len(self.parts)
        local = local_heads(job.network, job.audience, request.hops)
        counts = np.add.reduceat(local, np.arange(0, len(local), self.range_size), dtype=np.int64)
        enough = self.range_size if len(self.parts) == 1 else min(self.range_size, max(1, counts.sum()))
        return (counts >= LOCAL_SHARE * enough).tolist()


def _totals(places: Array, reader: Reader) -> Array:
    return reader.take("totals", places)


def _rows(places: Array, first: int, reader: Reader) -> Rows:
    starts, stops = reader.take("offsets", places), reader.take("offsets", places + 1)
    count = int((stops - starts).sum())
    rows = Rows(*(np.empty(count, kind) for kind in (np.int32, np.int32, np.int32, np.float32)))
    ends, tags, probs = (frozen(read_ranges(reader, name, starts, stops)) for name in Rows._fields[1:])
    _copy((places + first).astype(np.int32), starts, stops, ends, tags, probs, rows)
    return rows


@kernel
def _copy(
    nodes: Array, starts: Array, stops: Array, ends: Array, tags: Array, probs: Array, rows: Rows
) -> None:
    at = 0
    for place in range(len(nodes)):
        for pair in range(starts[place], stops[place]):
            rows.owners[at], rows.ends[at] = nodes[place], ends[pair]
            rows.tags[at], rows.probs[at] = tags[pair], probs[pair]
            at += 1
