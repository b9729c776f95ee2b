"""Reading an `arrayfile` in kernels. This stands apart so that an ingest need not import Numba.

A request for scattered roots wants a few hundred bytes from each of thousands of blocks. So a file can also
have a sum for each *piece*, a sixteenth of a block, which a kernel checks as it goes. Those sums only spare
work: a piece that fails, or has none, is left to the check of its whole block.
"""

from collections.abc import Mapping

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import inline, kernel, prefetch_far, signed, word_at
from reachdb.store.arrayfile import BLOCK, BLOCK_BITS, PIECE_BITS, PIECE_SUMS, Guard, Guarded, Reader

_PIECE, _LINE = 1 << PIECE_BITS, 64  # bytes
_IN_A_BLOCK = BLOCK_BITS - PIECE_BITS  # bits
_MOST_FETCHED = 512  # pieces
_KEY, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)


def with_piece_sums(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """For arrays that will be the first of their file."""
    sums = [np.zeros(-(-array.nbytes // BLOCK) << _IN_A_BLOCK, np.uint32) for array in arrays.values()]
    for array, own in zip(arrays.values(), sums, strict=True):
        _sum_pieces(frozen(array.view(np.uint8)), own)
    return {**arrays, PIECE_SUMS: np.concatenate(sums)}


def read_ranges(reader: Reader, name: str, starts: Array, stops: Array) -> Array:
    """The whole array, for a kernel that will read only these ranges of it."""
    if not admit(reader.guard, array := reader.guarded(name), starts, stops, 1, 0):
        reader.check_used()
    return array.items


@kernel
def admit(guard: Guard, array: Guarded, starts: Array, stops: Array, scale: int, spare: int) -> bool:
    """Mark these ranges as used. False if they may not be read until `Reader.check_used`.

    Positions count runs of `scale` items, and `spare` more items are read after each range.
    """
    if not len(guard.used):
        return True
    raw, size, pending = array.items.view(np.uint8), array.items.itemsize, 0
    for checks in range(2):  # the first pass fetches what the second checks
        at = 0
        while at < len(starts):
            start, at = signed(starts[at]) * scale * size, at + 1
            while at < len(starts) and starts[at] == stops[at - 1]:
                at += 1
            stop = min((signed(stops[at - 1]) * scale + spare) * size, len(raw))
            pending = _visit(guard, raw, array.first_block, start, stop, checks == 1, pending)
        if not pending or checks or not len(guard.piece_sums):
            break
        pending = 0
    return not pending


@inline
def admit_whole(guard: Guard, array: Guarded) -> bool:
    raw = array.items.view(np.uint8)
    return not len(guard.used) or not _visit(guard, raw, array.first_block, 0, len(raw), True, 0)


@kernel
def _visit(guard: Guard, raw: Array, first: int, start: int, stop: int, checks: bool, pending: int) -> int:
    """Returns `pending` plus the pieces of this range that are still unchecked."""
    for block in range(start >> BLOCK_BITS, (stop - 1 >> BLOCK_BITS) + 1 if stop > start else 0):
        guard.used[np.uint64(first + block)] = True
        if not guard.unchecked[np.uint64(first + block)]:
            continue
        if first + block << _IN_A_BLOCK >= len(guard.piece_sums):
            pending += 1
            continue
        low, high, before = max(start, block << BLOCK_BITS), min(stop, block + 1 << BLOCK_BITS), pending
        for piece in range(low >> PIECE_BITS, (high - 1 >> PIECE_BITS) + 1):
            own = np.uint64((first << _IN_A_BLOCK) + piece)
            if guard.passed[own]:
                continue
            if checks and _sum_piece(raw, piece) == guard.piece_sums[own]:
                guard.passed[own] = True
                continue
            pending += 1
            if pending < _MOST_FETCHED:
                prefetch_far(guard.piece_sums, own)
                for line in range(0, _PIECE + 1, _LINE):
                    prefetch_far(raw, _PIECE * piece + line)
        if high - low == BLOCK and pending == before:
            guard.unchecked[np.uint64(first + block)] = False
    return pending


@inline
def _sum_piece(raw: Array, piece: int) -> np.uint32:
    start, total = _PIECE * piece, np.uint64(0)
    words = min(len(raw) - start, _PIECE) // 8
    for at in range(words):  # vectorised
        total += _term(word_at(raw, start + 8 * at, np.int64), start + at)
    for at in range(start + 8 * words, min(start + _PIECE, len(raw))):
        total += _term(signed(raw[at]), at)
    return np.uint32(total ^ total >> _HALF)


@inline
def _term(word: int, place: int) -> np.uint64:
    """A keyed word plus the product of its halves, as in NH (Black and others, 1999) and XXH3."""
    keyed = np.uint64(word) ^ np.uint64(place + 1) * _KEY
    return keyed + np.uint64(np.uint32(keyed)) * (keyed >> _HALF)


@kernel
def _sum_pieces(raw: Array, sums: Array) -> None:
    for piece in range(len(raw) + _PIECE - 1 >> PIECE_BITS):
        sums[piece] = _sum_piece(raw, piece)
