"""Where the kernels that read cells leave their sets.

A scattered audience wants a few sets from each of a hundred cells. So one call reads many cells and puts
their sets side by side, and whatever follows works on all of them at once.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen, snug
from reachdb.base.kernels import kernel, signed
from reachdb.index.sampling.reverse import Sets, node_at, prefetch_set
from reachdb.store.arrayfile import Reader
from reachdb.store.marking import files_of

DONE, UNCHECKED = 0, -1  # what a kernel returns, unless that is the room that it lacks
SETS, ENTRIES, CELLS = range(3)


class Cells(NamedTuple):
    """Some of one level and layout."""

    readers: Sequence[Reader]
    first_names: Sequence[int]


class Found(NamedTuple):
    """The arrays of `Sets`, all of one length. What is not used yet is scratch space."""

    names: Array
    starts: Array
    stops: Array
    nodes: Array
    totals: Array  # the `SETS` and `ENTRIES` so far, and the `CELLS` that this call has done

    @classmethod
    def of(cls, room: int, totals: Array) -> "Found":
        starts, stops = np.empty(room, np.uint32), np.empty(room, np.uint32)
        return cls(np.empty(room, np.int64), starts, stops, np.empty(room, np.int32), totals)


class Collector:
    def __init__(self, room: int = 0) -> None:
        self.found = Found.of(room, np.zeros(3, np.int64))

    def read(
        self, read: Callable[..., int], cells: Cells, names: tuple[str, ...], *arguments: object
    ) -> None:
        """Call a kernel on these arrays of the cells, until it is `DONE`. It adds no part of a cell."""
        files, first_names = files_of(cells.readers, names), np.array(cells.first_names)
        self.found.totals[CELLS] = 0
        while outcome := read(files, first_names, *arguments, self.found):
            if outcome == UNCHECKED:
                cells.readers[self.found.totals[CELLS]].check_used()
            else:
                self._make_room(outcome)

    def reserve(self, room: int) -> None:
        if lack := lacking(self.found, room):
            self._make_room(lack)

    def add(self, sets: Sets) -> None:
        self.reserve(sets.entries)
        copy_sets(sets, self.found)

    def sets(self) -> Sets:
        (count, entries, _), (names, starts, stops, nodes, _) = self.found.totals.tolist(), self.found
        packed = frozen(nodes[:entries].view(np.uint8))
        return Sets(names[:count], starts[:count], stops[:count], packed, 4, entries)

    def _make_room(self, lack: int) -> None:
        old, (count, entries, _) = self.found, self.found.totals.tolist()
        self.found = Found.of(len(old.names) + max(lack, len(old.names)), old.totals)
        for new, kept, used in zip(self.found, old, (count, count, count, entries), strict=False):
            new[:used] = kept[:used]


def trimmed(sets: Sets) -> Sets:
    """Sets to keep. As views, they would hold on to the scratch space, which can be many times their size."""
    names, starts, stops, packed = map(snug, sets[:4])
    return Sets(names, starts, stops, frozen(packed), sets.width, sets.entries)


@kernel
def lacking(found: Found, room: int) -> int:
    """How much longer the arrays must be, to have so many free places and one more."""
    return max(found.totals[ENTRIES] + room + 1 - len(found.names), 0)


@kernel
def copy_sets(sets: Sets, found: Found) -> None:
    """Their names, starts and stops may be in place already."""
    count, place = found.totals[SETS], found.totals[ENTRIES]
    at = 0
    while at < len(sets.names):
        prefetch_set(sets, at)
        start = stop = signed(sets.starts[at])
        while at < len(sets.names) and sets.starts[at] == stop:
            own, begins, stop = np.uint64(count + at), stop, signed(sets.stops[at])
            found.names[own] = sets.names[at]
            found.starts[own], found.stops[own] = place + begins - start, place + stop - start
            at += 1
        for entry in range(stop - start):
            found.nodes[np.uint64(place + entry)] = node_at(sets, start + entry)
        place += stop - start
    found.totals[SETS], found.totals[ENTRIES] = count + len(sets.names), place
