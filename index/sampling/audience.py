"""The audience, and the order in which its members serve as the roots of samples.

Sample j's root is entry j of a shuffled list of the audience, repeated for ever. Every member is a root
equally often, which lowers the variance, and the usual tail bounds still hold: whole cycles are
independent draws, and the last one is drawn without replacement (Hoeffding, 1963). The shuffle is a
four-round Feistel network with cycle walking (Black and Rogaway, 2002). Its tables are tiny, and running
it backwards gives the samples that a node is the root of, so roots are never stored.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, fingerprint, frozen
from reachdb.base.kernels import inline, kernel, signed
from reachdb.index.sampling.random import below, draw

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


def _shuffle(key: np.uint64, size: int, places: Array, backwards: bool) -> None:
    """The places form a grid of 2 ** `bits` columns. Each round's function is a small table."""
    bits = (size.bit_length() - 1) // 2
    rows = (size + (1 << bits) - 1) >> bits
    _walk(key, size, bits, np.empty((rows, _ROUNDS), np.uint32), places, backwards)


@inline
def _permute(steps: Array, place: int, bits: int, backwards: bool) -> int:
    """A bijection of the grid."""
    row, column, rows = place >> bits, place & (1 << bits) - 1, len(steps)
    for turn in range(_ROUNDS):
        step = _ROUNDS - 1 - turn if backwards else turn
        if step % 2:
            column ^= steps[np.uint64(row), step]
        else:
            shift = signed(steps[np.uint64(column), step])
            row += rows - shift if backwards else shift
            row -= rows * (row >= rows)
    return (row << bits) | column


@kernel
def _walk(key: np.uint64, size: int, bits: int, steps: Array, places: Array, backwards: bool) -> None:
    for at in range(len(steps)):
        for step in range(_ROUNDS):
            steps[at, step] = below(draw(key, at * _ROUNDS + step), 1 << bits if step % 2 else len(steps))
    for at in range(len(places)):
        place = places[at]
        while place >= 0:
            place = _permute(steps, place, bits, True) if backwards else _permute(steps, place, bits, False)
            if place < size:
                break
        places[at] = place
