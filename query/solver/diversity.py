"""The diversity of exposure (Matakos, Aslay, Galbrun and Gionis), as an objective for the searches.

A user's score is 1 less a quarter of the squared gaps between -1, 1 and the leanings that they see, their
own included. A new leaning x between seen neighbours lo and hi gains (x - lo)(hi - x) / 2. Under a
fractional solution each element shows its story independently, with the chance share times acceptance.
Then lo and hi depend on different elements, and the expected gain is E[x - lo] E[hi - x] / 2.

A sample is one root with an RR set for each story. It keeps a chain of just the elements that reach it
and have a share, in order of leaning, so one walk along the chain gives both expectations. Two seeds of
one story are simply equal leanings. Samples that no element of the pool reaches have no state at all.

    samples   the pool's lists, renumbered over the samples that they touch
    heads     each sample's first link, or -1. A link is `element << 32 | place in that element's list`
    links     beside each entry of `samples`, the next link; written only while the element has a share
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, popcount, signed
from reachdb.query.samples import Pool, Samples
from reachdb.query.solver.objective import all_slopes

_PLACE = 0xFFFFFFFF


def score(leanings: Iterable[float]) -> float:
    """The score of someone who sees these leanings."""
    return 1 - sum((high - low) ** 2 for low, high in pairwise(sorted([-1.0, *leanings, 1.0]))) / 4


def most_gained(stories: list[float], users: Iterable[float]) -> float:
    """The most that these stories add to a score. It is convex in the user's leaning: the ends will do."""
    return max(0.0, *(score([*stories, user]) - score([user]) for user in users))


class Spectrum(NamedTuple):
    stories: Array  # the leaning of each layer, ascending
    users: Array  # of each node
    ends: tuple[float, float]  # the least and the greatest among the targets


class Diversity(NamedTuple):
    """Layers must be in order of leaning, each on a stream of its own, and priced at its `most_gained`."""

    starts: Array  # of each element's list
    stops: Array
    layers: Array
    accept: Array
    share: Array
    stories: Array
    samples: Array
    links: Array
    heads: Array
    roots: Array  # the leaning of each sample's root
    weights: Array  # of each sample; empty if all are 1
    most: float
    peak: float

    @classmethod
    def over(cls, spectrum: Spectrum, samples: Samples, pool: Pool) -> "Diversity":
        job, (offsets, entries) = samples.job, pool.lists
        job.check_memory(16 * len(entries) + 20 * min(len(entries), pool.size), "the candidates' samples")
        cycle = job.network.derived(
            ("roots", job.audience.key, job.request.random_seed, pool.role),
            lambda: samples.roots(pool.role, job.audience.size),
        )
        words = np.zeros((pool.size // 64 + 1, 2), np.uint64)
        renumbered, roots = np.empty_like(entries), np.empty(min(len(entries), pool.size), np.int32)
        roots = roots[: _compact(entries, cycle, words, renumbered, roots)]
        peak = 1.0 if job.weights is None else float(job.weights.max())
        return cls(
            offsets[pool.rows],
            offsets[pool.rows + 1],
            pool.layers.astype(np.int32),
            pool.accept.astype(np.float32),
            np.zeros(len(pool.rows)),
            spectrum.stories,
            renumbered,
            np.empty(len(entries), np.int64),
            np.full(len(roots), -1, np.int64),
            spectrum.users.take(roots),
            np.empty(0) if job.weights is None else job.weights.take(roots),
            peak * most_gained(spectrum.stories.tolist(), spectrum.ends),
            peak,
        )

    def slope(self, element: int) -> float:
        return _slope(self, element)

    def move(self, element: int, share: float) -> None:
        _move(self, element, share)

    def work(self, element: int) -> int:
        return self.stops[element] - self.starts[element]

    def reset(self) -> None:
        self.share.fill(0)
        self.heads.fill(-1)

    def singles(self) -> Array:
        slopes = np.empty(len(self.share))
        all_slopes(self, slopes)
        return slopes

    def outcomes(self) -> Array:
        return self.tally()[0]

    def tally(self) -> tuple[Array, Array]:
        """The gain of each sample that sees something, and the weight of the samples that see each story."""
        gains, reach = np.empty(len(self.heads)), np.zeros(len(self.stories))
        return gains[: _tally(self, gains, reach)], reach


@kernel
def _compact(entries: Array, cycle: Array, words: Array, renumbered: Array, roots: Array) -> int:
    """Number the samples in `entries` from 0, and find their roots. Returns how many there are.

    A row of `words` has a bit for each of 64 samples, and the number of bits set in the rows before it.
    """
    one = np.uint64(1)
    for sample in entries:
        words[sample >> 6, 0] |= one << np.uint64(sample & 63)
    count = 0
    for row in range(len(words)):
        bits, words[row, 1], first = words[row, 0], count, 64 * row % len(cycle)
        while bits:
            place = first + popcount(~bits & (bits - one))
            roots[count] = cycle[place if place < len(cycle) else place % len(cycle)]
            count += 1
            bits &= bits - one
    for at in range(len(entries)):
        row, below = entries[at] >> 6, (one << np.uint64(entries[at] & 63)) - one
        renumbered[at] = signed(words[row, 1]) + popcount(words[row, 0] & below)
    return count


@inline
def _entry(state: Diversity, link: int) -> np.uint64:
    return np.uint64(state.starts[np.uint64(link >> 32)] + (link & _PLACE))


@kernel
def _slope(state: Diversity, element: int) -> float:
    layer, total = state.layers[element], 0.0
    story = state.stories[layer]
    for sample in state.samples[state.starts[element] : state.stops[element]]:
        root, link = state.roots[sample], state.heads[sample]
        floor, ceiling = (root if root <= story else -1.0), (1.0 if root <= story else root)
        below, above, unseen = story - floor, 0.0, 1.0  # E[x - lo]; E[hi - x] so far; no hi yet
        while link >= 0 and unseen > 0:
            other = np.uint64(link >> 32)
            chance = state.share[other] * state.accept[other] if link >> 32 != element else 0.0
            seen = state.stories[state.layers[other]]
            if seen <= story:
                below = below * (1 - chance) + chance * (story - max(seen, floor))
            else:
                above += unseen * chance * (min(seen, ceiling) - story)
                unseen *= 1 - chance
            link = state.links[_entry(state, link)]
        gain = below * (above + unseen * (ceiling - story))
        total += gain * state.weights[sample] if len(state.weights) else gain
    return total * state.accept[element] / 2


@kernel
def _move(state: Diversity, element: int, share: float) -> None:
    """An element joins its samples' chains when it gets a share, and leaves them when it has none."""
    joins, was_in = share > 0, state.share[element] > 0
    state.share[element] = share
    if joins == was_in:
        return
    first, layer = state.starts[element], state.layers[element]
    for at in range(first, state.stops[element]):
        previous, link = -1, state.heads[state.samples[at]]
        while link >= 0 and (state.layers[link >> 32] < layer if joins else link >> 32 != element):
            previous = signed(_entry(state, link))
            link = state.links[previous]
        if joins:
            state.links[at], link = link, signed(element) << 32 | at - first
        else:
            link = state.links[at]
        if previous < 0:
            state.heads[state.samples[at]] = link
        else:
            state.links[previous] = link


@kernel
def _tally(state: Diversity, gains: Array, reach: Array) -> int:
    """Add the leanings from left to right, so that hi is always the root's leaning or 1."""
    count = 0
    for sample in range(len(state.heads)):
        link = state.heads[sample]
        if link < 0:
            continue
        root, weight = state.roots[sample], state.weights[sample] if len(state.weights) else 1.0
        gain, low, layer, unseen = 0.0, -1.0, -1, 1.0
        while link >= 0:
            element = link >> 32
            if state.layers[element] != layer:
                layer, unseen = state.layers[element], 1.0
            story, chance = state.stories[layer], state.share[element] * state.accept[element]
            low = max(low, root) if story >= root else low
            gain += chance * (story - low) * ((1.0 if story >= root else root) - story)
            low = low * (1 - chance) + chance * story
            reach[layer] += weight * unseen * chance
            unseen *= 1 - chance
            link = state.links[_entry(state, link)]
        gains[count] = weight * gain / 2
        count += 1
    return count
