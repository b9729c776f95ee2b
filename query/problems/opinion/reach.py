"""The RR sets of the targets who have an opinion, each counted for or against by its root's."""

import math
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen, power_of_two
from reachdb.index.rr.identity import CHOOSE, ESTIMATE
from reachdb.index.rr.lists import Lists
from reachdb.index.rr.tally import Leaders, Scoring, Tally
from reachdb.index.sampling.marks import Marks
from reachdb.index.sampling.roots import Roots
from reachdb.query.engine.estimate import estimate_total
from reachdb.query.engine.job import Job
from reachdb.query.engine.pool import Pool, pool_to_measure
from reachdb.query.engine.result import Estimate
from reachdb.query.engine.samples import HITS, Layer, Samples
from reachdb.query.problems.opinion.objective import Signed
from reachdb.query.solver.certify import measure
from reachdb.query.solver.objective import Coverage

# A net opinion is the small difference of two parts of the reach, so it is estimated on as many samples as a
# single seed needs. Ranking nodes on common samples takes a quarter of those, or fewer once they give this
# many times the hits that estimating a plain reach takes.
_CHOOSING, _SURPLUS = 4, 4
_QUICK_WORK = 1 << 21  # nodes visited


class Reach(NamedTuple):
    estimate: Estimate
    gains: Array  # each seed's, after those before it
    positive: float
    negative: float


class SignedSamples:
    """`opinions` has each node's: -1, 0 or 1."""

    def __init__(self, job: Job, layer: Layer, opinions: Array, k: int) -> None:
        self.job, self.layer, self._opinions = job, layer, opinions
        self.samples = Samples(job, [layer], roots=self._camp(opinions != 0))
        roots = self.samples.roots.nodes
        self.least = -1.0 if (opinions[roots] < 0).any() else 0.0  # that a sample can be worth
        self.samples.require(self.samples.first, CHOOSE)
        self.count, self.estimate_count = self._enough(k)
        self.samples.require(self.count, CHOOSE)
        fans = Marks.of(roots[opinions[roots] > 0], job.network.node_count)
        self._liked = Tally(self.samples.stream(layer, CHOOSE), job.network.node_count, only=fans)

    def leaders(self, width: int, least: float) -> Leaders:
        """The nodes that could cover the most samples that count for them."""
        scoring = Scoring(own_factors=frozen((self._opinions > 0).astype(np.float32)))
        if self.job.allowed is not None:
            scoring = scoring._replace(eligible=self.job.allowed)
        if self.layer.accept is not None:
            scoring = scoring._replace(factors=self.layer.accept)
        return self._liked.leaders(width, scoring, least)

    def cover(self, nodes: Array) -> tuple[Signed, float, float]:
        """What these nodes add to those included, on the samples to choose on, and the camps of those."""
        first = len(included := self.job.included)
        pool = self._pool(CHOOSE, np.concatenate([included, nodes]))
        self.job.check_memory(2 * pool.lists.samples.nbytes + 40 * pool.size, "the candidates' samples")
        (offsets, entries), signed = pool.lists, pool.weights[0] * self._opinions[pool.roots]
        if not first:
            return Signed.over(pool.lists, pool.accept, signed), 0.0, 0.0
        missed, own = np.ones(pool.size, np.float32), slice(offsets[first])
        np.multiply.at(missed, entries[own], (1 - pool.accept[:first]).repeat(np.diff(offsets[: first + 1])))
        covered, rest = signed * (1 - missed), Lists(offsets[first:] - own.stop, entries[own.stop :])
        camps = (float(each.clip(0).sum(dtype="f8")) for each in (covered, -covered))
        return Signed.over(rest, pool.accept[first:], signed * missed), next(camps), next(camps)

    def measure(self, seeds: Array, delta: float) -> Reach:
        """The value of these seeds, on the samples to estimate on."""
        self.samples.require(self.estimate_count, ESTIMATE)
        pool = self._pool(ESTIMATE, seeds)
        signs, scale = self._opinions[pool.roots], self.samples.scale(self.estimate_count)
        weights = pool.weights[0] * signs
        walk = Signed.over(pool.lists, pool.accept, weights).walk(np.arange(len(seeds)))
        estimate = estimate_total(self.samples, pool, (1 - walk.missed) * signs, 1.0, delta, self.least)
        covered = (1 - walk.missed) * pool.weights[0] * scale
        camps = np.array([covered[signs > 0].sum(dtype="f8"), -covered[signs < 0].sum(dtype="f8")])
        positive, negative = _adding_up(camps, estimate.value).tolist()
        return Reach(estimate, _adding_up(walk.gains * scale, estimate.value), positive, abs(negative))

    def neutral(self, seeds: Array) -> float:
        """The seeds' reach among the targets who have no opinion."""
        if not (roots := self._camp(self._opinions == 0)).size:
            return 0.0
        samples = Samples(self.job, [self.layer], roots=roots)
        count = self.job.request.samples or max(
            samples.first // 8, self.count * roots.size // self.samples.roots.size
        )
        count, layers = min(count, samples.ample), np.zeros(len(seeds), np.int32)
        return measure(samples, Coverage.over, seeds, layers, count, self.job.request.delta).estimate.value

    def _camp(self, members: Array) -> Roots:
        nodes = self.job.roots.nodes[members[self.job.roots.nodes]]
        return Roots.of(self.job.network.node_count, nodes, self.job.worth_of(nodes))

    def _pool(self, role: str, nodes: Array) -> Pool:
        """Weights stay as they are: raising one that counts against would lower the bound on the optimum."""
        return pool_to_measure(self.samples, role, nodes, np.zeros(len(nodes), np.int32))

    def _enough(self, k: int) -> tuple[int, int]:
        """The samples to choose on and to estimate on."""
        samples, first = self.samples, self.samples.first
        hits = samples.tally(self.layer, CHOOSE).leaders(k, Scoring()).scores

        def grown(reached: float) -> int:
            growth = HITS / self.job.request.epsilon**2 / max(reached, 1)
            count = min(samples.ample, first * 2 ** math.ceil(math.log2(max(growth, 1))))
            while count > first and not samples.affordable(count):
                count //= 2
            return count

        def thinned(count: int) -> int:
            """As deep as the index is for everyone, unless more are quick to draw."""
            return int(max(first, count * share, min(count, _QUICK_WORK / shape.work)))

        (shape,), share = samples.shapes.values(), samples.roots.size / self.job.network.node_count
        most = grown(hits.max(initial=1))
        choosing = thinned(min(most // _CHOOSING, grown(hits.sum() / _SURPLUS)))
        return first * power_of_two(1.5 * choosing / first), thinned(most)


def _adding_up(parts: Array, total: float) -> Array:
    """The parts, each moved by its size's share of what their sum lacks."""
    return parts + (total - parts.sum()) * np.abs(parts) / max(np.abs(parts).sum(), 1e-300)
