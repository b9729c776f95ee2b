"""A set of nodes as a bitmap, which also gives each member's rank among the members."""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import inline, kernel, lowest_bit, popcount, signed

_ONE = np.uint64(1)
_NO_NODES = frozen(np.empty(0, np.int32))


class Marks(NamedTuple):
    words: Array  # a bit for each node
    before: Array  # the members before each word, and then all of them

    @classmethod
    def of(cls, nodes: Array, node_count: int) -> "Marks":
        words = np.zeros((node_count + 63) // 64, np.uint64)
        return cls.of_words(words, frozen(np.ascontiguousarray(nodes, np.int32)))

    @classmethod
    def of_words(cls, words: Array, nodes: Array = _NO_NODES) -> "Marks":
        """It takes `words` for its own, and adds the nodes."""
        marks = cls(words, np.empty(len(words) + 1, np.int32))
        _mark(marks, nodes)
        return marks

    def members(self) -> Array:
        """In order."""
        nodes = np.empty(self.before[-1], np.int32)
        _list_members(self.words, nodes)
        return nodes

    def ranks(self, nodes: Array) -> Array:
        """Each node's rank, or -1 for one that is no member."""
        ranks = nodes.astype(np.int32)
        _rank_all(self, ranks)
        return ranks


@inline
def has(marks: Marks, node: int) -> int:
    """1 for a member, else 0."""
    return signed(marks.words[np.uint64(node >> 6)] >> np.uint64(node & 63)) & 1


@inline
def rank(marks: Marks, node: int) -> int:
    """The members before this node."""
    word = np.uint64(node >> 6)
    return marks.before[word] + popcount(marks.words[word] & (_ONE << np.uint64(node & 63)) - _ONE)


@kernel
def _mark(marks: Marks, nodes: Array) -> None:
    quarter = (len(nodes) + 3) // 4
    for at in range(quarter):  # neighbours share a word, so four runs take turns and do not wait
        for run in range(4):
            node = nodes[np.uint64(min(at + run * quarter, len(nodes) - 1))]
            marks.words[np.uint64(node >> 6)] |= _ONE << np.uint64(node & 63)
    members = marks.before[0] = 0
    for word in range(len(marks.words)):
        members += popcount(marks.words[word])
        marks.before[word + 1] = members


@kernel
def _list_members(words: Array, nodes: Array) -> None:
    count = 0
    for word in range(len(words)):
        bits = words[word]
        while bits:
            nodes[count], count, bits = 64 * word + lowest_bit(bits), count + 1, bits & bits - _ONE


@kernel
def _rank_all(marks: Marks, nodes: Array) -> None:
    for at in range(len(nodes)):
        nodes[at] = rank(marks, nodes[at]) if has(marks, nodes[at]) else -1
