"""The sizes of held-out cascades, beside those simulated from the same initiators."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel
from reachdb.base.workers import run_tasks
from reachdb.learn.probabilities.data import Links, Log, Table, probability, starts_from

_LEAST_TRIALS = 2000  # a few topics are each simulated several times
_BATCHES, _LINKS_A_BATCH = 8, 4_000_000  # a batch starts no more trials once it has tried this many links


class Outgoing(NamedTuple):
    starts: Array  # int64, by source
    links: Array  # int64
    targets: Array  # int32


class Starters(NamedTuple):
    starts: Array  # int64, by topic
    nodes: Array  # int32: its initiators
    tags: Array  # int32, by topic


def cascade_sizes(
    links: Links, log: Log, parents: Array, tables: Mapping[str, Table], threads: int
) -> dict[str, float]:
    """Means over the same topics: of the `initiators`, of the `actual` adopters, and of each table's."""
    outgoing, starters = _outgoing(links), _starters(log, parents)
    actual = np.bincount(log.topics, minlength=log.topic_count)
    topics = np.random.default_rng(0).permutation(np.flatnonzero(actual))
    trials = np.tile(topics, -(-_LEAST_TRIALS // len(topics)))
    batches = [trials[at::_BATCHES].copy() for at in range(_BATCHES)]

    def simulate(table: Table) -> Array:
        sizes = [np.zeros(len(batch), np.int64) for batch in batches]

        def run(at: int) -> None:
            marks, queue = np.zeros((2, links.nodes), np.int32)
            _simulate(outgoing, starters, table, batches[at], np.uint64(at), marks, queue, sizes[at])

        run_tasks(run, range(_BATCHES), threads)
        return np.concatenate(sizes)

    tried = np.concatenate(batches)
    sizes = {"initiators": np.diff(starters.starts)[tried], "actual": actual[tried]}
    sizes |= {name: simulate(table) for name, table in tables.items()}
    finished = np.all(list(sizes.values()), axis=0)
    return {name: float(values[finished].mean()) for name, values in sizes.items()}


def _outgoing(links: Links) -> Outgoing:
    order = links.sources.argsort(kind="stable")
    targets = np.repeat(np.arange(links.nodes, dtype=np.int32), np.diff(links.starts))
    return Outgoing(starts_from(np.bincount(links.sources, minlength=links.nodes)), order, targets[order])


def _starters(log: Log, parents: Array) -> Starters:
    topics, nodes = log.topics[parents == 0], log.owners()[parents == 0]
    tags = np.zeros(log.topic_count, np.int32)
    tags[log.topics] = log.tags
    starts = starts_from(np.bincount(topics, minlength=log.topic_count))
    return Starters(starts, nodes[topics.argsort(kind="stable")], tags)


@kernel
def _simulate(
    outgoing: Outgoing,
    starters: Starters,
    table: Table,
    topics: Array,
    state: np.uint64,
    marks: Array,
    queue: Array,
    sizes: Array,
) -> None:
    """One cascade for each topic. The sizes of those that there was no time for stay 0."""
    tried = 0
    for trial in range(len(topics)):
        topic, mark, head, size = topics[trial], trial + 1, 0, 0
        for node in starters.nodes[starters.starts[topic] : starters.starts[topic + 1]]:
            marks[node], queue[size] = mark, node
            size += 1
        while head < size:
            for at in range(outgoing.starts[queue[head]], outgoing.starts[queue[head] + 1]):
                target, tried = outgoing.targets[at], tried + 1
                if marks[target] != mark:
                    state, draw = _next_uniform(state)
                    if draw < probability(table, outgoing.links[at], starters.tags[topic]):
                        marks[target], queue[size] = mark, target
                        size += 1
            head += 1
        sizes[trial] = size
        if tried > _LINKS_A_BATCH:
            return


@inline
def _next_uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """Knuth's 64-bit linear congruential generator, of which only the high bits are used."""
    state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return state, float(state >> np.uint64(32)) / 2.0**32
