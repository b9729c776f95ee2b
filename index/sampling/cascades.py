"""Forward simulation: the nodes that some seeds reach, run after run.

Under IC this is the RR sampler's `expand` over out-arcs, with a bit for each node in place of the table.
Under LT a node's threshold is a hash of (run, node), and it turns active when its active in-neighbours'
weights pass that. Two simulations with one key therefore share their thresholds.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, signed
from reachdb.base.workers import checkpoint
from reachdb.index.sampling.adjacency import Row, read_row
from reachdb.index.sampling.draws import Hits, expand, prefetch_node
from reachdb.index.sampling.influence import Influence
from reachdb.index.sampling.marks import has
from reachdb.index.sampling.random import draw, uniform
from reachdb.index.sampling.roots import Roots, weight_of
from reachdb.index.sampling.tables import Tables, tables_of
from reachdb.store.network import Network


class Wave(NamedTuple):
    """One cascade of each run: a message and its seeds."""

    influence: Influence
    seeds: Array  # distinct nodes
    accept: Array | None = None  # each node's chance of accepting to be a seed
    cut: Array | None = None  # a (source, target) row for each arc to take out. Others keep their draws


class Cascades(NamedTuple):
    """Run i reached `nodes[offsets[i]:offsets[i + 1]]`."""

    offsets: Array
    nodes: Array

    def totals(self, roots: Roots) -> Array:
        """Each run's worth of the targets that it reached."""
        totals = np.empty(len(self.offsets) - 1)
        _totals(self, roots, totals)
        return totals * (roots.total / max(roots.size, 1))


class _Start(NamedTuple):
    seeds: Array
    accept: Array
    key: np.uint64
    cut: Array  # `source << 32 | target` of each arc that is taken out, in order


class _Pressure(NamedTuple):
    """Under LT: the weight of each node's active in-neighbours, and the nodes that have any."""

    weights: Array
    nodes: Array


class Simulator:
    def __init__(self, network: Network, wave: Wave, key: np.uint64) -> None:
        influence, self._count = wave.influence, network.node_count
        accept = np.ones(len(wave.seeds), np.float32) if wave.accept is None else wave.accept[wave.seeds]
        cut = (
            np.empty(0, np.int64)
            if wave.cut is None
            else np.sort(wave.cut[:, 0].astype(np.int64) << 32 | wave.cut[:, 1])
        )
        self._start, self._model = _Start(wave.seeds.astype(np.int32), accept, key, cut), influence.model
        self._tables = tables_of(network, influence, forward=True)

    def run(self, first: int, stop: int) -> Cascades:
        """The cascades of a range of runs."""
        offsets, tables = np.zeros(stop - first + 1, np.int64), self._tables
        nodes, queue = np.empty(2 * self._count, np.int32), np.empty(self._count + 1, np.int64)
        active = np.zeros(self._count // 64 + 1, np.uint64)
        simulate: Callable[..., int]
        if self._model == "lt":
            pressure = _Pressure(np.zeros(self._count), np.empty(self._count + 1, np.int32))
            simulate = partial(_threshold, tables, Row.for_(tables.adjacency), pressure)
        else:
            simulate = partial(
                _cascade, tables, Hits.for_(tables), np.empty(1, np.uint64), np.empty(0, np.int32)
            )
        done = 0
        while done < stop - first:
            checkpoint()
            if offsets[done] + self._count > len(nodes):
                nodes = np.concatenate([nodes, np.empty_like(nodes)])
            done += simulate(self._start, first + done, queue, active, Cascades(offsets[done:], nodes))
        return Cascades(offsets, nodes[: offsets[-1]])


@inline
def _activate(active: Array, queue: Array, tail: int, node: int) -> int:
    word, bit = np.uint64(node >> 6), np.uint64(1) << np.uint64(node & 63)
    queue[np.uint64(tail)] = node
    tail += active[word] & bit == 0
    active[word] |= bit
    return tail


@inline
def _is_cut(start: _Start, source: int, target: int) -> bool:
    arc, place, size = source << 32 | target, 0, len(start.cut)
    while size > 1:
        place += (size >> 1) * (start.cut[place + (size >> 1)] <= arc)
        size -= size >> 1
    return start.cut[place] == arc


@inline
def _seed(start: _Start, run: int, active: Array, queue: Array) -> int:
    tail = 0
    for at in range(len(start.seeds)):
        seed = signed(start.seeds[at])
        if uniform(draw(~start.key, run << 32 | seed)) < start.accept[at]:
            tail = _activate(active, queue, tail, seed)
    return tail


@inline
def _record(out: Cascades, done: int, queue: Array, tail: int, active: Array) -> None:
    reached = out.nodes[out.offsets[done] :]
    for at in range(tail):
        reached[at] = queue[at]
        active[queue[at] >> 6] = 0
    out.offsets[done + 1] = out.offsets[done] + tail


@kernel
def _cascade(
    tables: Tables,
    hits: Hits,
    keys: Array,
    none: Array,
    start: _Start,
    first: int,
    queue: Array,
    active: Array,
    out: Cascades,
) -> int:
    """Simulate runs from `first` while there is room for them. Returns how many."""
    done = 0
    while done < len(out.offsets) - 1 and out.offsets[done] + len(queue) - 1 <= len(out.nodes):
        head, tail = 0, _seed(start, first + done, active, queue)
        keys[0] = draw(start.key, first + done)
        edge, steps = 0, tables.steps
        while head < tail and (steps or head < edge):
            if steps < 0 or head == edge:
                edge, steps = tail, steps - 1 if steps > 0 else steps
            expanded, count = expand(tables, keys, queue[head:edge], signed(0), none, hits)
            head += expanded
            for at in range(count):
                if not (
                    len(start.cut)
                    and _is_cut(start, queue[head - expanded + hits.owners[at]], hits.found[at])
                ):
                    tail = _activate(active, queue, tail, hits.found[at])
            for at in range(head, min(tail, head + 256)):
                prefetch_node(tables, queue[at])
        _record(out, done, queue, tail, active)
        done += 1
    return done


@kernel
def _threshold(
    tables: Tables,
    row: Row,
    pressure: _Pressure,
    start: _Start,
    first: int,
    queue: Array,
    active: Array,
    out: Cascades,
) -> int:
    done = 0
    while done < len(out.offsets) - 1 and out.offsets[done] + len(queue) - 1 <= len(out.nodes):
        run, weights = first + done, pressure.weights
        head, pressed, tail = 0, 0, _seed(start, run, active, queue)
        edge, steps, fade = 0, tables.steps, tables.fade
        while head < tail and (steps or head < edge):
            if head == edge:
                edge, steps = tail, steps - 1
            source = queue[head]
            head += 1
            for arc in range(read_row(tables.adjacency, source, row)):
                target = signed(row.ends[arc])
                if len(start.cut) and _is_cut(start, source, target):
                    continue
                weight = row.probs[arc] * (min(fade[source], fade[target]) if len(fade) else 1.0)
                pressure.nodes[pressed] = target
                pressed += weights[target] == 0 and weight > 0
                weights[target] += weight
                if weights[target] > uniform(draw(start.key, run << 32 | target)):
                    tail = _activate(active, queue, tail, target)
        for target in pressure.nodes[:pressed]:
            weights[target] = 0.0
        _record(out, done, queue, tail, active)
        done += 1
    return done


@kernel
def _totals(cascades: Cascades, roots: Roots, totals: Array) -> None:
    for run in range(len(totals)):
        total = 0.0
        for node in cascades.nodes[cascades.offsets[run] : cascades.offsets[run + 1]]:
            total += weight_of(roots, signed(node)) if len(roots.weights) else has(roots.marks, signed(node))
        totals[run] = total


def union(waves: list[Cascades], node_count: int) -> Cascades:
    """For each run, the nodes that any of the waves reached."""
    if len(waves) == 1:
        return waves[0]
    joined = stacked(waves)
    out = Cascades(np.zeros(len(waves[0].offsets), np.int64), np.empty(len(joined.nodes) + 1, np.int32))
    _union(joined, np.full(node_count, -1, np.int64), out)
    return Cascades(out.offsets, out.nodes[: out.offsets[-1]])


def stacked(waves: list[Cascades]) -> Cascades:
    """The waves one after another: row `wave * runs + run`."""
    lengths = np.concatenate([np.diff(wave.offsets) for wave in waves])
    return Cascades(np.append(0, lengths.cumsum()), np.concatenate([wave.nodes for wave in waves]))


@kernel
def _union(joined: Cascades, last_run: Array, out: Cascades) -> None:
    runs, tail = len(out.offsets) - 1, 0
    for run in range(runs):
        for row in range(run, len(joined.offsets) - 1, runs):
            for node in joined.nodes[joined.offsets[row] : joined.offsets[row + 1]]:
                out.nodes[tail] = node
                tail += last_run[node] != run
                last_run[node] = run
        out.offsets[run + 1] = tail
