"""NumPy arrays: their type's name, and fingerprints of their contents."""

import mmap
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import numpy.typing as npt
import xxhash

Array = npt.NDArray[Any]

_HUGE_PAGE = 1 << 21


def frozen(array: Array) -> Array:
    """A read-only view. Kernels compile once for mapped and computed arrays if both are read-only."""
    view = array.view()
    view.flags.writeable = False
    return view


def snug(array: Array) -> Array:
    """The array to keep: a copy, if it is a view that would hold on to over twice its size of memory."""
    whole = array.base
    is_loose = isinstance(whole, np.ndarray) and whole.flags.owndata and whole.nbytes > 2 * array.nbytes
    return array.copy() if is_loose else array


@cache
def reuse_freed_arrays() -> None:
    """Have glibc keep arrays of up to 32 MB for reuse, since faulting pages in takes as long as filling them.

    It keeps blocks as large as the largest that it has freed: see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(32 * 10**6, np.uint8)


def huge_zeros(count: int, kind: npt.DTypeLike) -> Array:
    """Zeros on huge pages where Linux gives them, so that a table read at random misses the TLB less.

    NumPy does not ask for them for zeros, and memory that it reuses keeps its small pages.
    """
    size = count * np.dtype(kind).itemsize
    if size < _HUGE_PAGE or not hasattr(mmap, "MADV_HUGEPAGE"):
        return np.zeros(count, kind)
    try:
        pages = mmap.mmap(-1, size - size % -_HUGE_PAGE, flags=mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(str(error)) from None
    with suppress(OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, kind, count)


def distinct(values: Array) -> Array:
    """The different values, in order. (`np.unique` hashes integers, which is many times slower.)"""
    ordered = np.sort(values)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(ordered) else ordered


def among(values: Array, ordered: Array) -> Array:
    """Which of the values are in a sorted array."""
    if not len(ordered):
        return np.zeros(len(values), np.bool_)
    return ordered.take(ordered.searchsorted(values), mode="clip") == values


def power_of_two(limit: float) -> int:
    """The largest power of two that is at most `limit`, or 1."""
    return 1 << max(int(limit), 1).bit_length() - 1


def fingerprint(*parts: object) -> str:
    """32 hex digits that name `parts`: arrays, or plain Python values with a stable `repr`."""
    digest = xxhash.xxh3_128()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.dtype.str}{part.size}:".encode())
            digest.update(np.ascontiguousarray(part).data)
        else:
            digest.update(f"{part!a};".encode())
    return digest.hexdigest()
