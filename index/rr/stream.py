"""One request's samples of one stream: read from the cells that are worth it, and otherwise drawn.

Either way a name gives the same set, and sets come in the same order, so what is stored changes only the
time that a request takes.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import groupby
from typing import TypeVar

import numpy as np

from reachdb.base.arrays import Array, among
from reachdb.base.workers import run_tasks
from reachdb.index.rr.cells import Grid
from reachdb.index.rr.found import Collector, trimmed
from reachdb.index.rr.identity import RRIndex, Shape
from reachdb.index.rr.labels import Demand, first_name
from reachdb.index.rr.patched import NO_NAMES, collect_level, read_stored
from reachdb.index.rr.plan import MOST_LOAD, SMALL_LOAD, Planner, Step
from reachdb.index.sampling.reverse import Sets, sample_sets
from reachdb.index.sampling.roots import Band, Tiers
from reachdb.index.sampling.tables import Tables
from reachdb.store.changes.patches import Stored
from reachdb.store.partitions import Part, Partitions

T = TypeVar("T")

_MOST_LEVELS = 8  # in one piece
_THREADED_LOAD = 1 << 22  # entries: less is done before threads would start
_DRAWING = 16  # what drawing an entry costs, over reading it


class Allowance:
    """The bytes of sets that a request may keep between its passes. It makes the others again."""

    def __init__(self, limit: int) -> None:
        self._left, self._lock = limit, threading.Lock()

    def take(self, size: int) -> bool:
        with self._lock:
            if granted := size <= self._left:
                self._left -= size
            return granted


class _Piece:
    """Steps to read from their cells, or the names of samples to draw."""

    def __init__(self, source: list[Step] | Array, load: float) -> None:
        self.source, self.load = source, load
        self.kept: Sets | None = None


def _gathered(steps: Iterable[Step], load: float) -> Iterator[_Piece]:
    """Levels of which little is read, from one cell each, share a piece. `load` is a sample's."""
    shared: list[Step] = []
    for step in steps:
        is_small = len(step.cells) == 1 and step.samples * load < SMALL_LOAD
        if shared and (not is_small or step.band == shared[-1].band or len(shared) == _MOST_LEVELS):
            yield _Piece(shared, load * sum(each.samples for each in shared))
            shared = []
        if is_small:
            shared.append(step)
        else:
            yield _Piece([step], load * step.samples)
    if shared:
        yield _Piece(shared, load * sum(each.samples for each in shared))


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
        self._shape, self._partitions, self._allowance = shape, partitions, allowance
        self._network = partitions.network
        self.grid = (
            Grid.of(index, role, lane, index.shape(partitions), self._network) if index.is_stored else None
        )
        self._planner = Planner(self.grid, tiers, partitions) if self.grid else None
        self._by_node = bool(self.grid and self.grid.by_node)
        self._laid: list[_Piece] = []
        self._unlaid: list[tuple[float, float]] = []  # from one depth to another, and not yet in pieces
        self._laying = threading.Lock()
        self.builds = True  # the cells that it wants much of
        self.stops: Array = np.empty(0, np.int32)
        self._plans: dict[tuple[float, float], list[Step]] = {}

    def __len__(self) -> int:
        """The number of pieces so far."""
        return len(self._pieces)

    def parts(self, depth: float) -> list[Part]:
        """The partitions that growing to this depth would read."""
        return [part for step in self._plan(self.depth, depth) for part in step.cells.values()]

    def cells(self, depth: float, share: float) -> list[Part]:
        """For `index`: the cells down to this depth of whose width the roots use at least this share."""
        return self._planner.cells(depth, share) if self._planner else []

    def grow(self, depth: float) -> None:
        self._unlaid.append((self.depth, depth))
        self.depth, self.identity = max(depth, self.depth), (*self.identity, depth)

    def may_halt_at(self, nodes: Array) -> None:
        """From now on, a set that holds any of these nodes may be cut down to one of them, if it is drawn.

        Its sample counts as covered, so the streams that are gathered after this one need not draw that name.
        Only for an index of plain RR sets.
        """
        self.stops = nodes

    @property
    def _pieces(self) -> list[_Piece]:
        """They are laid out on first use, since a request may find all that it needs in memory."""
        with self._laying:
            while self._unlaid:
                self._lay_out(self._plan(*self._unlaid.pop(0)))
            return self._laid

    def _lay_out(self, steps: list[Step]) -> None:
        shape = self._shape
        if drawn := sum(step.samples for step in steps if not step.cells):
            self._tables.expect(drawn * shape.work)
        for stored, run in groupby(steps, lambda step: bool(step.cells)):
            if stored and self._planner:
                self._laid += _gathered(run, self._planner.load)
                continue
            names = np.concatenate([self._names(step) for step in run])
            size = max(1, int(MOST_LOAD / shape.mean_size))
            for some in (names[at : at + size] for at in range(0, len(names), size)):
                self._laid.append(_Piece(some, _DRAWING * len(some) * shape.mean_size))

    def each(
        self, use: Callable[[Sets], T], first: int = 0, nodes: Array | None = None, needless: Array = NO_NAMES
    ) -> list[T]:
        """`use` of each piece's sets, from the `first` on.

        They may be cut down to `nodes`, and those of the sorted names that are `needless` may be left out.
        """

        def run(piece: _Piece) -> T:
            if piece.kept:
                return use(piece.kept)
            if not isinstance(source := piece.source, list):
                sets = self._draw(source[~among(source, needless)] if len(needless) else source)
                if len(self.stops) or len(needless):  # not kept, since another pass may want more
                    return use(sets)
                size = 5 * sets.entries
            elif self._by_node:
                return use(self._read(source, piece.load, nodes))
            else:
                sets = self._read(source, piece.load)
                size = len(sets.packed)
            if self._allowance.take(size + 16 * len(sets.names)):
                piece.kept, piece.load = trimmed(sets), sets.entries
            return use(sets)

        pieces = self._pieces[first:]
        load = sum(piece.load for piece in pieces)
        threads = self._partitions.threads if load >= _THREADED_LOAD else 1
        return run_tasks(run, pieces, threads, "Sampling" * (load >= _DRAWING * _THREADED_LOAD))

    @cached_property
    def _tables(self) -> Tables:
        return self.index.tables(self._network)

    def _read(self, steps: list[Step], load: float, nodes: Array | None = None) -> Sets:
        def demand(step: Step) -> Demand:
            return Demand.of(step.roots, self.keys.priorities, step.band, step.words)

        def read(stored: list[Stored]) -> Sets:
            if len(stored) == 1:
                return read_stored(demand(steps[0]), nodes, self._by_node, stored[0])
            collector, opened = Collector(int(1.25 * load)), iter(stored)
            for step in steps:
                cells = [(next(opened), first_name(word, step.band.floor)) for word in step.cells]
                collect_level(collector, cells, demand(step), nodes, self._by_node)
            return collector.sets()

        return self._partitions.read_all([part for step in steps for part in step.cells.values()], read)

    def _names(self, step: Step) -> Array:
        expected = step.samples * self._shape.lively
        return step.roots.names(self._tables, self.keys, step.band, step.words, expected)

    def _draw(self, names: Array) -> Sets:
        mean_size = self._shape.mean_size
        if not len(self.stops):
            return self.index.sample(self._network, self._tables, self.keys, names, mean_size, lively=True)[0]
        stops = np.zeros(self._network.node_count, np.bool_)
        stops[[*self.index.stops, *self.stops]] = True
        halting = self.index.halting(self._network)._replace(stops=stops)
        return sample_sets(self._tables, self.keys.sets, names, halting, mean_size, lively=True)[0]

    def _plan(self, start: float, depth: float) -> list[Step]:
        if depth <= start:
            return []
        if not self._planner:
            words = range(len(self.roots.marks.words))
            return [Step(self.roots, Band(start, depth), words, (depth - start) * self.roots.size, {})]
        if (start, depth) not in self._plans:
            self._plans[start, depth] = list(self._planner.steps(start, depth, builds=self.builds))
        return self._plans[start, depth]
