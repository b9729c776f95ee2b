"""Whole numbers in as few bytes as they need."""

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, word_at

_PADDING = 8  # bytes, so that whole words can be loaded at the end


def width_for(limit: int) -> int:
    """The bytes for a number under `limit`."""
    return max(2, -(-(limit - 1).bit_length() // 8))


def packed(numbers: Array, width: int) -> Array:
    """The low `width` bytes of each number."""
    raw = np.zeros(width * len(numbers) + _PADDING, np.uint8)
    _pack(numbers.astype(np.int64, copy=False), width, raw)
    return raw


@inline
def number_at(raw: Array, width: int, at: int) -> int:
    """With other bits above the number's own."""
    return word_at(raw, at * width, np.int64)


@kernel
def _pack(numbers: Array, width: int, raw: Array) -> None:
    for at in range(len(numbers)):
        number = numbers[at]
        for byte in range(8):  # the next number overwrites what is not needed
            raw[np.uint64(width * at + byte)] = number >> 8 * byte
