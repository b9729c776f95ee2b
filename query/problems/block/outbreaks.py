"""The samples of `block` under IC: cascades from the sources, each with every live arc among its nodes.

Within an outbreak a node is known by its *place*, in the order reached. The sources come first, and arcs
into them are left out. Outbreaks that came out alike are kept once, with a count.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, signed
from reachdb.base.workers import run_tasks
from reachdb.index.sampling.draws import Hits, expand, prefetch_node
from reachdb.index.sampling.random import draw
from reachdb.index.sampling.tables import Tables
from reachdb.query.engine.job import Job

_TASK_SIZE = 1 << 18  # nodes and arcs


class Outbreaks(NamedTuple):
    offsets: Array  # outbreak i has the entries `offsets[i]:offsets[i + 1]`
    nodes: Array  # for each entry
    links: Array  # entry e has the arcs `links[e]:links[e + 1]`
    heads: Array  # for each arc: the place that it leads to
    prints: Array  # for each outbreak: a hash of its arcs

    @property
    def size(self) -> int:
        return len(self.nodes) + len(self.heads)

    def distinct(self) -> tuple[Array, Array]:
        """One outbreak of each kind, and how many there are of it."""
        _, firsts, counts = np.unique(self.prints, return_index=True, return_counts=True)
        order = np.argsort(firsts)
        return firsts[order], counts[order]


class _Scratch(NamedTuple):
    hits: Hits
    keys: Array  # one key
    none: Array
    queue: Array
    places: Array  # for each node: its place plus 1, or 0
    latest: Array  # for each place: the last place with an arc to it


def outbreaks(
    job: Job, tables: Tables, sources: Array, key: np.uint64, runs: range, size: float
) -> Outbreaks:
    """`size` is about that of one."""
    count, step, idle = job.network.node_count, max(1, int(_TASK_SIZE / size)), list[_Scratch]()

    def play(some: range) -> Outbreaks:
        try:
            scratch = idle.pop()
        except IndexError:
            arrays = np.empty(count + 1, np.int64), np.zeros(count, np.int32), np.empty(count + 1, np.int32)
            scratch = _Scratch(Hits.for_(tables), np.empty(1, np.uint64), np.empty(0, np.int32), *arrays)
        parts, room = [], int(size * len(some)) + len(sources) + 2 * len(scratch.hits.found)
        while some:
            offsets, prints = np.zeros(len(some) + 1, np.int64), np.empty(len(some), np.uint64)
            out = Outbreaks(
                offsets,
                np.empty(room, np.int32),
                np.zeros(room + 1, np.int64),
                np.empty(room, np.uint32),
                prints,
            )
            done = _spread(tables, sources, key, some.start, scratch, out)
            entries = offsets[done]
            links = out.links[: entries + 1]
            parts.append(
                Outbreaks(
                    offsets[: done + 1], out.nodes[:entries], links, out.heads[: links[-1]], prints[:done]
                )
            )
            some, room = some[done:], room * (1 if done else 4)
        idle.append(scratch)
        return _joined(parts)

    return _joined(run_tasks(play, [runs[at : at + step] for at in range(0, len(runs), step)], job.threads))


def _joined(parts: list[Outbreaks]) -> Outbreaks:
    def chained(offsets: tuple[Array, ...]) -> Array:
        starts = np.cumsum([0, *(each[-1] for each in offsets)])
        return np.concatenate(
            [*(each[:-1] + start for each, start in zip(offsets, starts, strict=False)), starts[-1:]]
        )

    if len(parts) == 1:
        return parts[0]
    offsets, nodes, links, heads, prints = zip(*parts, strict=True)
    return Outbreaks(
        chained(offsets), np.concatenate(nodes), chained(links), np.concatenate(heads), np.concatenate(prints)
    )


@kernel
def _spread(
    tables: Tables, sources: Array, key: np.uint64, first: int, scratch: _Scratch, out: Outbreaks
) -> int:
    """Simulate runs from `first` while there is room for them. Returns how many."""
    hits, queue = scratch.hits, scratch.queue
    for run in range(len(out.prints)):
        base, head, tail, edge, steps = out.offsets[run], 0, len(sources), 0, tables.steps
        arcs, scratch.keys[0], out.prints[run] = out.links[base], draw(key, first + run), 0
        for place in range(tail):
            queue[place], scratch.places[sources[place]] = sources[place], place + 1
        fits = base + tail <= len(out.nodes)
        while fits and head < tail and (steps or head < edge):
            if steps < 0 or head == edge:
                edge, steps = tail, steps - 1 if steps > 0 else steps
            expanded, count = expand(tables, scratch.keys, queue[head:edge], signed(0), scratch.none, hits)
            fits, hit = max(base + tail, arcs) + count <= len(out.nodes), 0
            for place in range(head, head + expanded * fits):
                while hit < count and hits.owners[hit] == place - head:
                    tail, end = _place_of(scratch, tail, hits.found[hit])
                    if end >= len(sources) and end != place and scratch.latest[end] != place:
                        out.heads[arcs], scratch.latest[end] = end, place
                        out.prints[run] += draw(key, queue[place] << 32 | queue[end])
                        prefetch_node(tables, queue[end])
                        arcs += 1
                    hit += 1
                out.links[base + place + 1] = arcs
            head += expanded
        for place in range(tail):
            scratch.places[queue[place]] = 0
        if not fits:
            return run
        for place in range(tail):
            out.nodes[base + place] = queue[place]
            out.links[base + place + 1] = out.links[base + place + 1] if place < head else arcs
        out.offsets[run + 1] = base + tail
    return len(out.prints)


@inline
def _place_of(scratch: _Scratch, tail: int, node: int) -> tuple[int, int]:
    """The queue's new length, and the node's place in it."""
    if scratch.places[node]:
        return tail, scratch.places[node] - 1
    scratch.queue[tail], scratch.places[node], scratch.latest[tail] = node, tail + 1, -1
    return tail + 1, tail
