"""The nodes that meet a condition.

Opening DuckDB takes longer than most requests. So a simple condition (`grammar.py`) is evaluated here, on
columns that stay in memory (`columns.py`), and only on the nodes that an index leaves as candidates.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import kernel, lowest_bit, popcount
from reachdb.store.snapshot import Snapshot
from reachdb.store.where.columns import Column, column_named
from reachdb.store.where.grammar import Comparison, Condition, Junction, NotSimple, NullTest, parse
from reachdb.store.where.steadiness import unsteady

_SPAN = 1 << 16  # the most nodes to test at a time, so that the masks stay in the processor's cache
_AT_ONCE = 8
_FEW_VALUES = 16  # up to this many, a pass for each value beats a search
_INDEXED_SHARE = 0.25  # for more of the nodes than this, a scan beats the index
_BYTES_A_NODE = 32  # to prepare a column; with less memory, DuckDB streams it
_INEQUALITIES = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}

Nodes = slice | Array


class _Filter(NamedTuple):
    passes: Callable[[Nodes], Array]  # bool: for each of these nodes
    candidates: Array | None = None  # sorted nodes, outside which none passes


def select_nodes(snapshot: Snapshot, where: str, memory: int, threads: int) -> Array:
    """The sorted int32 numbers of the nodes that meet a condition, found within `memory` bytes."""
    try:
        if _BYTES_A_NODE * snapshot.facts["nodes"] > memory:
            raise NotSimple
        return select_simply(snapshot, where)
    except NotSimple:
        from reachdb.store.sandbox import filter_nodes

        find = partial(filter_nodes, snapshot, where, memory, threads)
        return find() if unsteady(where) else snapshot.cache.get(("where", where), find)


def select_simply(snapshot: Snapshot, where: str) -> Array:
    """The same without DuckDB, or `NotSimple`."""
    found, count = _filter(snapshot, parse(where)), snapshot.facts["nodes"]
    if (some := found.candidates) is not None:
        return frozen(some.compress(found.passes(some.astype(np.intp))))
    words = np.zeros(-(-count // 64), np.uint64)
    for start in range(0, count, _SPAN):
        bits = np.packbits(found.passes(slice(start, start + _SPAN)), bitorder="little")
        words.view(np.uint8)[start // 8 : start // 8 + len(bits)] = bits
    nodes = np.empty(int(np.bitwise_count(words).sum()) + _AT_ONCE, np.int32)
    _list_bits(words, nodes)
    return frozen(nodes[:-_AT_ONCE])


@kernel
def _list_bits(words: Array, nodes: Array) -> None:
    """Several at a time, whether or not there are so many, since that spares most mispredicted branches."""
    count = 0
    for word in range(len(words)):
        bits, stop = words[word], count + popcount(words[word])
        for first in range(count, stop, _AT_ONCE):
            for at in range(_AT_ONCE):
                nodes[np.uint64(first + at)] = 64 * word + lowest_bit(bits)
                bits &= bits - np.uint64(1)
        count = stop


def _filter(snapshot: Snapshot, condition: Condition) -> _Filter:
    if isinstance(condition, Junction):
        return _joined(condition.every, [_filter(snapshot, part) for part in condition.parts])
    column = column_named(snapshot, condition.column)
    if isinstance(condition, NullTest):
        return _null_test(column, condition.missing)
    test = (_inequality if condition.operator in _INEQUALITIES else _equality)(column, condition)
    return test if column.known is None else _joined(True, [test, _null_test(column, False)])


def _joined(every: bool, parts: list[_Filter]) -> _Filter:
    join = np.logical_and if every else np.logical_or
    lists = [part.candidates for part in parts if every and part.candidates is not None]
    shortest = min(lists, key=len) if lists else None
    return _Filter(lambda nodes: reduce(join, (part.passes(nodes) for part in parts)), shortest)


def _null_test(column: Column, missing: bool) -> _Filter:
    known = np.broadcast_to(True, len(column.values)) if column.known is None else column.known
    return _Filter(lambda nodes: ~known[nodes] if missing else known[nodes])


def _inequality(column: Column, test: Comparison) -> _Filter:
    compare, limit = _INEQUALITIES[test.operator], column.limit(test)
    return _Filter(lambda nodes: compare(column.values[nodes], limit))


def _equality(column: Column, test: Comparison) -> _Filter:
    wanted = np.array(column.equals(test), column.values.dtype)

    def among(nodes: Nodes) -> Array:
        values = column.values[nodes]
        if 0 < len(wanted) <= _FEW_VALUES:
            return reduce(np.logical_or, (values == each for each in wanted))
        return np.isin(values, wanted)

    if test.operator == "<>":
        return _Filter(lambda nodes: ~among(nodes))
    return _Filter(among, column.holders(wanted, int(_INDEXED_SHARE * len(column.values))))
