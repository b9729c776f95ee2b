"""Sorting more keys than fit in the cache, in place, in time that follows their number.

The keys are dealt into buckets by their highest bits, with swaps that do not wait for each other (as in
Skarupke's ska_sort, 2016). A bucket that fits in the cache is then sorted from its lowest bits up. Bits
that all its keys share are skipped, such as the gap between the halves of a packed pair.
"""

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel, lowest_bit, prefetch
from reachdb.base.workers import checkpoint, run_tasks

_BITS = 11
SPARE_KEYS = _DIGITS = 1 << _BITS
_IN_CACHE = 1 << 19  # keys
_AT_ONCE = 1 << 24  # keys; a longer call would keep Ctrl-C waiting


def radix_sort(keys: Array, threads: int) -> None:
    """The keys are 64-bit integers of one sign."""
    differing = _differing(keys)
    if len(keys) <= _IN_CACHE:
        sort_by_bits(keys, np.empty(len(keys) + SPARE_KEYS, keys.dtype), differing)
    elif differing:
        bits = min(_BITS, (16 * len(keys) // _IN_CACHE).bit_length())
        buckets = _deal(keys, max(differing.bit_length() - bits, 0), threads)
        run_tasks(lambda bucket: radix_sort(bucket, 1), buckets, threads)


def _deal(keys: Array, shift: int, threads: int) -> list[Array]:
    def count(start: int) -> Array:
        sizes = np.zeros(_DIGITS, np.int64)
        _count(keys[start : start + _AT_ONCE], shift, sizes)
        return sizes

    sizes = np.sum(run_tasks(count, range(0, len(keys), _AT_ONCE), threads), axis=0)
    stops = sizes.cumsum()
    heads = stops - sizes
    while _swap(keys, shift, heads, stops, _AT_ONCE):
        checkpoint()
    return np.split(keys, stops[sizes > 0][:-1])


@kernel
def _differing(keys: Array) -> int:
    bits = 0
    for at in range(len(keys)):
        bits |= keys[at] ^ keys[0]
    return bits


@kernel
def _count(keys: Array, shift: int, sizes: Array) -> None:
    for at in range(len(keys)):
        sizes[np.uint64(keys[at] >> shift & _DIGITS - 1)] += 1


@kernel
def _swap(keys: Array, shift: int, heads: Array, stops: Array, most: int) -> int:
    """Send up to `most` keys to the heads of their buckets, and count them."""
    sent = 0
    for bucket in range(_DIGITS):
        first = heads[bucket]
        stop = min(stops[bucket], first + most - sent)
        for at in range(np.uint64(first), np.uint64(stop)):
            key = keys[at]
            digit = np.uint64(key >> shift & _DIGITS - 1)
            head = heads[digit]
            prefetch(keys, head + 8)
            keys[at], keys[np.uint64(head)], heads[digit] = keys[np.uint64(head)], key, head + 1
        sent += stop - first
    return sent


@kernel
def sort_by_bits(keys: Array, spare: Array, differing: int) -> None:
    """A stable sort by the bits of a mask, and any up to ten above one of those. It suits fewer keys.

    `spare` has room for the keys, and for `SPARE_KEYS` more.
    """
    source, target, heads, passes = keys, spare[: len(keys)], spare[len(keys) :].view(np.int64), 0
    while differing:
        shift = lowest_bit(np.uint64(differing))
        differing &= ~(_DIGITS - 1 << shift)
        for digit in range(_DIGITS):
            heads[digit] = 0
        _count(source, shift, heads)
        place = 0
        for digit in range(_DIGITS):
            heads[digit], place = place, place + heads[digit]
        for at in range(len(source)):
            key = source[at]
            own = np.uint64(key >> shift & _DIGITS - 1)
            head = heads[own]
            target[np.uint64(head)], heads[own] = key, head + 1
            prefetch(target, head + 8)
        source, target, passes = target, source, passes + 1
    for at in range(len(keys) if passes & 1 else 0):
        keys[at] = spare[at]
