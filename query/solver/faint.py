"""Choosing with no samples, where cascades die out so quickly that their walks can be summed.

A seed is worth its sum of walks into the audience, less the walks that go straight into another seed. That
is a coverage function, so every search and limit applies to it. It never falls short of the true reach, so
its bound holds for the optimum. The choice is kept only if its reach is proven to be within epsilon of it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from reachdb.base.arrays import Array
from reachdb.index.rr.identity import ESTIMATE, Shape
from reachdb.index.rr.lists import Gathered, Lists
from reachdb.index.sampling.adjacency import has_strands
from reachdb.index.sampling.marks import Marks
from reachdb.index.worlds.table import pair_count
from reachdb.query.engine.job import Job
from reachdb.query.engine.pool import pool_to_measure
from reachdb.query.engine.pull import Neighbourhood
from reachdb.query.engine.result import Estimate
from reachdb.query.engine.samples import Layer, Samples
from reachdb.query.solver.certify import Certified, Measured
from reachdb.query.solver.choose import Problem, choose
from reachdb.query.solver.objective import Coverage, choose_in_order

_FEWEST_PAIRS = 1 << 15  # a smaller network is sampled at once
_SMALL_AUDIENCE = 1 / 16  # of the nodes: for more, a stored index is quicker, or a push from given seeds
_BYTES_A_NODE = 64
_ROUNDING = 1e-5  # probabilities and weights are float32


class Walks(Samples):
    """In place of samples: a seed has one of its own, and shares one with each seed that it has an arc to."""

    def __init__(self, job: Job, layers: Sequence[Layer], near: dict[tuple[str, str], Neighbourhood]) -> None:
        super().__init__(job, layers)
        self.near = near

    @classmethod
    def of(cls, job: Job, layers: Sequence[Layer], seeds: int, *, chosen: bool) -> "Walks | None":
        """None unless the walks of every layer die out, and summing them is quicker than sampling."""
        network, streams = job.network, {layer.stream: layer for layer in layers}
        small = job.roots.size <= _SMALL_AUDIENCE * network.node_count
        for index, *_ in streams.values():
            if not has_strands(index.influence) or index.influence.is_what_if:
                return None
            if not small and (index.is_stored or not chosen):
                return None
        fits = _BYTES_A_NODE * network.node_count * len(streams) <= job.memory
        if job.request.samples or not fits or pair_count(network) < _FEWEST_PAIRS:
            return None
        near = {}
        for stream, layer in streams.items():
            near[stream] = Neighbourhood(job, layer.index.influence)
            accept = 1.0 if layer.accept is None else float(layer.accept.mean())
            if not near[stream].settle(max(seeds // len(layers), 1), accept, chosen=chosen):
                return None
        return cls(job, layers, near)

    @cached_property
    def shapes(self) -> dict[str, Shape]:
        return {"": Shape(1.0, 0.0, 0.0, 1.0, np.empty(0, np.int64))}

    @property
    def are_common(self) -> bool:
        return False

    @property
    def left(self) -> float:
        """What the sums leave out, at most."""
        return sum(layer.price * self.near[layer.stream].left for layer in self.layers)

    def require(self, count: int, *roles: str) -> None:
        """There is nothing to draw."""

    def tally(self, layer: Layer, role: str, without: Marks | None = None) -> Neighbourhood:
        return self.near[layer.stream]

    def gather(self, role: str, wanted: Sequence[tuple[Layer, Array]]) -> Gathered:
        ((layer, nodes),) = wanted
        near, count = self.near[layer.stream], len(nodes)
        arcs, rows, sums = near.among(Marks.of(nodes, self.elements)), np.argsort(nodes), near.sums(nodes)
        sources, targets = rows[arcs.sources], rows[arcs.targets]
        shared, holders = arcs.probs * sums[targets], np.concatenate([np.arange(count), sources, targets])
        own = sums - np.bincount(sources, shared, count) - np.bincount(targets, shared, count)
        numbers = np.arange(count + len(shared), dtype=np.uint32)
        lists = Lists(
            np.append(0, np.bincount(holders, minlength=count).cumsum()),
            np.append(numbers, numbers[count:])[np.argsort(holders, kind="stable")],
        )
        return Gathered(
            lists, np.append(nodes, nodes[targets]).astype(np.int32), np.append(own, shared), count
        )

    def measure(self, nodes: Array, layers: Array, error: float) -> Measured | None:
        """None if the bounds differ from their middle by more than this share of it."""
        gains, low, objective = np.zeros(len(nodes)), 0.0, None
        for at in np.flatnonzero(np.bincount(layers)).tolist():
            own, layer = np.flatnonzero(layers == at), self.layers[at]
            pool, found = pool_to_measure(self, ESTIMATE, nodes[own], layers[own]), np.empty(len(own))
            choose_in_order(
                objective := Coverage.over(self, pool), np.arange(len(own), dtype=np.int32), found
            )
            gains[own] = found
            low += layer.price * self.near[layer.stream].least_reach(pool.nodes, pool.accept)
        high = (float(gains.sum()) + self.left) * (1 + _ROUNDING)
        if objective is None or high - low > error * (high + low):
            return None
        unit, gains = self.roots.total / self.roots.size, np.maximum(gains, 0)
        low, high = unit * low * (1 - _ROUNDING), unit * high
        value = float(f"{(low + high) / 2:.6g}")  # further digits are only rounding
        return Measured(Estimate(value, low, high), gains * value / gains.sum(), 0, objective)


def certify_faint(problem: Problem) -> Certified | None:
    """For a problem of plain coverage. None if it takes samples."""
    job = problem.samples.job
    seeds = 1 if problem.loose_rank else problem.rank
    if problem.whole_pool or (walks := Walks.of(job, problem.samples.layers, seeds, chosen=True)) is None:
        return None
    choice = choose(replace(problem, samples=walks), 0)
    nodes, layers = problem.given or (choice.nodes, choice.layers)
    if len(choice.nodes) < seeds or (measured := walks.measure(nodes, layers, job.request.epsilon)) is None:
        return None
    if not problem.given and measured.estimate.low < (1 - job.request.epsilon) * _worth(
        walks, choice.search.value
    ):
        return None
    ratio = measured.estimate.low / _worth(walks, choice.search.bound + walks.left) / (1 + _ROUNDING)
    job.partitions.require([])  # where `--explain` ends
    return Certified(nodes, layers, measured, min(ratio, 1.0), [], len(problem.forced))


def _worth(walks: Walks, total: float) -> float:
    return total * walks.roots.total / walks.roots.size
