"""Whole numbers in as few bytes as they need."""

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import inline, kernel, put_word, word_at

_PADDING = 8  # bytes, so that whole words can be loaded at the end


def width_for(limit: int) -> int:
    """The bytes for a number under `limit`."""
    return max(2, -(-(limit - 1).bit_length() // 8))


def packed(numbers: Array, width: int) -> Array:
    """The low `width` bytes of each number."""
    raw = np.empty(width * len(numbers) + _PADDING, np.uint8)
    _pack(frozen(numbers.view(f"u{numbers.itemsize}")), width, raw)
    raw[-_PADDING:] = 0
    return raw


@inline
def number_at(raw: Array, width: int, at: int) -> int:
    """With other bits above the number's own."""
    return word_at(raw, at * width, np.int64)


@kernel
def _pack(numbers: Array, width: int, raw: Array) -> None:
    for at in range(len(numbers)):
        put_word(raw, width * at, np.uint64(numbers[at]))  # the next overwrites what is not needed
