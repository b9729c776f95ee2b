"""Which samples a request uses, named so that every audience and weighting can share them.

A sample is named by its root and its *turn*: `root << 32 | turn`. Its *priority* is its turn plus a
random fraction. At *depth* d, a root of weight w uses its samples of priority under d w: on average
exactly d w of them. So roots are drawn in proportion to their weight, every sample counts the same, and
what a sample holds has nothing to do with who asks.

Most samples of a *quiet* root hold the root alone. The turns that hold more are found by jumping from one
to the next, and the others are never listed.
"""

import math
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import fence, inline, inline_or_plain, kernel, prefetch, signed
from reachdb.index.sampling.marks import Marks, has, rank
from reachdb.index.sampling.random import quick_draw, quick_uniform, uniform
from reachdb.index.sampling.tables import Filling, Tables, fill, is_quiet

_SOME_WEIGHTS = 512
_MOSTLY_LIVELY = 0.5  # samples to draw for each root


class Band(NamedTuple):
    """The priorities from `low` up to `high` times a root's weight, as far as they are in `floor:ceiling`."""

    low: float
    high: float
    floor: float = 0.0
    ceiling: float = math.inf


class Keys(NamedTuple):
    priorities: np.uint64
    sets: np.uint64


class Roots(NamedTuple):
    """The nodes that samples start from."""

    marks: Marks
    nodes: Array  # in order
    weights: Array  # of each, with a mean of 1; empty if all are equal
    peaks: Array  # at least the greatest weight in each word of `marks`; empty if all are equal
    total: float  # what they are worth together, in the request's own units

    @classmethod
    def of(cls, node_count: int, nodes: Array, worth: Array | None = None) -> "Roots":
        """`nodes` are in order, and `worth` is each one's. Those worth nothing are left out."""
        weights, total = np.empty(0), float(len(nodes))
        if worth is not None:
            if not worth.all():
                nodes, worth = nodes[worth > 0], worth[worth > 0]
            total = float(worth.sum())
            if len(worth) and worth.min() < worth.max():
                weights = worth / total * len(worth)
        marks = Marks.of(nodes, node_count)
        peaks = np.zeros(len(marks.words) if len(weights) else 0)
        _find_peaks(marks, weights, peaks)
        return cls(marks, frozen(nodes.astype(np.int32, copy=False)), weights, peaks, total)

    @property
    def size(self) -> int:
        return len(self.nodes)

    def weights_of(self, nodes: Array) -> Array:
        """0 for a node that is no root."""
        ranks = self.marks.ranks(nodes)
        return np.where(ranks < 0, 0.0, self.weights[ranks] if len(self.weights) else 1.0)

    def random(self, key: np.uint64, count: int) -> Array:
        """The names of samples whose roots are drawn independently, by weight."""
        places: Array = np.random.default_rng(int(key)).random(count) * self.size
        if len(self.weights):
            places = np.searchsorted(self.weights.cumsum(), places, side="right")
        return self.nodes.take(places.astype(np.int64), mode="clip").astype(np.int64) << 32 | np.arange(count)

    def used(self, key: np.uint64, depth: float, nodes: Array | None = None) -> int:
        """How many samples these roots, or all, use at this depth. Those that hold only their root count."""
        if nodes is None and depth.is_integer() and not len(self.weights):
            return int(depth) * self.size
        if nodes is None:
            return _count_used(self.nodes, self.weights, key, depth)
        return _count_used(frozen(nodes.astype(np.int32)), self.weights_of(nodes), key, depth)

    def heavier_than(self, least: float) -> "Roots":
        """Some of weighted roots, with their weights as they are."""
        nodes, weights = np.empty(self.size + 1, np.int32), np.empty(self.size + 1)
        count = _keep_heavy(self, least, nodes, weights)
        if count == self.size:
            return self
        marks = Marks.of(nodes[:count], 64 * len(self.marks.words))
        return self._replace(marks=marks, nodes=frozen(nodes[:count]), weights=weights[:count])

    def wanted(self, band: Band) -> float:
        """About how many samples the mean root has in the band."""
        if not len(self.weights):
            low, high = limits(band, 1.0)
            return max(high - low, 0.0)
        some = self.weights[:: self.size // _SOME_WEIGHTS + 1]
        lows, highs = np.maximum(band.low * some, band.floor), np.minimum(band.high * some, band.ceiling)
        return float(np.maximum(highs - lows, 0).sum()) / len(some)

    def names(self, tables: Tables, keys: Keys, band: Band, words: range, expected: float) -> Array:
        """The band's samples that may hold more than their root, for roots in these words, in order."""
        first, stop = self.marks.before[words.start], self.marks.before[words.stop]
        low, high = limits(band, 1.0)
        if not len(self.weights) and high >= low + 1:
            places = np.arange(first, stop, dtype=np.int64)
        else:
            nodes, wanted = self.nodes[first:stop], np.empty(stop - first, np.bool_)
            _find_wanted(nodes, self.weights[first:stop], keys.priorities, band, wanted)
            places = wanted.nonzero()[0] + first
        if not tables.complete[0]:
            fill(tables, self.nodes.take(places).view(np.uint32), Filling.for_(tables))
        if expected < _MOSTLY_LIVELY * len(places):
            places = places[: _drop_silent(self, places, tables.nodes, keys, band)]
        room = int(1.25 * expected) + 256
        while True:
            names = np.empty(room, np.int64)
            room = _list_names(self, places, tables.nodes, keys, band, names)
            if room < len(names):
                return names[:room]
            room += 1


class Tiers:
    """Only heavy roots have samples in the deep levels. This finds those roots once, for many streams."""

    def __init__(self, roots: Roots) -> None:
        self.roots = roots
        self.lightest, self.heaviest = float(roots.weights.min(initial=1)), float(roots.peaks.max(initial=1))
        self._over = {0.0: roots}

    def reaching(self, band: Band) -> Roots:
        """All roots that have a sample in the band, and few others."""
        if not len(self.roots.weights) or not band.floor:
            return self.roots
        least = 2.0 ** (math.frexp(band.floor / band.high)[1] - 1)
        if least not in self._over:
            lighter = self._over[max(known for known in self._over if known < least)]
            self._over[least] = lighter.heavier_than(least) if lighter.size else lighter
        return self._over[least]


@inline
def priority(key: np.uint64, name: int) -> float:
    return (name & 0xFFFFFFFF) + quick_uniform(key, name >> 32, name)


@inline
def weight_of(roots: Roots, node: int) -> float:
    """0 for a node that is no root."""
    if not has(roots.marks, node):
        return 0.0
    return roots.weights[rank(roots.marks, node)] if len(roots.weights) else 1.0


@inline_or_plain
def limits(band: Band, weight: float) -> tuple[float, float]:
    return max(band.low * weight, band.floor), min(band.high * weight, band.ceiling)


@kernel
def _find_peaks(marks: Marks, weights: Array, peaks: Array) -> None:
    for word in range(len(peaks)):
        peak = 0.0
        for weight in weights[marks.before[word] : marks.before[word + 1]]:
            peak = max(peak, weight)
        peaks[word] = peak


@kernel
def _count_used(nodes: Array, weights: Array, key: np.uint64, depth: float) -> int:
    used = 0
    for at in range(len(nodes)):  # vectorised
        limit = depth * weights[at] if len(weights) else depth
        turn = np.int32(limit)
        used += turn + (turn + quick_uniform(key, nodes[at], turn) < limit)  # type: ignore[arg-type]
    return used


@kernel
def _keep_heavy(roots: Roots, least: float, nodes: Array, weights: Array) -> int:
    count = np.uint64(0)
    for at in range(len(roots.nodes)):
        nodes[count], weights[count] = roots.nodes[at], roots.weights[at]
        count += np.uint64(roots.weights[at] > least)
    return signed(count)


@kernel
def _find_wanted(nodes: Array, weights: Array, key: np.uint64, band: Band, wanted: Array) -> None:
    """Which roots may have a sample in the band."""
    for at in range(len(nodes)):  # vectorised
        low, high = limits(band, weights[at] if len(weights) else 1.0)
        own = quick_uniform(key, nodes[at], 0)
        wanted[at] = (low < high) & ((high > 1) | (low <= own) & (own < high))


@kernel
def _drop_silent(roots: Roots, places: Array, rows: Array, keys: Keys, band: Band) -> int:
    """Leave out, with no branch, most quiet roots that draw no hit down to the band. Returns the rest."""
    count = 0
    fence()
    for at in range(len(places)):
        place = np.uint64(places[at])
        root, places[np.uint64(count)] = signed(np.uint32(roots.nodes[place])), place
        prefetch(rows, roots.nodes[np.uint64(places[np.uint64(min(at + 16, len(places) - 1))])])
        high = limits(band, roots.weights[place] if len(roots.weights) else 1.0)[1]
        waits = _wait(keys, root, 0) >= np.float64(rows[root].rate) * (high + 1)
        count += not (waits & is_quiet(rows[root].none, rows[root].heavies))
    return count


@kernel
def _list_names(roots: Roots, places: Array, rows: Array, keys: Keys, band: Band, names: Array) -> int:
    """Returns how many there are, even if `names` is too short for them."""
    count, last, (low, high) = 0, len(names) - 1, limits(band, 1.0)
    first = signed(low)
    is_one_turn = not len(roots.weights) and low == first and high == first + 1
    for place in range(len(places)):
        at = np.uint64(places[place])
        root = signed(np.uint32(roots.nodes[at]))
        about = rows[root]
        rate, quiet = np.float64(about.rate), is_quiet(about.none, about.heavies)
        if is_one_turn and not quiet & (rate > 0):  # no branch for whether it has in-arcs, which mispredicts
            names[np.uint64(min(count, last))] = root << 32 | first
            count += not quiet
            continue
        low, high = limits(band, roots.weights[at] if len(roots.weights) else 1.0)
        turn = _next_lively(keys, root, 0, rate, high) if quiet else signed(low)
        while turn < high:
            names[np.uint64(min(count, last))] = name = root << 32 | turn
            count += (low <= turn and turn + 1 <= high) or low <= priority(keys.priorities, name) < high
            turn = _next_lively(keys, root, turn + 1, rate, high) if quiet else turn + 1
    return count


@inline
def _wait(keys: Keys, root: int, turn: int) -> float:
    """A number in [0, 1). The greater it is, the more turns a quiet root waits from this one on."""
    return uniform(quick_draw(~keys.sets, root << 32 | turn))


@inline
def _next_lively(keys: Keys, root: int, turn: int, rate: float, high: float) -> int:
    """The first turn from this one on in which a quiet root draws a hit, or any turn past `high`."""
    chance, beyond = _wait(keys, root, turn), signed(high) + 1
    if chance >= rate * (beyond - turn):  # the wait is at least chance / rate, which spares the logarithm
        return beyond
    return turn + signed(min(-math.log(1.0 - chance) / rate, 2.0**32))
