"""The reach of given seeds under IC, with the first step of their cascade counted exactly.

A *follower* is a node that a seed has an arc to. Each is activated in the first step with a known chance,
independently of the others and of the rest of the network. So an RR set that is drawn with the seeds taken
out is worth the chance that any follower in it is activated. Few sets meet ordinary seeds, and many more meet
their followers, each for a fraction: the mean is the same, and the variance several times less.

A stored set serves as it is, unless it holds a follower that reaches one of its seeds. Such a follower may be
there only by way of that seed, so the set is drawn again without them.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, among, distinct, frozen
from reachdb.base.kernels import inline, kernel, signed
from reachdb.index.rr.identity import ESTIMATE
from reachdb.index.sampling.adjacency import Adjacency, Row, has_strands, read_row
from reachdb.index.sampling.marks import Marks, has, rank
from reachdb.index.sampling.reverse import Halting, Sets, node_at, sample_sets
from reachdb.index.sampling.tables import NODE, Tables, tables_of
from reachdb.query.engine.betting import anytime_total
from reachdb.query.engine.nearby import Nearby
from reachdb.query.engine.result import Estimate
from reachdb.query.engine.samples import Samples
from reachdb.query.solver.certify import Measured

_MOST_ARCS = 1 << 14  # out of the seeds; past this, their followers' lists are most of the index
_STEPS = 2.0**46  # in the greatest rate of a set
_SURE = 1 - 2.0**-53
_ROUNDING = 1e-6  # probabilities are float32


class _Near(NamedTuple):
    """The seeds and their followers. The arrays are by rank."""

    marks: Marks
    rates: Array  # minus the logarithm of the chance that the first step leaves it inactive
    places: Array  # among the seeds; the number of seeds for a follower


class _Weighed(NamedTuple):
    names: Array
    values: Array  # what each set adds to its root's own chance
    hits: Array  # of each seed, after those before it
    suspects: Array  # a set's name, for each seed in it that another of its followers might reach
    seeds: Array  # those seeds


class FirstStep:
    def __init__(self, samples: Samples, seeds: Array, targets: Array, probs: Array) -> None:
        self.samples, self._seeds = samples, seeds
        self._stream = samples.stream(samples.layers[0], ESTIMATE)
        self._nodes = distinct(np.append(targets, seeds).astype(np.int32))
        marks, count = Marks.of(self._nodes, samples.elements), len(self._nodes)
        places, own = np.full(count, len(seeds), np.int32), marks.ranks(seeds)
        rates = np.bincount(marks.ranks(targets), -np.log1p(-np.minimum(probs, _SURE)), count).astype(float)
        places[own], rates[own] = np.arange(len(seeds)), 0
        self._most = -math.expm1(-rates.sum())  # that a set can be worth
        rates[own] = np.inf
        self._near = _Near(marks, rates, places)
        self._names, self._values = np.empty(0, np.int64), np.empty(0)
        self._hits, self._pieces = np.zeros(len(seeds)), 0

    @classmethod
    def of(cls, samples: Samples, seeds: Array) -> "FirstStep | None":
        """None where it does not apply. That depends on no sample."""
        (layer,), network = samples.layers, samples.job.network
        influence = layer.index.influence
        if influence.model != "ic" or influence.steps is not None or layer.accept is not None:
            return None
        usual = len(seeds) * network.arc_count / network.node_count * (not has_strands(influence))
        if layer.index.stops or usual > _MOST_ARCS:  # to count them, all out-arcs would be laid out
            return None
        adjacency = tables_of(network, influence, forward=True).adjacency
        (sources, targets), probs = np.empty((2, _MOST_ARCS), np.int32), np.empty(_MOST_ARCS)
        count = _list_arcs(adjacency, seeds.astype(np.int32), Row.for_(adjacency), sources, targets, probs)
        if count < 0:
            return None
        sources, targets, probs = sources[:count], targets[:count], probs[:count]
        if len(fade := influence.fade(network)):
            probs *= np.minimum(fade[sources], fade[targets])
        return cls(samples, seeds, targets, probs)

    def nearby(self) -> Nearby | None:
        return Nearby.of(self.samples, self._seeds, self._nodes, lambda sets: self._weigh(sets)[:2])

    def measure(self, count: int, delta: float, nearby: Nearby | None = None) -> Measured:
        """Intervals at whole depths of an audience without weights all hold together, for one `delta`.

        Those that are `nearby` need a `delta` of their own.
        """
        samples, stream, most = self.samples, self._stream, self._most
        samples.require(count, ESTIMATE)
        if pieces := stream.each(self._weigh, self._pieces, self._nodes):
            new = _Weighed(*map(np.concatenate, zip(*pieces, strict=True)))
            names, values = self._without_seeds(new)
            self._names, self._values = np.append(self._names, names), np.append(self._values, values)
            self._hits, self._pieces = self._hits + new.hits.reshape(len(pieces), -1).sum(axis=0), len(stream)
        job, unit = samples.job, samples.roots.total / samples.roots.size / stream.depth
        own, chances = job.worth_of(self._seeds), -np.expm1(-self._near.rates)
        first = float((job.worth_of(self._nodes) * chances).sum())
        values = nearby.shared(self._names, self._values) if nearby else self._values
        later = anytime_total(values / most, job.request.epsilon, delta) if most else (0.0, 0.0, 0.0)
        value, low, high = (first + unit * most * each for each in later)
        low, high = low - _ROUNDING * (low - own.sum()), high + _ROUNDING * (high - own.sum())
        estimate = Estimate(value, float(low), float(high)).within(0.0, samples.roots.total)
        count = samples.drawn(ESTIMATE) + (nearby.count if nearby else 0)
        return Measured(estimate, np.maximum(own + unit * self._hits, 0), count)

    def _weigh(self, sets: Sets) -> _Weighed:
        """Of the sets that add anything."""
        values, hits = np.empty(len(sets.names)), np.zeros(len(self._seeds) + 1)
        met, rates = np.empty(sets.entries, np.int64), np.empty(len(self._nodes))
        met, kept = met[: _weigh_sets(sets, self._near, rates, values, hits, met)], values.nonzero()[0]
        return _Weighed(sets.names[kept], values[kept], hits[:-1], sets.names[met >> 32], met & NODE)

    @cached_property
    def _seedless(self) -> Tables:
        network = self.samples.job.network
        tables = self._stream.index.tables(network)
        fade = tables.fade.copy() if len(tables.fade) else np.ones(network.node_count, np.float32)
        fade[self._seeds] = 0
        return tables._replace(fade=frozen(fade))

    def _without_seeds(self, found: _Weighed) -> tuple[Array, Array]:
        """The names and values, as they are when no arc leaves a seed. All other arcs draw what they did."""
        if not len(found.suspects):
            return found.names, found.values
        job, index = self.samples.job, self._stream.index
        tables, key, size = index.tables(job.network), self._stream.keys.sets, job.shape(index).mean_size
        behind, _ = sample_sets(
            tables, key, found.suspects, Halting(), size, lively=True, branches=found.seeds
        )
        if not len(names := distinct(self._weigh(behind).names)):
            return found.names, found.values
        again, _ = sample_sets(self._seedless, key, names, Halting(), size, lively=True)
        kept, new = ~among(found.names, names), self._weigh(again)
        return np.append(found.names[kept], new.names), np.append(found.values[kept], new.values)


@kernel
def _list_arcs(
    adjacency: Adjacency, seeds: Array, row: Row, sources: Array, targets: Array, probs: Array
) -> int:
    """Returns how many leave the seeds, or -1 if there is no room for them."""
    count = 0
    for seed in seeds:
        for arc in range(read_row(adjacency, signed(seed), row)):
            if count == len(targets):
                return -1
            sources[count], targets[count], probs[count] = seed, row.ends[arc], row.probs[arc]
            count += 1
    return count


@inline
def _total(rates: Array) -> float:
    """In whole steps, so that it is the same in any order: a stored set has none."""
    peak, steps = 1e-300, 0
    for rate in rates:
        peak = max(peak, rate)
    for rate in rates:
        steps += signed(rate / peak * _STEPS)
    return steps / _STEPS * peak


@kernel
def _weigh_sets(sets: Sets, near: _Near, rates: Array, values: Array, hits: Array, met: Array) -> int:
    """Leaves `set << 32 | seed` in `met` for each suspect, and returns how many there are.

    A set is a hit for the first seed in it, at the cost of a later seed that is its root. `rates` is scratch.
    """
    nobody, count = len(hits) - 1, 0
    for at in range(len(sets.names)):
        root, own_rate, own_place = sets.names[at] >> 32, 0.0, nobody
        first, followers, before = nobody, 0, count
        if has(near.marks, root):
            own_rate, own_place = near.rates[rank(near.marks, root)], near.places[rank(near.marks, root)]
        for entry in range(signed(sets.starts[at]), signed(sets.stops[at])):
            node = node_at(sets, entry)
            if has(near.marks, node):
                own = rank(near.marks, node)
                if near.places[own] < nobody:
                    first, met[count] = min(first, near.places[own]), at << 32 | node
                    count += 1
                else:
                    rates[followers] = near.rates[own]
                    followers += 1
        hits[min(first, own_place)] += 1
        hits[own_place] -= 1
        values[at] = math.exp(-own_rate) * -math.expm1(-_total(rates[:followers])) if followers else 0.0
        if followers + has(near.marks, root) < 2 or not values[at]:
            count = before  # the way to a seed has a follower, which is not behind one
    return count
