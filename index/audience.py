"""The audience, and the order in which its members serve as the roots of samples.

Sample j's root is entry j of a shuffled list of the audience, repeated for ever. Every member is a root
equally often, which lowers the variance, and the usual tail bounds still hold: whole cycles are
independent draws, and the last one is drawn without replacement (Hoeffding, 1963). The shuffle is a
four-round Feistel network with cycle walking (Black and Rogaway, 2002). It needs no table, and running
it backwards gives the samples that a node is the root of, so roots are never stored.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, fingerprint, frozen
from reachdb.base.kernels import inline, kernel
from reachdb.index.random import below, draw

_ROUNDS = 4


class Audience(NamedTuple):
    node_count: int
    members: Array | None  # sorted node numbers, or None for everyone
    size: int
    key: str

    @classmethod
    def of(cls, node_count: int, members: Array | None = None) -> "Audience":
        if members is None or len(members) == node_count:
            return cls(node_count, None, node_count, f"all {node_count}")
        members = frozen(members.astype(np.int32))
        return cls(node_count, members, len(members), fingerprint(node_count, members))

    def nodes(self) -> Array:
        return np.arange(self.size, dtype=np.int32) if self.members is None else self.members

    def mask(self) -> Array:
        mask = np.full(self.node_count, self.members is None)
        if self.members is not None:
            mask[self.members] = True
        return mask

    def roots(self, key: np.uint64, start: int, stop: int) -> Array:
        """The roots of a range of samples."""
        count = min(stop - start, self.size)
        places = np.arange(start % self.size, start % self.size + count)
        places[places >= self.size] -= self.size
        _shuffle(key, self.size, places, False)
        cycle = places.astype(np.int32) if self.members is None else self.members[places]
        return cycle if count == stop - start else np.tile(cycle, -(-(stop - start) // count))[: stop - start]

    def first_samples(self, key: np.uint64, nodes: Array) -> Array:
        """The first sample that each node is the root of, or -1 for a node outside the audience."""
        if self.members is None:
            places = nodes.astype(np.int64)
        else:
            places = np.searchsorted(self.members, nodes)
            places[self.members.take(places, mode="clip") != nodes] = -1
        _shuffle(key, self.size, places, True)
        return places


@inline
def _permute(key: np.uint64, place: int, bits: int, rows: int, backwards: bool) -> int:
    """A bijection of the grid with `rows` rows and 2 ** `bits` columns."""
    mask = (1 << bits) - 1
    row, column = place >> bits, place & mask
    for turn in range(_ROUNDS):
        step = _ROUNDS - 1 - turn if backwards else turn
        if step % 2:
            column ^= below(draw(key, row * _ROUNDS + step), mask + 1)
        else:
            shift = below(draw(key, column * _ROUNDS + step), rows)
            row += rows - shift if backwards else shift
            row -= rows if row >= rows else 0
    return (row << bits) | column


@kernel
def _shuffle(key: np.uint64, size: int, places: Array, backwards: bool) -> None:
    bits = 0
    while 4 ** (bits + 1) <= size:
        bits += 1
    rows = (size + (1 << bits) - 1) >> bits
    for at in range(len(places)):
        place = places[at]
        while place >= 0:
            place = _permute(key, place, bits, rows, backwards)
            if place < size:
                break
        places[at] = place
