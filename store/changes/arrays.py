"""The adjacency arrays of a network whose edges have layers: the stored arrays, with the changes spliced in.

They stand in for an `ArrayFile`, and hold just what a fold would write. Where a file checks a block when it
is first read, the tags' arrays fill it, so a request pays only for the tags that it uses.
"""

import threading
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array, distinct, frozen
from reachdb.base.errors import DamageError
from reachdb.base.kernels import inline, kernel, signed
from reachdb.store.arrayfile import BLOCK, ArrayFile, FileReader
from reachdb.store.changes.layers import arc_places, arc_probabilities, keys_of, real_rows, values


class _Cuts(NamedTuple):
    """Where the stored arcs change. Cut i replaces `starts[i]:stops[i]`, which is one arc or none."""

    starts: Array
    stops: Array
    shifts: Array  # how far the arcs before each cut have moved, and then those after the last
    before: Array  # for each node: the cuts among the in-arcs of earlier nodes


class _Pairs(NamedTuple):
    """Some of `tag_graph`."""

    arcs: Array
    sources: Array
    targets: Array
    probs: Array


class _Spliced(ArrayFile):
    def __init__(self, base: ArrayFile, arrays: Mapping[str, Array]) -> None:
        self.path, self.nbytes = base.path, sum(array.nbytes for array in arrays.values())
        self.arrays = {name: frozen(array) for name, array in arrays.items()}
        self._count_blocks()
        self.unchecked[:] = False

    def check(self, name: str, blocks: Array) -> None:
        """What is copied was checked in the stored file."""


class SplicedGraph(_Spliced):
    """`refuse` makes the error for stored arrays that cannot be the table's."""

    def __init__(
        self, base: ArrayFile, changes: pa.Table, node_count: int, refuse: Callable[[], DamageError]
    ) -> None:
        reader = FileReader(base, np.zeros_like(base.unchecked))
        offsets, sources, probs = map(reader.slice, ("offsets", "sources", "probs"))
        if offsets[-1] != len(sources):
            raise refuse()
        self.rows, arcs = real_rows("edges", changes, node_count), distinct(keys_of("edges", changes))
        keys, new_probs = keys_of("edges", self.rows), values(self.rows, "prob")
        begins = np.diff(keys, prepend=-1) > 0
        if "tag" in changes.column_names and len(keys):
            new_probs = arc_probabilities(new_probs, np.flatnonzero(begins))
        bounds = np.append(keys[begins].searchsorted(arcs), len(new_probs))
        starts, stops = arc_places(reader, arcs), arc_places(reader, arcs + 1)
        shifts = np.append(0, np.cumsum(np.diff(bounds) - (stops - starts)))
        nodes = max(node_count + 1, len(offsets))
        sizes = np.diff(np.minimum((arcs >> 32) + 1, nodes), prepend=0, append=nodes)
        self.cuts = _Cuts(starts, stops, shifts, np.repeat(np.arange(len(sizes), dtype=np.int32), sizes))
        current = np.repeat(shifts, sizes)
        current[: len(offsets)] += offsets
        current[len(offsets) :] += offsets[-1]
        arrays = {"offsets": current[: node_count + 1]}
        for name, old, new in ("sources", sources, keys[begins]), ("probs", probs, new_probs):
            arrays[name] = np.empty(len(old) + shifts[-1], old.dtype)
            words = (each.view(np.uint32) for each in (old, new.astype(old.dtype), arrays[name]))
            _splice(starts, stops, bounds, *words)
        self.places = (starts + shifts[:-1])[arcs.searchsorted(keys)]  # of each row's arc
        super().__init__(base, arrays)


class SplicedTags(_Spliced):
    """`tags` is the current table, whose `_number` is what the rows and the stored arrays call a tag."""

    def __init__(
        self, base: ArrayFile, graph: SplicedGraph, tags: pa.Table, refuse: Callable[[], DamageError]
    ) -> None:
        self._reader, self._refuse = FileReader(base, np.zeros_like(base.unchecked)), refuse
        self._graph, self._numbers = graph, values(tags, "_number")
        self._offsets = np.append(0, np.cumsum(values(tags, "pairs")))
        self._order = np.argsort(values(graph.rows, "tag"), kind="stable")
        self._ordered_tags = values(graph.rows, "tag")[self._order]
        self._out = _Pairs(*(np.zeros(self._offsets[-1], base.arrays[name].dtype) for name in _Pairs._fields))
        self._filled, self._lock = np.zeros(len(tags), np.bool_), threading.Lock()
        super().__init__(base, {"offsets": self._offsets, **self._out._asdict()})
        self.unchecked[self.first_block["arcs"] :] = True

    def check(self, name: str, blocks: Array) -> None:
        if name == "offsets" or not len(blocks):
            return
        size = BLOCK // self.arrays[name].itemsize
        starts = (blocks - self.first_block[name]) * size
        touched = starts.searchsorted(self._offsets[1:]) > (starts + size).searchsorted(
            self._offsets[:-1], "right"
        )
        with self._lock:
            for tag in np.flatnonzero(touched & ~self._filled).tolist():
                self._fill(tag)
        self.unchecked[blocks] = False

    def _fill(self, tag: int) -> None:
        number, graph = self._numbers[tag], self._graph
        start, stop = self._reader.slice("offsets").take([number, number + 1], mode="clip").tolist()
        stored = _Pairs(*(self._reader.slice(name, start, stop) for name in _Pairs._fields))
        rows = self._order[slice(*self._ordered_tags.searchsorted(np.array([number, number + 1], np.int32)))]
        columns = graph.places, *(values(graph.rows, name) for name in ("source", "target", "prob"))
        new = _Pairs(
            *(frozen(each[rows].astype(like.dtype)) for each, like in zip(columns, stored, strict=True))
        )
        out = _Pairs(*(array[self._offsets[tag] : self._offsets[tag + 1]] for array in self._out))
        if _interleave(stored, graph.cuts, new, out) != len(out.arcs):
            raise self._refuse()
        self._filled[tag] = True


@inline
def _copy(source: Array, out: Array) -> int:
    for at in range(len(source)):  # vectorised
        out[at] = source[at]
    return len(source)


@kernel
def _splice(starts: Array, stops: Array, bounds: Array, old: Array, new: Array, out: Array) -> None:
    """Put `new[bounds[i]:bounds[i + 1]]` in the place of each `old[starts[i]:stops[i]]`."""
    read = written = 0
    for cut in range(len(starts)):
        written += _copy(old[read : starts[cut]], out[written:])
        written += _copy(new[bounds[cut] : bounds[cut + 1]], out[written:])
        read = stops[cut]
    _copy(old[read:], out[written:])


@inline
def _put(pairs: _Pairs, at: int, move: int, out: _Pairs, count: int) -> int:
    if count < len(out.arcs):
        pair, place = np.uint64(at), np.uint64(count)
        out.arcs[place], out.sources[place] = pairs.arcs[pair] + move, pairs.sources[pair]
        out.targets[place], out.probs[place] = pairs.targets[pair], pairs.probs[pair]
    return count + 1


@kernel
def _interleave(stored: _Pairs, cuts: _Cuts, new: _Pairs, out: _Pairs) -> int:
    """One tag's pairs. Returns how many there are, even if `out` is too short for them."""
    count = used = cut = 0
    for at in range(len(stored.arcs)):
        arc, cut = signed(stored.arcs[at]), max(cut, signed(cuts.before[np.uint32(stored.targets[at])]))
        while cut < len(cuts.stops) and cuts.stops[cut] <= arc:
            cut += 1
        if cut == len(cuts.stops) or arc < cuts.starts[cut]:
            while used < len(new.arcs) and new.arcs[used] < arc + cuts.shifts[cut]:
                count = _put(new, used, 0, out, count)
                used += 1
            count = _put(stored, at, cuts.shifts[cut], out, count)
    for rest in range(used, len(new.arcs)):
        count = _put(new, rest, 0, out, count)
    return count
