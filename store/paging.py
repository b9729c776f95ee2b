"""Telling the system which pages of a mapped file will be read.

Left to itself it fetches hundreds of kilobytes around each missing page, one fault at a time. A request that
reads a few blocks of each partition would get several times what it needs. Windows takes no such advice.
"""

import ctypes
import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

_TAKES_ADVICE = hasattr(mmap, "MADV_WILLNEED")
_LONGEST = 1 << 17  # bytes in one piece of advice; Linux may ignore more
_MOST = 1 << 25  # bytes; more is a scan, which the system reads ahead by itself
_NEAR = 4  # blocks; a shorter gap is read too
_PROBES = 4  # blocks; if these are in memory, the rest are taken to be


def will_read(address: int, blocks: list[int], size: int) -> None:
    """Start fetching these blocks of `size` bytes, which are in order and counted from an address."""
    if not _TAKES_ADVICE or not 0 < len(blocks) * size <= _MOST:
        return
    if all(_is_in_memory(address + block * size) for block in blocks[:: len(blocks) // _PROBES + 1]):
        return
    first = last = blocks[0]
    for block in [*blocks, blocks[-1] + _NEAR + 1]:
        if block - last > _NEAR or (block - first) * size >= _LONGEST:
            _advise(address + first * size, (last + 1 - first) * size, mmap.MADV_WILLNEED)
            first = block
        last = block


def is_in_memory(address: int, size: int) -> bool:
    """Whether most of a mapped file is, by a few of its pages. True where the system cannot tell."""
    places = (address + size * (2 * probe + 1) // (2 * _PROBES) for probe in range(_PROBES))
    return not _TAKES_ADVICE or sum(map(_is_in_memory, places)) >= _PROBES - 1


def let_go(address: int, size: int) -> bool:
    """Take a mapped file's pages out of the process's memory until they are read. False if it cannot."""
    if _TAKES_ADVICE:
        _advise(address, size, mmap.MADV_DONTNEED)
    return _TAKES_ADVICE


@contextmanager
def page_by_page(address: int, size: int) -> Iterator[None]:
    """Meanwhile, a missing page in this range is fetched alone."""
    if not _TAKES_ADVICE:
        yield
        return
    _advise(address, size, mmap.MADV_RANDOM)
    try:
        yield
    finally:
        _advise(address, size, mmap.MADV_NORMAL)


def _advise(address: int, size: int, advice: int) -> None:
    _system().madvise(address - address % mmap.PAGESIZE, size + address % mmap.PAGESIZE, advice)


def _is_in_memory(address: int) -> bool:
    flags = ctypes.c_ubyte()
    _system().mincore(address - address % mmap.PAGESIZE, 1, ctypes.byref(flags))
    return bool(flags.value & 1)


@cache
def _system() -> ctypes.CDLL:
    library = ctypes.CDLL(None)
    library.madvise.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    library.mincore.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_void_p
    return library
