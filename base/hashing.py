"""A hash table over an Arrow array of texts, which finds a text's position at a cost that ignores the rest.

`slots` holds positions, or -1, under open addressing with linear probing, and is at most half full. The hash
is FNV-1a. The texts stay where Arrow has them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import inline, kernel, signed

_BASIS, _PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)
_FOLD = np.uint64(32)


class _Texts(NamedTuple):
    offsets: Array  # int64: text i is `content[offsets[i]:offsets[i + 1]]`
    content: Array  # uint8


class TextTable:
    def __init__(self, texts: pa.Array) -> None:
        """`texts` are distinct, and none is null."""
        _, offsets, content = texts.buffers()
        width = np.int64 if pa.types.is_large_string(texts.type) else np.int32
        starts = np.frombuffer(offsets, width)[texts.offset : texts.offset + len(texts) + 1]
        self._texts = _Texts(starts.astype(np.int64), frozen(np.frombuffer(content, np.uint8)))
        self._slots = np.full(2 << len(texts).bit_length(), -1, np.int32)
        _fill(self._slots, self._texts)

    def find(self, texts: Sequence[str]) -> Array:
        """The position of each text, or -1."""
        encoded = [text.encode("utf-8", "surrogatepass") for text in texts]
        offsets = np.zeros(len(texts) + 1, np.int64)
        np.fromiter(map(len, encoded), np.int64, len(texts)).cumsum(out=offsets[1:])
        found = np.empty(len(texts), np.int32)
        _find(self._slots, self._texts, _Texts(offsets, np.frombuffer(b"".join(encoded), np.uint8)), found)
        return found


@inline
def _first_slot(slots: Array, texts: _Texts, which: int) -> int:
    state = _BASIS
    for at in range(texts.offsets[which], texts.offsets[which + 1]):
        state = (state ^ np.uint64(texts.content[at])) * _PRIME
    return signed(state ^ state >> _FOLD) & (len(slots) - 1)


@inline
def _same(stored: _Texts, position: int, wanted: _Texts, which: int) -> bool:
    start, other = stored.offsets[position], wanted.offsets[which]
    length, at = stored.offsets[position + 1] - start, 0
    if length != wanted.offsets[which + 1] - other:
        return False
    while at < length and stored.content[start + at] == wanted.content[other + at]:
        at += 1
    return at == length


@kernel
def _fill(slots: Array, texts: _Texts) -> None:
    for position in range(len(texts.offsets) - 1):
        slot = _first_slot(slots, texts, position)
        while slots[slot] >= 0:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = position


@kernel
def _find(slots: Array, stored: _Texts, wanted: _Texts, found: Array) -> None:
    for which in range(len(found)):
        slot = _first_slot(slots, wanted, which)
        while slots[slot] >= 0 and not _same(stored, slots[slot], wanted, which):
            slot = (slot + 1) & (len(slots) - 1)
        found[which] = slots[slot]
