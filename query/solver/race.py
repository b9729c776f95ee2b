"""Lazy greedy on whole worlds, for the seeds that come after a giant cascade.

Such a seed adds little, so few RR sets tell one from another, but trying it in a world costs only what it
adds there. Every node is tried on one plane of worlds. The one with the best hope, its mean gain plus some
standard errors, is then tried on more, and is taken once it leads on all of them.
"""

import math
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, signed
from reachdb.base.workers import checkpoint, run_tasks
from reachdb.index.rr.identity import RRIndex
from reachdb.index.rr.reached import WORLDS, Flood, add_seed
from reachdb.query.engine.job import Job
from reachdb.query.solver.moves import Heap, Picks, sink
from reachdb.store.partitions import Part

_HOPE = 1.5  # standard errors
_AMPLE_WORK = 1 << 14  # a node whose trials cost this much gets no more worlds
_PROBES = 256
_TASK_WORK = 1 << 22
_KEEP, _UNDO = np.True_, np.False_  # typed, so that one kernel serves both
_TRIAL = np.dtype([("total", "f8"), ("squares", "f8"), ("work", "i8"), ("planes", "i4"), ("turn", "i4")])


class _Field(NamedTuple):
    flood: Flood
    planes: Array  # [plane, node]
    trials: Array  # for each node: its gains on its first `planes`, after `turn` picks


class Race:
    """It starts with what the index's sentinels reach."""

    def __init__(self, job: Job, index: RRIndex, parts: list[Part]) -> None:
        network, self._job, self._index = job.network, job, index
        if index.is_stored and index.stops and job.partitions.use_disk:
            job.partitions.require(parts, "Sampling")
            planes = [job.partitions.read(part, lambda reader: reader.slice("words")) for part in parts]
        else:
            planes = run_tasks(lambda part: part.build(network)["words"], parts, job.threads)
        flood = Flood.of(network, index, job.worth.astype(np.float32))
        self._field = _Field(flood, np.stack(planes), np.zeros(network.node_count, _TRIAL))

    def add(self, node: int) -> float:
        """Returns its gain."""
        checkpoint()
        return _take(self._field, node)

    def shares(self) -> Array:
        """Of the worlds in which each node is reached."""
        return np.bitwise_count(self._field.planes).mean(axis=0) / WORLDS

    def work(self, nodes: Array, most: float) -> float:
        """About what trying all of these would cost, or infinity if that is far over `most`."""
        probes = nodes[:: len(nodes) // _PROBES + 1]
        share = len(probes) / len(nodes)
        done = _survey(self._field, probes, signed(most * share) + 1)
        return float(self._field.trials["work"][probes].sum() / share) if done == len(probes) else math.inf

    def run(self, nodes: Array, favoured: Array, count: int, work: float) -> Picks:
        """Choose among `nodes`, whose `work` is known. The `favoured` get all the worlds."""
        field, network = self._field, self._job.network

        def survey(some: Array) -> None:
            flood = Flood.of(network, self._index, field.flood.worth)
            _survey(_Field(flood, field.planes[:1].copy(), field.trials), some, signed(2**62))

        run_tasks(survey, np.array_split(nodes, int(work / _TASK_WORK) + 1), self._job.threads)
        heap = Heap(nodes.copy(), np.empty(len(nodes)))
        _line_up(field, heap)
        heap.keys[np.isin(nodes, favoured)] = np.inf
        field.trials["planes"][favoured], field.trials["turn"][favoured] = len(field.planes), -1
        order = np.argsort(-heap.keys, kind="stable")
        heap, picks = (
            Heap(heap.elements[order], heap.keys[order]),
            Picks(np.empty(count, "i4"), np.empty(count)),
        )
        for turn in range(count):
            picks.elements[turn] = _leader(field, heap, len(nodes) - turn, turn)
            picks.gains[turn] = self.add(int(picks.elements[turn]))
        return picks


@inline
def _try(field: _Field, node: int, first: int, stop: int, keep: np.bool_) -> None:
    """On a range of planes. From the first plane on, that replaces the node's earlier trials."""
    trial = field.trials[node]
    if not first:
        trial.total, trial.squares, trial.work, trial.turn = 0.0, 0.0, 0, 0
    for plane in range(first, stop):
        if ~field.planes[plane, node]:
            trial.work += add_seed(field.flood, plane, field.planes[plane], node, keep)
            for gain in field.flood.totals:
                trial.total += gain
                trial.squares += gain * gain
    trial.planes = stop


@inline
def _is_settled(field: _Field, node: int) -> bool:
    return field.trials[node].planes == len(field.planes) or field.trials[node].work >= _AMPLE_WORK


@inline
def _hope(field: _Field, node: int) -> float:
    trial = field.trials[node]
    doubt = 0.0 if _is_settled(field, node) else _HOPE * math.sqrt(1 - trial.planes / len(field.planes))
    return (trial.total + doubt * math.sqrt(trial.squares)) / (WORLDS * trial.planes)


@kernel
def _take(field: _Field, node: int) -> float:
    _try(field, node, signed(0), len(field.planes), _KEEP)
    return field.trials[node].total / (WORLDS * len(field.planes))


@kernel
def _survey(field: _Field, nodes: Array, most: int) -> int:
    """Try the nodes on the first plane, until `most` work is done. Returns how many were tried."""
    for at in range(len(nodes)):
        _try(field, signed(nodes[at]), signed(0), signed(1), _UNDO)
        most -= field.trials[nodes[at]].work
        if most < 0:
            return at
    return len(nodes)


@kernel
def _line_up(field: _Field, heap: Heap) -> None:
    for at in range(len(heap.keys)):
        heap.keys[at] = _hope(field, heap.elements[at])


@kernel
def _leader(field: _Field, heap: Heap, size: int, turn: int) -> int:
    """Take from the heap the node that leads on fresh trials in all the worlds that it needs."""
    while True:
        node = signed(heap.elements[0])
        trial = field.trials[node]
        if trial.turn == turn and _is_settled(field, node):
            heap.elements[0], heap.keys[0] = heap.elements[size - 1], heap.keys[size - 1]
            sink(heap, size - 1, 0)
            return node
        planes, stale = signed(trial.planes), trial.turn != turn
        _try(field, node, 0 if stale else planes, planes if stale else 2 * planes, _UNDO)
        trial.turn, heap.keys[0] = turn, _hope(field, node)
        sink(heap, size, 0)
