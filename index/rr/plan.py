"""For each cell that has samples for a request: whether to read them, to build the cell, or to draw them.

Costs are counted in *load*, the entries that could be drawn in the same time.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from reachdb.base.sizes import keeping_memory
from reachdb.index.rr.cells import Grid, Level
from reachdb.index.sampling.roots import Band, Roots, Tiers
from reachdb.store.partitions import Part, Partitions

_BUILD_SHARE, _LOCAL_BUILD_SHARE = 1 / 8, 1 / 3  # of a cell: a request that wants this much of it builds it
_LOCAL, _PRIVATE = 8, 64  # blocks in a level: past these, few requests share a cell, and then hardly any
_BUILD_MEMORY = 6  # times a cell's size
_READ_LOAD = 1500  # of opening a cell that is at hand
_FETCH_LOAD = 4000  # of opening any other
_STRAY_LOAD = 300  # of fetching the pages of a root that has no other near it
_MOST_STRAYS = 256  # more than this share their pages
_ROOT_LOAD = 0.1  # of finding that a root has no sample to draw
SMALL_LOAD = 1 << 17  # less is quicker to copy from a cell than to work on apart
MOST_LOAD = 1 << 19  # of small reads together, or of one task of drawing
_BY_NODE = 16  # so many times less of a cell is read if it is filed by node


class Step(NamedTuple):
    """A band's samples for the roots in some words: to read from cells, or if it has none, to draw."""

    roots: Roots
    band: Band
    words: range
    samples: float  # expected
    cells: dict[int, Part]  # by their first words


class _Demand(NamedTuple):
    level: Level
    roots: Roots
    band: Band
    counts: dict[int, int]  # the roots of each block that has any
    each: float  # a root's expected samples


class Planner:
    def __init__(self, grid: Grid, tiers: Tiers, partitions: Partitions) -> None:
        self._grid, self._tiers, self._partitions = grid, tiers, partitions
        self.load = grid.load / (_BY_NODE if grid.by_node else 1)  # of reading a sample

    def cells(self, depth: float, share: float) -> list[Part]:
        """For `index`: the cells down to this depth of whose width the roots use at least this share."""
        return [
            self._grid.part(level, block)
            for level, _, band, counts, each in self._demands(0.0, depth)
            for block, count in counts.items()
            if count * each >= share * self._grid.samples(level, block) * _filling(band)
        ]

    def steps(self, start: float, depth: float, *, builds: bool) -> Iterator[Step]:
        """In the order of the samples. Neighbouring blocks share a step, unless much is read of them."""
        for demand in self._demands(start, depth):
            (level, roots, band, counts, each), parts = demand, self._parts(demand, builds)
            for is_read, blocks in groupby(counts, parts.__contains__):
                for run in self._runs(demand, blocks, parts) if is_read else [list(blocks)]:
                    words = self._grid.words(level, run[0], run[-1] + 1)
                    samples = each * sum([counts[block] for block in run])
                    cells = {level.words * block: parts[block] for block in run if is_read}
                    yield Step(roots, band, words, samples, cells)

    def _runs(self, demand: _Demand, blocks: Iterable[int], parts: dict[int, Part]) -> Iterator[list[int]]:
        """The blocks to read at once. Their cells stay mapped meanwhile."""
        room, each = keeping_memory(self._partitions.memory), demand.each * self.load
        run, total = list[int](), 0.0
        for block in blocks:
            load = each * demand.counts[block]
            total += load if load < SMALL_LOAD else math.inf
            if run and (total > MOST_LOAD or len(run) * parts[block].size > room):
                yield run
                run, total = [], load if load < SMALL_LOAD else math.inf
            run.append(block)
        yield run

    def _demands(self, start: float, depth: float) -> Iterator[_Demand]:
        for level in self._grid.levels(start * self._tiers.lightest, depth * self._tiers.heaviest):
            band = Band(start, depth, level.floor, level.ceiling)
            roots = self._tiers.reaching(band)
            cuts = [*roots.marks.before[: -1 : level.words].tolist(), roots.size]
            if counts := {
                at: stop - first for at, (first, stop) in enumerate(pairwise(cuts)) if stop > first
            }:
                yield _Demand(level, roots, band, counts, roots.wanted(band))

    def _parts(self, demand: _Demand, builds: bool) -> dict[int, Part]:
        """The cells to read, by block."""
        grid, partitions, (level, _, _, counts, each) = self._grid, self._partitions, demand
        share, load = self._build_share(level), each * grid.load + _ROOT_LOAD
        # Where most blocks are worth reading, it saves nothing to draw a few between them.
        usual = sorted(counts.values())[len(counts) // 2]
        largest = partitions.memory / _BUILD_MEMORY if builds and partitions.may_store else 0
        parts, at_hand = {}, None
        for block, count in counts.items() if partitions.use_disk else ():
            if count * each >= share * grid.samples(level, block):
                if (part := grid.part(level, block)).size <= largest or partitions.has(part):
                    parts[block] = part
            elif max(count, usual) * load >= _READ_LOAD and partitions.has(part := grid.part(level, block)):
                if at_hand is None:  # as much again lies above this level, and the other role has as much
                    at_hand = partitions.is_at_hand(part, 4 * len(counts) * part.size)
                if at_hand or count * load >= self._fetching(demand, block):
                    parts[block] = part
        return parts

    def _fetching(self, demand: _Demand, block: int) -> float:
        """The load of reading a cell that is not at hand."""
        words = demand.roots.marks.words[block * demand.level.words :][: demand.level.words]
        strays = 2 * int(np.count_nonzero(words)) - demand.counts[block]
        return _FETCH_LOAD + _STRAY_LOAD * min(max(strays, 0), _MOST_STRAYS)

    def _build_share(self, level: Level) -> float:
        count = self._partitions.network.node_count
        blocks = count / 64 / level.words if self._tiers.roots.size < _BUILD_SHARE * count else 1
        return _BUILD_SHARE if blocks <= _LOCAL else _LOCAL_BUILD_SHARE if blocks <= _PRIVATE else math.inf


def _filling(band: Band) -> float:
    """The share of a level's thickness that a root of weight 1 uses, if it uses any."""
    return min((band.high - band.floor) / (band.ceiling - band.floor), 1.0) if band.high > band.floor else 1.0
