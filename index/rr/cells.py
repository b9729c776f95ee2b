"""The partitions of the RR index. A *cell* holds one *level* of priorities for one *block* of roots.

Levels double in depth, and blocks halve to match, so cells are all of about one size. Node numbers follow
communities, so a block is a neighbourhood: a large audience reads a few shallow cells, and a small one the
deep cells of its own blocks.

To estimate, a request needs only its seeds' lists, so those cells are sorted by node (`pairs.py`). To choose,
it counts all entries of its audience's sets, so those are sorted by root (`pairs.py`, or `sets.py`).
"""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, power_of_two
from reachdb.base.cache import Cache
from reachdb.index.rr.identity import CALIBRATE, ESTIMATE, RRIndex, Shape, everyone
from reachdb.index.rr.labels import first_name
from reachdb.index.rr.mend import ALIKE, Cell, mend_cell
from reachdb.index.rr.packing import width_for
from reachdb.index.rr.pairs import filed_by_label, filed_by_node
from reachdb.index.rr.sets import filed_as_sets
from reachdb.index.sampling.reverse import sample_entries
from reachdb.index.sampling.roots import Band
from reachdb.store.changes.patches import Patch, Stored
from reachdb.store.network import Network
from reachdb.store.partitions import Part

_CELL_LOAD = 1 << 22
_FIRST_LOAD = 1 << 21
_FIRST_SAMPLES, _FIRST_DEPTH = 1 << 14, 8
_SMALL_SETS = 8  # entries in the mean set that has any
_LEAST_LOAD, _LIGHT_LOAD = 1 / 32, 4
_THICKEST = 1 << 24
_RECENT_GRIDS = 256
_NAME = re.compile(
    r"(?P<role>\w+)-(?P<lane>.*)-depth-(?P<top>\d+)(in(?P<bottom>\d+))?-\w+-roots-(?P<start>\d+)-\d+"
)


class Level(NamedTuple):
    floor: float
    ceiling: float
    words: int  # in a block, of 64 roots each


class Grid:
    """How one stream is cut into cells."""

    def __init__(self, index: RRIndex, role: str, lane: str, shape: Shape, network: Network) -> None:
        self._index, self._role, self._lane, self._shape = index, role, lane, shape
        self._family, self._node_count = index.family_in(network), network.node_count
        self._first_nodes = network.history.first_nodes
        # Levels order the samples, so they follow the network as it is. Blocks and layouts need not.
        cut = Shape._make((*shape.cut_by, *shape[4:])) if shape.cut_by else shape
        self.load, self._cut_load = load_of(shape), load_of(cut)
        self.by_node = role in (CALIBRATE, ESTIMATE)
        self.in_pairs = self.by_node or cut.entries < _SMALL_SETS * cut.filled
        self._parts: dict[tuple[Level, int], Part] = {}

    @classmethod
    def of(cls, index: RRIndex, role: str, lane: str, shape: Shape, network: Network) -> "Grid":
        """One that may have named its cells already."""
        grids = network.derived("recent grids", lambda: Cache(0, _RECENT_GRIDS))
        key = index.family, role, lane, shape[:4], shape.cut_by
        return grids.get(key, lambda: cls(index, role, lane, shape, network))

    def __getstate__(self) -> dict[str, object]:
        """A cell is sent to a worker with its grid, but without the other cells."""
        return self.__dict__ | {"_parts": {}}

    @classmethod
    def cell_named(cls, name: str, index: RRIndex, shape: Shape, network: Network) -> Part | None:
        """None if the stream is no longer cut so."""
        if not (found := _NAME.fullmatch(name)) or int(found["start"]) >= network.node_count:
            return None
        grid, floor = (
            cls(index, found["role"], found["lane"], shape, network),
            int(found["top"]) / int(found["bottom"] or 1),
        )
        level = next(grid.levels(floor, math.inf))
        part = grid.part(level, int(found["start"]) // (64 * level.words))
        return part if part.name == name else None

    def levels(self, low: float, high: float) -> Iterator[Level]:
        """Those that hold any priority from `low` up to `high`."""
        rounded = 2 * power_of_two(self._node_count - 1)
        thickest = min(power_of_two(_CELL_LOAD / self.load / min(64, rounded)), _THICKEST)
        deepest = _FIRST_DEPTH if rounded > _FIRST_SAMPLES and self.load < _LIGHT_LOAD else 1
        floor, ceiling = (
            0.0,
            min(power_of_two(_FIRST_LOAD / self.load), max(_FIRST_SAMPLES, deepest * rounded)) / rounded,
        )
        while floor < high:
            if ceiling > low:
                block = min(power_of_two(_CELL_LOAD / self._cut_load / (ceiling - floor)), rounded)
                yield Level(floor, ceiling, max(1, block // 64))
            floor, ceiling = ceiling, ceiling + min(ceiling, thickest)

    def words(self, level: Level, first: int, stop: int) -> range:
        """The words of a run of blocks."""
        return range(first * level.words, min(stop * level.words, (self._node_count + 63) // 64))

    def samples(self, level: Level, block: int) -> float:
        """How many a cell stands for."""
        roots = min(64 * level.words, self._node_count - 64 * level.words * block)
        return roots * (level.ceiling - level.floor)

    def part(self, level: Level, block: int) -> Part:
        return self._parts.get((level, block)) or self._parts.setdefault(
            (level, block), self._part(level, block)
        )

    def _part(self, level: Level, block: int) -> Part:
        words, shape = self.words(level, block, block + 1), self._shape
        width = 4 if self.in_pairs else width_for(self._node_count)
        size = self.samples(level, block) * (width * shape.entries + 8 * shape.filled * (not self.in_pairs))
        roots = self._spelled_roots(64 * words.start, 64 * level.words)
        name = (
            f"{self._role}-{self._lane}-depth-{_spelled(level.floor)}-{_spelled(level.ceiling)}-roots-{roots}"
        )
        recipe = partial(self._build, level, block), partial(self._mend, level, block)
        return Part(self._family, name, int(size) + 4 * len(words) + 2048, *recipe)

    def _spelled_roots(self, start: int, size: int) -> str:
        """The last block keeps its name as nodes come and go, unless that could be a smaller block's."""
        stop, first, count = start + size, self._first_nodes, self._node_count
        is_last = (
            start < first < stop and count <= stop and (count <= first or (first - start).bit_count() > 1)
        )
        return f"{start}-{first if is_last else stop}"

    def _mend(self, level: Level, block: int, network: Network, stored: Stored) -> Patch | None:
        band, words, shape = Band(*level[:2], *level[:2]), self.words(level, block, block + 1), self._shape
        keys, sets = self._index.keys(self._role, self._lane), self.samples(level, block) * shape.filled
        return mend_cell(
            Cell(self._index, keys, band, words, self.by_node, shape.mean_size, sets), network, stored
        )

    def _build(self, level: Level, block: int, network: Network) -> dict[str, Array]:
        index, shape, words = self._index, self._shape, self.words(level, block, block + 1)
        tables, keys = index.tables(network), index.keys(self._role, self._lane)
        count, band = self.samples(level, block), Band(level.floor, level.ceiling)
        tables.expect(count * shape.work)
        names = everyone(network).names(tables, keys, band, words, count * shape.lively)
        first, nodes, size = first_name(words.start, level.floor), self._node_count, shape.mean_size
        marks: dict[str, Array] = {} if len(tables.cells) else {ALIKE: np.ones(1, np.uint8)}
        if self.by_node:  # an index that samples in a way of its own is never stored
            drawn = sample_entries(tables, keys.sets, names, index.halting(network), size)
            return filed_by_node(drawn, first, nodes) | marks
        sets = index.sample(network, tables, keys, names, size, lively=True)[0]
        filed = (
            filed_by_label(sets, first, nodes) if self.in_pairs else filed_as_sets(sets, words, first, nodes)
        )
        return filed | marks


def load_of(shape: Shape) -> float:
    """What one sample costs to keep or to draw, in entries."""
    return max(shape.entries + 3 * shape.filled, shape.lively * shape.mean_size / 4, _LEAST_LOAD)


def _spelled(depth: float) -> str:
    """1/16 as `1in16`."""
    top, bottom = depth.as_integer_ratio()
    return f"{top}" if bottom == 1 else f"{top}in{bottom}"
