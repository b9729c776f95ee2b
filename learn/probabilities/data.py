"""The arrays that the fit reads and writes: the links, the log and a table of probabilities."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline
from reachdb.base.workers import run_tasks

R = TypeVar("R")

_LEAST_BLOCK, _MOST_BLOCKS = 1 << 14, 128


class Links(NamedTuple):
    """The arcs, by target and then by source."""

    starts: Array  # int64: where each target's links begin
    sources: Array  # int32

    @property
    def nodes(self) -> int:
        return len(self.starts) - 1


class Log(NamedTuple):
    """An entry for each adoption, by node and then by topic. Topics are in the order of their tags."""

    starts: Array  # int64: where each node's entries begin
    topics: Array  # int32
    tags: Array  # int32; all 0 if the log has none
    times: Array  # float64
    topic_count: int
    tag_count: int
    window: float  # the longest delay of a follow

    def owners(self) -> Array:
        """The node of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def part(self, topics: Array) -> "Log":
        """The entries of the topics that a mask keeps."""
        kept = topics[self.topics]
        columns = {"topics": self.topics[kept], "tags": self.tags[kept], "times": self.times[kept]}
        return self._replace(starts=starts_from(kept)[self.starts], **columns)  # type: ignore[arg-type]

    def shuffled(self, random: np.random.Generator) -> "Log":
        """The same adopters of each topic, with its times dealt out among them at random."""
        topics, times = self.topics.astype(np.int64) << 32, np.empty_like(self.times)
        givers, takers = ((topics | random.permutation(len(topics))).argsort() for _ in range(2))
        times[takers] = self.times[givers]
        return self._replace(times=times)


class Table(NamedTuple):
    """Probabilities by link and then by tag. With no `tags`, each link has one, which holds for every tag."""

    starts: Array  # int64: where each link's rows begin
    tags: Array  # int32
    probs: Array  # float32


def for_every_tag(probs: Array) -> Table:
    return Table(np.empty(0, np.int64), np.empty(0, np.int32), probs.astype(np.float32))


@inline
def probability(table: Table, link: int, tag: int) -> float:
    if not len(table.tags):
        return table.probs[link]
    stop = table.starts[link + 1]
    row = first_at_least(table.tags, table.starts[link], stop, tag)
    return table.probs[row] if row < stop and table.tags[row] == tag else 0.0


@inline
def entries_under(log: Log, node: int, tag: int) -> tuple[int, int]:
    """The range of a node's entries that have a tag."""
    stop = log.starts[node + 1]
    first = first_at_least(log.tags, log.starts[node], stop, tag)
    return first, first_at_least(log.tags, first, stop, tag + 1)


@inline
def first_at_least(values: Array, start: int, stop: int, value: int) -> int:
    """A binary search within a sorted range."""
    while start < stop:
        middle = (start + stop) >> 1
        if values[middle] < value:
            start = middle + 1
        else:
            stop = middle
    return start


def starts_from(sizes: Array) -> Array:
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


def in_blocks(task: Callable[[int, int], R], starts: Array, threads: int) -> list[R]:
    """`task(start, stop)` over ranges of about equal work, where `starts` is the work before each index."""
    step = max(_LEAST_BLOCK, int(starts[-1]) // _MOST_BLOCKS)
    cuts = {0, *starts.searchsorted(np.arange(step, starts[-1], step)).tolist(), len(starts) - 1}
    return run_tasks(lambda block: task(*block), list(pairwise(sorted(cuts))), threads)
