"""The diversity of exposure (Matakos, Aslay, Galbrun and Gionis), as an objective for the searches.

A user's score is 1 less a quarter of the squared gaps between -1, 1 and the leanings that they see, their
own included. A new leaning x between seen neighbours lo and hi gains (x - lo)(hi - x) / 2. Under a
fractional solution the stories are seen independently, and lo and hi depend on different ones, so the
expected gain is E[x - lo] E[hi - x] / 2.

A sample is one root with an RR set for each story. State is kept for *cells*: the (sample, story) pairs
that some element of the pool is in. As under `Coverage`, a cell has the chance q that nothing chosen
reaches it, with factors of 0 counted apart, and a slope is a plain sum over a list: of q times the
expected gain. The root's own leaning parts its cells into two *sides* that do not affect each other. A
move recomputes the sides that it touches, in one pass for E[lo] and one back for E[hi].
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, prefetch
from reachdb.query.engine.pool import Pool
from reachdb.query.solver.objective import sum_at

_AHEAD, _NEAR = 6, 8
_BYTES_A_CELL, _BYTES_A_SAMPLE = 36, 48  # with a `Diversity` over them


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


class Cells(NamedTuple):
    """A pool's lists as cells. Sample j has sides 2j (left) and 2j + 1."""

    offsets: Array  # of each row of the pool
    entries: Array  # cells, in place of samples
    cuts: Array  # side s is cells `cuts[s]:cuts[s + 1]`, in order of leaning
    sides: Array  # of each cell
    layers: Array  # of each cell
    leanings: Array  # of each cell
    alone: Array  # each cell's gain if nothing else is seen
    roots: Array  # the leaning of each sample's root
    weights: Array  # of each sample
    stories: Array
    totals: Array  # each row's sum of `alone`

    @classmethod
    def of(cls, pool: Pool, spectrum: Spectrum, check_size: Callable[[int], None]) -> "Cells":
        """Renumbers the pool's lists in place. Each layer must have a stream of its own."""
        (offsets, entries), nodes = pool.lists, pool.roots
        stories, roots = spectrum.stories.astype(np.float32), spectrum.users.take(nodes).astype(np.float32)
        row_layers = np.empty(len(pool.rows), np.int32)
        row_layers[pool.rows] = pool.layers
        cuts, latest = np.zeros(2 * len(nodes) + 2, np.uint32), np.full(2 * len(nodes), -1, np.int32)
        count = _count_cells(offsets, entries, row_layers, stories, roots, latest, cuts)
        check_size(entries.nbytes + _BYTES_A_CELL * int(count) + _BYTES_A_SAMPLE * len(nodes))
        cells = cls(
            offsets,
            entries,
            cuts,
            np.empty(count, np.uint32),
            np.empty(count, np.int32),
            np.empty(count, np.float32),
            np.empty(count, np.float32),
            roots,
            pool.weights[0],
            stories,
            np.empty(len(row_layers)),
        )
        latest.fill(-1)
        _place_cells(cells, row_layers, latest)
        return cells


class Diversity(NamedTuple):
    cells: Cells
    rows: Array
    accept: Array
    share: Array
    rest: Array  # each cell's q without its zero factors
    zeros: Array
    unseen: Array  # q
    open: Array  # q times the expected gain
    gained: Array  # by each side
    most: float

    @classmethod
    def over(cls, cells: Cells, pool: Pool, most: float) -> "Diversity":
        count = len(cells.sides)
        state = np.ones(count), np.zeros(count, np.int32), np.ones(count, np.float32), cells.alone.copy()
        share, gained = np.zeros(len(pool.rows)), np.zeros(2 * len(cells.roots))
        return cls(cells, pool.rows, pool.accept, share, *state, gained, most)

    def slope(self, element: int) -> float:
        return _slope(self, element)

    def move(self, element: int, share: float) -> None:
        _move(self, element, share)

    def work(self, element: int) -> int:
        return self.cells.offsets[self.rows[element] + 1] - self.cells.offsets[self.rows[element]]

    def reset(self) -> None:
        self.share[:] = self.zeros[:] = self.gained[:] = 0
        self.rest[:] = self.unseen[:] = 1
        self.open[:] = self.cells.alone

    def singles(self) -> Array:
        return self.cells.totals[self.rows] * self.accept

    def outcomes(self) -> Array:
        return self.gained[::2] + self.gained[1::2]

    def reach(self) -> Array:
        """The weight of the samples that see each story."""
        seen = (1 - self.unseen) * self.cells.weights[self.cells.sides >> 1]
        return np.bincount(self.cells.layers, seen, len(self.cells.stories)).astype(np.float64)


@kernel
def _count_cells(
    offsets: Array, entries: Array, layers: Array, stories: Array, roots: Array, latest: Array, cuts: Array
) -> int:
    """Turn samples into sides, and leave in `cuts[s + 1]` where side s starts. Rows ascend by layer."""
    for row in range(len(layers)):
        layer, own = layers[row], entries[offsets[row] : offsets[row + 1]]
        story = stories[layer]
        for at in range(len(own)):
            side = np.uint32(2 * own[at] + (roots[own[at]] <= story))
            cuts[side + 2] += latest[side] != layer
            own[at], latest[side] = side, layer
    for at in range(1, len(cuts)):
        cuts[at] += cuts[at - 1]
    return cuts[-1]


@kernel
def _place_cells(cells: Cells, layers: Array, latest: Array) -> None:
    cursors = cells.cuts[1:]
    for row in range(len(layers)):
        layer, own = layers[row], cells.entries[cells.offsets[row] : cells.offsets[row + 1]]
        story = cells.stories[layer]
        for at in range(len(own)):
            side = own[at]
            if latest[side] != layer:
                cell, root = cursors[side], cells.roots[side >> 1]
                room = (story - root) * (1 - story) if side & 1 else (story + 1) * (root - story)
                cells.sides[cell], cells.layers[cell], cells.leanings[cell] = side, layer, story
                cells.alone[cell] = room * cells.weights[side >> 1] / 2
                latest[side], cursors[side] = layer, cell + 1
            own[at] = cursors[side] - 1
        cells.totals[row] = sum_at(cells.alone, own)


@kernel
def _slope(state: Diversity, element: int) -> float:
    row, accept, share = state.rows[element], np.float64(state.accept[element]), state.share[element]
    entries = state.cells.entries[state.cells.offsets[row] : state.cells.offsets[row + 1]]
    if accept * share < 1:
        return sum_at(state.open, entries) * accept / (1 - accept * share)
    _move(state, element, 0.0)
    slope = sum_at(state.open, entries)
    _move(state, element, share)
    return slope


@kernel
def _move(state: Diversity, element: int, share: float) -> None:
    cells, row, accept = state.cells, state.rows[element], np.float64(state.accept[element])
    old, new = 1.0 - accept * state.share[element], 1.0 - accept * share
    factor = (new if new > 0 else 1.0) / (old if old > 0 else 1.0)
    change = np.int32(new <= 0) - np.int32(old <= 0)
    entries = cells.entries[cells.offsets[row] : cells.offsets[row + 1]]
    for at in range(len(entries)):
        ahead, cell = entries[np.uint64(min(at + _AHEAD, len(entries) - 1))], entries[at]
        prefetch(cells.sides, ahead)
        prefetch(state.rest, ahead)
        prefetch(state.zeros, ahead)
        for values in (cells.leanings, state.unseen, state.open):
            prefetch(values, ahead - _NEAR)
            prefetch(values, ahead + _NEAR)
        state.rest[cell] *= factor
        state.zeros[cell] += change
        unseen = np.float32(state.rest[cell] * (state.zeros[cell] == 0))
        if unseen != state.unseen[cell]:
            state.unseen[cell] = unseen
            _refresh(state, cells.sides[cell])
    state.share[element] = share


@inline
def _refresh(state: Diversity, side: int) -> None:
    cells, one, sample = state.cells, np.float32(1), np.uint32(side >> 1)
    first, stop = cells.cuts[side], cells.cuts[np.uint32(side + 1)]
    stories, unseen, left = cells.leanings[first:stop], state.unseen[first:stop], state.open[first:stop]
    low, high = (cells.roots[sample], one) if side & 1 else (-one, cells.roots[sample])
    gain, half = np.float32(0), np.float32(cells.weights[sample] / 2)
    for at in range(len(stories)):
        story, missed = stories[at], unseen[at]
        left[at] = story - low
        gain += (one - missed) * (story - low) * (high - story)
        low = low * missed + story * (one - missed)
    for step in range(len(stories)):
        back = np.uint64(len(stories) - 1 - step)
        story, missed = stories[back], unseen[back]
        left[back] *= (high - story) * (missed * half)
        high = high * missed + story * (one - missed)
    state.gained[side] = gain * half
