"""What the searches need of an objective, and the one that most queries use: weighted coverage.

A solution gives each element a share in [0, 1]: the chance that it is chosen. F is the expected value of
such a solution (its multilinear extension), and an element's *slope* is F's derivative by its share. For
an element that is not chosen that is its marginal gain; for one that is, what dropping it would lose.

Under coverage, sample R keeps its weight times the chance q_R that nothing chosen reaches it. An element
of share x and acceptance a multiplies the q_R on its list by 1 - a x, and its slope is a times their sum
without its own factor (Huang and others, 2024, Lemma 4.3). Factors of exactly 0 are counted apart, so
that they can be taken out again.
"""

from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, kernel_methods, signed
from reachdb.query.engine.pool import Pool
from reachdb.query.engine.samples import Samples


class Objective(Protocol):
    """A monotone submodular function of a pool's elements. Kernels need it to be a named tuple."""

    @property
    def share(self) -> Array: ...

    @property
    def most(self) -> float:
        """The most that one sample can be worth."""

    def slope(self, element: int) -> float: ...

    def move(self, element: int, share: float) -> None: ...

    def work(self, element: int) -> int:
        """The length of its list."""

    def reset(self) -> None:
        """Set every share to 0."""

    def singles(self) -> Array:
        """Each element's slope when every share is 0, as it must be."""

    def outcomes(self) -> Array:
        """What each of the pool's samples is worth now, times its weight."""


kernel_methods(Objective.slope, Objective.move, Objective.work)


@kernel
def all_slopes(objective: Objective, slopes: Array) -> None:
    for element in range(len(slopes)):
        slopes[element] = objective.slope(element)


@kernel
def choose_in_order(objective: Objective, elements: Array, gains: Array) -> None:
    for at in range(len(elements)):
        gains[at] = objective.slope(elements[at])
        objective.move(elements[at], 1.0)


class Compiled:
    """An objective as uncompiled searches see it: each call is a kernel's."""

    def __init__(self, objective: Objective) -> None:
        self.share, self.work = objective.share, objective.work
        self.slope, self.move = partial(_slope_of, objective), partial(_move_to, objective)


@kernel
def _slope_of(objective: Objective, element: int) -> float:
    return objective.slope(element)


@kernel
def _move_to(objective: Objective, element: int, share: float) -> None:
    objective.move(element, share)


class Coverage(NamedTuple):
    """Layers add up, each over its own copy of the samples, unless they are `joint` and share one.

    Layer l's state of sample s is at `l * stride + s * spacing`. `interleaved` puts a sample's copies side
    by side, for searches that try one node in every layer in turn.
    """

    offsets: Array
    samples: Array
    rows: Array
    layers: Array
    accept: Array
    share: Array
    stride: int
    spacing: int
    prices: Array  # of each copy of the samples
    weights: Array  # of each sample: see `Pool.weights`
    open: Array  # weight times q_R
    rest: Array  # the same without its zero factors
    zeros: Array
    most: float

    @classmethod
    def over(
        cls, samples: Samples, pool: Pool, *, joint: bool = False, interleaved: bool = False
    ) -> "Coverage":
        prices = np.array([layer.price for layer in samples.layers], np.float64)
        size = pool.size * (1 if joint else len(prices))
        samples.job.check_memory(16 * size, "samples")
        coverage = cls(
            *pool.lists,
            pool.rows,
            pool.layers,
            pool.accept,
            np.empty(len(pool.rows)),
            0 if joint else 1 if interleaved else pool.size,
            len(prices) if interleaved else 1,
            prices,
            pool.weights,
            np.empty(size, np.float32),
            np.empty(size),
            np.empty(size, np.int32),
            float(prices.max() if joint else prices.sum()),
        )
        coverage.reset()
        return coverage

    def slope(self, element: int) -> float:
        return _slope(self, element)

    def move(self, element: int, share: float) -> None:
        _move(self, element, share)

    def work(self, element: int) -> int:
        return self.offsets[self.rows[element] + 1] - self.offsets[self.rows[element]]

    def reset(self) -> None:
        self.share.fill(0)
        self.zeros.fill(0)
        for state in (self.open, self.rest):
            self._by_layer(state)[:] = self.weights

    def singles(self) -> Array:
        slopes = np.empty(len(self.rows))
        _singles(self, slopes)
        return slopes

    def outcomes(self) -> Array:
        rows = self.weights - self._by_layer(self.open)
        if len(rows) == 1 and self.prices[0] == 1:
            return rows[0]
        return np.einsum("l,ls->s", self.prices[: len(rows)], rows)

    def _by_layer(self, state: Array) -> Array:
        if self.spacing > 1:
            return state.reshape(-1, self.spacing).T
        return state.reshape(len(self.prices) if self.stride else len(self.weights), self.weights.shape[1])


@inline
def _list_of(cover: Coverage, element: int) -> tuple[Array, int]:
    row = cover.rows[element]
    return cover.samples[cover.offsets[row] : cover.offsets[row + 1]], cover.layers[element] * cover.stride


@inline
def sum_at(values: Array, places: Array, spacing: int = 1) -> float:
    """Four running sums, so that the additions do not wait for each other."""
    first = second = third = fourth = 0.0
    whole, apart = len(places) & ~3, np.uint64(spacing)
    for at in range(0, whole, 4):
        first += values[places[np.uint64(at)] * apart]
        second += values[places[np.uint64(at + 1)] * apart]
        third += values[places[np.uint64(at + 2)] * apart]
        fourth += values[places[np.uint64(at + 3)] * apart]
    for at in range(whole, len(places)):
        first += values[places[np.uint64(at)] * apart]
    return first + second + third + fourth


@inline
def _slope(cover: Coverage, element: int) -> float:
    samples, base = _list_of(cover, element)
    accept = np.float64(cover.accept[element])
    own = 1.0 - accept * cover.share[element]
    if own > 0:
        left = cover.open[base:]
        total = (sum_at(left, samples) if cover.spacing == 1 else sum_at(left, samples, cover.spacing)) / own
    else:
        total, rest, zeros = 0.0, cover.rest[base:], cover.zeros[base:]
        for sample in samples:
            at = sample * np.uint64(cover.spacing)
            total += rest[at] * (zeros[at] == 1)
    return total * accept * cover.prices[cover.layers[element]]


@kernel
def _singles(cover: Coverage, slopes: Array) -> None:
    """Past the own samples, most pools weigh every sample 1, and then a list is worth its length."""
    uneven = np.uint32(0)
    for row in range(len(cover.weights)):
        weights = cover.weights[row]
        for at in range(len(weights)):  # vectorised
            uneven = max(uneven, np.uint32(np.uint32(at + 1) * np.uint32(weights[at] != 1)))
    for element in range(len(slopes)):
        samples, base = _list_of(cover, element)
        later, least = samples[1:], ~np.uint32(0)
        for at in range(len(later) if uneven < cover.weights.shape[1] else 0):  # vectorised
            least = np.uint32(min(least, later[at]))
        if len(later) and uneven <= least < cover.weights.shape[1]:
            total = np.float64(cover.open[base + signed(samples[0]) * cover.spacing]) + len(later)
            slopes[element] = total * np.float64(cover.accept[element]) * cover.prices[cover.layers[element]]
        else:
            slopes[element] = _slope(cover, element)


@inline
def _move(cover: Coverage, element: int, share: float) -> None:
    samples, base = _list_of(cover, element)
    accept = np.float64(cover.accept[element])
    old, new = 1.0 - accept * cover.share[element], 1.0 - accept * share
    factor = (new if new > 0 else 1.0) / (old if old > 0 else 1.0)
    change = np.int32(new <= 0) - np.int32(old <= 0)
    left, rest, zeros = cover.open[base:], cover.rest[base:], cover.zeros[base:]
    cover.share[element] = share
    if factor == 1 and change > 0:  # the usual move, from nothing to certainty
        for sample in samples:
            zeros[sample * np.uint64(cover.spacing)] += 1
            left[sample * np.uint64(cover.spacing)] = 0
        return
    for sample in samples:
        at = sample * np.uint64(cover.spacing)
        rest[at] *= factor
        zeros[at] += change
        left[at] = rest[at] * (zeros[at] == 0)
