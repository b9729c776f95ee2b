"""The partitions of the RR index. A *cell* holds one *level* of priorities for one *block* of roots.

Levels double in depth, and blocks halve to match, so cells are all of about one size. Node numbers follow
communities, so a block is a neighbourhood: a large audience reads a few shallow cells, and a small one the
deep cells of its own blocks. A cell's sets lie in order of root, then turn.

    groups   for each 64 roots, and then for the end: the first of their sets
    labels   for each set: its root's place in the group (6 bits), and its turn less the level's first
    starts   for each set, and then for the end: its first entry
    packed   the entries, each in as few bytes as the number of nodes needs, then 4 bytes of padding
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, power_of_two
from reachdb.base.errors import LimitError
from reachdb.base.kernels import kernel, signed
from reachdb.index.rr.identity import RRIndex, Shape, everyone
from reachdb.index.sampling.marks import rank
from reachdb.index.sampling.reverse import Sets
from reachdb.index.sampling.roots import Band, Roots, limits, priority, reaches
from reachdb.store.arrayfile import Reader
from reachdb.store.network import Network
from reachdb.store.partitions import Part

_CELL_LOAD = 1 << 22
_FIRST_LOAD = 1 << 20
_FIRST_SAMPLES = 1 << 14
_TURN_BITS = 26
_THICKEST = 1 << 24


class Level(NamedTuple):
    floor: float
    ceiling: float
    words: int  # in a block, of 64 roots each


class Grid:
    """How one stream is cut into cells."""

    def __init__(self, index: RRIndex, role: str, lane: str, shape: Shape, network: Network) -> None:
        self._index, self._role, self._lane, self._shape = index, role, lane, shape
        self._family, self._node_count = index.family_in(network), network.node_count
        self.load = load_of(shape)

    def levels(self, low: float, high: float) -> Iterator[Level]:
        """Those that hold any priority from `low` up to `high`."""
        rounded = 2 * power_of_two(self._node_count - 1)
        thickest = min(power_of_two(_CELL_LOAD / self.load / min(64, rounded)), _THICKEST)
        floor, ceiling = (
            0.0,
            min(power_of_two(_FIRST_LOAD / self.load), max(_FIRST_SAMPLES, rounded)) / rounded,
        )
        while floor < high:
            if ceiling > low:
                block = min(power_of_two(_CELL_LOAD / self.load / (ceiling - floor)), rounded)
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
        words, shape = self.words(level, block, block + 1), self._shape
        size = self.samples(level, block) * (_width(self._node_count) * shape.entries + 8 * shape.filled)
        depths = "-".join(_spelled(depth) for depth in level[:2])
        roots = f"{64 * words.start}-{min(64 * words.stop, self._node_count)}"
        name = f"{self._role}-{self._lane}-depth-{depths}-roots-{roots}"
        return Part(self._family, name, int(size) + 4 * len(words) + 2048, partial(self._build, level, block))

    def _build(self, level: Level, block: int, network: Network) -> dict[str, Array]:
        index, shape, words = self._index, self._shape, self.words(level, block, block + 1)
        tables, keys = index.tables(network), index.keys(self._role, self._lane)
        count, band = self.samples(level, block), Band(level.floor, level.ceiling)
        tables.expect(count * shape.work)
        names = everyone(network).names(tables, keys, band, words, count * shape.lively)
        sets = index.sample(network, tables, keys, names, shape.mean_size, lively=True)[0]
        if sets.entries >= 2**31:
            raise LimitError("A partition would pass 2^31 entries: the cascades are too dense to index.")
        roots, turns, width = sets.names >> 32, sets.names & 0xFFFFFFFF, _width(self._node_count)
        packed = np.zeros(width * sets.entries + 4, np.uint8)
        _pack(sets.packed, width, packed)
        return {
            "groups": np.searchsorted(roots, 64 * np.arange(words.start, words.stop + 1)).astype(np.uint32),
            "labels": ((roots & 63) << _TURN_BITS | turns - int(level.floor)).astype(np.uint32),
            "starts": np.append(sets.starts, np.uint32(sets.entries)),
            "packed": packed,
        }


def load_of(shape: Shape) -> float:
    """What one sample costs to keep or to draw, in entries."""
    return max(shape.entries + 3 * shape.filled, shape.work / 4)


def read_cell(reader: Reader, roots: Roots, key: np.uint64, band: Band, first_word: int) -> Sets:
    """The sets of a cell that these roots use in the band, which ends where the cell's level does."""
    groups = reader.slice("groups")
    firsts, lasts = np.empty((2, len(groups)), np.uint32)
    most = _wanted_groups(roots, band, first_word, groups, firsts, lasts)
    labels, starts = (reader.ranges(name, firsts[:-1], lasts[:-1], spare=1) for name in ("labels", "starts"))
    names, (own_starts, own_stops) = np.empty(most + 1, np.int64), np.empty((2, most + 1), np.uint32)
    width = _width(64 * len(roots.marks.words))
    chosen = Sets(names, own_starts, own_stops, labels.view(np.uint8), width, 0)
    count, entries = _select(roots, key, band, first_word, firsts[:-1], lasts[:-1], labels, starts, chosen)
    packed = reader.ranges("packed", own_starts[:count], own_stops[:count], scale=width)
    return Sets(names[:count], own_starts[:count], own_stops[:count], packed, width, entries)


def _width(node_count: int) -> int:
    return 2 if node_count <= 1 << 16 else 3 if node_count <= 1 << 24 else 4


def _spelled(depth: float) -> str:
    """1/16 as `1in16`."""
    top, bottom = depth.as_integer_ratio()
    return f"{top}" if bottom == 1 else f"{top}in{bottom}"


@kernel
def _pack(words: Array, width: int, packed: Array) -> None:
    for entry in range(len(words) // 4):
        for byte in range(4):  # the next entry overwrites what is not needed
            packed[np.uint64(width * entry + byte)] = words[np.uint64(4 * entry + byte)]


@kernel
def _wanted_groups(
    roots: Roots, band: Band, first_word: int, groups: Array, firsts: Array, lasts: Array
) -> int:
    """The range of sets to look at for each group. Returns how many sets that is."""
    total = 0
    for group in range(len(groups) - 1):
        firsts[group] = groups[group]
        lasts[group] = groups[group + reaches(roots, band, first_word + group)]
        total += signed(lasts[group] - firsts[group])
    return total


@kernel
def _select(
    roots: Roots,
    key: np.uint64,
    band: Band,
    first_word: int,
    firsts: Array,
    lasts: Array,
    labels: Array,
    starts: Array,
    chosen: Sets,
) -> tuple[int, int]:
    """Returns the numbers of sets and of entries that it left in `chosen`."""
    count, first_turn = 0, signed(band.floor)
    for group in range(len(firsts)):
        members, first_root = roots.marks.words[first_word + group], 64 * (first_word + group)
        for at in range(firsts[group], lasts[group]):
            place, turn = signed(labels[at]) >> _TURN_BITS, signed(labels[at]) & (1 << _TURN_BITS) - 1
            chosen.names[np.uint64(count)] = first_root + place << 32 | first_turn + turn
            chosen.starts[np.uint64(count)] = at
            count += signed(members >> np.uint64(place)) & 1
    whole = not len(roots.weights) and band.low <= band.floor and band.high >= band.ceiling
    kept = count if whole else 0
    for at in range(kept, count):
        name = chosen.names[at]
        low, high = limits(band, roots.weights[rank(roots.marks, name >> 32)] if len(roots.weights) else 1.0)
        chosen.names[np.uint64(kept)], chosen.starts[np.uint64(kept)] = name, chosen.starts[at]
        own = priority(key, name)
        kept += (low <= own) & (own < high)
    entries = 0
    for at in range(kept):
        stored = chosen.starts[at]
        chosen.starts[at], chosen.stops[at] = starts[stored], starts[np.uint64(stored + 1)]
        entries += signed(chosen.stops[at] - chosen.starts[at])
    return kept, entries
