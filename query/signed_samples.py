"""The RR sets that `seeds` uses, each weighted by what reaching its root is worth, which may be negative."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel
from reachdb.index.rr import CHOOSE, ESTIMATE
from reachdb.query.job import Job
from reachdb.query.result import Estimate
from reachdb.query.samples import HITS, Layer, Samples
from reachdb.query.solver.bounds import estimate_mean
from reachdb.query.solver.signed import Signed, walk
from reachdb.store.arrayfile import Reader

_SURPLUS = 4  # times the hits that `seeds` asks for, since many roots count for nothing or cancel out
_LEVELS = 127  # the scan rounds weights up to one byte each, which keeps them in the cache


class Scan(NamedTuple):
    """For each node by itself, at least the weight that it covers: of positive samples, and of all."""

    positive: Array
    net: Array


class Reach(NamedTuple):
    estimate: Estimate
    gains: Array
    roots: Array  # of the samples that the seeds may cover
    shares: Array  # how much of its root each of those stands for


class SignedSamples:
    """Weights are each node's `worth` over `peak`, so they lie in [-1, 1]."""

    def __init__(self, job: Job, layer: Layer, worth: Array, k: int) -> None:
        self.job, self.layer, self.samples = job, layer, Samples(job, [layer])
        self.peak = float(np.abs(worth).max())
        self._worth = worth
        self.count = self._enough(k)
        self.samples.require(self.count)

    def scan(self) -> Scan:
        """One pass over the samples to choose on."""
        samples, index, count = self.samples, self.layer.index, self.count
        roots, weights = self._cycle(CHOOSE)
        levels = np.ceil(weights * _LEVELS).astype(np.int8)
        sums = Scan(*np.zeros((2, self.job.network.node_count)))
        turns = count // len(roots) + (np.arange(len(roots)) < count % len(roots))
        sums.positive[roots], sums.net[roots] = turns * np.maximum(levels, 0), turns * levels
        levels = _repeated(levels, count)

        def add(levels: Array, reader: Reader) -> None:
            _scan(reader.slice("nodes"), reader.slice("offsets"), reader.slice("samples"), levels, sums)

        cut = index.parts(samples.shapes[index.family.key], CHOOSE, self.layer.lane, count, samples.first)
        for start, part in cut.items():
            samples.partitions.read(part, partial(add, levels[start:]))
        share = (1.0 if self.layer.accept is None else self.layer.accept) / _LEVELS
        if self.job.allowed is not None:
            share = share * self.job.allowed
        return Scan(sums.positive * share, sums.net * share)

    def cover(self, nodes: Array) -> Signed:
        """The objective over these nodes, on the samples to choose on."""
        lists = self.samples.lists(self.layer, CHOOSE, self.count, nodes)
        self.job.check_memory(2 * lists.samples.nbytes + 40 * self.count, "the candidates' samples")
        return Signed.over(lists, self._accept(nodes), _repeated(self._cycle(CHOOSE)[1], self.count))

    def measure(self, seeds: Array, delta: float) -> Reach:
        """The value of these seeds, on the samples to estimate on."""
        count, size = self.count, self.job.audience.size
        roots, weights = self._cycle(ESTIMATE)
        lists = self.samples.lists(self.layer, ESTIMATE, count, seeds)
        found = walk(lists, np.arange(len(seeds)), self._accept(seeds), _repeated(weights, count))
        covered = np.flatnonzero(found.missed < 1)
        roots, chances = roots[covered % len(roots)], 1.0 - found.missed[covered].astype(np.float64)
        least, most = min(0.0, self._worth.min()), max(0.0, self._worth.max())
        mean = estimate_mean(chances * self._worth[roots], count, most, delta, least)
        estimate = Estimate(*(size * each for each in mean))
        return Reach(estimate, found.gains * self.peak * size / count, roots, chances * size / count)

    def _enough(self, k: int) -> int:
        """A number of samples that no item changes, and that `index` has built: it serves the best node."""
        samples, first = self.samples, self.samples.first
        samples.require(first)
        leaders = samples.leaders(self.layer, first, k)[0]
        hits = np.sort(np.diff(samples.lists(self.layer, CHOOSE, first, leaders).offsets))[-k:]
        growth = HITS / self.job.request.epsilon**2 / max(hits.max(initial=1), hits.sum() / _SURPLUS)
        return min(samples.ample, first * 2 ** math.ceil(math.log2(max(growth, 1))))

    def _cycle(self, role: str) -> tuple[Array, Array]:
        """The first samples' roots and weights, which later samples repeat."""
        roots = self.samples.roots(role, min(self.count, self.job.audience.size))
        return roots, (self._worth[roots] / self.peak).astype(np.float32)

    def _accept(self, nodes: Array) -> Array:
        return np.ones(len(nodes), np.float32) if self.layer.accept is None else self.layer.accept[nodes]


def _repeated(cycle: Array, count: int) -> Array:
    return np.tile(cycle, -(-count // len(cycle)))[:count]


@kernel
def _scan(nodes: Array, offsets: Array, samples: Array, levels: Array, sums: Scan) -> None:
    for at in range(len(nodes)):
        positive = net = 0
        for sample in samples[offsets[at] : offsets[at + 1]]:
            positive += max(levels[sample], 0)
            net += levels[sample]
        sums.positive[nodes[at]] += positive
        sums.net[nodes[at]] += net
