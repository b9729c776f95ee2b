"""The RR sets that `seeds` uses, each weighted by what reaching its root is worth, which may be negative."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel, signed
from reachdb.index.rr.identity import CHOOSE, ESTIMATE
from reachdb.index.rr.lists import Lists
from reachdb.query.engine.bounds import estimate_mean
from reachdb.query.engine.job import Job
from reachdb.query.engine.result import Estimate
from reachdb.query.engine.samples import HITS, Layer, Samples
from reachdb.query.problems.opinion.objective import Signed
from reachdb.store.arrayfile import Reader

# A net opinion is the small difference of two parts of the reach, so it is estimated on all the samples that
# `index` builds. Ranking nodes on common samples takes a quarter of those, or fewer once they give this many
# times the hits that estimating a plain reach takes.
_CHOOSING, _SURPLUS = 4, 4
_LEVELS = 127  # the scan rounds weights up to one byte each, which keeps them in the cache


class Scan(NamedTuple):
    """For each node by itself, at least the weight that it covers: of positive samples, and of all."""

    positive: Array
    net: Array


class Reach(NamedTuple):
    estimate: Estimate
    gains: Array  # each seed's, after those before it
    roots: Array
    chances: Array  # the estimated chance that each of `roots` is reached


class SignedSamples:
    """Weights are each node's `worth` over `peak`, so they lie in [-1, 1]."""

    def __init__(self, job: Job, layer: Layer, worth: Array, k: int) -> None:
        self.job, self.layer, self.samples = job, layer, Samples(job, [layer])
        self._worth, self.peak = worth, float(np.abs(worth).max())
        key = ("signed samples", layer.stream, job.request.epsilon, k)
        self.samples.require(self.samples.first)
        self.count, self.estimate_count = job.network.derived(key, partial(self._enough, k))
        parts = self.samples.parts(self.count, [CHOOSE]) + self.samples.parts(self.estimate_count, [ESTIMATE])
        self.samples.partitions.require(parts, "Sampling")

    def scan(self) -> Scan:
        """One pass over the samples to choose on."""
        samples, index, count = self.samples, self.layer.index, self.count
        roots = self._roots(CHOOSE, count)
        levels = np.ceil(self._worth[roots] / self.peak * _LEVELS).astype(np.int8)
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
        weights = (self._worth[self._roots(CHOOSE, self.count)] / self.peak).astype(np.float32)
        return Signed.over(lists, self._accept(nodes), _repeated(weights, self.count))

    def measure(self, seeds: Array, delta: float) -> Reach:
        """The value of these seeds, on the samples to estimate on."""
        count, size = self.estimate_count, self.job.audience.size
        lists, roots = self.samples.lists(self.layer, ESTIMATE, count, seeds), self._roots(ESTIMATE, count)
        gains, hits, values = np.empty(len(seeds)), np.zeros(len(roots)), np.empty(len(lists.samples))
        covered = np.zeros(count, np.float32)
        _measure(lists, self._accept(seeds), self._worth[roots], covered, gains, hits, values)
        mean = estimate_mean(values, count, max(0, self._worth.max()), delta, min(0, self._worth.min()))
        estimate = Estimate(*(float(size * each) for each in mean))
        return Reach(estimate, gains * (size / count), roots, hits * (size / count))

    def _enough(self, k: int) -> tuple[int, int]:
        """The samples to choose on and to estimate on. No item changes them."""
        samples, first = self.samples, self.samples.first
        leaders = samples.leaders(self.layer, first, k)[0]
        hits = np.sort(np.diff(samples.lists(self.layer, CHOOSE, first, leaders).offsets))[-k:]

        def grown(reached: float) -> int:
            growth = HITS / self.job.request.epsilon**2 / max(reached, 1)
            return min(samples.ample, first * 2 ** math.ceil(math.log2(max(growth, 1))))

        most = grown(hits.max(initial=1))
        return max(first, min(most // _CHOOSING, grown(hits.sum() / _SURPLUS))), most

    def _roots(self, role: str, count: int) -> Array:
        """The first samples' roots, which later samples repeat."""
        audience, cycle = self.job.audience, min(count, self.job.audience.size)
        key = ("roots", audience.key, self.layer.index.seed, role, cycle)
        return self.job.network.derived(key, lambda: self.samples.roots(role, cycle).astype(np.intp))

    def _accept(self, nodes: Array) -> Array:
        return np.ones(len(nodes), np.float32) if self.layer.accept is None else self.layer.accept[nodes]


def _repeated(cycle: Array, count: int) -> Array:
    return np.tile(cycle, -(-count // len(cycle)))[:count]


@kernel
def _scan(nodes: Array, offsets: Array, samples: Array, levels: Array, sums: Scan) -> None:
    for at in range(len(nodes)):
        positive = net = 0
        for entry in range(np.uint64(offsets[at]), np.uint64(offsets[at + 1])):
            level = signed(levels[samples[entry]])
            positive += level & ~(level >> 63)  # max(level, 0), which compiles to slower code
            net += level
        sums.positive[nodes[at]] += positive
        sums.net[nodes[at]] += net


@kernel
def _measure(
    lists: Lists, accept: Array, worth: Array, covered: Array, gains: Array, hits: Array, values: Array
) -> None:
    """Fill in each row's gain, each root's covered samples, and each sample's value (once, then as 0)."""
    cycle = np.uint32(len(worth))
    for row in range(len(gains)):
        gain = 0.0
        for sample in lists.samples[lists.offsets[row] : lists.offsets[row + 1]]:
            more = accept[row] * (1 - covered[sample])
            covered[sample] += more
            hits[sample % cycle] += more
            gain += more * worth[sample % cycle]
        gains[row] = gain
    for at, sample in enumerate(lists.samples):
        values[at], covered[sample] = covered[sample] * worth[sample % cycle], 0
