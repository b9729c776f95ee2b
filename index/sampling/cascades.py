"""Forward simulation: the nodes that some seeds reach, run after run.

Under IC this is the RR sampler's `expand` over out-arcs, with a bit for each node in place of the table.
Under LT a node's threshold is a hash of (run, node), and it turns active when its active in-neighbours'
weights pass that. Two simulations with one key therefore share their thresholds.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import inline, kernel
from reachdb.base.workers import checkpoint
from reachdb.index.sampling.draws import NODE, Draws, Hits, expand, prefetch_node, prepare_draws
from reachdb.index.sampling.influence import Influence
from reachdb.index.sampling.random import draw, uniform
from reachdb.store.network import Arcs, Network


class Wave(NamedTuple):
    """One cascade of each run: a message and its seeds."""

    influence: Influence
    seeds: Array  # distinct nodes
    accept: Array | None = None  # each node's chance of accepting to be a seed
    cut: Array | None = None  # arcs to take out, by their place in `influence.arcs`


class Cascades(NamedTuple):
    """Run i reached `nodes[offsets[i]:offsets[i + 1]]`."""

    offsets: Array
    nodes: Array

    def totals(self, worth: Array) -> Array:
        """Each run's sum of `worth` over the nodes that it reached."""
        totals = np.empty(len(self.offsets) - 1)
        _totals(self, frozen(worth), totals)
        return totals


class _Start(NamedTuple):
    seeds: Array
    accept: Array
    key: np.uint64


class Simulator:
    def __init__(self, network: Network, wave: Wave, key: np.uint64) -> None:
        influence = wave.influence
        self._count, self._fade = network.node_count, influence.fade(network)
        accept = np.ones(len(wave.seeds), np.float32) if wave.accept is None else wave.accept[wave.seeds]
        self._start = _Start(wave.seeds.astype(np.int32), accept, key)

        def prepare() -> Arcs | Draws:
            arcs = _outgoing(influence.arcs(network), wave.cut)
            return arcs if influence.model == "lt" else prepare_draws(arcs, single=False)

        name = ("forward", influence.model, influence.unfaded)
        self._graph = network.derived(name, prepare) if wave.cut is None else prepare()

    def run(self, first: int, stop: int) -> Cascades:
        """The cascades of a range of runs."""
        offsets = np.zeros(stop - first + 1, np.int64)
        nodes, queue = np.empty(2 * self._count, np.int32), np.empty(self._count + 1, np.int64)
        active = np.zeros(self._count // 64 + 1, np.uint64)
        simulate: Callable[..., int]
        if isinstance(self._graph, Draws):
            draws = self._graph._replace(fade=self._fade)
            simulate = partial(_cascade, draws, Hits.for_(draws), np.empty(0, np.int32))
        else:
            simulate = partial(_threshold, self._graph, self._fade, np.zeros(self._count))
        done = 0
        while done < stop - first:
            checkpoint()
            if offsets[done] + self._count > len(nodes):
                nodes = np.concatenate([nodes, np.empty_like(nodes)])
            done += simulate(self._start, first + done, queue, active, Cascades(offsets[done:], nodes))
        return Cascades(offsets, nodes[: offsets[-1]])


def _outgoing(arcs: Arcs, cut: Array | None) -> Arcs:
    if cut is not None:
        probs = arcs.probs.copy()
        probs[cut] = 0
        arcs = arcs._replace(probs=frozen(probs))
    flipped = Arcs(
        np.zeros(len(arcs.offsets) + 1, np.int64), np.empty_like(arcs.ends), np.empty_like(arcs.probs)
    )
    _transpose(arcs, flipped)
    return Arcs(frozen(flipped.offsets[:-1]), frozen(flipped.ends), frozen(flipped.probs))


@kernel
def _transpose(arcs: Arcs, flipped: Arcs) -> None:
    cursors = flipped.offsets[1:]
    for source in arcs.ends:
        cursors[source + 1] += 1
    for node in range(1, len(cursors)):
        cursors[node] += cursors[node - 1]
    for target in range(len(arcs.offsets) - 1):
        for arc in range(arcs.offsets[target], arcs.offsets[target + 1]):
            place = cursors[arcs.ends[arc]]
            flipped.ends[place], flipped.probs[place] = target, arcs.probs[arc]
            cursors[arcs.ends[arc]] += 1


@inline
def _activate(active: Array, queue: Array, tail: int, entry: int) -> int:
    word, bit = (entry & NODE) >> 6, np.uint64(1) << np.uint64(entry & 63)
    queue[np.uint64(tail)] = entry
    tail += active[word] & bit == 0
    active[word] |= bit
    return tail


@inline
def _seed(start: _Start, run: int, active: Array, queue: Array) -> int:
    tail = 0
    for at in range(len(start.seeds)):
        entry = run << 32 | start.seeds[at]
        if uniform(draw(~start.key, entry)) < start.accept[at]:
            tail = _activate(active, queue, tail, entry)
    return tail


@inline
def _record(out: Cascades, done: int, queue: Array, tail: int, active: Array) -> None:
    reached = out.nodes[out.offsets[done] :]
    for at in range(tail):
        reached[at] = queue[at] & NODE
        active[(queue[at] & NODE) >> 6] = 0
    out.offsets[done + 1] = out.offsets[done] + tail


@kernel
def _cascade(
    draws: Draws,
    hits: Hits,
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
        while head < tail:
            head, count = expand(draws, start.key, queue, head, tail, none, hits)
            for at in range(count):
                tail = _activate(active, queue, tail, hits.found[at])
            for at in range(head, min(tail, head + 256)):
                prefetch_node(draws, queue[at])
        _record(out, done, queue, tail, active)
        done += 1
    return done


@kernel
def _threshold(
    arcs: Arcs,
    fade: Array,
    weight: Array,
    start: _Start,
    first: int,
    queue: Array,
    active: Array,
    out: Cascades,
) -> int:
    done = 0
    while done < len(out.offsets) - 1 and out.offsets[done] + len(queue) - 1 <= len(out.nodes):
        run = first + done
        head, tail = 0, _seed(start, run, active, queue)
        while head < tail:
            source = queue[head] & NODE
            head += 1
            for arc in range(arcs.offsets[source], arcs.offsets[source + 1]):
                target = arcs.ends[arc]
                weight[target] += arcs.probs[arc] * (min(fade[source], fade[target]) if len(fade) else 1.0)
                if weight[target] > uniform(draw(start.key, run << 32 | target)):
                    tail = _activate(active, queue, tail, run << 32 | target)
        for entry in queue[:tail]:
            for arc in range(arcs.offsets[entry & NODE], arcs.offsets[(entry & NODE) + 1]):
                weight[arcs.ends[arc]] = 0.0
        _record(out, done, queue, tail, active)
        done += 1
    return done


@kernel
def _totals(cascades: Cascades, worth: Array, totals: Array) -> None:
    for run in range(len(totals)):
        total = 0.0
        for node in cascades.nodes[cascades.offsets[run] : cascades.offsets[run + 1]]:
            total += worth[np.uint32(node)]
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
