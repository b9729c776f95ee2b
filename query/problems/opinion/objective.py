"""Coverage with weights of both signs: what `opinion` maximises.

This function is neither monotone nor submodular. Once a sample of negative weight is covered, every other
element in it gains, so an old gain is no upper bound and lazy evaluation is unsound. Instead the lists are
also held the other way round, and each move brings all gains up to date. Samples of weight 0 are left out.

A solution is an array of *places*, each holding an element or EMPTY. One kernel, `_refill`, empties each
place in turn and gives it to the element that gains most, if any does. On empty places that is the greedy
algorithm; on full ones it is a pass of swaps and drops.

As in `Coverage`, a sample's factors of exactly 0 are counted apart, so that they can be taken out again.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel
from reachdb.base.workers import checkpoint
from reachdb.index.rr.lists import Lists

EMPTY = -1
TINY = 1e-6  # of a sample's weight: a smaller gain is rounding
_CALL_WORK = 1 << 27


class Walk(NamedTuple):
    """The weight of each sign that each element covers, after those before it."""

    positive: Array
    negative: Array
    missed: Array  # each sample's chance of staying uncovered

    @property
    def gains(self) -> Array:
        return self.positive - self.negative


class Signed(NamedTuple):
    lists: Lists  # each element's samples
    members: Lists  # each sample's elements
    accept: Array
    weights: Array
    rest: Array  # each sample's chance that no chosen element accepts, without its zero factors
    zeros: Array
    open: Array  # each element's sum, over its samples, of weight times the chance of being uncovered
    free: Array  # `accept`, but 0 for a chosen element

    @classmethod
    def over(cls, lists: Lists, accept: Array, weights: Array) -> "Signed":
        """Nothing chosen yet. `lists` is used up."""
        live = np.flatnonzero(weights != 0)
        numbers = np.zeros(len(weights), np.uint32)
        numbers[live] = np.arange(1, len(live) + 1, dtype=np.uint32)
        lists = Lists(lists.offsets, lists.samples[: _keep_numbered(lists, numbers)])
        members = Lists(np.zeros(len(live) + 2, np.int64), np.empty_like(lists.samples))
        state = np.ones(len(live)), np.zeros(len(live), np.int32), np.zeros(len(accept)), accept.copy()
        cover = cls(lists, members, accept, weights[live], *state)
        _transpose(cover)
        return cover

    def hold(self, places: Array) -> None:
        """Make these the chosen elements."""
        wanted = self.accept.copy()
        wanted[places[places != EMPTY]] = 0
        for element in np.flatnonzero(wanted != self.free).tolist():
            _move(self, element, wanted[element] == 0)

    def refill(self, places: Array) -> float:
        """One pass over the places, which are held. Returns the least gain that won one, or 0 if none did."""
        step, floor = max(1, _CALL_WORK // (len(self.free) + len(self.lists.samples) // 8 + 1)), np.inf
        for start in range(0, len(places), step):
            checkpoint()
            floor = min(floor, _refill(self, places[start : start + step]))
        return floor

    def order(self, elements: Array) -> Array:
        """Choose all of these, always the one that gains most next. They are left in that order."""
        _order(self, elements)
        return elements

    def walk(self, elements: Array, weights: Array | None = None, *, apart: bool = False) -> Walk:
        """These elements one after another or, if `apart`, each by itself. What is held plays no part."""
        weights = self.weights if weights is None else weights
        found = Walk(np.empty(len(elements)), np.empty(len(elements)), np.ones(len(weights), np.float32))
        _walk(self.lists, elements, self.accept, weights, apart, found)
        return found


@kernel
def _walk(lists: Lists, elements: Array, accept: Array, weights: Array, apart: bool, found: Walk) -> None:
    for at in range(len(elements)):
        element, net, size = elements[at], 0.0, 0.0
        factor = np.float32(1 if apart else 1 - accept[element])
        for sample in lists.samples[lists.offsets[element] : lists.offsets[element + 1]]:
            value = weights[sample] * found.missed[sample]
            found.missed[sample] *= factor
            net += value
            size += abs(value)
        found.positive[at] = accept[element] * (size + net) / 2
        found.negative[at] = accept[element] * (size - net) / 2


@kernel
def _keep_numbered(lists: Lists, numbers: Array) -> int:
    """Rename each sample to its number less 1, in place, and drop those numbered 0."""
    kept, start = np.uint64(0), 0
    for row in range(1, len(lists.offsets)):
        for sample in lists.samples[start : lists.offsets[row]]:
            number = numbers[sample]
            lists.samples[kept] = number - 1
            kept += np.uint64(number > 0)
        start, lists.offsets[row] = lists.offsets[row], kept
    return int(kept)


@kernel
def _transpose(cover: Signed) -> None:
    lists, starts, cursors = cover.lists, cover.members.offsets[2:], cover.members.offsets[1:]
    for sample in lists.samples:
        starts[sample] += 1
    for at in range(len(starts)):
        starts[at] += cursors[at]
    for element in range(len(cover.open)):
        total = 0.0
        for sample in lists.samples[lists.offsets[element] : lists.offsets[element + 1]]:
            cover.members.samples[np.uint64(cursors[sample])] = element
            cursors[sample] += 1
            total += cover.weights[sample]
        cover.open[element] = total


@kernel
def _move(cover: Signed, element: int, chosen: bool | np.bool_) -> None:
    lists, members, miss = cover.lists, cover.members, 1.0 - cover.accept[element]
    factor = 1.0 if miss <= 0 else miss if chosen else 1 / miss
    step = 0 if miss > 0 else 1 if chosen else -1
    for sample in lists.samples[lists.offsets[element] : lists.offsets[element + 1]]:
        before = cover.rest[sample] * (cover.zeros[sample] == 0)
        cover.rest[sample] *= factor
        cover.zeros[sample] += step
        change = cover.weights[sample] * (cover.rest[sample] * (cover.zeros[sample] == 0) - before)
        if change:
            for member in members.samples[members.offsets[sample] : members.offsets[sample + 1]]:
                cover.open[member] += change
    cover.free[element] = 0 if chosen else cover.accept[element]


@kernel
def _order(cover: Signed, elements: Array) -> None:
    for place in range(len(elements)):
        for at in range(place + 1, len(elements)):
            first, other = elements[place], elements[at]
            if cover.free[other] * cover.open[other] > cover.free[first] * cover.open[first] + TINY:
                elements[place], elements[at] = other, first
        _move(cover, elements[place], np.bool_(True))


@kernel
def _refill(cover: Signed, places: Array) -> float:
    floor = np.inf
    for place in range(len(places)):
        best, most = places[place], 0.0
        if best != EMPTY:
            _move(cover, best, np.bool_(False))
            most = cover.free[best] * cover.open[best]
        if most <= TINY:
            best, most = EMPTY, 0.0
        for element in range(len(cover.free)):
            if cover.free[element] * cover.open[element] > most + TINY:
                best, most = element, cover.free[element] * cover.open[element]
        if best != EMPTY:
            _move(cover, best, np.bool_(True))
        places[place], floor = best, min(floor, most)
    return floor
