"""One request's samples of one stream: read from the cells that are worth it, and otherwise drawn.

Either way a name gives the same set, and sets come in the same order, so what is stored changes only the
time that a request takes.
"""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.workers import run_tasks
from reachdb.index.rr.cells import Grid, Level, load_of
from reachdb.index.rr.found import Collector
from reachdb.index.rr.identity import RRIndex, Shape
from reachdb.index.rr.labels import Demand, first_name
from reachdb.index.rr.patched import collect_level, read_stored
from reachdb.index.sampling.reverse import Sets, sample_sets
from reachdb.index.sampling.roots import Band, Roots, Tiers
from reachdb.index.sampling.tables import Tables
from reachdb.store.changes.patches import Stored
from reachdb.store.partitions import Part, Partitions

T = TypeVar("T")
_Wanted = tuple[int, int, float]  # a block, its roots, and their expected samples

_BUILD_SHARE, _LOCAL_BUILD_SHARE = 1 / 8, 1 / 3  # of a cell: a request that wants this much of it builds it
_LOCAL, _PRIVATE = 8, 64  # blocks in a level: past these, few requests share a cell, and then hardly any
_READ_LOAD, _FETCH_LOAD = (
    1000,
    4000,
)  # entries: fewer are quicker to draw than a cell in memory is to open, or one on disk
_STRAY_LOAD = 300  # entries: the same for each root that has no other near it, whose pages are fetched alone
_MOST_STRAYS = 256  # more than this share their pages
_ROOT_LOAD = 0.1  # entries: what it costs to find that a root has no sample to draw
_SMALL_LOAD = 1 << 15  # entries: fewer are quicker to copy than to work on apart
_PIECE_WORK = 1 << 19  # visits in one task of drawing
_THREADED_LOAD = 1 << 22  # entries: less is done before threads would start
_DRAWING = 16  # what drawing an entry costs, over reading it
_BUILD_MEMORY = 6  # times a cell's size


class Allowance:
    """The bytes of sets that a request may keep between its passes. It makes the others again."""

    def __init__(self, limit: int) -> None:
        self._left, self._lock = limit, threading.Lock()

    def take(self, size: int) -> bool:
        with self._lock:
            if granted := size <= self._left:
                self._left -= size
            return granted


class _Step(NamedTuple):
    """A band's samples for the roots in some words: a cell to read, or with no `part`, some to draw."""

    roots: Roots
    band: Band
    words: range
    samples: float  # expected
    part: Part | None


class _Piece:
    """Steps to read from their cells, or the names of samples to draw."""

    def __init__(self, source: list[_Step] | Array, load: float) -> None:
        self.source, self.load = source, load
        self.kept: Sets | None = None


def _gathered(steps: Iterable[_Step], load: float) -> Iterator[_Piece]:
    """Small steps share a piece. `load` is a sample's."""
    for is_small, run in groupby(steps, lambda step: step.samples * load < _SMALL_LOAD):
        shared, total = [], 0.0
        for step in run:
            shared.append(step)
            total += step.samples * load
            if not is_small or total >= _PIECE_WORK:
                yield _Piece(shared, total)
                shared, total = [], 0.0
        yield from [_Piece(shared, total)] if shared else []


def _is_worth_fetching(roots: Roots, words: range, load: float) -> bool:
    """From a cell that is only on disk, or cannot stay mapped."""
    bits, before = roots.marks
    strays = 2 * int(np.count_nonzero(bits[words.start : words.stop])) - (
        before[words.stop] - before[words.start]
    )
    return bool(load - _STRAY_LOAD * min(max(strays, 0), _MOST_STRAYS) >= _FETCH_LOAD)


def _filling(band: Band) -> float:
    """The share of a level's thickness that a root of weight 1 uses, if it uses any."""
    return min((band.high - band.floor) / (band.ceiling - band.floor), 1.0) if band.high > band.floor else 1.0


class Stream:
    def __init__(
        self,
        index: RRIndex,
        role: str,
        lane: str,
        tiers: Tiers,
        shape: Shape,
        partitions: Partitions,
        allowance: Allowance,
    ) -> None:
        self.index, self.roots, self.keys, self.depth = index, tiers.roots, index.keys(role, lane), 0.0
        self.identity: tuple[object, ...] = (
            type(index),
            index.family.key,
            role,
            lane,
        )  # then each depth that it grew to
        self._tiers = tiers
        self._shape, self._partitions, self._allowance = shape, partitions, allowance
        self._network = partitions.network
        self.grid = (
            Grid.of(index, role, lane, index.shape(partitions), self._network) if index.is_stored else None
        )
        self._by_node = bool(self.grid and self.grid.by_node)
        self._laid: list[_Piece] = []
        self._unlaid: list[tuple[float, float]] = []  # from one depth to another, and not yet in pieces
        self._laying = threading.Lock()
        self.builds = True  # the cells that it wants much of
        self._stops: Array = np.empty(0, np.int32)
        self._plans: dict[tuple[float, float], list[_Step]] = {}

    def __len__(self) -> int:
        """The number of pieces so far."""
        return len(self._pieces)

    def parts(self, depth: float) -> list[Part]:
        """The partitions that growing to this depth would read."""
        return [step.part for step in self._plan(self.depth, depth) if step.part]

    def cells(self, depth: float, share: float) -> list[Part]:
        """For `index`: the cells down to this depth of whose width the roots use at least this share."""
        grid = self.grid
        return [
            grid.part(level, block)
            for level, roots, band, blocks in self._demand(0.0, depth)
            for block, _, samples in blocks
            if grid and samples >= share * grid.samples(level, block) * _filling(band)
        ]

    def grow(self, depth: float) -> None:
        self._unlaid.append((self.depth, depth))
        self.depth, self.identity = max(depth, self.depth), (*self.identity, depth)

    def may_halt_at(self, nodes: Array) -> None:
        """From now on, a set that holds any of these nodes may be cut down to one of them, if it is drawn."""
        self._stops = nodes

    @property
    def _pieces(self) -> list[_Piece]:
        """They are laid out on first use, since a request may find all that it needs in memory."""
        with self._laying:
            while self._unlaid:
                self._lay_out(self._plan(*self._unlaid.pop(0)))
            return self._laid

    def _lay_out(self, steps: list[_Step]) -> None:
        shape = self._shape
        if drawn := sum(step.samples for step in steps if not step.part):
            self._tables.expect(drawn * shape.work)
        for stored, run in groupby(steps, lambda step: step.part is not None):
            if stored:
                self._laid += _gathered(run, load_of(shape) / (_DRAWING if self._by_node else 1))
                continue
            names = np.concatenate([self._names(step) for step in run])
            size = max(1, int(_PIECE_WORK / shape.mean_size))
            for some in (names[at : at + size] for at in range(0, len(names), size)):
                self._laid.append(_Piece(some, _DRAWING * len(some) * shape.mean_size))

    def each(self, use: Callable[[Sets], T], first: int = 0, nodes: Array | None = None) -> list[T]:
        """`use` of each piece's sets, from the `first` on. They may be cut down to `nodes`."""

        def run(piece: _Piece) -> T:
            if piece.kept:
                return use(piece.kept)
            if not isinstance(step := piece.source, list):
                sets = self._draw(step)
                if len(self._stops):
                    return use(sets)
                size = 5 * sets.entries
            elif self._by_node:
                return use(self._read(step, piece.load, nodes))
            else:
                sets = self._read(step, piece.load)
                size = len(sets.packed)
            if self._allowance.take(size + 16 * len(sets.names)):
                piece.kept, piece.load = sets, sets.entries
            return use(sets)

        pieces = self._pieces[first:]
        load = sum(piece.load for piece in pieces)
        threads = self._partitions.threads if load >= _THREADED_LOAD else 1
        return run_tasks(run, pieces, threads, "Sampling" * (load >= _DRAWING * _THREADED_LOAD))

    @cached_property
    def _tables(self) -> Tables:
        return self.index.tables(self._network)

    def _read(self, steps: list[_Step], load: float, nodes: Array | None = None) -> Sets:
        def demand(step: _Step) -> Demand:
            return Demand.of(step.roots, self.keys.priorities, step.band, step.words)

        def read(stored: list[Stored]) -> Sets:
            if len(steps) == 1:
                return read_stored(demand(steps[0]), nodes, self._by_node, stored[0])
            collector, opened = Collector(int(1.25 * load)), iter(stored)
            for band, run in groupby(steps, lambda step: step.band):
                cells = [(next(opened), first_name((last := step).words, band.floor)) for step in run]
                collect_level(collector, cells, demand(last), nodes, self._by_node)
            return collector.sets()

        return self._partitions.read_all([step.part for step in steps if step.part], read)

    def _names(self, step: _Step) -> Array:
        expected = step.samples * self._shape.lively
        return step.roots.names(self._tables, self.keys, step.band, step.words, expected)

    def _draw(self, names: Array) -> Sets:
        mean_size = self._shape.mean_size
        if not len(self._stops):
            return self.index.sample(self._network, self._tables, self.keys, names, mean_size, lively=True)[0]
        stops = np.zeros(self._network.node_count, np.bool_)
        stops[[*self.index.stops, *self._stops]] = True
        halting = self.index.halting(self._network)._replace(stops=stops)
        return sample_sets(self._tables, self.keys.sets, names, halting, mean_size, lively=True)[0]

    def _demand(self, start: float, depth: float) -> Iterator[tuple[Level, Roots, Band, list[_Wanted]]]:
        """Each level that may have samples to add, with its blocks that may."""
        if not (grid := self.grid):
            return
        for level in grid.levels(start * self._tiers.lightest, depth * self._tiers.heaviest):
            band = Band(start, depth, level.floor, level.ceiling)
            roots = self._tiers.reaching(band)
            cuts, each = [*roots.marks.before[: -1 : level.words].tolist(), roots.size], roots.wanted(band)
            counts = enumerate(stop - first for first, stop in pairwise(cuts))
            yield level, roots, band, [(block, count, count * each) for block, count in counts if count]

    def _plan(self, start: float, depth: float) -> list[_Step]:
        if (start, depth) not in self._plans:
            self._plans[start, depth] = list(self._steps(start, depth)) if depth > start else []
        return self._plans[start, depth]

    def _steps(self, start: float, depth: float) -> Iterator[_Step]:
        if not (grid := self.grid):
            words = range(len(self.roots.marks.words))
            yield _Step(self.roots, Band(start, depth), words, (depth - start) * self.roots.size, None)
            return
        for level, roots, band, blocks in self._demand(start, depth):
            run = None  # of blocks to draw together
            for (block, _, samples), part in zip(
                blocks, self._cells(grid, level, roots, blocks), strict=True
            ):
                words = grid.words(level, block, block + 1)
                if run and not part:
                    run = run._replace(
                        words=range(run.words.start, words.stop), samples=run.samples + samples
                    )
                    continue
                if run:
                    yield run
                step, run = _Step(roots, band, words, samples, part), None
                if part:
                    yield step
                else:
                    run = step
            if run:
                yield run

    def _cells(self, grid: Grid, level: Level, roots: Roots, blocks: list[_Wanted]) -> Iterator[Part | None]:
        """For each block: the cell to read its samples from, or None if it is better to draw them."""
        partitions, share, at_hand = self._partitions, self._build_share(level), None
        may_build = self.builds and partitions.may_store
        for block, count, samples in blocks:
            much, load = (
                samples >= share * grid.samples(level, block),
                samples * grid.load + _ROOT_LOAD * count,
            )
            if not partitions.use_disk or not (much or load >= _READ_LOAD):
                yield None
                continue
            part = grid.part(level, block)
            if much:
                fits = may_build and _BUILD_MEMORY * part.size <= partitions.memory
                yield part if fits or partitions.has(part) else None
            elif not partitions.has(part):
                yield None
            else:
                if at_hand is None:  # as much again lies above this level, and the other role has as much
                    at_hand = partitions.is_at_hand(part, 4 * len(blocks) * part.size)
                yield (
                    part
                    if at_hand or _is_worth_fetching(roots, grid.words(level, block, block + 1), load)
                    else None
                )

    def _build_share(self, level: Level) -> float:
        count = self._network.node_count
        blocks = count / 64 / level.words if self.roots.size < _BUILD_SHARE * count else 1
        return _BUILD_SHARE if blocks <= _LOCAL else _LOCAL_BUILD_SHARE if blocks <= _PRIVATE else math.inf
