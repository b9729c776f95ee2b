"""Reading an `arrayfile` in kernels. This stands apart so that an ingest need not import Numba.

A request for scattered roots wants a few hundred bytes from each of thousands of blocks. So a file can also
have a sum for each *sector*, a sixteenth of a block, which a kernel checks as it goes. Those sums only spare
work: a sector that fails, or has none, is left to the check of its whole block.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import (
    array_at,
    frozen_at,
    inline,
    kernel,
    lowest_bit,
    prefetch_far,
    signed,
    word_at,
)
from reachdb.store.arrayfile import BLOCK, BLOCK_BITS, PLACE, SECTOR_BITS, SECTOR_SUMS, Reader

_SECTOR, _LINE = 1 << SECTOR_BITS, 64  # bytes
_IN_A_BLOCK = BLOCK_BITS - SECTOR_BITS  # bits
_SECTORS = 1 << _IN_A_BLOCK
_MOST_FETCHED = 512  # sectors
_KEY, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)
_OWN = 4  # places of a file that come before those of its named arrays


class _Guard(NamedTuple):
    used: Array
    unchecked: Array
    sector_sums: Array
    passed: Array  # for each block: a bit for each sector
    raw: Array  # the bytes of one array
    first_block: int  # of that array


def with_sector_sums(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """For arrays that will be the first of their file."""
    sums = [np.zeros(-(-array.nbytes // BLOCK) << _IN_A_BLOCK, np.uint32) for array in arrays.values()]
    for array, own in zip(arrays.values(), sums, strict=True):
        _sum_sectors(frozen(array.view(np.uint8)), own)
    return {**arrays, SECTOR_SUMS: np.concatenate(sums)}


def files_of(readers: Sequence[Reader], names: tuple[str, ...]) -> Array:
    """A row for each reader, through which a kernel reads these arrays. Keep the readers until it ends."""
    places = b"".join([reader.places(names) for reader in readers])
    return np.frombuffer(places, PLACE).reshape(len(readers), -1)


def read_ranges(reader: Reader, name: str, starts: Array, stops: Array) -> Array:
    """The whole array, for a kernel that will read only these ranges of it."""
    if not admit(files_of([reader], (name,))[0], 0, starts, stops, 1, 0):
        reader.check_used()
    return reader.unchecked(name)


@inline
def span_of(file: Array, which: int) -> tuple[int, int]:
    """For `frozen_at`: one of the named arrays of a row. Only the ranges that are admitted may be read."""
    return file[_OWN + which].address, file[_OWN + which].length


@kernel
def admit(file: Array, which: int, starts: Array, stops: Array, scale: int, spare: int) -> bool:
    """Mark ranges of an array as used. False if they may not be read until `Reader.check_used`.

    Positions count runs of `scale` items, and `spare` more items are read after each range.
    """
    guard, size, pending = _guard_of(file, which), file[_OWN + which].itemsize, 0
    for checks in range(2 if len(guard.used) else 0):  # the first pass fetches what the second checks
        at = pending = 0
        while at < len(starts):
            start, at = signed(starts[at]) * scale * size, at + 1
            while at < len(starts) and starts[at] == stops[at - 1]:
                at += 1
            stop = min((signed(stops[at - 1]) * scale + spare) * size, len(guard.raw))
            pending = _visit(guard, start, stop, checks == 1, pending)
        if not pending or not len(guard.sector_sums):
            break
    return not pending


@kernel
def admit_whole(file: Array, which: int) -> bool:
    guard = _guard_of(file, which)
    return not len(guard.used) or not _visit(guard, 0, len(guard.raw), True, 0)


@inline
def _guard_of(file: Array, which: int) -> _Guard:
    used, unchecked, sums, passed, own = file[0], file[1], file[2], file[3], file[_OWN + which]
    return _Guard(
        array_at((used.address, used.length), np.uint8),
        array_at((unchecked.address, unchecked.length), np.uint8),
        frozen_at((sums.address, sums.length), np.uint32),
        array_at((passed.address, passed.length), np.uint16),
        frozen_at((own.address, own.length * own.itemsize), np.uint8),
        own.first_block,
    )


@inline
def _visit(guard: _Guard, start: int, stop: int, checks: bool, pending: int) -> int:
    """Returns `pending` plus the sectors of this range of bytes that are still unchecked."""
    sector, last = start >> SECTOR_BITS, stop - 1 >> SECTOR_BITS if stop > start else -1
    while sector <= last:
        first, count = sector & -_SECTORS, min(last + 1, (sector | _SECTORS - 1) + 1) - sector
        block = np.uint64(guard.first_block + (sector >> _IN_A_BLOCK))
        guard.used[block] = 1
        wanted = (1 << count) - 1 << sector - first
        missing = wanted & ~signed(guard.passed[block]) & -signed(guard.unchecked[block])
        while missing:
            own, missing = lowest_bit(np.uint64(missing)), missing & missing - 1
            place = signed(block) * _SECTORS + own
            if (
                checks
                and place < len(guard.sector_sums)
                and _sum_sector(guard.raw, first + own) == guard.sector_sums[place]
            ):
                guard.passed[block] |= 1 << own  # a race with another thread only loses the bit
                continue
            pending += 1
            if pending < _MOST_FETCHED:
                prefetch_far(guard.sector_sums, place)
                for line in range(0, _SECTOR + 1, _LINE):
                    prefetch_far(guard.raw, _SECTOR * (first + own) + line)
        sector += count
    return pending


@inline
def _sum_sector(raw: Array, sector: int) -> np.uint32:
    start, total = _SECTOR * sector, np.uint64(0)
    words = min(len(raw) - start, _SECTOR) // 8
    for at in range(words):  # vectorised
        total += _term(word_at(raw, start + 8 * at, np.int64), start + at)
    for at in range(start + 8 * words, min(start + _SECTOR, len(raw))):
        total += _term(signed(raw[at]), at)
    return np.uint32(total ^ total >> _HALF)


@inline
def _term(word: int, place: int) -> np.uint64:
    """A keyed word plus the product of its halves, as in NH (Black and others, 1999) and XXH3."""
    keyed = np.uint64(word) ^ np.uint64(place + 1) * _KEY
    return keyed + np.uint64(np.uint32(keyed)) * (keyed >> _HALF)


@kernel
def _sum_sectors(raw: Array, sums: Array) -> None:
    for sector in range(len(raw) + _SECTOR - 1 >> SECTOR_BITS):
        sums[sector] = _sum_sector(raw, sector)
